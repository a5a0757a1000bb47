from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cprsignal.advisors import Advice
from cprsignal.signals import Array


@dataclass
class Traces:
    """One case's signals at 250 Hz and the advice on each. Its scores are there to be checked against the stored row.

    Advice is taken from `scored_from_s` on, and its windows count from there. In a paired study `clean` is the
    neighbouring stretch, and in the pipeline there is none.
    """

    clean: Array | None
    mixed: Array
    filtered: Array
    compressions: Array
    references: Mapping[str, Array]
    advice: dict[str, Advice] = field(default_factory=dict)
    scored_from_s: float = 0.0
    scores: dict[str, float] = field(default_factory=dict)
    timeline: list[Any] = field(default_factory=list)
    disagreement: str = ""
