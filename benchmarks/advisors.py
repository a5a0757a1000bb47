"""The advisors by rhythm on all labelled PhysioNet time, and their speed: `python -m benchmarks.advisors`."""

import argparse
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks import recordings
from benchmarks.scoring import advise_unseen, per_cent, print_table
from cprsignal.advisors import ADVISORS, advise_many
from cprsignal.labels import RHYTHMS
from cprsignal.signals import ANALYSIS_FS, Array, bandpass
from cprsignal.statistics import is_right, roc
from cprsignal.studies.mixture import mix
from cprsignal.training.corpus import Segment, is_doubted, labelled_segments

LENGTH_S = 14.4  # what vote reads
# The SNR in dB, whether the instants are given, and the seconds of ECG.
CONDITIONS = {
    "−10 dB": (-10, True, LENGTH_S),
    "−3 dB": (-3, True, LENGTH_S),
    "3 dB": (3, True, LENGTH_S),
    "−3 dB, no instants": (-3, False, LENGTH_S),
    "−3 dB, 8 s": (-3, True, 8),
    "−3 dB, 8 s, no instants": (-3, False, 8),
}
EACH = 4
BINS = (0, 0.02, 0.2, 0.5, 0.8, 0.98, 1)


def few_of_each(segments: Sequence[Segment]) -> np.ndarray:
    """Evenly spread clean segments of each patient and rhythm, so that hours of sinus rhythm do not rule."""
    alike, chosen = defaultdict(list), np.zeros(len(segments), dtype=bool)
    for row, segment in enumerate(segments):
        if segment.clean:
            alike[segment.record, segment.rhythm, segment.shockable].append(row)
    for rows in alike.values():
        chosen[[rows[int((part + 0.5) * len(rows) / EACH)] for part in range(EACH)]] = True
    return chosen


def groups(segments: Sequence[Segment]) -> Iterator[tuple[str, np.ndarray]]:
    """Each row's title and its segments."""
    rhythm, shockable, clean = (np.array([getattr(s, f) for s in segments]) for f in ("rhythm", "shockable", "clean"))
    doubted = np.array([is_doubted(s.record, s.rhythm, s.start_s) for s in segments])
    yield "**Sensitivity**", clean & shockable
    yield "**Specificity**", clean & ~shockable
    yield "Sensitivity without cu20 after its shock", clean & shockable & ~doubted
    sampled = few_of_each(segments)
    yield f"Sensitivity, {EACH} segments a patient and rhythm", sampled & shockable
    yield f"Specificity, {EACH} segments a patient and rhythm", sampled & ~shockable
    for label in RHYTHMS:
        for rapid in (True, False):
            title = f"{'Rapid' if rapid else 'Slow'} VT" if label == "VT" else RHYTHMS[label].title
            yield title, clean & (rhythm == label) & (shockable == rapid)
    yield "Shockable, with marked noise or gaps", ~clean & shockable
    yield "Non-shockable, with marked noise or gaps", ~clean & ~shockable


def print_by_rhythm(title: str, segments: Sequence[Segment], decisions: dict[str, np.ndarray]) -> None:
    records, shockable = np.array([s.record for s in segments]), [s.shockable for s in segments]
    rights = [is_right(each, shockable) for each in decisions.values()]
    rows = [
        [name, rows.sum(), len(set(records[rows])), *(per_cent(right[rows], records[rows]) for right in rights)]
        for name, rows in groups(segments)
        if rows.any()
    ]
    print_table(title, ["Rhythm", "Segments", "Patients", *decisions], rows)


def under_cpr(
    data: Path, segments: Sequence[Segment], level: float, instants: bool, length_s: float
) -> tuple[np.ndarray, Array]:
    """during-cpr on each segment under one of the real artefacts, taken in turn. Asystole gets it unscaled."""
    artefacts = recordings.artefacts(data, references=False)
    ecgs = bandpass(np.array([s.values for s in segments]), ANALYSIS_FS)[:, : round(length_s * ANALYSIS_FS)]
    decisions, probabilities = np.empty(len(ecgs), dtype=object), np.empty(len(ecgs))
    for index, artefact in enumerate(artefacts):
        rows = list(range(index, len(ecgs), len(artefacts)))
        made = [mix(ecgs[row], artefact, None if segments[row].rhythm == "ASY" else level) for row in rows]
        decisions[rows], probabilities[rows] = advise_unseen(
            "during-cpr",
            np.array([each.mixed for each in made]),
            [segments[row].record for row in rows],
            made[0].compressions if instants else None,
            "vitabel/zoll",
        )
    return decisions, probabilities


def print_calibration(probabilities: Array, shockable: np.ndarray) -> None:
    weights = np.where(shockable, 0.5 / shockable.sum(), 0.5 / (~shockable).sum())
    bins = np.digitize(probabilities, BINS[1:-1])
    rows = []
    for index in np.unique(bins):
        inside = bins == index
        said, found = (np.average(each[inside], weights=weights[inside]) for each in (probabilities, shockable))
        rows.append([f"{BINS[index]:g} to {BINS[index + 1]:g}", inside.sum(), f"{said:.3f}", f"{found:.3f}"])
    print_table("Calibration, with the two classes weighted alike", ["Probability", "Cases", "Mean", "Shockable"], rows)
    curve = roc(shockable, probabilities)
    assert curve is not None
    print(f"\nBrier score {np.sum(weights * (probabilities - shockable) ** 2):.3f}; ROC area {curve.auc:.3f}.")


def print_speed(data: Path) -> None:
    ecgs = np.array([segment.values for segment in recordings.segments(data)] * 2)
    instants = recordings.artefacts(data, references=False)[0][1]
    rows = []
    for advisor in ADVISORS:
        spent = []
        for _ in range(3):
            start = time.process_time()
            advise_many(ecgs, advisor.name, instants)
            spent.append(time.process_time() - start)
        rows.append([advisor.name, f"{1000 * min(spent) / len(ecgs):.2f}"])
    print_table("CPU time of advise_many", ["Advisor", "ms for 15 s of ECG"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    recordings.add_data_argument(parser)
    data = parser.parse_args().data
    segments = list(labelled_segments(data, LENGTH_S))
    ecgs, records = np.array([s.values for s in segments]), [s.record for s in segments]
    decisions = {advisor.name: advise_unseen(advisor.name, ecgs, records, np.empty(0))[0] for advisor in ADVISORS}
    print_by_rhythm("Right advice without compressions, in %", segments, decisions)
    clean = [segment for segment in segments if segment.clean]
    found = {title: under_cpr(data, clean, *condition) for title, condition in CONDITIONS.items()}
    print_by_rhythm("Right advice of during-cpr under real artefacts, in %", clean, {k: v[0] for k, v in found.items()})
    shockable = np.tile([segment.shockable for segment in clean], len(found))
    print_calibration(np.concatenate([probabilities for _, probabilities in found.values()]), shockable)
    print_speed(data)


if __name__ == "__main__":
    main()
