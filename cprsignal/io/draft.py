"""What a format's reader hands over: signals and marks as the file states them, with whatever it leaves open."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from cprsignal.io.errors import Question
from cprsignal.io.hints import Hints
from cprsignal.io.units import Unit
from cprsignal.recording import Mark
from cprsignal.signals import Array

SHORT_GAP_SAMPLES = 256  # a longer gap is skipped at first, as one wrong time could fill the memory with it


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
    doubt: str = ""  # why an ECG's unit must be asked for, whatever the file says
    gain: float | None = None  # a factor that the file states beside the unit, and that was not applied
    skips: list[tuple[int, int]] = field(default_factory=list)  # before which value how many samples are missing

    @property
    def length(self) -> int:
        """The number of samples, with the skipped ones."""
        return len(self.values) + sum(missing for _, missing in self.skips)

    @property
    def end_s(self) -> float:
        return self.start_s + self.length / (self.fs or 1)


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
    epoch: float | None = None  # of time 0, in seconds since 1970 on the clock that devices share; never kept
    companion: bool = False  # the log of a second device, such as a LUCAS, with a clock of its own
    cpr_kind: str = ""
    simulated: bool = False
    compressions_detected: bool = False
    model_labelled: bool = False
    one_of_several: bool = False  # a hint chose this case from a file of several

    def number_traces(self, hints: Hints) -> None:
        """Give the traces the keys by which hints and questions name them."""
        for place, trace in enumerate(self.traces, 1):
            trace.key = f"{hints.scope}signal {place}"

    def count_left_out(self, what: str, count: int) -> None:
        """Add a notice such as "Damaged frames were left out: 3.", if there were any."""
        if count:
            self.notices.append(f"{what} were left out: {count:,}.")


def notices_of(drafts: Iterable[Draft]) -> list[str]:
    """Return the drafts' notices, with one sum where several files left out the same kind of thing."""
    counts: dict[str, int] = {}
    for notice in (notice for draft in drafts for notice in draft.notices):
        counted = re.fullmatch(r"(.* were left out): ([\d,]+)\.", notice)
        words, count = (counted[1], int(counted[2].replace(",", ""))) if counted else (notice, 0)
        counts[words] = counts.get(words, 0) + count
    return [f"{words}: {count:,}." if count else words for words, count in counts.items()]


@dataclass(frozen=True)
class Survey:
    """What a file is to a case, from its first bytes.

    `role` is "recording", "channels" (references only), "marks", "sheet" (of patients), "paperwork" or "nothing".
    `needs` are the files that it reads itself, and `ecgs` the names of a table's ECG columns. `epoch` is when a device
    was switched on, by which the log of a `companion` device finds its recording.
    """

    role: str = "recording"
    needs: tuple[Path, ...] = ()
    ecgs: frozenset[str] = frozenset()
    epoch: float | None = None
    companion: bool = False


@dataclass
class Parts:
    """The cases of a file of many, each as a file of its own with the fields that could name its patient."""

    cases: list[tuple[Path, dict[str, str]]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Format:
    """A file format.

    `recognise` gets a file's first bytes. `read` and `survey` get the file and its neighbours by lower-case name.
    `split` gets a file and a folder to write in, and returns no parts for a file of one case.
    """

    name: str
    title: str
    recognise: Callable[[bytes], bool]
    read: Callable[[Path, dict[str, Path], Hints], list[Draft]]
    survey: Callable[[Path, dict[str, Path]], Survey] = lambda path, beside: Survey()
    split: Callable[[Path, Path], Parts] = lambda path, folder: Parts()
