"""Where an episode's labels allow segments. Nothing here reads a signal or the database."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from apps.annotations.layers import Reference
from apps.datasets.models import Segment
from apps.episodes.models import Channel
from apps.episodes.signals import sample_at
from cprsignal import Mark
from cprsignal.compressions import compression_fraction, periods

Span = tuple[float, float]

MARGIN_S = 1.0  # kept clear around whatever spoils a segment
AFTER_SHOCK_S = 5.0  # the amplifier's recovery
VENTILATION_PAUSE_S = 10.0  # the longest pause inside a CPR record
LEAST_COMPRESSION_FRACTION = 0.5
WEAKEST_BASIS_FIRST = ("inherited", "stated", "bracketed", "seen")
TOO_SHORT = "Too short"


@dataclass(slots=True)
class Candidate:
    """A segment before freezing, with `Segment`'s names. The fields from `episode_id` on are filled by screening."""

    key: str
    kind: str
    first_sample: int
    stop_sample: int
    rhythm: str = ""
    basis: str = ""
    flags: list[str] = field(default_factory=list)
    protocol: str = ""
    clean_first_sample: int | None = None
    clean_stop_sample: int | None = None
    compressions: list[float] = field(default_factory=list)
    compressions_automatic: bool = False
    depth_mm: float | None = None
    marks: list[dict[str, Any]] = field(default_factory=list)

    episode_id: int = 0
    patient_key: str = ""
    site_name: str = ""
    simulated: bool = False
    rhythm_class: str = ""
    aha_class: str = ""
    amplitude_mv: float | None = None
    rate_per_min: float | None = None
    split: str = ""
    excluded: str = ""  # the reason

    def as_cut(self) -> dict[str, Any]:
        """Without what is at its default, which keeps the cache small."""
        blank = Candidate("", "", -1, -1)
        return {name: value for name in self.__slots__ if (value := getattr(self, name)) != getattr(blank, name)}


def merged(spans: Iterable[Span], bridge_s: float = 1e-6) -> list[Span]:
    """The spans in order, joined wherever they are at most `bridge_s` apart."""
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start - joined[-1][1] <= bridge_s:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        elif end > start:
            joined.append((start, end))
    return joined


def within(spans: list[Span], others: list[Span]) -> list[Span]:
    """The parts of `spans` inside `others`. Both are in order and free of overlaps."""
    shared, left, right = [], 0, 0
    while left < len(spans) and right < len(others):
        start, end = max(spans[left][0], others[right][0]), min(spans[left][1], others[right][1])
        if end - start > 1e-6:
            shared.append((start, end))
        left, right = (left + 1, right) if spans[left][1] < others[right][1] else (left, right + 1)
    return shared


def without(spans: list[Span], others: list[Span]) -> list[Span]:
    edges = [-np.inf, *(edge for span in others for edge in span), np.inf]
    return within(spans, list(zip(edges[::2], edges[1::2], strict=True)))


def _widened(spans: Iterable[Any], before_s: float = MARGIN_S, after_s: float = MARGIN_S) -> list[Span]:
    return merged((start - before_s, end + after_s) for start, end in spans)


def segment_key(signal_sha256: str, kind: str, protocol: str, *samples: int | None) -> str:
    return hashlib.sha256(repr((signal_sha256, str(kind), protocol, *samples)).encode()).hexdigest()[:16]


class Cutter:
    """Cuts one episode's ECG. `passed_over` counts, by (kind, protocol, rhythm, reason), what made no candidate."""

    def __init__(self, channel: Channel, reference: Reference, out_of_step: list[Span]) -> None:
        self.channel, self.reference, self.out_of_step = channel, reference, out_of_step
        self.whole = [(channel.start_s, channel.end_s)]
        self.passed_over: Counter[tuple[str, str, str, str]] = Counter()
        self.marks: defaultdict[str, list[Mark]] = defaultdict(list)
        for mark in reference.marks:
            self.marks[mark.kind].append(mark)
        self.instants = reference.compressions
        self.depths = np.array([mark.value for mark in self.marks["compression"]], dtype=float)
        self.rhythms = {
            label: within(merged(self._spans("rhythm", label)), self.whole)
            for label in sorted({mark.label for mark in self.marks["rhythm"] if mark.label})
        }
        self.faults = {
            "gap": _widened(channel.gaps),
            "clipped": _widened(channel.clipped),
            "flat": _widened(channel.flat),
        }
        disputed = merged(
            span
            for one, spans in self.rhythms.items()
            for other in self.rhythms
            if one < other
            for span in within(spans, self.rhythms[other])
        )
        self.spoilt = {
            "Marked as excluded": merged(self._spans("excluded")),
            "Two rhythm labels at once": disputed,
            "At or after a shock": _widened(self._spans("shock"), after_s=AFTER_SHOCK_S),
            "In or beside noise": _widened(self._spans("noise")),
        }

    def _spans(self, kind: str, label: str = "") -> list[Span]:
        marks = [mark for mark in self.marks[kind] if not label or mark.label == label]
        return [(mark.start_s, mark.start_s if mark.end_s is None else mark.end_s) for mark in marks]

    def _samples(self, span: Span) -> tuple[int, int]:
        count = round((span[1] - span[0]) * self.channel.fs)
        first = max(0, min(sample_at(self.channel, span[0]), self.channel.length - count))
        return first, first + count

    def _basis(self, rhythm: str, span: Span) -> str:
        bases = {
            mark.basis
            for mark in self.marks["rhythm"]
            if mark.label == rhythm and mark.start_s < span[1] - 1e-3 and (mark.end_s or 0) > span[0] + 1e-3
        }
        return next((basis for basis in WEAKEST_BASIS_FIRST if basis in bases), "")

    def _candidate(
        self, kind: str, span: Span, rhythm: str, clean: Span | None = None, protocol: str = ""
    ) -> Candidate:
        first, stop = self._samples(span)
        clean_first, clean_stop = self._samples(clean) if clean else (None, None)
        key = segment_key(self.channel.sha256, kind, protocol, first, stop, clean_first, clean_stop)
        spans = merged([span, clean]) if clean else [span]
        flags = [flag for flag, faults in self.faults.items() if within(spans, faults)]
        made = Candidate(key, str(kind), first, stop, rhythm, self._basis(rhythm, span), flags, protocol)
        made.clean_first_sample, made.clean_stop_sample = clean_first, clean_stop
        start_s, end_s = (self.channel.start_s + sample / self.channel.fs for sample in (first, stop))
        inside = slice(*np.searchsorted(self.instants, [start_s - 1e-6, end_s - 1e-6]))
        if len(self.instants[inside]):
            made.compressions = (self.instants[inside] - start_s).round(6).clip(0).tolist()
            made.compressions_automatic = self.reference.automatic
            made.flags += ["out-of-step"] * bool(within([span], self.out_of_step))
            depths = self.depths[inside][np.isfinite(self.depths[inside])]
            made.depth_mm = round(float(np.median(depths)), 2) if len(depths) else None
        return made

    def _tiles(self, spans: list[Span], length_s: float, least_s: float) -> list[Span]:
        slack = 0.5 / self.channel.fs
        return [
            (at, at + length_s if end - at >= length_s - slack else end)
            for start, end in spans
            for at in np.arange(start, end - least_s + slack, length_s).tolist()
        ]

    def _cut(
        self, kind: str, rhythm: str, spans: list[Span], spoilt: dict[str, list[Span]], length_s: float, least_s: float
    ) -> list[Span]:
        """Windows over the spans. They dodge the signal's faults where they can; the rest are cut to be flagged."""
        for reason, bad in spoilt.items():
            for start, end in within(spans, bad):
                self.passed_over[kind, "", rhythm, reason] += max(1, int((end - start) / length_s))
            spans = without(spans, bad)
        faults = merged(span for found in self.faults.values() for span in found)
        windows = self._tiles(without(spans, faults), length_s, least_s)
        windows += self._tiles(without(spans, merged(windows)), length_s, least_s)
        if short := sum(not self._tiles([span], length_s, least_s) for span in spans):
            self.passed_over[kind, "", rhythm, TOO_SHORT] += short
        return sorted(windows)

    def clean(self, length_s: float) -> Iterator[Candidate]:
        pressed = _widened(self._spans("compression") + self._spans("compression-period"))
        spoilt = {"Under or beside compressions": pressed, **self.spoilt}
        for rhythm, spans in self.rhythms.items():
            unsure = {"The rhythm is unsure": self.whole} if rhythm == "unsure" else {}
            for span in self._cut(Segment.Kind.CLEAN, rhythm, spans, unsure | spoilt, length_s, length_s):
                yield self._candidate(Segment.Kind.CLEAN, span, rhythm)

    def cpr_records(self, length_s: float, least_s: float) -> Iterator[Candidate]:
        # An excerpt may start or end in a ventilation pause, so the ends of the recording bridge one too.
        start_s, end_s = self.whole[0]
        series = merged(periods(self.instants))
        ends = [(start_s - 1, start_s), (end_s, end_s + 1)]
        cpr = [span for span in merged(series + ends, VENTILATION_PAUSE_S) if within([span], series)]
        spans = within(self.rhythms.get("ASY", []), cpr)
        for span in self._cut(Segment.Kind.CPR, "ASY", spans, self.spoilt, length_s, min(least_s, length_s)):
            if compression_fraction(self.instants, *span) >= LEAST_COMPRESSION_FRACTION:
                yield self._candidate(Segment.Kind.CPR, span, "ASY")
            else:
                self.passed_over[Segment.Kind.CPR, "", "ASY", "Compressions for under half of the time"] += 1

    def pairs(self) -> Iterator[Candidate]:
        try:
            from cprsignal.studies.paired import PROTOCOLS, find_pairs
        except ImportError:
            return

        for protocol in PROTOCOLS if len(self.instants) else ():
            found, exclusions = find_pairs(self.reference.marks, protocol, *self.whole[0])
            for reason, count in exclusions.items():
                self.passed_over[Segment.Kind.PAIR, protocol, "", reason[:1].upper() + reason[1:]] += count
            for pair in found:
                made = self._candidate(Segment.Kind.PAIR, pair.corrupted, pair.rhythm, pair.clean, protocol)
                made.basis = pair.basis
                yield made

    def whole_episode(self) -> Iterator[Candidate]:
        if not periods(self.instants):
            self.passed_over[Segment.Kind.EPISODE, "", "", "No compressions"] += 1
            return
        made, start_s = self._candidate(Segment.Kind.EPISODE, self.whole[0], ""), self.channel.start_s
        for mark in self.reference.marks:
            if mark.kind != "compression":
                end_s = None if mark.end_s is None else round(mark.end_s - start_s, 6)
                # A note is free text, which has no place in what is frozen and exported.
                made.marks.append(asdict(replace(mark, start_s=round(mark.start_s - start_s, 6), end_s=end_s, note="")))
        made.marks.sort(key=lambda mark: (mark["start_s"], repr(mark)))
        yield made

    def candidates(self, segment_s: float, cpr_s: float) -> list[Candidate]:
        if not any(self.rhythms.values()):
            return []
        found = [*self.clean(segment_s), *self.cpr_records(cpr_s, segment_s), *self.pairs(), *self.whole_episode()]
        return sorted(found, key=lambda candidate: (candidate.first_sample, candidate.key))
