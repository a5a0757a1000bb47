"""The statistics of the studies. A figure that the data cannot give is None, never NaN."""

from cprsignal.statistics.advice import (
    AHA_GOALS,
    GROUPS,
    AhaGoal,
    AhaRow,
    BeforeAfter,
    aha_table,
    before_after,
    draw_lots,
    is_right,
    one_per_patient,
    outcome_groups,
)
from cprsignal.statistics.agreement import confusion_by_time, kappa, kappa_interval
from cprsignal.statistics.bootstrap import bootstrap_mean, bootstrap_share
from cprsignal.statistics.clusters import CONFIDENCE, LEAST_PATIENTS, Estimate
from cprsignal.statistics.distributions import (
    Regression,
    Roc,
    Summary,
    kolmogorov_smirnov,
    rank_sum,
    regression,
    roc,
    summarise,
)
from cprsignal.statistics.means import difference_interval, mean_interval, rate_interval
from cprsignal.statistics.proportions import Significance, chi_square, exact_limits, lower_limit, mcnemar
from cprsignal.statistics.shares import PatientSums, ShareSums, share_interval, share_sums

__all__ = [
    "AHA_GOALS",
    "CONFIDENCE",
    "GROUPS",
    "LEAST_PATIENTS",
    "AhaGoal",
    "AhaRow",
    "BeforeAfter",
    "Estimate",
    "PatientSums",
    "Regression",
    "Roc",
    "ShareSums",
    "Significance",
    "Summary",
    "aha_table",
    "before_after",
    "bootstrap_mean",
    "bootstrap_share",
    "chi_square",
    "confusion_by_time",
    "difference_interval",
    "draw_lots",
    "exact_limits",
    "is_right",
    "kappa",
    "kappa_interval",
    "kolmogorov_smirnov",
    "lower_limit",
    "mcnemar",
    "mean_interval",
    "one_per_patient",
    "outcome_groups",
    "rank_sum",
    "rate_interval",
    "regression",
    "roc",
    "share_interval",
    "share_sums",
    "summarise",
]
