"""The real recordings that benchmarks and tests measure on: 15 s PhysioNet segments, and CPR over asystole."""

import argparse
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import wfdb

from cprsignal.signals import ANALYSIS_FS, Array, bandpass, resample
from cprsignal.training.corpus import is_doubted

DEFAULT_DATA = Path(os.environ.get("CPRWEB_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


class Segment(NamedTuple):
    record: str  # as `provenance.identify` names it, and one patient each
    rhythm: str
    shockable: bool
    values: Array
    doubted: bool  # the trace contradicts its label: see `corpus.DOUBTED`


def data_folder(text: str) -> Path:
    if not (Path(text) / "benchmark" / "segments.csv").is_file():
        raise argparse.ArgumentTypeError(f"{text} holds no benchmark/segments.csv. Give the folder of real recordings.")
    return Path(text)


def add_data_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data", type=data_folder, default=str(DEFAULT_DATA), help="the real recordings (default: CPRWEB_TEST_DATA)"
    )


@cache
def segments(data: Path = DEFAULT_DATA) -> list[Segment]:
    """Every row of benchmark/segments.csv, at 250 Hz and band-passed for the mixture study."""
    found = []
    for row in pd.read_csv(data / "benchmark" / "segments.csv").itertuples():
        path = str(data / "physionet" / row.record)
        fs = wfdb.rdheader(path).fs
        start = round(row.start_s * fs)
        signal, _ = wfdb.rdsamp(path, start, start + round(row.duration_s * fs), channels=[0])
        values = bandpass(resample(signal[:, 0], fs), ANALYSIS_FS)
        doubted = is_doubted(row.record, row.rhythm, row.start_s)
        found.append(Segment(row.record, row.rhythm, bool(row.shockable), values, doubted))
    return found


def shockable_ecgs(data: Path = DEFAULT_DATA) -> list[Array]:
    return [segment.values for segment in segments(data) if segment.shockable]


@cache
def artefacts(data: Path = DEFAULT_DATA, *, references: bool = True) -> list[tuple[Array, Array, dict[str, Array]]]:
    """The eight CPR records as `mixture_study` takes them: band-passed ECG, instants, and raw references."""
    found = []
    for path in sorted((data / "artefacts").glob("cpr*.csv")):
        table = pd.read_csv(path)
        channels = {kind: table[kind].to_numpy(float) for kind in ("acceleration", "impedance") if references}
        instants = np.flatnonzero(table["compression"]) / ANALYSIS_FS
        found.append((bandpass(table["ecg_mv"].to_numpy(float), ANALYSIS_FS), instants, channels))
    return found
