import numpy as np
import pytest

from cprsignal import ADVISORS, FILTERS, Channel, Recording, provenance, read, simulate, write
from cprsignal.provenance import credit, identify


def recording_of(values, fs=250):
    return Recording([Channel("ECG", "ecg", values, fs, "mV")])


@pytest.mark.parametrize("name", ["cudb/cu01", "cudb/cu35", "vfdb/418", "mitdb/100"])
def test_a_public_record_is_known_whole_and_as_a_rescaled_excerpt(real_data, name):
    recording = read(real_data / "physionet" / name)
    ecg = recording.channel("ecg")
    assert identify(recording) == name
    assert identify(recording_of(2.5 * ecg.values[12_345 : 12_345 + round(15 * ecg.fs)] - 1, ecg.fs)) == name


@pytest.mark.parametrize("format", ["csv", "edf"])
def test_an_export_is_still_known(real_data, tmp_path, format):
    ecg = read(real_data / "physionet" / "cudb" / "cu01").channel("ecg")
    assert identify(read(write(recording_of(ecg.values[:5000]), tmp_path, format))) == "cudb/cu01"


def test_the_eight_artefacts_are_the_zoll_case(real_data):
    names = [identify(read(path)) for path in sorted((real_data / "artefacts").glob("cpr*.csv"))]
    assert names == ["vitabel/zoll"] * 8


def test_other_signals_are_not_known():
    t = np.arange(50_000) / 250
    for values in (simulate.ecg("VF", 200), np.zeros(5000), t, np.sin(2 * np.pi * 50 * t), t * np.nan, t[:3], t[:0]):
        assert identify(recording_of(values)) == ""
    assert identify(Recording([])) == ""


def test_every_recording_that_shaped_a_method_can_be_known_and_has_its_credit():
    tuned_on = set().union(*(method.tuned_on for method in (*ADVISORS, *FILTERS)))
    with np.load(provenance.TABLE) as table:
        assert tuned_on <= set(table["names"][np.unique(table["recording"])])
    assert all(credit(name) for name in tuned_on)
    assert "Moody and Mark" in credit("mitdb/100")
    assert credit("") == ""
