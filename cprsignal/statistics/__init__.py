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
from cprsignal.statistics.agreement import confusion_by_time, kappa
from cprsignal.statistics.bootstrap import LEAST_PATIENTS, Estimate, bootstrap_mean, bootstrap_share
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
from cprsignal.statistics.proportions import Significance, chi_square, exact_limits, lower_limit, mcnemar

__all__ = [
    "AHA_GOALS",
    "GROUPS",
    "LEAST_PATIENTS",
    "AhaGoal",
    "AhaRow",
    "BeforeAfter",
    "Estimate",
    "Regression",
    "Roc",
    "Significance",
    "Summary",
    "aha_table",
    "before_after",
    "bootstrap_mean",
    "bootstrap_share",
    "chi_square",
    "confusion_by_time",
    "draw_lots",
    "exact_limits",
    "is_right",
    "kappa",
    "kolmogorov_smirnov",
    "lower_limit",
    "mcnemar",
    "one_per_patient",
    "outcome_groups",
    "rank_sum",
    "regression",
    "roc",
    "summarise",
]
