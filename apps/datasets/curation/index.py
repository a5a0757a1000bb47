"""A count as the gallery's index: it says how many candidates pass a filter, and in which episodes a page's lie.

Only the people on the page are then screened, so what a page shows of each candidate is always current.
"""

import json
import re
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from django.contrib.auth.models import User
from django.db.models import QuerySet

from apps.database import in_pages
from apps.datasets.curation.counts import Alike
from apps.datasets.curation.cutting import Candidate
from apps.datasets.curation.gallery import Selection, has_status, select
from apps.datasets.curation.outcomes import Outcome, split_of
from apps.datasets.curation.roster import Person
from apps.datasets.curation.screening import screen_in_batches
from apps.datasets.models import Count, CountedEpisode, Dataset, Decision
from apps.datasets.rules import Rules
from apps.episodes.models import Channel, Episode

BLOCK = 100  # episodes
PLACE = re.compile(r"([0-9]{12,18})-")


def tallies_of(outcome: Outcome, side: str, cpr_on_both_sides: bool) -> Counter[str]:
    """Count an episode's candidates by all that the gallery filters on, but for the patient."""
    tallies: Counter[str] = Counter()
    for group, alike, size in outcome.alike("", side, cpr_on_both_sides):
        what = alike._replace(protocol="", classes=(), species="", simulated=False)
        tallies[json.dumps([*what, bool(group.excluded), group.seen, group.decided], separators=(",", ":"))] += size
    return tallies


def _rows_with(count: Count, episodes: Iterable[int]) -> Iterator[tuple[int, Person, str]]:
    for ids in in_pages(sorted(set(episodes))):
        # As a subquery, on a count that PostgreSQL has no statistics of, this would compare every row with every other.
        keys = set(count.episodes.filter(episode__in=ids).values_list("patient_key", flat=True))
        rows = count.episodes.filter(patient_key__in=keys)
        for pk, key, partners, side in rows.values_list("episode", "patient_key", "partners", "side"):
            yield pk, Person(key, partners), side


def people_with(count: Count, episodes: Iterable[int]) -> dict[int, Person]:
    """Return these episodes, and all others of the same people, as `screen` takes them."""
    return {pk: person for pk, person, _ in _rows_with(count, episodes)}


def place_of(candidate: Candidate) -> str:
    """Return a text that names the candidate, and that sorts as the gallery does."""
    return f"{candidate.episode_id:012d}-{candidate.first_sample:012d}-{candidate.key}"


class Listed(NamedTuple):
    candidate: Candidate
    episode: Episode
    ecg: Channel
    decision: Decision | None
    seen: bool


@dataclass(frozen=True)
class GalleryPage:
    """`listed` are those from position `first` (counted from 0) of `total`."""

    listed: list[Listed]
    first: int
    total: int

    @property
    def stop(self) -> int:
        return self.first + len(self.listed)

    @property
    def before(self) -> str:
        """What to give `page_at` for the previous page, or "" if there is none."""
        return place_of(self.listed[0].candidate) if self.first and self.listed else ""

    @property
    def after(self) -> str:
        """What to give `page_at` for the next page, or "" if there is none."""
        return place_of(self.listed[-1].candidate) if self.listed and self.stop < self.total else ""


@dataclass
class Listing:
    """The candidates that pass the filters, in the order of the uploads. It has a length, and can be sliced.

    With `measured`, those that are excluded have their amplitude and class too.
    """

    user: User
    dataset: Dataset
    rules: Rules
    count: Count
    selection: Selection
    status: str
    measured: bool = False

    def __post_init__(self) -> None:
        self._passes: dict[str, bool] = {}
        self._of_anyone = self.selection.model_copy(update={"patient_key": ""})

    def _size(self, tallies: dict[str, int]) -> int:
        for name in tallies.keys() - self._passes.keys():
            *what, excluded, seen, decided = json.loads(name)
            wanted = has_status(self.status, excluded=excluded, seen=seen, decided=decided)
            self._passes[name] = wanted and self._of_anyone.matches(Alike(*what))
        return sum(size for name, size in tallies.items() if self._passes[name])

    def _sizes(self, rows: QuerySet[CountedEpisode]) -> Iterator[tuple[int, int]]:
        """Yield each episode's id, and how many of its candidates pass."""
        if key := self.selection.patient_key:
            rows = rows.filter(patient_key=key)
        for pk, side, stored in sorted(rows.values_list("episode", "side", "outcome"), key=lambda row: row[0]):
            yield pk, self._size(tallies_of(Outcome.from_json(stored), side, self.count.cpr_on_both_sides))

    @cached_property
    def _blocks(self) -> list[tuple[int, int, int]]:
        """The first and last episode of each block, and how many of its candidates pass."""
        if self.selection.patient_key:
            return [(pk, pk, size) for pk, size in self._sizes(self.count.episodes.all())]
        blocks = self.count.blocks.order_by("first_episode").values_list("first_episode", "last_episode", "tallies")
        return [(first, last, self._size(tallies)) for first, last, tallies in blocks]

    def __len__(self) -> int:
        return sum(size for _, _, size in self._blocks)

    def __getitem__(self, wanted: slice) -> list[Candidate]:
        return [each.candidate for each in self.between(*wanted.indices(len(self))[:2])]

    def of_episodes(self, episodes: Iterable[int]) -> list[Listed]:
        """Screen these episodes' people, and return all their candidates that pass."""
        rows, listed = list(_rows_with(self.count, episodes)), []
        sides = {pk: side for pk, _, side in rows}
        for found in screen_in_batches(self.user, self.dataset, self.rules, {pk: person for pk, person, _ in rows}):
            for each in found.kept:
                each.split = split_of(each.kind, sides[each.episode_id], self.count.cpr_on_both_sides)
            for each in select(found, self.selection, self.status):
                if self.measured:
                    found.measure(each)
                where = found.episodes[each.episode_id], found.ecgs[each.episode_id]
                listed.append(Listed(each, *where, found.decision_on(each), found.has_been_seen(each)))
        return sorted(listed, key=lambda each: place_of(each.candidate))

    def between(self, start: int, stop: int) -> list[Listed]:
        """Return the candidates from position `start` up to `stop`."""
        position, skip = 0, 0
        episodes: set[int] = set()
        for first, last, in_block in self._blocks:
            if not in_block or position + in_block <= start or position >= stop:
                position += in_block
                continue
            for pk, size in self._sizes(self.count.episodes.filter(episode__gte=first, episode__lte=last)):
                if position >= stop:
                    break
                if size and position + size > start:
                    skip = skip if episodes else start - position
                    episodes.add(pk)
                position += size
        listed = [each for each in self.of_episodes(episodes) if each.episode.pk in episodes]
        return listed[skip : skip + stop - start]

    def _position_of(self, place: str, *, after: bool) -> int:
        pk = int(named[1]) if (named := PLACE.match(place)) else 0
        position = sum(size for _, last, size in self._blocks if last < pk)
        for first, last, _ in self._blocks:
            if first <= pk <= last:
                earlier = self.count.episodes.filter(episode__gte=first, episode__lt=pk)
                position += sum(size for _, size in self._sizes(earlier))
        own = [place_of(each.candidate) for each in self.of_episodes([pk]) if each.episode.pk == pk]
        return position + (bisect_right if after else bisect_left)(own, place)

    def page_at(self, size: int, *, after: str = "", before: str = "", number: int = 1) -> GalleryPage:
        """Return the page that follows or precedes a place, or else the page of this number.

        Exclusions shorten the list, so a page that began at a fixed position would pass over as many segments.
        """
        if after:
            first = self._position_of(after, after=True)
        elif before:
            first = max(self._position_of(before, after=False) - size, 0)
        else:
            first = (number - 1) * size
        if first >= len(self):
            first = max(len(self) - size, 0)
        return GalleryPage(self.between(first, first + size), first, len(self))
