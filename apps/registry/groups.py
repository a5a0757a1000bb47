"""The quality of CPR across episodes: medians and quartiles, by site and by outcome."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from apps.pages.words import counted, listed
from apps.registry.caveats import CAVEATS, SUBJECTS
from apps.registry.measures import QUALITY
from apps.registry.selection import Row, why_lacking

GROUPINGS = {
    "subject": "Real people, animals and simulations",
    "site": "Site",
    "rosc": "ROSC",
    "survived": "Survived to discharge",
    "cpr_kind": "Kind of CPR",
}
ANSWERS = {True: "yes", False: "no", None: "unknown"}
FEWEST_FOR_QUARTILES = 4


class Spread(NamedTuple):
    """`measured` counts the values, and `lacking` the episodes or shocks that have none. For `mixed`, see `mixture`."""

    measured: int
    lacking: int
    median: float | None = None
    lower_quartile: float | None = None
    upper_quartile: float | None = None
    mixed: str = ""


def spread_of(values: Iterable[float | None]) -> Spread:
    given = list(values)
    known = [value for value in given if value is not None]
    if not known:
        return Spread(0, len(given))
    median, *quartiles = np.percentile(known, [50, 25, 75]).round(3).tolist()
    return Spread(len(known), len(given) - len(known), median, *quartiles * (len(known) >= FEWEST_FOR_QUARTILES))


def mixture(counts: Counter[str], noun: str = "") -> str:
    """Return words such as "real people (4) and animals (1)", or "" if all are of one kind.

    Give the `noun` of what is counted unless it is episodes, or one pig's five shocks would read as five animals.
    """
    amounts = {name: counted(count, noun) if noun else f"{count:,}" for name, count in counts.items() if count}
    kinds = [f"{words} ({amounts[name]})" for name, words in SUBJECTS.items() if name in amounts]
    return listed(kinds) if len(kinds) > 1 else ""


@dataclass(frozen=True)
class Group:
    """Each episode counts once, however long it is."""

    by: str
    value: str
    title: str
    rows: list[Row]

    @property
    def episodes(self) -> int:
        return len(self.rows)

    @cached_property
    def measures(self) -> dict[str, Spread]:
        fields = [each.field for each in QUALITY.values()]
        spreads = {field: spread_of(map(itemgetter(field), self.rows)) for field in fields}
        for field in fields if len({row["subject"] for row in self.rows}) > 1 else ():
            subjects = Counter([row["subject"] for row in self.rows if row[field] is not None])
            spreads[field] = spreads[field]._replace(mixed=mixture(subjects))
        return spreads

    @cached_property
    def caveats(self) -> dict[str, int]:
        counts = Counter(name for row in self.rows for name in row["caveats"])
        return {name: counts[name] for name in CAVEATS}

    @property
    def copies_left_out(self) -> int:
        return sum(row["copies_left_out"] for row in self.rows)

    @property
    def with_caveat(self) -> int:
        return sum(bool(row["caveats"]) for row in self.rows)


def groups_of(rows: list[Row]) -> list[Group]:
    """Return the group of all the rows, and then those of each grouping."""
    return [Group("all", "all", "All episodes", rows), *(group for by in GROUPINGS for group in _grouped(rows, by))]


def _grouped(rows: list[Row], by: str) -> list[Group]:
    members = defaultdict(list)
    for row in rows:
        members[row["site_slug" if by == "site" else by]].append(row)
    if by == "site":
        sites = (Group(by, slug, own[0]["site_name"], own) for slug, own in members.items())
        return sorted(sites, key=lambda group: group.title.casefold())
    if by == "subject":
        return [Group(by, key, words.capitalize(), members[key]) for key, words in SUBJECTS.items() if key in members]
    names: dict = {"manual": "manual", "mechanical": "mechanical", "": "unknown"} if by == "cpr_kind" else ANSWERS
    return [Group(by, name, name.capitalize(), members[key]) for key, name in names.items() if key in members]


def reasons_for_lacking(rows: list[Row]) -> dict[str, dict[str, int]]:
    """Return, for each measure's field, how many of the episodes lack it for each reason."""
    return {
        each.field: dict(Counter(why_lacking(row, name) for row in rows if row[each.field] is None).most_common())
        for name, each in QUALITY.items()
    }
