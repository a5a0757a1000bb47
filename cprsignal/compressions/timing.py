"""What the instants of the compressions say: periods, pauses and the measures of CPR quality."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cprsignal.signals import PAUSE_S, Array, stretches

Span = tuple[float, float]

LEAST_IN_A_PERIOD = 3  # devices mark knocks to the sensor as compressions, singly or in twos


def in_order(instants: ArrayLike) -> Array:
    """The instants sorted, each once."""
    times = np.unique(np.asarray(instants, dtype=float))
    if not np.isfinite(times).all():
        raise ValueError("Compression instants must be finite numbers of seconds.")
    return times


def periods(instants: ArrayLike) -> list[Span]:
    """The first and last instant of each series of three or more compressions with no pause (over 1.2 s) in it."""
    times = in_order(instants)
    series = stretches(np.diff(times) <= PAUSE_S)
    return [
        (float(times[first]), float(times[last])) for first, last in series if last - first >= LEAST_IN_A_PERIOD - 1
    ]


def pauses(instants: ArrayLike) -> list[Span]:
    """The stretches between the periods."""
    found = periods(instants)
    return [(before[1], after[0]) for before, after in zip(found, found[1:], strict=False)]


def compression_fraction(instants: ArrayLike, start_s: float, end_s: float) -> float:
    """The share of this stretch that is no pause.

    Where no instant is known beyond an end of the stretch, up to 1.2 s at that end is no pause: an excerpt of
    unbroken CPR gives 1.
    """
    times = in_order(instants)
    if end_s <= start_s or not len(times):
        return 0.0
    times = np.r_[min(start_s, times[0]), times, max(end_s, times[-1])]
    resting = np.diff(np.clip(times, start_s, end_s))[np.diff(times) > PAUSE_S].sum()
    return max(0.0, 1 - float(resting) / (end_s - start_s))


class ShockPause(NamedTuple):
    """Seconds from the last compression to a shock, and from it to the next. None if there is no such compression."""

    shock_s: float
    before_s: float | None
    after_s: float | None

    @property
    def total_s(self) -> float | None:
        return None if self.before_s is None or self.after_s is None else self.before_s + self.after_s


@dataclass(frozen=True)
class CprSummary:
    """CPR quality from the first compression period to the last. What cannot be told is None."""

    compressions: int  # in periods
    rate_per_min: float | None  # from the median interval within periods
    depth_mm: float | None  # the median
    fraction: float | None
    longest_pause: Span | None
    shock_pauses: tuple[ShockPause, ...]

    @property
    def longest_pause_s(self) -> float | None:
        return self.longest_pause[1] - self.longest_pause[0] if self.longest_pause else None


def summarise(
    instants: ArrayLike, shocks: ArrayLike = (), depths_mm: ArrayLike | None = None, rosc: ArrayLike = ()
) -> CprSummary:
    """Rate, depth, fraction and pauses. A pause that holds one of the `rosc` instants is not arrest time.

    Such a pause counts neither against the fraction nor as the longest, nor as part of a shock's pause.
    """
    times, spans, pulses = in_order(instants), periods(instants), in_order(rosc)
    series = [times[np.searchsorted(times, start) : np.searchsorted(times, end, "right")] for start, end in spans]
    depths = np.asarray([] if depths_mm is None else depths_mm, dtype=float)
    depths = depths[np.isfinite(depths)]

    def in_arrest(start: float, end: float) -> bool:
        return not np.any((pulses >= start) & (pulses <= end))

    def around(shock: float) -> ShockPause:
        last = max((min(end, shock) for start, end in spans if start <= shock), default=None)
        following = min((max(start, shock) for start, end in spans if end >= shock), default=None)
        before = shock - last if last is not None and in_arrest(last, shock) else None
        after = following - shock if following is not None and in_arrest(shock, following) else None
        return ShockPause(shock, before, after)

    rests = [pause for pause in pauses(times) if in_arrest(*pause)]
    working, resting = (sum(end - start for start, end in part) for part in (spans, rests))
    return CprSummary(
        compressions=sum(map(len, series)),
        rate_per_min=60 / float(np.median(np.concatenate([np.diff(run) for run in series]))) if spans else None,
        depth_mm=float(np.median(depths)) if len(depths) else None,
        fraction=working / (working + resting) if spans else None,
        longest_pause=max(rests, key=lambda pause: pause[1] - pause[0], default=None),
        shock_pauses=tuple(around(shock) for shock in in_order(shocks).tolist()),
    )
