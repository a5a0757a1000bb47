"""Windows of real CPR from the three resuscitations, whose rhythms are model-labelled from their pauses."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cprsignal.compressions import compression_fraction, detect
from cprsignal.signals import ANALYSIS_FS, Array, bandpass, resample
from cprsignal.training.corpus import resuscitation

LEAST_FRACTION = 0.5  # of a window under compressions


class Group(NamedTuple):
    title: str
    record: str
    shockable: bool
    spans_s: tuple[tuple[float, float], ...]


GROUPS = (
    Group("ZOLL, asystole", "vitabel/zoll", False, ((140, 385),)),
    Group("ZOLL, organised", "vitabel/zoll", False, ((656, 806), (929, 1387))),
    Group("ZOLL, organised, band", "vitabel/zoll", False, ((2206, 2693),)),
    Group("Graz, organised", "vitabel/graz", False, ((986, 1790), (1872, 5000))),
    Group("Graz, VF", "vitabel/graz", True, ((1796, 1864),)),
    Group("LIFEPAK, VF (pig)", "vitabel/lifepak", True, ((7253, 7734), (7778, 8364))),
)


class CprWindow(NamedTuple):
    ecg: Array  # band-passed, at 250 Hz
    compressions: Array


def cpr_windows(data: Path, lengths_s: tuple[float, ...]) -> dict[tuple[Group, float], list[CprWindow]]:
    """For each group and length, consecutive windows without a gap. The instants are the device's, or detected."""
    found: dict[tuple[Group, float], list[CprWindow]] = {}
    for record in dict.fromkeys(group.record for group in GROUPS):
        recording = resuscitation(data, record)
        channel = recording.channel("ecg")
        ecg = bandpass(resample(channel.values, channel.fs), ANALYSIS_FS)
        instants = recording.compressions if len(recording.compressions) else detect(recording)
        for group, length_s in ((group, each) for group in GROUPS if group.record == record for each in lengths_s):
            windows = found[group, length_s] = []
            for start_s in np.concatenate([np.arange(a, b - length_s + 1e-9, length_s) for a, b in group.spans_s]):
                first = round((start_s - channel.start_s) * ANALYSIS_FS)
                values = ecg[first : first + round(length_s * ANALYSIS_FS)]
                fraction = compression_fraction(instants, start_s, start_s + length_s)
                if np.isfinite(values).all() and fraction >= LEAST_FRACTION:
                    own = instants - start_s
                    windows.append(CprWindow(values, own[(own >= 0) & (own < length_s)]))
    return found
