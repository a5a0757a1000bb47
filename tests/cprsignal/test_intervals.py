"""The confidence intervals, against closed forms and seeded simulations. benchmarks/coverage.py has many more."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from benchmarks import coverage
from benchmarks.coverage import Design
from cprsignal import statistics
from cprsignal.statistics import PatientSums, ShareSums

quick = settings(derandomize=True, deadline=None, max_examples=60)
STUDIES = 600


def of_table(function, sums, counts):
    """Rows are ECG patients. Columns, if there are several, are artefact patients."""
    sums, counts = (np.reshape(each, (len(each), -1)) for each in (sums, counts))
    return Design(len(sums), sums.shape[1] if sums.shape[1] > 1 else 0, "").interval(function, sums, counts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "design"),
    [
        (coverage.share(0.95, 0.3), Design(10, 0, "equal")),
        (coverage.share(0.95, 0.8), Design(60, 0, "unequal")),
        (coverage.share(0.95, 0.8), Design(200, 0, "unequal")),
        (coverage.share(0.8, 0.05), Design(20, 0, "unequal")),
        (coverage.share(0.95, 0.3), Design(60, 5, "one")),
        (coverage.share(0.8, 0.3), Design(20, 8, "unequal")),
        (coverage.difference(0.1, 0.01, 0.6), Design(10, 0, "equal")),
        (coverage.difference(0.02, 0.02, 0.05), Design(60, 0, "one")),
        (coverage.difference(0.3, 0.1, 0.6), Design(20, 8, "unequal")),
        (coverage.mean("normal", 0.5), Design(5, 0, "equal")),
        (coverage.mean("normal", 0.5), Design(20, 0, "unequal")),
        (coverage.mean("skewness 1", 0.5), Design(20, 0, "equal")),
        (coverage.mean("normal", 0.5), Design(5, 5, "one")),
        (coverage.mean("normal", 3), Design(60, 5, "unequal")),
        (coverage.rate(1, 1), Design(10, 0, "unequal")),
        (coverage.rate(10, 1), Design(20, 0, "equal")),
        (coverage.agreement(0.03, 0.4, 1), Design(10, 0, "unequal")),
        (coverage.agreement(0.15, 0.05, 6), Design(60, 0, "equal")),
    ],
    ids=lambda each: "-".join(map(str, each[:3])),
)
def test_each_limit_misses_the_truth_in_no_more_studies_than_promised(scenario, design):
    found = coverage.simulate(scenario, design, STUDIES)
    by_chance = stats.binom.ppf(0.995, STUDIES, 0.025) / STUDIES
    assert max(found.too_high, found.too_low) <= by_chance


def test_intervals_are_not_made_safe_by_being_needlessly_wide():
    patients, truth, correlation = 200, 0.8, 0.3
    found = coverage.simulate(coverage.share(truth, correlation), Design(patients, 0, "equal"), 50)
    variance = truth * (1 - truth) * (1 + 7 * correlation) / (8 * patients)
    assert found.width == pytest.approx(3.92 * variance**0.5, rel=0.1)


@quick
@given(st.integers(0, 300), st.integers(5, 300))
def test_with_one_case_a_patient_a_share_has_clopper_and_pearsons_limits(some, others):
    total = some + others
    for right in (some, others):
        found = statistics.share_interval(np.arange(total) < right, np.arange(total))
        assert (found.low, found.high) == pytest.approx(proportion_confint(right, total, method="beta"), abs=1e-9)


def test_one_error_in_160_lowers_the_limit_a_little():
    lows = [statistics.bootstrap_share(np.arange(160) >= errors, np.arange(160) // 8).low for errors in (0, 1)]
    assert lows == pytest.approx([0.832, 0.828], abs=5e-4)


@settings(quick, max_examples=25)
@given(st.integers(0, 10_000), st.sampled_from([1, 5]))
def test_one_more_error_never_raises_the_lower_limit(seed, artefacts):
    rng = np.random.default_rng(seed)
    counts = np.ceil(rng.lognormal(0.5, rng.uniform(0, 1.3), (rng.integers(5, 9), artefacts))).astype(int)
    # The risk is greatest where the largest patient is all right and the others are not.
    right = rng.binomial(counts, rng.uniform(0.3, 1))
    largest = counts.sum(axis=1).argmax()
    right[largest] = counts[largest]
    lows = []
    while right.any() and len(lows) < 40:
        lows.append(of_table(statistics.share_interval, right, counts).low)
        cells = np.argwhere(right > 0)
        own = cells[cells[:, 0] == largest]
        right[tuple(rng.choice(own if len(own) and rng.random() < 0.7 else cells))] -= 1
    assert (np.diff(lows) <= 0).all()


@quick
@given(st.integers(0, 10_000), st.booleans())
def test_the_sums_of_sites_give_exactly_the_interval_of_all_their_cases(seed, mixtures):
    rng = np.random.default_rng(seed)
    site = rng.integers(3, size=400)
    patients = [100 * site + rng.integers(size, size=400) for size in ((4, 2) if mixtures else (4,))]
    right = rng.random(400) < 0.6 + 0.1 * site
    sent = [asdict(statistics.share_sums(right[site == s], *(p[site == s] for p in patients))) for s in range(4)]
    taken = [ShareSums(**{k: PatientSums(**v) for k, v in each.items()}) for each in json.loads(json.dumps(sent))]
    assert [each.interval().low for each in taken] == [None] * 4
    pooled = sum(taken, ShareSums()).interval()
    assert pooled == statistics.share_interval(right, *patients)
    assert (pooled.cases, pooled.ecg_patients, pooled.value) == (400, 12, pytest.approx(right.mean()))
    assert pooled.low < pooled.value < pooled.high


def test_sums_of_mixtures_and_of_real_windows_cannot_be_added():
    with pytest.raises(ValueError, match="same kind of study"):
        statistics.share_sums([True], ["a"]) + statistics.share_sums([True], ["b"], ["c"])


def test_few_artefact_patients_bound_a_share_however_many_ecgs_there_are():
    found = of_table(statistics.share_interval, np.ones((300, 8)), np.ones((300, 8)))
    assert found.low == pytest.approx(0.025 ** (1 / 8), abs=0.005)
    fixed = of_table(statistics.share_interval, np.ones((300, 4)), np.ones((300, 4)))
    assert fixed.low == pytest.approx(0.025 ** (1 / 300)) and "these artefacts only" in fixed.note


def test_a_symmetric_sample_with_one_case_a_patient_has_students_interval():
    values = np.array([1.0, 2.5, 4, 5.5, 7])
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    for function in (statistics.mean_interval, statistics.bootstrap_mean):
        found = function(values, list("abcde"))
        assert (found.low, found.high) == pytest.approx(expected)


def test_a_mean_that_never_varies_has_no_interval():
    found = statistics.mean_interval([0.3] * 12, np.arange(12) % 7)
    assert found.low is None and "same value" in found.note


def test_methods_that_always_agree_may_still_differ_on_other_patients():
    for function in (statistics.difference_interval, statistics.bootstrap_mean):
        found = function(np.zeros(160), np.arange(160) // 8)
        assert (found.low, found.high) == pytest.approx((0.025 ** (1 / 20) - 1, 1 - 0.025 ** (1 / 20)))


@quick
@given(st.integers(0, 10_000))
def test_a_difference_turns_round_with_its_sides_and_ignores_how_rows_are_grouped(seed):
    rng = np.random.default_rng(seed)
    cases = rng.choice([-1, 0, 1], (7, 6, 3), p=rng.dirichlet([1, 3, 1]))
    ecg, artefact, _ = np.indices(cases.shape).reshape(3, -1)
    found = statistics.difference_interval(cases.ravel(), ecg, artefact)
    turned = of_table(statistics.difference_interval, -cases.sum(axis=2), np.full((7, 6), 3))
    assert (found.low, found.value, found.high) == pytest.approx((-turned.high, -turned.value, -turned.low))
    assert -1 <= found.low < found.value < found.high <= 1


@pytest.mark.parametrize(("events", "expected"), [(0, (0, 3.689)), (3, (0.619, 8.767)), (10, (4.795, 18.39))])
def test_scattered_events_have_garwoods_limits(events, expected):
    found = statistics.rate_interval(np.arange(200) < events, np.arange(200), counts=np.full(200, 0.01))
    assert (2 * found.low, 2 * found.high) == pytest.approx(expected, rel=0.01)


def test_values_that_are_no_share_difference_or_count_are_refused():
    with pytest.raises(ValueError, match="True or False"):
        statistics.share_interval([95.0], ["a"])
    with pytest.raises(ValueError, match="mean_interval"):
        statistics.difference_interval([2.5], ["a"])
    with pytest.raises(ValueError, match="negative"):
        statistics.rate_interval([-1], ["a"], counts=[1])
    with pytest.raises(ValueError, match="one patient for each value"):
        statistics.mean_interval([1, 2], ["a"])


@pytest.mark.parametrize("seed", range(20))
def test_unequal_patients_get_the_limits_of_the_documented_steps(seed):
    rng = np.random.default_rng(seed)
    cases = np.ceil(rng.lognormal(2, 1, 20)).astype(int)
    right = rng.binomial(cases, rng.beta(8, 1, 20))

    def limit(made_up, all_right):
        x, n = np.r_[right, made_up * all_right], np.r_[cases, made_up]
        p = x.sum() / n.sum()
        t = p * (1 - p) / (((x - p * n) ** 2).sum() / n.sum() ** 2 * len(n) / (len(n) + 1)) - 1
        return stats.beta.ppf(0.975 if all_right else 0.025, p * t, (1 - p) * t)

    found, size = statistics.share_interval(right, np.arange(20), counts=cases), cases @ cases / cases.sum()
    assert found.high == pytest.approx(limit(size, True))
    assert limit(size, False) - 0.05 < found.low <= limit(size, False) + 1e-9 < limit(cases.mean(), False)


def test_with_one_item_a_patient_kappas_limits_are_clopper_and_pearsons_corrected_for_chance():
    items = ["aa"] * 20 + ["ab"] * 5 + ["ba"] * 10 + ["bb"] * 15  # Agreement is 0.7, and 0.5 by chance.
    exact = stats.binomtest(35, 50).proportion_ci()
    for seconds in (1, 0.001, 600):
        found = statistics.kappa_interval([{tuple(item): seconds, ("a", ""): 9} for item in items] + [{("", "b"): 9}])
        assert (found.value, found.low, found.high) == pytest.approx((0.4, 2 * exact.low - 1, 2 * exact.high - 1))
        assert found.ecg_patients == 50


def test_kappa_has_no_limits_from_a_few_patients_however_long_and_no_value_from_one_label():
    few = statistics.kappa_interval([{("a", "a"): 9000, ("b", "b"): 9000}] * 4)
    assert (few.value, few.low, few.high) == (1, None, None)
    assert statistics.kappa_interval([{("a", "a"): 9}] * 6).value is None
    assert statistics.kappa_interval([]).value is None
