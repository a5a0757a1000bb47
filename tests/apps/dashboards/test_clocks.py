"""From stored channels with rates and starts of their own to a case's trace, against the formulas that made them."""

import io

import numpy as np
import pandas as pd
import pytest

from cprsignal import Channel, Mark, Recording
from tests.apps.dashboards.results_table import results_csv
from tests.fixtures import make_episode
from tests.studies import finished_run, freeze_site

RATE_HZ, VF_HZ = 1.8, 5.3


def tone(name, kind, unit, hz, fs, start_s, size=1.0, level=0.0):
    time = start_s + np.arange(round(40 * fs)) / fs
    return Channel(name, kind, level + size * np.cos(2 * np.pi * hz * time), fs, unit, start_s)


def test_ecg_references_and_instants_keep_one_clock_through_an_offset_and_a_lead_in(client, north, manager):
    vf = Recording([tone("ECG", "ecg", "mV", VF_HZ, 360, 7.0)], [Mark("rhythm", 10, 26, "VF", "seen")])
    channels = [
        tone("ECG", "ecg", "mV", RATE_HZ, 125, 103.4),
        tone("Z", "impedance", "Ω", RATE_HZ, 61.038, 101.17, 1, 80),
    ]
    channels.append(tone("Depth", "depth", "mm", RATE_HZ, 500, 104.3, 25, 25))
    marks = [Mark("compression", number / RATE_HZ) for number in range(187, 250)]
    make_episode(north, vf, "vf")
    make_episode(north, Recording(channels, [Mark("rhythm", 107, 137, "ASY", "stated"), *marks]), "cpr")
    version = freeze_site(north, manager, kinds=["clean", "cpr"], exclude_flags=[])
    run = finished_run(
        manager, version, filters=[{"name": "none"}], advisors=[], snr_db=[-6], offset_s=3.1, lead_in_s=2
    )
    case = results_csv(client, run)["case"].item()
    shown = pd.read_csv(io.StringIO(client.get(f"/api/v1/runs/{run.pk}/cases/{case}/panels/traces.csv").text))
    shown = shown.query("5 < time_s < 10")  # clear of the band-pass's edges
    time = shown["time_s"].to_numpy()
    stroke = np.cos(2 * np.pi * RATE_HZ * (107 + 3.1 + time))
    # One sample of 4 ms would be an error of 0.045.
    assert shown["clean_mv"].to_numpy() == pytest.approx(np.cos(2 * np.pi * VF_HZ * (10 + time)), abs=0.02)
    assert shown["artefact_mv"].to_numpy() / 10 ** (6 / 20) == pytest.approx(stroke, abs=0.02)
    assert shown["impedance"].to_numpy() - 80 == pytest.approx(stroke, abs=0.02)
    assert shown["depth"].to_numpy() / 25 - 1 == pytest.approx(stroke, abs=0.02)
    pressed = shown["compression"].to_numpy(bool)
    assert pressed.sum() == 9 and stroke[pressed].min() > 0.999
