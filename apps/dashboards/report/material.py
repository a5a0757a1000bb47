"""Sentences of the methods paragraph that several kinds of study share."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from apps.dashboards.display import wording
from apps.dashboards.display.wording import counted, listed
from apps.dashboards.query.columns import Columns
from apps.dashboards.query.view import View
from cprsignal.labels import ASY, NASY, RHYTHMS, SHOCKABLE

EVERY_ROW = slice(None)
CLASS_NAMES = {SHOCKABLE: "shockable", NASY: "organised", ASY: "asystole"}
BASIS_WORDS = {
    "seen": "read from the ECG",
    "stated": "stated without a pause to confirm it",
    "bracketed": "inferred from the pauses on both sides",
    "inherited": "inferred from one adjacent pause",
}


def group(segments: Columns, noun: str, rows: Any = EVERY_ROW) -> str:
    """Count segments and their patients, and say which are simulated."""
    flags = segments.at("simulated", rows)
    count, simulated, patients = len(flags), int(flags.sum()), len(segments.found("patient", rows))
    if simulated == count:
        return f"{counted(count, f'simulated {noun}')} of {counted(patients, 'simulated patient')}"
    words = f"{counted(count, noun)} of {counted(patients, 'patient')}"
    return f"{words} ({simulated:,} of them simulated)" if simulated else words


def classes(view: View, plural: str, rows: Any = EVERY_ROW) -> Iterator[str]:
    ecgs = view.grid.ecgs
    places = np.arange(len(ecgs))[rows]
    counts = []
    for name, words in CLASS_NAMES.items():
        rhythms = Counter(ecgs.counts("rhythm", places[ecgs.among("rhythm_class", name)[places]]))
        parts = ", ".join(f"{rhythms[code]:,} {wording.rhythms_in_words(code)}" for code in RHYTHMS if code in rhythms)
        counts.append(f"{rhythms.total():,} {words}" + (f" ({parts})" if parts and name != ASY else ""))
    yield f"The {plural} were {listed(counts)}."
    yield "Every non-shockable rhythm other than asystole counted as organised."
    if "VT" in ecgs.found("rhythm", places):
        yield f"VT counted as shockable over {view.run.version.label_map['rapid_vt_per_min']:g}/min."


def bases(segments: Columns, plural: str, rows: Any = EVERY_ROW) -> str:
    counts = segments.counts("basis", rows)
    if unnamed := counts.pop("", 0):
        counts["stated"] = counts.get("stated", 0) + unnamed
    known = [f"{words} in {counts[basis]:,}" for basis, words in BASIS_WORDS.items() if basis in counts]
    return f"The rhythm under compressions was {listed(known)} of the {plural}."


def detected(segments: Columns, noun: str, rows: Any = EVERY_ROW) -> Iterator[str]:
    automatic = segments.at("automatic", rows)
    if automatic.any():
        yield f"Compressions were detected automatically in {automatic.sum():,} of {counted(len(automatic), noun)}."


def inference(view: View) -> str:
    return (
        "Unlabelled compressions took the rhythm of the pauses on both sides where these agreed, or else that of an "
        f"adjacent pause for {view.run.version.rules['inherit_s']:g} s."
    )


def band_pass(edges_hz: Sequence[float]) -> str:
    return f"{wording.band(edges_hz)} (4th-order Butterworth, zero-phase)"


def least_fraction(view: View) -> Iterator[str]:
    if least := view.run.specification["least_compression_fraction"]:
        yield f"Cases with a compression fraction under {least:g} were excluded."
