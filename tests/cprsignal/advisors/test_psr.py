import numpy as np
import pytest

from cprsignal import advise, simulate
from cprsignal.advisors.psr import phase_space

TIMES = np.arange(750) / 250


def test_the_ratio_is_equation_6_on_numpys_own_histogram():
    space = phase_space(simulate.ecg("VF", 3, seed=2), 250)
    counts = np.histogram2d(space.x_mv, space.y_mv, bins=space.edges_mv)[0]
    np.testing.assert_array_equal(space.counts, counts)
    assert counts.shape == (40, 40)
    assert space.ratio == pytest.approx((counts > 0).sum() / 1600 + 1 / counts.max())
    np.testing.assert_array_equal(space.x_mv[125:], space.y_mv[:-125])


def test_the_amplitude_is_the_mean_of_three_seconds_peak_to_peak():
    ecg = np.repeat([0.1, 0.2, 0.6], 250) * np.sin(2 * np.pi * 5 * TIMES)
    assert phase_space(ecg, 250).amplitude_mv == pytest.approx(0.6, rel=0.03)


def test_a_wave_that_repeats_after_the_delay_stays_on_the_diagonal():
    counts = phase_space(np.cos(2 * np.pi * 4 * (TIMES + 0.002)), 250).counts
    assert np.trace(counts) > 0.99 * counts.sum()


@pytest.mark.parametrize(("rhythm", "named"), [("ASY", "ASY"), ("NSR", "PEA"), ("VF", "VF")])
def test_it_names_the_rhythm(rhythm, named):
    assert advise(simulate.ecg(rhythm, 9, seed=2), 250, "psr").rhythm == named


def test_the_papers_amplitude_threshold_parts_asystole_from_vf():
    ecg = simulate.ecg("VF", 3, seed=2)
    ecg /= phase_space(ecg, 250).amplitude_mv
    assert [advise(ecg * mv, 250, "psr").rhythm for mv in (0.099, 0.101)] == ["ASY", "VF"]


def test_a_phase_space_of_too_little_ecg_is_refused():
    with pytest.raises(ValueError, match="needs 3 s"):
        phase_space(np.zeros(100), 250)
    with pytest.raises(ValueError, match="missing"):
        phase_space(np.full(750, np.nan), 250)
