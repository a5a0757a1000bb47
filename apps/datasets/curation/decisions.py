"""A curator's decisions on single segments."""

from collections import defaultdict
from collections.abc import Sequence

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction

from apps.accounts import audit
from apps.accounts.access import require_change
from apps.database import in_pages
from apps.datasets.curation.caches import cuts_of
from apps.datasets.curation.cutting import Candidate
from apps.datasets.curation.roster import usable_episodes
from apps.datasets.curation.screening import AT_A_TIME, decision_among, decisions_on
from apps.datasets.lifecycle import CURATORS
from apps.datasets.models import Dataset, Decision
from apps.datasets.rules import parse_rules

ACTIONS = ("include", "exclude", "undo")
LONGEST_REASON = 200
MOST_AT_ONCE = 5000  # they are written in one transaction, which must stay short
TOO_MANY = f"Choose at most {MOST_AT_ONCE:,} segments at a time, or leave them out by a rule."
PLACE = ("episode_id", "key", "kind", "protocol", "first_sample", "stop_sample")


def decide(*, user: User, dataset: Dataset, segments: Sequence[tuple[int, str]], action: str, reason: str = "") -> None:
    """Include or exclude segments, given by episode id and key, or undo that. Frozen versions do not change."""
    require_change(user, dataset, CURATORS)
    reason = reason.strip()
    if not segments:
        raise ValidationError("Tick the segments first.")
    if action not in ACTIONS:
        raise ValidationError(f"Choose one of: {', '.join(ACTIONS)}.")
    if action == "exclude" and not reason:
        raise ValidationError("Give a reason for the exclusion.")
    if len(reason) > LONGEST_REASON:
        raise ValidationError(f"A reason is plain text of at most {LONGEST_REASON} characters.")
    wanted = set(segments)
    if len(wanted) > MOST_AT_ONCE:
        raise ValidationError(TOO_MANY)
    usable, rules = usable_episodes(user, dataset.collaboration), parse_rules(dataset.rules)
    named, earlier, sites = [], [], set()
    for ids in in_pages(sorted({episode for episode, _ in wanted}), AT_A_TIME):
        episodes = [each for each in usable.filter(pk__in=ids).prefetch_related("channels") if each.channel("ecg")]
        named += [
            Candidate(**{name: fields[name] for name in PLACE if name in fields}, episode_id=pk)
            for pk, cut in cuts_of(episodes, rules).items()
            for fields in cut.candidates
            if (pk, fields["key"]) in wanted
        ]
        earlier += decisions_on(dataset, [episode.pk for episode in episodes])
        sites |= {episode.site_id for episode in episodes}
    undone = [row for row in earlier if (row.episode_id, row.key) in wanted] if action == "undo" else []
    if wanted - {(each.episode_id, each.key) for each in named} - {(row.episode_id, row.key) for row in undone}:
        raise ValidationError(
            "A segment is not in this dataset: its labels or the rules may have changed. Reload the page."
        )
    by_episode = defaultdict(list)
    for row in earlier:
        by_episode[row.episode_id].append(row)
    covering = [decision_among(by_episode[each.episode_id], each) for each in named]
    common = {"dataset": dataset, "include": action == "include", "reason": reason, "decided_by": user}
    rows = [Decision(**{name: getattr(each, name) for name in PLACE}, **common) for each in named]
    with transaction.atomic():
        if action == "undo":
            Decision.objects.filter(pk__in={row.pk for row in (*undone, *covering) if row}).delete()
        else:
            Decision.objects.bulk_create(
                rows,
                update_conflicts=True,
                unique_fields=["dataset", "episode", "key"],
                update_fields=["include", "reason", "decided_by", "decided_at"],
            )
        audit.record(user, "change", dataset, sites, what=action, segments=len(wanted))
