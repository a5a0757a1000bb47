"""What became of an episode's candidates, in few enough words to keep for thousands of episodes."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from apps.database import in_pages
from apps.datasets.curation.cohort import species_of
from apps.datasets.curation.counts import Alike, classes_in
from apps.datasets.curation.cutting import Candidate
from apps.datasets.curation.flow import Fate
from apps.datasets.curation.screening import Screening
from apps.datasets.models import Segment, Version
from apps.datasets.versions.comparing import COMPARED

ADDED, CHANGED = "added", "changed"


class Group(NamedTuple):
    """Candidates of one episode that no count or filter tells apart."""

    kind: str
    protocol: str
    rhythm: str
    rhythm_class: str
    aha_class: str
    flags: tuple[str, ...]
    classes: tuple[str, ...]  # a whole episode has several
    excluded: str
    seen: bool
    decided: bool
    frozen: str  # ADDED or CHANGED since the latest version, or else its split there


def split_of(kind: str, side: str, cpr_on_both_sides: bool) -> str:
    """Return the split of a kept segment whose patient is on this side."""
    return "" if kind == Segment.Kind.CPR and cpr_on_both_sides else side


@dataclass
class Outcome:
    left_out: str
    site: str
    site_name: str
    species: str
    simulated: bool
    sha256: str
    passed_over: list[Fate]
    groups: dict[Group, int]

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"groups": [[*group, size] for group, size in self.groups.items()]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Outcome":
        groups = {
            Group._make([*row[:5], tuple(row[5]), tuple(row[6]), *row[7:-1]]): row[-1] for row in stored["groups"]
        }
        return cls(**stored | {"groups": groups, "passed_over": list(map(tuple, stored["passed_over"]))})

    @property
    def fates(self) -> list[Fate]:
        return [(group.kind, group.protocol, group.excluded, size) for group, size in self.groups.items()]

    @property
    def strata(self) -> set[str]:
        return {f"{group.kind} {group.aha_class}".strip() for group in self.groups if not group.excluded}

    @property
    def unseen(self) -> int:
        return sum(size for group, size in self.groups.items() if not group.excluded and not group.seen)

    def unseen_aside(self) -> Counter[Group]:
        """Return the groups without regard to what a curator has been shown, on which no total depends."""
        groups: Counter[Group] = Counter()
        for group, size in self.groups.items():
            groups[group._replace(seen=False, decided=False)] += size
        return groups

    def alike(self, person: str, side: str, cpr_on_both_sides: bool) -> Iterator[tuple[Group, Alike, int]]:
        """Yield each group, what its candidates have in common once the split is drawn, and their number."""
        for group, size in self.groups.items():
            split = "" if group.excluded else split_of(group.kind, side, cpr_on_both_sides)
            yield group, Alike(*group[:7], split, person, self.site_name, self.species, self.simulated), size


def _frozen_as(kept: list[Candidate], latest: Version | None) -> dict[str, str]:
    """Say, by key, how the kept candidates stand to the latest version. Their split is not drawn yet."""
    names = [name for name in COMPARED if name != "split"]
    by_key, frozen = {each.key: each for each in kept}, {}
    for keys in in_pages(list(by_key), 500) if latest else ():
        for key, split, *old in Segment.objects.filter(version=latest, key__in=keys).values_list(
            "key", "split", *names
        ):
            frozen[key] = split if old == [getattr(by_key[key], name) for name in names] else CHANGED
    return frozen


def outcomes_of(found: Screening, latest: Version | None = None) -> dict[int, Outcome]:
    """Sum up each episode of a screening. The candidates that were excluded get their measures here."""
    frozen = _frozen_as(found.kept, latest)
    groups: defaultdict[int, Counter[Group]] = defaultdict(Counter)
    for each in found.candidates:
        found.measure(each)
        what = (each.kind, each.protocol, each.rhythm, each.rhythm_class, each.aha_class, tuple(each.flags))
        state = (each.excluded, found.has_been_seen(each), found.decision_on(each) is not None)
        since = "" if each.excluded else frozen.get(each.key, ADDED)
        groups[each.episode_id][Group(*what, classes_in(each), *state, since)] += 1
    return {
        pk: Outcome(
            left_out=found.left_out.get(pk, ""),
            site=episode.site.slug,
            site_name=episode.site.name,
            species=species_of(episode.patient),
            simulated=episode.simulated,
            sha256=found.ecgs[pk].sha256 if pk in found.ecgs else "",
            passed_over=[(*what, size) for what, size in found.passed_over[pk].items()],
            groups=dict(groups[pk]),
        )
        for pk, episode in found.episodes.items()
    }
