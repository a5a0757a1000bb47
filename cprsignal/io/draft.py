"""What a format's reader hands over: signals and marks as the file states them, with whatever it leaves open."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cprsignal.io import limits
from cprsignal.io.errors import Question
from cprsignal.io.hints import Hints
from cprsignal.io.units import Unit
from cprsignal.recording import Mark
from cprsignal.signals import Array


@dataclass(eq=False)
class Trace:
    """A signal in the file's own numbers. `key` names it in hints; `label` is the file's text, and is never shown."""

    key: str
    label: str
    values: Array
    fs: float | None
    unit: Unit | None = None
    start_s: float = 0.0
    kind: str = ""  # set where the format settles it; otherwise the label decides
    timed: bool = False  # the rate comes from a column of times, whose unit may be wrong
    calibrated: bool = False  # the scale is the device's or our own, so no amplitude is questioned


@dataclass(eq=False)
class Draft:
    """One file or sheet. Its times are elapsed seconds unless `clock` says otherwise."""

    traces: list[Trace] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)  # an interval without an end runs to the end of the recording
    notices: list[str] = field(default_factory=list)
    questions: list[Question] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)  # masked, to show beside questions
    layout: str = ""  # what files of the same shape share
    device: str = ""
    clock: str = ""  # "day" for seconds since a midnight, or "either" for times such as 01:10:05
    zero_time_of_day: float | None = None  # of elapsed time 0, where the header gives it
    mark_unit: str = "s"  # or "samples", or "" where seconds are only the likeliest reading
    automatic: bool = False  # the marks are an algorithm's, and yield to a person's
    incident: str = ""  # the device's own case number: compared between files, never kept


@dataclass(frozen=True)
class Survey:
    """What a file is to a case, from its first bytes.

    `role` is "recording", "channels" (references only), "marks", "sheet" (of patients) or "nothing". `needs` are the
    files that it reads itself, and `ecgs` the names of a table's ECG columns.
    """

    role: str = "recording"
    needs: tuple[Path, ...] = ()
    ecgs: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Format:
    """`recognise` gets a file's first bytes. `read` and `survey` get the file and its neighbours by lower-case name."""

    name: str
    title: str
    recognise: Callable[[bytes], bool]
    read: Callable[[Path, dict[str, Path], Hints], list[Draft]]
    survey: Callable[[Path, dict[str, Path]], Survey] = lambda path, beside: Survey()


def join_pieces(pieces: Sequence[tuple[float, Array]], fs: float, slack_s: float = 0.0) -> tuple[float, Array]:
    """Lay (start, values) pieces on one grid with NaN between them, and return its start and its values.

    A piece that starts within `slack_s` of the end of the one before is butted against it.
    """
    limits.check_rate(fs)
    ordered = sorted(pieces, key=lambda piece: piece[0])
    start_s, end = ordered[0][0], 0
    places: list[int] = []
    for number, (piece_s, values) in enumerate(ordered):
        place = (piece_s - start_s) * fs
        limits.check_samples(place + len(values))
        if number and piece_s == ordered[number - 1][0]:  # a piece that is stored twice
            places.append(places[-1])
        else:
            places.append(end if abs(place - end) <= slack_s * fs else round(place))
        end = places[-1] + len(values)
    total = max(place + len(values) for place, (_, values) in zip(places, ordered, strict=True))
    limits.check_gaps(total, sum(len(values) for _, values in ordered))
    joined = np.full(total, np.nan)
    for place, (_, values) in zip(places, ordered, strict=True):
        held = joined[place : place + len(values)]
        # Where two pieces claim one instant and disagree, neither can be trusted.
        held[:] = np.where(np.isnan(held) | (held == values), values, np.where(np.isnan(values), held, np.nan))
    return start_s, joined
