"""Freezing a dataset as a version."""

from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from types import SimpleNamespace
from typing import Any
from uuid import uuid4

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction

from apps.accounts import audit
from apps.accounts.access import require_change
from apps.datasets import changes, jobs
from apps.datasets.archive.credits import credits_of
from apps.datasets.curation import preparing
from apps.datasets.curation.counting import drop_trials
from apps.datasets.curation.counts import Tally
from apps.datasets.curation.flow import Flow
from apps.datasets.curation.outcomes import outcomes_of, split_of
from apps.datasets.curation.roster import Roster, read_roster, usable_episodes
from apps.datasets.curation.screening import BY_CURATOR, screen_in_batches
from apps.datasets.erasure import refusing_if_removed
from apps.datasets.lifecycle import CURATORS
from apps.datasets.models import Dataset, DatasetJob, FrozenReason, Segment, Standing, Version
from apps.datasets.rules import parse_rules
from apps.datasets.versions import drafts
from apps.datasets.versions.content import hash_in_order, label_map, stored_hash
from apps.datasets.versions.labelling import LabellingTally
from apps.datasets.versions.naming import Namer
from apps.datasets.versions.splits import DEVELOPMENT, Entrants, draw_split, lock_episodes
from apps.datasets.versions.spool import Spool
from apps.episodes.models import Episode
from apps.jobs.turns import create_in_turns

OVERTAKEN = "The rules or the episodes changed while this was being frozen. Freeze it again."
NOTHING_KEPT = (
    "The rules keep no segment, so there is nothing to freeze. The flow table shows what was excluded and why."
)
COHORT = Version.HashScheme.COHORT


class NothingChanged(ValidationError):
    """The next version would be the latest over again."""

    def __init__(self, version: Version) -> None:
        super().__init__(f"Nothing has changed since version {version.number}, so no new version was made.")
        self.version = version


class Outrun(Exception):
    """Another version, or a merge of patients, has changed the names or the sides that this one was given."""


def _decided_at(dataset: Dataset) -> list[tuple[int, datetime]]:
    return list(dataset.decisions.order_by("pk").values_list("pk", "decided_at"))


class Freezer:
    """One attempt at the next version. Each episode is screened once, and its kept segments wait in the spool."""

    def __init__(self, job: DatasetJob, dataset: Dataset, roster: Roster, spool: Spool) -> None:
        self.job, self.dataset, self.roster, self.spool = job, dataset, roster, spool
        self.rules, self.decided_at = parse_rules(dataset.rules), _decided_at(dataset)
        self.entrants, self.labelling = Entrants(), LabellingTally()
        self.sites: set[int] = set()
        self.reasons: set[tuple[int, str]] = set()

    def screen(self) -> None:
        self.roster.find_people(lambda share: preparing.report(self.job, 0.1 * share, "Looking for copies"))
        people, done = self.roster.people, 0
        for found in screen_in_batches(self.job.user, self.dataset, self.rules, people):
            outcomes = outcomes_of(found)
            self.spool.add(found, outcomes)
            for pk, outcome in outcomes.items():
                self.entrants.add(people[pk].key, outcome)
            self.labelling.add({each.episode_id: people[each.episode_id].key for each in found.kept})
            self.sites |= {found.episodes[each.episode_id].site_id for each in found.kept}
            self.reasons |= {(c.episode_id, c.excluded) for c in found.candidates if c.excluded.startswith(BY_CURATOR)}
            done += len(outcomes)
            preparing.report(self.job, 0.1 + 0.3 * done / len(people), "Applying the rules")
        if not self.spool.size:
            raise ValidationError(NOTHING_KEPT)

    def _segments(self, since: float, until: float, stage: str, *, by_key: bool = False) -> Iterator[dict[str, Any]]:
        for done, fields in enumerate(self.spool.segments(by_key=by_key)):
            preparing.report(self.job, since + (until - since) * done / self.spool.size, stage)
            side = self.split.sides[fields["patient_key"]]
            yield fields | {"split": split_of(fields["kind"], side, self.split.cpr_on_both_sides)}

    def _unsaved_version(self) -> Version:
        tally, flow, unseen = Tally(), Flow(), 0
        for pk, outcome in self.spool.outcomes():
            key = self.roster.people[pk].key
            flow.add(outcome.left_out, outcome.passed_over, outcome.fates)
            unseen += outcome.unseen
            for group, alike, size in outcome.alike(
                key, self.split.sides.get(key, DEVELOPMENT), self.split.cpr_on_both_sides
            ):
                if not group.excluded:
                    tally.add(alike, size)
        rows = self._segments(0.4, 0.6, "Computing the content hash", by_key=True)
        held: Any = ((SimpleNamespace(**fields), self.spool.signals[fields["episode_id"]]) for fields in rows)
        return Version(
            dataset=self.dataset,
            number=self.latest.number + 1 if self.latest else 1,
            sha256=hash_in_order(label_map(), held, COHORT),
            rules=self.rules.model_dump(),
            label_map=label_map(),
            flow=flow.stages(self.rules.kinds),
            totals=tally.totals(),
            labelling=self.labelling.labelling(),
            unseen_segments=unseen,
            created_by=self.job.user,
        )

    def _repeats(self, version: Version, latest: Version) -> bool:
        """Say whether the new version has the content, the rules, the reference labels and the review of the latest."""
        if latest.erased_patients or parse_rules(latest.rules) != self.rules:
            return False
        if latest.labelling and latest.labelling != version.labelling:
            return False
        if set(latest.segments.values_list("labels_sha256", flat=True).distinct()) != self.spool.labels:
            return False
        return version.sha256 == (latest.sha256 if latest.hash_scheme == COHORT else stored_hash(latest))

    def _lock_as_screened(self) -> None:
        """Lock what the version rests on, and refuse if it is no longer as it was screened."""
        usable = usable_episodes(self.job.user, self.dataset.collaboration)
        patients = lock_episodes(Episode.objects.filter(pk__in=usable.values("pk")))
        jobs.hold(self.job)
        # One freeze at a time, so that two cannot take one number or put a new patient on different sides.
        current = Dataset.objects.select_for_update(no_key=True).filter(pk=self.dataset.pk).first()
        moved = any(patients.get(pk) != entry.patient_id for pk, entry in self.roster.entries.items())
        if current is None or parse_rules(current.rules) != self.rules or moved:
            raise ValidationError(OVERTAKEN)
        require_change(self.job.user, current, CURATORS)
        if _decided_at(current) != self.decided_at:
            raise ValidationError("A curator has just included or excluded a segment. Freeze it again.")
        saved = dict(current.split_assignments.values_list("patient", "split"))
        if current.versions.order_by("number").last() != self.latest or saved != self.split.saved:
            raise Outrun

    def _named(self, namer: Namer) -> Iterator[Segment]:
        for fields in self._segments(0.6, 1, "Writing the segments"):
            segment = Segment(**fields)
            segment.name = namer.name(segment)
            yield segment

    def save(self, tick: int) -> None:
        job, self.latest = self.job, self.dataset.versions.order_by("number").last()
        self.dataset.refresh_from_db(fields=["last_numbers"])
        self.split = draw_split(self.dataset, self.rules, self.roster.keys, self.entrants)
        version = self._unsaved_version()
        if job.arguments["only_if_changed"] and self.latest and self._repeats(version, self.latest):
            with transaction.atomic():
                self._lock_as_screened()
                jobs.finish(job, version=self.latest, unchanged=True, info=NothingChanged(self.latest).message)
            return
        namer = Namer(self.dataset)
        drafts.begin(job, version)
        drafts.add_segments(job, self._named(namer))
        create_in_turns(FrozenReason(version=version, episode_id=pk, reason=why) for pk, why in sorted(self.reasons))
        standing = Standing(version=version, tick=tick, credits=credits_of(version))
        sides = {pk: self.split.sides[key] for pk, key in self.roster.keys.items() if key in self.split.sides}
        with transaction.atomic():
            self._lock_as_screened()
            drafts.publish(job, version, sides)
            Dataset.objects.filter(pk=self.dataset.pk).update(last_numbers=namer.last)
            standing.save()
            audit.record(job.user, "create", version, self.sites)
            jobs.finish(job, version=version, unchanged=False)


def freeze_dataset(job: DatasetJob) -> None:
    """The work of a freeze's job."""
    preparing.report(job, 0, "Listing the episodes")
    tick, dataset = changes.now(), Dataset.objects.filter(pk=job.dataset_id or 0).first()
    if dataset is None or parse_rules(dataset.rules) != parse_rules(job.arguments["rules"]):
        raise ValidationError(OVERTAKEN)
    with refusing_if_removed(usable_episodes(job.user, dataset.collaboration), OVERTAKEN), closing(Spool()) as spool:
        roster = read_roster(job.user, dataset, parse_rules(dataset.rules))
        if preparing.share_out(job, roster):
            return None
        freezer = Freezer(job, dataset, roster, spool)
        freezer.screen()
        while True:
            try:
                return freezer.save(tick)
            except Outrun:
                drafts.discard(job)


def start_freeze(*, user: User, dataset: Dataset, only_if_changed: bool = False, join: bool = True) -> DatasetJob:
    """Queue the freezing. With `join`, a second request of the user's gets the job that is under way."""
    require_change(user, dataset, CURATORS)
    drop_trials(user, dataset)  # they would only cut the same episodes
    arguments = {"rules": parse_rules(dataset.rules).model_dump(), "only_if_changed": only_if_changed}
    same = None if join else uuid4().hex
    return jobs.start(kind=jobs.Kind.FREEZE, user=user, dataset=dataset, arguments=arguments, same=same)


def freeze(*, user: User, dataset: Dataset, only_if_changed: bool = False) -> Version:
    """Make the next version from the episodes that are open to the collaboration and that this user may see labelled.

    It waits for the job. With `only_if_changed`, it raises `NothingChanged` in place of repeating the latest.
    """
    job = jobs.outcome(start_freeze(user=user, dataset=dataset, only_if_changed=only_if_changed, join=False))
    assert job.version
    job.version.dataset = dataset
    if job.result["unchanged"]:
        raise NothingChanged(job.version)
    return job.version
