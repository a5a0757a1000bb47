"""The episodes that a dataset may use, and which of them are one person's."""

import hashlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from django.contrib.auth.models import User

from apps.accounts.models import Collaboration
from apps.annotations.models import labelled_episodes, with_review_state
from apps.database import in_pages
from apps.datasets.curation.caches import uncut
from apps.datasets.curation.cohort import why_left_out
from apps.datasets.curation.duplicates import Overlaps, find_overlaps, person_keys
from apps.datasets.models import Count, Dataset, Landmarks
from apps.datasets.rules import Rules
from apps.episodes.models import Channel, Episode, EpisodeQuerySet
from cprsignal.version import __version__


class Person(NamedTuple):
    """Whose an episode is: the key of all their episodes, and those that share its samples, each with the shift."""

    key: str
    partners: list[tuple[int, int]]


class Entry(NamedTuple):
    patient_id: int
    patient_key: str
    pseudonym: str
    known_as: str
    left_out: str
    ecg_id: int
    ecg_s: float


def usable_episodes(user: User, collaboration: Collaboration) -> EpisodeQuerySet:
    """Return the episodes that this user may count, view and freeze in this collaboration."""
    return labelled_episodes(user).open_to(collaboration)


def described(episodes: EpisodeQuerySet) -> list[Episode]:
    """Load a few episodes in the order of their uploads, with all that the rules ask about."""
    rows = with_review_state(episodes).select_related("site", "patient").prefetch_related("channels")
    return list(rows.order_by("pk"))


@dataclass
class Roster:
    """A little about every usable episode, by id and in the order of the uploads."""

    entries: dict[int, Entry] = field(default_factory=dict)
    unprepared: list[int] = field(default_factory=list)  # those that lack their landmarks or a current cut
    overlaps: Overlaps = field(default_factory=dict)
    keys: dict[int, str] = field(default_factory=dict)  # the person's, by patient's id
    people: dict[int, Person] = field(default_factory=dict)

    @property
    def ecgs_hash(self) -> str:
        ecgs = [(pk, entry.ecg_id) for pk, entry in self.entries.items()]
        return hashlib.sha256(repr((__version__, ecgs)).encode()).hexdigest()

    def find_people(self, report: Callable[[float], None] = lambda share: None) -> None:
        """Fill `overlaps`, `keys` and `people`. An episode that the rules leave out can still link two others."""
        # Signals never change, so any count of the same ECGs has the answer.
        known = Count.objects.filter(ecgs=self.ecgs_hash).values_list("overlaps", flat=True).first()
        if known is None:
            ids = [entry.ecg_id for entry in self.entries.values() if entry.ecg_id]
            channels = Channel.objects.defer("gaps", "clipped", "flat")
            ecgs = {ecg.episode_id: ecg for some in in_pages(ids) for ecg in channels.filter(pk__in=some)}
            self.overlaps = find_overlaps(ecgs, report)
        else:
            self.overlaps = {(one, other): shift for one, other, shift in known}
        links, partners = [], defaultdict(list)
        for (one, other), shift in sorted(self.overlaps.items()):
            links.append((self.entries[one].patient_id, self.entries[other].patient_id))
            partners[one].append((other, shift))
        first_with: dict[str, int] = {}
        for entry in self.entries.values():
            for name in filter(None, (entry.known_as, entry.patient_key)):
                links.append((first_with.setdefault(name, entry.patient_id), entry.patient_id))
        self.keys = person_keys({entry.patient_id: entry.patient_key for entry in self.entries.values()}, links)
        self.people = {pk: Person(self.keys[entry.patient_id], partners[pk]) for pk, entry in self.entries.items()}


def read_roster(user: User, dataset: Dataset, rules: Rules) -> Roster:
    roster = Roster()
    ids = list(usable_episodes(user, dataset.collaboration).order_by("pk").values_list("pk", flat=True))
    for some in in_pages(ids):
        episodes = described(Episode.objects.filter(pk__in=some))
        for episode in episodes:
            patient, ecg = episode.patient, episode.channel("ecg")
            left_out = why_left_out(episode, vars(episode)["review_state"], rules)
            signal = (ecg.pk, ecg.length / ecg.fs) if ecg else (0, 0.0)
            entry = Entry(patient.pk, patient.key, patient.pseudonym, episode.known_as, left_out, *signal)
            roster.entries[episode.pk] = entry
        ecgs = {ecg_id: each.pk for each in episodes if (ecg_id := roster.entries[each.pk].ecg_id)}
        marked = set(Landmarks.objects.filter(channel__in=list(ecgs)).values_list("channel", flat=True))
        due = uncut([each for each in episodes if not roster.entries[each.pk].left_out], rules)
        roster.unprepared += sorted(due | {pk for ecg_id, pk in ecgs.items() if ecg_id not in marked})
    return roster
