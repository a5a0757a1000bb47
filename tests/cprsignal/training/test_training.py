import numpy as np
import pytest

from cprsignal import simulate
from cprsignal.advisors.weights import Trained, load, save, unseen_by
from cprsignal.measures import rate_per_min
from cprsignal.training import during_cpr, mixtures, rhythms
from cprsignal.training.__main__ import main
from cprsignal.training.corpus import Segment

LENGTH_S = rhythms.source_s(8)


@pytest.fixture(scope="module")
def sources():
    real = [
        Segment(record, 0, rhythm, simulate.ecg(rhythm, LENGTH_S), True)
        for record in ("cudb/cu01", "cudb/cu02")
        for rhythm in ("VF", "NSR")
    ]
    return rhythms.gather(real + rhythms.simulated_segments(20, LENGTH_S, np.random.default_rng(0)))


def test_a_left_out_patient_is_never_drawn_and_the_classes_are_even(sources):
    chosen = rhythms.choose(sources, 4000, np.random.default_rng(0), ["cudb/cu01"], 0.6)
    assert set(sources.record[chosen]) == {"", "cudb/cu01"}
    assert sources.shockable[chosen].mean() == pytest.approx(0.5, abs=0.03)


def test_one_seed_gives_the_same_batches(sources, monkeypatch):
    monkeypatch.setattr(during_cpr, "MEMORY", during_cpr.BATCH)

    def batch(seed):
        rng = np.random.default_rng(seed)
        return next(during_cpr.batches(sources, mixtures.simulated_artefacts(3, rng), [[]], rng))[0][0]

    np.testing.assert_array_equal(batch(1), batch(1))
    assert np.isfinite(batch(2)).all()
    assert not np.array_equal(batch(1), batch(2))


def test_networks_that_share_examples_get_none_of_the_patients_that_they_leave_out(monkeypatch):
    monkeypatch.setattr(during_cpr, "MEMORY", 4 * during_cpr.BATCH)
    own = {"cudb/cu01": "VF", "cudb/cu02": "NSR"}
    real = rhythms.gather([Segment(name, 0, label, simulate.ecg(label, LENGTH_S), True) for name, label in own.items()])
    rng = np.random.default_rng(0)
    source = during_cpr.batches(real, mixtures.simulated_artefacts(3, rng), [["cudb/cu01"], ["cudb/cu02"]], rng)
    for _ in range(3):
        assert [set(shockable.tolist()) for _, shockable in next(source)] == [{True}, {False}]


@pytest.mark.parametrize("rate", [140, 160])
def test_changing_the_speed_never_carries_vt_across_its_limit(rate):
    values = simulate.ecg("VT", LENGTH_S, rate_per_min=rate, irregularity=0.002)
    vt = rhythms.gather([Segment("", 0, "VT", values, True, rate)])
    drawn = rhythms.draw(vt, np.zeros(20, dtype=int), 2000, np.random.default_rng(0))
    assert {rate_per_min(row, 250) > 150 for row in drawn} == {rate > 150}


def test_weights_keep_what_they_saw_and_are_not_measured_on_it(tmp_path):
    save([Trained({"w": np.float16([1.5])}, frozenset(saw)) for saw in ("ab", "bc")], tmp_path / "models.npz")
    [fair] = unseen_by(load(tmp_path / "models.npz"), "a")
    assert (fair.saw, fair.weights["w"].tolist()) == ({"b", "c"}, [1.5])
    with pytest.raises(ValueError, match="none can be measured"):
        unseen_by(load(tmp_path / "models.npz"), "b")


def test_the_command_names_a_missing_record_before_it_trains(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["during-cpr", "--data", str(tmp_path)])
    assert "holds no physionet/cudb/cu01.hea" in capsys.readouterr().err
