"""Stretches of time, as (start, end) in seconds."""

from collections.abc import Iterable

Span = tuple[float, float]


def union(spans: Iterable[Span], within_s: float = 0.0) -> list[Span]:
    """In order, with those that overlap or lie `within_s` of each other joined."""
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1] + within_s:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end))
        else:
            joined.append((start, end))
    return joined


def outside(spans: Iterable[Span], start_s: float, end_s: float) -> list[Span]:
    """What the spans leave of this stretch. A span of no length cuts it in two."""
    edges = [start_s, *(min(max(edge, start_s), end_s) for span in union(spans) for edge in span), end_s]
    return [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if end > start]
