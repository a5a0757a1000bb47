"""Which studies a dataset version can serve, and what it would need for the others."""

from collections import Counter
from dataclasses import dataclass

from django.db.models import Count, Q

from apps.datasets.models import Segment, Version
from apps.pages.words import counted, listed
from apps.runs.studies import STUDIES, AnyStudy

Kind = Segment.Kind
SOURCES: dict[str, str] = {
    Kind.CLEAN: "labelled rhythms away from compressions",
    Kind.CPR: "compressions over asystole",
    Kind.PAIR: "compressions beside a pause with a labelled rhythm",
    Kind.EPISODE: "episodes with compressions and labelled rhythms",
}


@dataclass(frozen=True)
class Offer:
    study: AnyStudy
    has: str  # such as "81 pairs"
    needs: str  # This is empty if the version can serve the study.


@dataclass(frozen=True)
class Stock:
    """How many segments that a study can use a version has."""

    by_kind: Counter[str]
    by_protocol: Counter[str]
    allowed: list[str]  # These are the kinds that the dataset's rules ask for.

    def offer(self, study: AnyStudy) -> Offer:
        has = listed(map(self._has, study.segment_kinds))
        return Offer(study, has, " ".join(self._need(kind) for kind in study.segment_kinds if not self.by_kind[kind]))

    def _has(self, kind: str) -> str:
        """A run takes the pairs of one protocol, so their sum would promise too many."""
        sizes = sorted({count for protocol, count in self.by_protocol.items() if protocol and count})
        if kind != Kind.PAIR or not sizes:
            return counted(self.by_kind[kind], Kind(kind).label)
        most = counted(sizes[-1], Kind(kind).label)
        return f"{sizes[0]:,} or {most}, by the protocol" if sizes[1:] else most

    def _need(self, kind: str) -> str:
        why = f"which come from {SOURCES[kind]}" if kind in self.allowed else "which this dataset's rules leave out"
        return f"It needs {Kind(kind).label}s, {why}."

    def protocol(self, wanted: str) -> str:
        """Return the wanted protocol if there are pairs for it, or else the one that has the most."""
        return (
            wanted
            if self.by_protocol[wanted]
            else max(sorted(self.by_protocol), key=self.by_protocol.__getitem__, default="")
        )

    def offers(self) -> list[Offer]:
        """Return the studies that the version can serve, and after them the others."""
        return sorted(
            map(self.offer, STUDIES.values()), key=lambda offer: (bool(offer.needs), offer.study.offered_last)
        )


def stock_of(version: Version) -> Stock:
    """Count in one query. Whether the segments suit a run's own settings is for `material_for` to say."""
    usable = version.segments.exclude(Q(kind__in=(Kind.CLEAN, Kind.PAIR), rhythm_class=""))
    stock = Stock(Counter(), Counter(), version.rules.get("kinds", Kind.values))
    for kind, protocol, count in usable.order_by().values_list("kind", "protocol").annotate(Count("pk")):
        stock.by_kind[kind] += count
        if protocol:
            stock.by_protocol[protocol] += count
    return stock
