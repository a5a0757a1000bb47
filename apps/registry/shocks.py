"""The shocks of a selection of episodes: their order, their pauses taken together, and the whole rows of a few."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from django.db.models import QuerySet

from apps.database import in_pages, plain_rows
from apps.registry.groups import Spread, mixture, spread_of
from apps.registry.measures import SHOCK_PAUSES
from apps.registry.models import Shock
from apps.registry.selection import AT_A_TIME, Row, Selection

SHOCK_FIELDS = tuple(field.attname for field in Shock._meta.concrete_fields if not field.primary_key)
ORDERS = {name: each.field for name, each in SHOCK_PAUSES.items()} | {
    name: name for name in ("rhythm_before", "rhythm_after")
}
_OUTLINE = ("episode_id", "number", *ORDERS.values())


@dataclass(frozen=True)
class Shocks:
    """It has a length, and a slice of it gives each shock with its episode's row under `of`."""

    selection: Selection
    outlines: list[tuple[Any, ...]]  # the fields that name and order them

    def __len__(self) -> int:
        return len(self.outlines)

    def __getitem__(self, wanted: slice) -> list[Row]:
        named = [outline[:2] for outline in self.outlines[wanted]]
        episodes = {row["id"]: row for row in self.selection.rows_of(episode for episode, _ in named)}
        stored = {(each["episode_id"], each["number"]): each for each in _of_episodes(list(episodes))}
        return [stored[name] | {"of": episodes[name[0]]} for name in named if name in stored]

    @property
    def episodes(self) -> int:
        return len({outline[0] for outline in self.outlines})

    def spread(self, field: str) -> Spread:
        at = _OUTLINE.index(field)
        subjects = self.selection.subjects([outline[0] for outline in self.outlines if outline[at] is not None])
        return spread_of([outline[at] for outline in self.outlines])._replace(mixed=mixture(subjects, "shock"))


def _of_episodes(ids: Sequence[int]) -> list[Row]:
    batches = in_pages(ids, AT_A_TIME)
    return [row for some in batches for row in Shock.objects.filter(episode__in=some).values(*SHOCK_FIELDS)]


def shocks_of(selection: Selection, order: str = "") -> Shocks:
    """Return the shocks by one of `ORDERS` with the unmeasured last, or else by their episodes' ids and by time."""
    stored: QuerySet[Shock] = Shock.objects.filter(episode__in=selection.episodes.values("pk"))
    bits = selection.bits
    found = sorted(
        [row for row in plain_rows(stored.values_list(*_OUTLINE)) if row[0] in bits], key=lambda row: row[:2]
    )
    if field := ORDERS.get(order.removeprefix("-")):
        at = _OUTLINE.index(field)
        known = [row for row in found if row[at] not in (None, "")]
        known.sort(key=lambda row: row[at], reverse=order.startswith("-"))
        found = known + [row for row in found if row[at] in (None, "")]
    return Shocks(selection, found)
