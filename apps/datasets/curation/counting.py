"""Counting what some rules keep: a job makes a `Count`, and pages read it for as long as nothing has changed."""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import IntegrityError, transaction
from django.db.models import Q

from apps.accounts.models import Collaboration
from apps.annotations.models import hidden_from
from apps.database import in_pages
from apps.datasets import changes, jobs
from apps.datasets.curation import preparing
from apps.datasets.curation.caches import forget_unused_cuts
from apps.datasets.curation.cohort import offered_by
from apps.datasets.curation.counts import Tally
from apps.datasets.curation.flow import Flow
from apps.datasets.curation.index import BLOCK, people_with, tallies_of
from apps.datasets.curation.outcomes import ADDED, Outcome, outcomes_of
from apps.datasets.curation.roster import Person, Roster, read_roster, usable_episodes
from apps.datasets.curation.screening import screen_in_batches
from apps.datasets.erasure import refusing_if_removed
from apps.datasets.models import Change, Count, CountedBlock, CountedEpisode, Dataset, DatasetJob, Version
from apps.datasets.rules import Rules, parse_rules
from apps.datasets.versions.splits import DEVELOPMENT, TEST, Entrants, Split, draw_split
from apps.jobs.models import ACTIVE, Status
from apps.jobs.turns import delete_in_turns, write_in_turns
from cprsignal.version import __version__

KEPT_COUNTS = 4  # of a dataset, besides the latest under its saved rules
MOST_PATIENT_ROWS = 200
MOST_CAUGHT_UP = 100  # episodes whose decisions and sightings a request takes in by itself
ATTEMPTS = 3
# The other rules choose episodes or draw the split, which leaves the candidates of most episodes as they were.
CHOOSING_RULES = {"kinds", "rhythms", "segment_s", "cpr_s", "inherit_s", "cap", "cpr_cap", "exclude_flags", "seed"}
LOST = "Episodes were being deleted while this was counted. Count it again."


def _hash(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Question:
    """What these rules keep of the episodes that this user may use. All who have one `key` get one answer."""

    user: User
    dataset: Dataset
    rules: Rules
    latest: Version | None
    scope: str
    context: str  # what a count depends on, though no `Change` tells of it
    key: str

    @classmethod
    def of(cls, user: User, dataset: Dataset, rules: Rules | None = None) -> "Question":
        rules = rules or parse_rules(dataset.rules)
        hidden = hidden_from(user).filter(episode__site__collaborations=dataset.collaboration_id)
        scope = _hash(sorted(hidden.values_list("episode", flat=True)))
        latest = dataset.versions.order_by("number").defer("flow", "rules", "label_map").last()
        sites = list(dataset.collaboration.sites.values_list("pk", "slug", "name"))
        context = _hash(__version__, sites, latest and [latest.pk, latest.erased_patients])
        return cls(user, dataset, rules, latest, scope, context, _hash(rules.model_dump(), scope, context))

    def newest(self, **wanted: Any) -> Count | None:
        counts = self.dataset.counts.filter(whole=True, **wanted).defer("summary", "overlaps", "patients")
        return counts.order_by("tick", "pk").last()

    def last_count(self) -> tuple[Count | None, set[str]]:
        """Return the last answer, with a few new decisions taken in, and the kinds of change that it still lacks."""
        for _ in range(ATTEMPTS):
            if (count := self.newest(key=self.key)) is None:
                return None, set()
            lacking = changes.kinds_of(changes.bearing_on(count, self.dataset))
            if not lacking or lacking - set(changes.IN_THE_GALLERY) or not _catch_up(self, count):
                break
        return count, lacking

    def start(self, *, trial: bool = False) -> DatasetJob:
        """Queue the count. A `trial` is of rules that are being typed, and takes the place of the user's last."""
        arguments = {"rules": self.rules.model_dump(), "key": self.key, "trial": trial}
        same = [self.user.pk, self.key]
        job = jobs.start(kind=jobs.Kind.COUNT, user=self.user, dataset=self.dataset, arguments=arguments, same=same)
        if trial:
            drop_trials(self.user, self.dataset, but=job.pk)
        elif job.arguments["trial"]:  # more than the page now waits for it, so further typing must not stop it
            with suppress(jobs.CalledOff), transaction.atomic():
                jobs.hold(job)
                job.refresh_from_db()
                job.arguments["trial"] = False
                job.save(update_fields=["arguments"])
        return job

    def answer(self) -> Count:
        """Return a count that has every change made before this call, waiting for the job if need be."""
        count, lacking = self.last_count()
        if count and count.summed and not lacking:
            return count
        asked = changes.now()
        for _ in range(ATTEMPTS):  # the job that is under way may have begun too early
            made = jobs.outcome(self.start()).result["count"]
            if count := self.newest(pk=made, tick__gte=asked, summed=True):
                return count
        raise ValidationError("The episodes kept changing while this was counted. Count it again.")

    def _of_the_same_episodes(self) -> Count | None:
        """Return a count under any rules since which no episode or patient has changed, but in labels and decisions."""
        count = self.newest(scope=self.scope)
        harmless = {Change.Kind.LABELS, *changes.IN_THE_GALLERY}
        return (
            None if not count or changes.bearing_on(count, self.dataset).exclude(kind__in=harmless).exists() else count
        )

    def people(self, episodes: Iterable[int]) -> dict[int, Person]:
        """Return all the episodes of those whom these episodes belong to."""
        return people_with(self._of_the_same_episodes() or self.answer(), episodes)

    def offered(self) -> dict[str, list[str]]:
        """Return the devices, species and tags that the rules can choose among."""
        count = self._of_the_same_episodes()
        if count and (known := Count.objects.filter(pk=count.pk).values_list("summary__offered", flat=True).first()):
            return known
        return offered_by(usable_episodes(self.user, self.dataset.collaboration))


def drop_trials(user: User, dataset: Dataset, but: int = 0) -> None:
    """Stop the counts that the user's page has asked for, and no longer shows."""
    for job in dataset.jobs.filter(user=user, status__in=ACTIVE, arguments__trial=True).exclude(pk=but):
        jobs.call_off(job)
        DatasetJob.objects.filter(pk=job.pk, status=Status.CANCELLED).update(result={"superseded": True})


def _catch_up(question: Question, count: Count) -> bool:
    """Screen again the few people on whom a curator has decided or whom they were shown. False if a job must."""
    tick = changes.now()
    notes = changes.bearing_on(count, question.dataset).values_list("kind", "subject_id")
    pending = list(notes.distinct()[: 2 * MOST_CAUGHT_UP + 1])
    episodes = {subject for _, subject in pending}
    if len(episodes) > MOST_CAUGHT_UP or any(kind not in changes.IN_THE_GALLERY for kind, _ in pending):
        return False
    fresh: dict[int, Outcome] = {}
    for found in screen_in_batches(question.user, question.dataset, question.rules, people_with(count, episodes)):
        fresh |= outcomes_of(found, question.latest)
    with transaction.atomic():
        stored = Count.objects.select_for_update(no_key=True).filter(pk=count.pk, tick=count.tick, whole=True)
        if (current := stored.defer("summary", "overlaps", "patients").first()) is None:
            return True  # another request came first
        rows = list(count.episodes.filter(episode__in=list(fresh)))
        blocks: dict[int, CountedBlock] = {}
        for row in rows:
            old, new = Outcome.from_json(row.outcome), fresh[row.episode_id]
            current.unseen += new.unseen - old.unseen
            current.summed &= new.unseen_aside() == old.unseen_aside()
            current.drawn &= new.strata == old.strata
            block = next((b for b in blocks.values() if b.first_episode <= row.episode_id <= b.last_episode), None)
            block = block or count.blocks.get(first_episode__lte=row.episode_id, last_episode__gte=row.episode_id)
            tallies = Counter(block.tallies) + tallies_of(new, row.side, count.cpr_on_both_sides)
            block.tallies, blocks[block.pk] = tallies - tallies_of(old, row.side, count.cpr_on_both_sides), block
            count.episodes.filter(pk=row.pk).update(outcome=new.as_json())
        for block in blocks.values():
            block.save(update_fields=["tallies"])
        current.tick = tick
        current.save(update_fields=["tick", "unseen", "summed", "drawn"])
    return True


def _reusable(question: Question, roster: Roster, bases: dict[str, str]) -> tuple[Count | None, set[str]]:
    """Return an earlier count, and the keys of the people whose outcomes in it still hold."""
    earlier = question.newest(key=question.key) or question.newest()
    if earlier is None:
        return None, set()
    changed = set(changes.bearing_on(earlier, question.dataset).values_list("kind", "subject_id"))
    if any(kind == Change.Kind.UNKNOWN for kind, _ in changed):
        return None, set()
    patients = {subject for kind, subject in changed if kind == Change.Kind.PATIENT}
    episodes = {subject for kind, subject in changed if kind != Change.Kind.PATIENT}
    then = dict(earlier.episodes.values_list("episode", "basis"))
    return earlier, bases.keys() - {
        key
        for pk, (key, _) in roster.people.items()
        if pk in episodes or roster.entries[pk].patient_id in patients or then.get(pk) != bases[key]
    }


def _rows(job: DatasetJob, question: Question, roster: Roster, entrants: Entrants) -> Iterator[CountedEpisode]:
    """Yield a row for each episode. Only the people to whom something has happened are screened again."""
    members = defaultdict(list)
    for pk, person in roster.people.items():
        members[person.key].append([pk, roster.entries[pk].left_out, person.partners])
    common = _hash(question.rules.model_dump(include=CHOOSING_RULES), question.context)
    bases = {key: _hash(common, key, episodes) for key, episodes in members.items()}
    earlier, unchanged = _reusable(question, roster, bases)

    def outcomes() -> Iterator[tuple[int, Outcome]]:
        for ids in in_pages([pk for pk, person in roster.people.items() if person.key in unchanged]):
            copied = CountedEpisode.objects.filter(count=earlier, episode__in=ids).values_list("episode", "outcome")
            yield from ((pk, Outcome.from_json(outcome)) for pk, outcome in copied)
        due = {pk: person for pk, person in roster.people.items() if person.key not in unchanged}
        for found in screen_in_batches(question.user, question.dataset, question.rules, due):
            yield from outcomes_of(found, question.latest).items()

    for done, (pk, outcome) in enumerate(outcomes()):
        preparing.report(job, 0.2 + 0.7 * done / len(roster.people), "Applying the rules")
        key, partners = roster.people[pk]
        entrants.add(key, outcome)
        yield CountedEpisode(
            episode_id=pk, patient_key=key, partners=partners, basis=bases[key], outcome=outcome.as_json()
        )


def _sum_up(count: Count, question: Question, roster: Roster, split: Split) -> list[CountedBlock]:
    """Fill in the count's summary from its rows, and return its unsaved blocks."""
    tally, flow, blocks, names = Tally(), Flow(), [], defaultdict(set)
    since: Counter[str] = Counter()
    for ids in in_pages(list(roster.entries), BLOCK):
        tallies: Counter[str] = Counter()
        for pk, stored in count.episodes.filter(episode__in=ids).order_by("episode").values_list("episode", "outcome"):
            outcome, key = Outcome.from_json(stored), roster.people[pk].key
            side = split.sides.get(key, DEVELOPMENT)
            flow.add(outcome.left_out, outcome.passed_over, outcome.fates)
            tallies.update(tallies_of(outcome, side, split.cpr_on_both_sides))
            count.unseen += outcome.unseen
            for group, alike, size in outcome.alike(key, side, split.cpr_on_both_sides):
                if not group.excluded:
                    tally.add(alike, size)
                    names[key].add(roster.entries[pk].pseudonym)
                    since[ADDED if group.frozen == ADDED else "same" if group.frozen == alike.split else "changed"] += (
                        size
                    )
        blocks.append(CountedBlock(count=count, first_episode=ids[0], last_episode=ids[-1], tallies=tallies))
    if question.latest:
        since["removed"] = question.latest.segments.count() - since["same"] - since["changed"]
    count.patients, count.cpr_on_both_sides = tally.patient_rows(names), split.cpr_on_both_sides
    count.summary = {
        "totals": tally.totals(),
        "flow": flow.stages(question.rules.kinds),
        "patients": count.patients[:MOST_PATIENT_ROWS],
        "changes": [[name, since[name]] for name in ("changed", "removed", ADDED) if question.latest and since[name]],
        "offered": offered_by(usable_episodes(question.user, question.dataset.collaboration)),
    }
    return blocks


def _count(job: DatasetJob, question: Question, tick: int, roster: Roster) -> None:
    roster.find_people(lambda share: preparing.report(job, 0.2 * share, "Looking for copies"))
    count = Count(dataset=question.dataset, key=question.key, scope=question.scope, tick=tick, job=job)
    count.ecgs, count.overlaps = roster.ecgs_hash, [[*pair, shift] for pair, shift in roster.overlaps.items()]
    with transaction.atomic():
        jobs.hold(job)
        count.save()

    def write(rows: list[Any]) -> None:
        jobs.hold(job)
        for row in rows:
            row.count = count
        type(rows[0]).objects.bulk_create(rows, batch_size=100)

    entrants = Entrants()
    write_in_turns(_rows(job, question, roster, entrants), write)
    preparing.report(job, 0.9, "Adding up")
    split = draw_split(question.dataset, question.rules, roster.keys, entrants)
    tested = [key for key, side in split.sides.items() if side == TEST]
    write_in_turns(tested, lambda keys: count.episodes.filter(patient_key__in=keys).update(side=TEST), first=200)
    write_in_turns(_sum_up(count, question, roster, split), write, first=5)
    with transaction.atomic():
        jobs.hold(job)
        count.whole = True
        count.save()  # which waits for an erasure that has begun, so the check below finds its row gone
        if count.episodes.count() != len(roster.entries):
            raise ValidationError(LOST)
        jobs.finish(job, count=count.pk)


def _require_same_sight(question: Question) -> None:
    """Others get this count too, so its episodes must have been listed with the access that its key stands for."""
    user, dataset = User.objects.get(pk=question.user.pk), question.dataset
    if not Collaboration.objects.visible_to(user).filter(pk=dataset.collaboration_id).exists():
        raise PermissionDenied("Only the members of its collaboration can count a dataset.")
    if Question.of(user, dataset).scope != question.scope:
        raise ValidationError(LOST)


def count_dataset(job: DatasetJob) -> None:
    """The work of a count's job. An episode that is deleted or taken back on the way makes it start anew."""
    for _ in range(ATTEMPTS):
        discard(job)
        preparing.report(job, 0, "Listing the episodes")
        tick, dataset = changes.now(), Dataset.objects.filter(pk=job.dataset_id or 0).first()
        if dataset is None:
            raise ValidationError("This dataset has been deleted.")
        question = Question.of(job.user, dataset, parse_rules(job.arguments["rules"]))
        episodes = usable_episodes(job.user, dataset.collaboration)
        with suppress(ValidationError, IntegrityError), refusing_if_removed(episodes, LOST):
            roster = read_roster(job.user, dataset, question.rules)
            _require_same_sight(question)
            if not preparing.share_out(job, roster):
                _count(job, question, tick, roster)
                _forget_old(Question.of(job.user, dataset))
            return
    raise ValidationError(LOST)


def _delete(counts: list[int]) -> None:
    for model in (CountedEpisode, CountedBlock) if counts else ():
        delete_in_turns(model._default_manager.filter(count__in=counts))
    Count.objects.filter(pk__in=counts).only("pk").delete()


def discard(job: DatasetJob) -> None:
    """Delete what an attempt of the job had written."""
    _delete(list(Count.objects.filter(job=job, whole=False).values_list("pk", flat=True)))


def _forget_old(saved: Question) -> None:
    counts = saved.dataset.counts.order_by("-pk").values_list("pk", flat=True)
    spared = {*counts.filter(whole=True)[:KEPT_COUNTS], *counts.filter(whole=True, key=saved.key)[:1]}
    old = counts.filter(Q(job=None) | ~Q(job__status__in=ACTIVE), pk__lt=max(spared, default=0))
    ids = [pk for pk in old if pk not in spared]
    Count.objects.filter(pk__in=ids).update(whole=False)
    _delete(ids)
    forget_unused_cuts()
    jobs.forget_ended()
