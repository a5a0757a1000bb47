from collections import Counter

import numpy as np
import pytest
from scipy.signal import periodogram

from cprsignal import labels, simulate
from cprsignal.compressions import harmonics, pauses
from cprsignal.measures import amplitude_mv, rate_per_min
from cprsignal.simulate import Phase
from cprsignal.studies.paired import PROTOCOLS, find_pairs


@pytest.mark.parametrize("rhythm", [name for name in labels.RHYTHMS if name != "unsure"])
def test_every_rhythm_is_seeded_and_has_the_length_asked_for(rhythm):
    for duration_s, fs in ((0.5, 100), (6, 360)):
        first, again, other = (simulate.ecg(rhythm, duration_s, fs, seed) for seed in (1, 1, 2))
        assert len(first) == duration_s * fs and np.abs(first).max() < 10
        assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_amplitudes_keep_to_their_labels():
    assert max(amplitude_mv(simulate.ecg("ASY", 12, seed=seed), 250) for seed in range(40)) < labels.ASYSTOLE_MV
    vf = [amplitude_mv(simulate.ecg("VF", 12, seed=seed), 250) for seed in range(40)]
    assert labels.ASYSTOLE_MV < min(vf) < labels.COARSE_VF_MV < np.median(vf)


@pytest.mark.parametrize(("rhythm", "rate"), [("VT", 200), ("VT", 120), ("NSR", 75), ("IVR", 35)])
def test_the_rate_and_amplitude_asked_for_are_the_ones_measured(rhythm, rate):
    values = simulate.ecg(rhythm, 20, seed=3, rate_per_min=rate, amplitude_mv=1.2)
    assert rate_per_min(values, 250) == pytest.approx(rate, rel=0.05)
    assert amplitude_mv(values, 250) == pytest.approx(1.2, rel=0.2)


def test_vf_has_its_power_around_its_dominant_frequency():
    hz, power = periodogram(simulate.ecg("VF", 60, rate_per_min=300), 250)
    assert hz[np.searchsorted(np.cumsum(power), power.sum() / 2)] == pytest.approx(5, abs=0.4)


def test_artefacts_span_the_rates_of_real_cpr_and_mark_the_deepest_moment():
    made = [simulate.artefact(10, seed=seed, pauses="none") for seed in range(120)]
    rates = [60 / np.median(np.diff(one.compressions)) for one in made]
    assert min(rates) < 68 and max(rates) > 145
    for _, instants, references in made:
        assert np.median(references["depth"][np.rint(instants * 250).astype(int)]) > 0.7 * references["depth"].max()


def test_slow_artefacts_have_little_between_their_harmonics_and_irregular_ones_much():
    def share(style):
        made = (simulate.artefact(20, seed=seed, style=style, pauses="none") for seed in range(5))
        return np.mean([harmonics(one.values, 250, one.compressions, 12).sum() for one in made])

    assert share("slow") > 0.98 and share("irregular") < 0.92


def test_pauses_fall_where_they_are_asked_for():
    values, instants, references = simulate.artefact(30, pauses=[(10, 15)], rate_per_min=110, ventilation=0)
    [(start, end)] = pauses(instants)
    assert 9 < start < 10 and 15 < end < 16
    assert np.abs(references["depth"][2500:3750]).max() < 1 and values[3000:3700].std() < 0.1 * values.std()
    instants = simulate.artefact(90, pauses="30:2").compressions
    assert set(np.diff(np.searchsorted(instants, [end for _, end in pauses(instants)]))) == {30}


def test_an_episodes_ecg_runs_on_unbroken_when_compressions_stop():
    whole = simulate.episode([Phase("VF", 10)], seed=4).channel("ecg").values
    parts = simulate.episode([Phase("VF", 4, cpr=True), Phase("VF", 6)], seed=4, amplitude_mv=0)
    assert np.allclose(parts.channel("ecg").values, whole) and parts.compressions.max() < 4


def test_the_demo_serves_both_paired_protocols_over_every_class():
    demo = simulate.demo_recordings()
    assert len({name for name, _ in demo}) == len(demo) and all(one.format == "simulated" for _, one in demo)
    for protocol in PROTOCOLS:
        pairs = [pair for _, one in demo for pair in find_pairs(one.marks, protocol, 0, one.channel("ecg").end_s)[0]]
        counts = Counter(pair.rhythm for pair in pairs)
        assert min(counts[rhythm] for rhythm in ("VF", "PEA", "ASY")) >= 5 and counts["VT"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.ecg("vf", 5), "Choose from: VF"),
        (lambda: simulate.ecg("VF", 0), "positive length"),
        (lambda: simulate.ecg("VF", 5, rate=3), "rate_per_min"),
        (lambda: simulate.artefact(5, style="robot"), "piston"),
        (lambda: simulate.artefact(5, pauses="often"), "30:2"),
    ],
)
def test_bad_settings_are_refused_with_the_cure(call, message):
    with pytest.raises(ValueError, match=message):
        call()
