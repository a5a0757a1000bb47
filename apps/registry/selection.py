"""The episodes whose CPR quality is asked for, and why some lack a measure.

Choosing them reads a few values of each. Their whole rows are read only for what shows them.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from django.contrib.auth.models import User
from django.db.models import Case, F, Q, QuerySet, When

from apps.annotations.models import hidden_from
from apps.database import in_pages, plain_rows
from apps.episodes.models import Episode
from apps.jobs.models import Status
from apps.registry.caveats import BITS, caveat_bits, caveats_of, names_in, subject_of
from apps.registry.filters import EpisodeFilter
from apps.registry.listing import matching_episodes
from apps.registry.measures import QUALITY, SHOCK_PAUSES
from apps.registry.models import RULES, Summary, SummaryState
from cprsignal.signals import PAUSE_S

Row = dict[str, Any]

AT_A_TIME = 900
NUMBERS = ("arrest_s", "compressions", "with_depth", "shocks", *(measure.field for measure in QUALITY.values()))
_OF_SUMMARY = (*NUMBERS, "lack")
_JOINED = {
    **{name: F(f"summary__{name}") for name in _OF_SUMMARY},
    **{name: F(f"patient__{name}") for name in ("pseudonym", "rosc", "survived")},
    **{f"site_{name}": F(f"site__{name}") for name in ("slug", "name")},
}
# An episode that cannot count gets one of these in place of its caveats' bits.
_NO_SUMMARY = {SummaryState.NOT_READ: -1, SummaryState.HIDDEN: -2, SummaryState.FAILED: -3, SummaryState.UPDATING: -4}


@dataclass(frozen=True)
class Selection:
    """`bits` has the caveats of each episode that counts, by id and in order. `episodes` includes those left out."""

    episodes: QuerySet[Episode]
    bits: dict[int, int]
    patients: int
    copies_left_out: Mapping[int, int]  # in an episode's favour
    left_out: Counter[str]  # how many episodes each caveat has put out
    no_summary: dict[SummaryState, int]

    @property
    def size(self) -> int:
        return len(self.bits)

    @cached_property
    def found(self) -> Counter[str]:
        """How many of the episodes have each caveat."""
        return _with_each(Counter(self.bits.values()))

    def subjects(self, ids: Iterable[int] | None = None) -> Counter[str]:
        """Count the real people, animals and simulations among all the episodes, or among these."""
        return Counter(map(subject_of, self.bits.values() if ids is None else map(self.bits.__getitem__, ids)))

    @cached_property
    def rows(self) -> list[Row]:
        return self._rows(self.episodes)

    def rows_of(self, ids: Iterable[int]) -> list[Row]:
        """Return the rows of some of the episodes in the order of their ids, less any that has just been deleted."""
        return [row for some in _in_batches(ids) for row in self._rows(some)]

    def _rows(self, episodes: QuerySet[Episode]) -> list[Row]:
        rows: list[Row] = []
        stored: Iterable[Any] = episodes.order_by("pk").values("id", "cpr_kind", **_JOINED)
        for row in stored:
            if (bits := self.bits.get(row["id"])) is not None:
                row["caveats"], row["subject"] = names_in(bits), subject_of(bits)
                row["copies_left_out"] = self.copies_left_out.get(row["id"], 0)
                rows.append(row)
        return rows


def _in_batches(ids: Iterable[int]) -> Iterator[QuerySet[Episode]]:
    return (Episode.objects.filter(pk__in=some) for some in in_pages(sorted(set(ids)), AT_A_TIME))


def _with_each(sizes: Mapping[int, int], among: int = -1) -> Counter[str]:
    """Count the episodes that have each caveat `among` these bits, from how many have each combination."""
    counts: Counter[str] = Counter()
    for bits, size in sizes.items():
        counts.update(dict.fromkeys(names_in(bits & among), size))
    return counts


def select(user: User, wanted: EpisodeFilter, without: Collection[str] = (), *, copies: bool = False) -> Selection:
    """Return the episodes that the list would show for this filter, less those that have a caveat in `without`.

    Each recording counts once, unless `copies` asks for all its episodes.
    """
    episodes = matching_episodes(user, wanted)
    state = Case(
        When(~Q(status=Status.DONE), then=_NO_SUMMARY[SummaryState.NOT_READ]),
        When(pk__in=hidden_from(user), then=_NO_SUMMARY[SummaryState.HIDDEN]),
        When(summary__rules=RULES, then=caveat_bits()),
        When(summary__failed=True, then=_NO_SUMMARY[SummaryState.FAILED]),
        default=_NO_SUMMARY[SummaryState.UPDATING],
    )
    found = plain_rows(episodes.values_list("pk", state, "patient", "summary__ecg_sha256", "copy_of", "known_as"))
    sizes, unwanted = Counter([row[1] for row in found]), sum(bit for name, bit in BITS.items() if name in without)
    no_summary = {state: sizes.pop(code, 0) for state, code in _NO_SUMMARY.items()}
    left_out = _with_each(sizes, among=unwanted)
    # Copies are found last, or a recording could be left out altogether: once as a copy and once for another reason.
    found = [row for row in found if row[1] >= 0 and not row[1] & unwanted]
    bits, in_favour_of = dict(sorted([row[:2] for row in found])), {}
    for best, *others in _copies(found):
        if copies and "copy" not in without:
            bits |= {pk: bits[pk] | BITS["copy"] for pk in others}
            continue
        for pk in others:
            del bits[pk]
        in_favour_of[best] = len(others)
        left_out["copy"] += len(others)
    patients = len({row[2] for row in found if row[0] in bits})
    return Selection(episodes, bits, patients, in_favour_of, left_out, no_summary)


def row_of(episode: Episode, summary: Summary) -> Row:
    """Return the row of one episode whose summary has just been measured."""
    row = {name: getattr(summary, name) for name in _OF_SUMMARY}
    return row | {"id": episode.pk, "caveats": caveats_of(episode, summary)}


def _fullness(ids: Iterable[int]) -> dict[int, tuple[float, ...]]:
    """Arrest time is no guide, because marking a ROSC or an exclusion shortens it."""
    fields = ("pk", "summary__lack", "summary__shocks", "start_s", "end_s", "summary__labelled_pct")
    return {
        pk: (not lack, shocks or 0, round(end_s - start_s), labelled_pct or 0, -pk)
        for some in _in_batches(ids)
        for pk, lack, shocks, start_s, end_s, labelled_pct in plain_rows(some.values_list(*fields))
    }


def _copies(found: list[tuple[Any, ...]]) -> list[list[int]]:
    """Return the ids of the episodes of each recording that has several among those found, with the fullest first."""
    parents: dict[object, object] = {}

    def root(key: object) -> object:
        while key in parents:
            key = parents[key]
        return key

    # Most episodes share nothing with any other, and are passed over at little cost.
    times = Counter([row[3] for row in found])
    shared = {sha256 for sha256, count in times.items() if count > 1 and sha256}
    originals = {row[4] for row in found}
    linked = [row for row in found if row[4] or row[5] or row[3] in shared or row[0] in originals]
    for pk, _, _, *links in linked:
        for link in filter(None, links):
            if (own := root(pk)) != (other := root(link)):
                parents[own] = other
    recordings = defaultdict(list)
    for pk, *_ in linked:
        recordings[root(pk)].append(pk)
    several = [ids for ids in recordings.values() if len(ids) > 1]
    fullness = _fullness(pk for ids in several for pk in ids)
    return [sorted(ids, key=lambda pk: fullness.get(pk, ()), reverse=True) for ids in several]


_SIDES = dict(zip(SHOCK_PAUSES, ("before it", "after it", "both before and after it"), strict=True))
_LACKS = {value: str(label) for value, label in Summary.Lack.choices}


def why_lacking(row: Row, name: str) -> str:
    """Return why the episode does not have this measure, or "" if it does."""
    if row[QUALITY[name].field] is not None:
        return ""
    if row["lack"]:
        return _LACKS[row["lack"]]
    if name in _SIDES:
        return f"no shock has compressions {_SIDES[name]} in the same arrest" if row["shocks"] else "no shock is marked"
    if name == "longest_pause":
        return f"there is no pause of over {PAUSE_S:g} s"
    if name in ("depth", "depth_in_range", "both_in_range") and not row["with_depth"]:
        return "the recording does not give the depth in mm"
    return "too few compressions are counted"
