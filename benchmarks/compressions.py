"""How well compressions, their periods and their depth are found: python -m benchmarks.compressions"""

import argparse
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.recordings import add_data_argument
from cprsignal import Recording, simulate
from cprsignal.compressions import depth_from_acceleration, find_compressions, out_of_step, periods, series
from cprsignal.signals import Array
from cprsignal.training.corpus import resuscitation

TOLERANCE_S = 0.12
CASES = ("ZOLL", "LIFEPAK", "Graz")


def read_case(data: Path, name: str) -> Recording:
    return resuscitation(data, f"vitabel/{name.lower()}")


def f1(records: Iterable[tuple[Array, Array]], tolerance_s: float = TOLERANCE_S, lag: bool = True) -> float:
    """F1 over (found, marked) instants. Each found one matches at most one mark, after one lag for all the records."""
    records = list(records)
    matches = []
    for number, (found, marked) in enumerate(records):
        if len(found):
            nearest = np.searchsorted((found[1:] + found[:-1]) / 2, marked)
            matches += [(number, index, found[index] - at) for index, at in zip(nearest, marked, strict=True)]
    offset = np.median([error for _, _, error in matches]) if lag and matches else 0.0
    right = len({(number, index) for number, index, error in matches if abs(error - offset) <= tolerance_s})
    return 2 * right / sum(len(found) + len(marked) for found, marked in records)


def artefact_files_f1(data: Path, kind: str, gain: float = 1.0) -> float:
    tables = (pd.read_csv(path) for path in sorted((data / "artefacts").glob("cpr*.csv")))
    return f1((find_compressions(gain * t[kind], 250, kind), t.time_s[t.compression == 1].to_numpy()) for t in tables)


def found_in(recording: Recording, kind: str) -> Array:
    channel = recording.channel(kind)
    return channel.start_s + find_compressions(channel.values, channel.fs, kind, channel.unit)


def graz_agreement(data: Path, graz: Recording) -> float:
    """The share of the time from arrest to ROSC in which the detected periods and the physicians' say the same."""
    folder = data / "resuscitation" / "graz"
    status = pd.read_csv(folder / "PhysioStatus.csv.bz2").iloc[0]
    t = np.arange(status["Arrest"], status["ROSC / Termination"], 0.004)
    theirs = pd.read_csv(folder / "Ann_CC-periods.csv.bz2", index_col=0).to_numpy()
    ours = periods(found_in(graz, "acceleration"))
    return float(np.mean(np.searchsorted(np.ravel(theirs), t) % 2 == np.searchsorted(np.ravel(ours), t) % 2))


def depth_errors(made: simulate.Artefact, fs: float = 250) -> Array:
    """Each compression's depth from the acceleration over its true depth, less 1."""
    at = np.rint(made.compressions * fs).astype(int)
    errors = depth_from_acceleration(made.references["acceleration"], fs)[at] / made.references["depth"][at] - 1
    return errors[np.isfinite(errors)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    data = parser.parse_args().data
    for kind in ("acceleration", "impedance"):
        upright, inverted = (artefact_files_f1(data, kind, gain) for gain in (1, -1))
        print(f"Eight CPR records, {kind}: F1 {upright:.3f}, and {inverted:.3f} inverted (goal 0.98)")
    cases = {name: read_case(data, name) for name in CASES}
    for name, kind in (("ZOLL", "acceleration"), ("ZOLL", "impedance"), ("LIFEPAK", "impedance")):
        record = [(found_in(cases[name], kind), np.concatenate(series(cases[name].compressions)))]
        print(f"{name}, {kind}: F1 {f1(record):.3f} within {TOLERANCE_S} s, {f1(record, 0.3, False):.3f} within 0.3 s")
    print(f"Graz periods agree with the physicians' {graz_agreement(data, cases['Graz']):.2%} of the time (goal 99.6%)")
    for name, recording in cases.items():
        print(f"{name} out of step (start, end, shift in s): {np.round(out_of_step(recording), 1).tolist()}")
    made = [simulate.artefact(30, seed=seed) for seed in range(1000, 1200)]
    for kind in ("depth", "acceleration", "impedance"):
        score = f1(((find_compressions(one.references[kind], 250, kind), one.compressions) for one in made), lag=False)
        print(f"200 simulated records, {kind}: F1 {score:.3f}")
    errors = [depth_errors(one) for one in made]
    worst, within = max(abs(np.median(e)) for e in errors), np.mean(np.abs(np.concatenate(errors)) <= 0.05)
    print(f"Simulated depth: the worst record's median is off by {worst:.1%}; {within:.1%} of strokes within 5%")


if __name__ == "__main__":
    main()
