"""Stretches of time, as (start, end) in seconds."""

from collections.abc import Iterable

from cprsignal.compressions.timing import Span
from cprsignal.studies.underlying import joined


def outside(spans: Iterable[Span], start_s: float, end_s: float) -> list[Span]:
    """What the spans leave of this stretch. A span of no length cuts it in two."""
    edges = [start_s, *(min(max(edge, start_s), end_s) for span in joined(spans, 0) for edge in span), end_s]
    return [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if end > start]
