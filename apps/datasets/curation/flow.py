"""The flow table: how many episodes and segments were screened, excluded for each reason, and kept."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import TypedDict

from apps.datasets.rules import KINDS
from cprsignal.studies.pairs import PROTOCOLS

OVER_CAP = "Over the cap for a patient"
NO_LABELS = "No rhythm labels"
Fate = tuple[str, str, str, int]  # a kind, a protocol, the reason for the exclusion or "", and how many


def stage_words(title: str) -> str:
    """Return a stage's title for a page. The stored one names a pair's protocol by its keyword."""
    kind, _, protocol = title.partition(" for ")
    return f"{kind} with {PROTOCOLS[protocol].title}" if protocol in PROTOCOLS else title


class Exclusion(TypedDict):
    reason: str
    count: int


class FlowStage(TypedDict):
    title: str
    screened: int
    excluded: list[Exclusion]
    kept: int


class Flow:
    """Add the episodes in the order of their uploads: of two reasons with one count, the first met is listed first."""

    def __init__(self) -> None:
        self.left_out: Counter[str] = Counter()
        self.used = self.unused = 0
        self.passed_over: Counter[tuple[str, str, str]] = Counter()
        self.candidates: Counter[tuple[str, str, str]] = Counter()

    def add(self, left_out: str, passed_over: Iterable[Fate], candidates: Sequence[Fate]) -> None:
        if left_out:
            self.left_out[left_out] += 1
        elif any(not reason for _, _, reason, _ in candidates):
            self.used += 1
        else:
            self.unused += 1
        for counts, fates in ((self.passed_over, passed_over), (self.candidates, candidates)):
            for kind, protocol, reason, count in fates:
                counts[kind, protocol, reason] += count

    def stages(self, kinds: Iterable[str]) -> list[FlowStage]:
        outcomes: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        for (kind, protocol, reason), count in (*self.passed_over.items(), *self.candidates.items()):
            outcomes[kind, protocol][reason] += count
        episodes = Counter(dict(sorted(self.left_out.items(), key=lambda each: each[0] == NO_LABELS)))
        episodes.update({"": self.used, "No segment kept": self.unused})
        stages = [("Episodes", episodes)] + [
            (KINDS[kind] + (f" for {protocol}" if protocol else ""), outcomes[kind, protocol])
            for kind in kinds
            for protocol in sorted(protocol for of, protocol in outcomes if of == kind) or [""]
        ]
        return [
            {
                "title": title,
                "screened": counts.total(),
                "excluded": [
                    {"reason": why, "count": count}
                    for why, count in sorted(counts.most_common(), key=lambda each: each[0] == OVER_CAP)
                    if why and count
                ],
                "kept": counts[""],
            }
            for title, counts in stages
        ]
