"""Edits: batches of changes that apply whole or not at all, and only once."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast
from uuid import UUID, uuid4

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.db.models import QuerySet

from apps.accounts import audit
from apps.annotations.aside import Stage, attach, prepared
from apps.annotations.layer_access import REFERENCE, LayerAccess, access_to_layer
from apps.annotations.layers import (
    INHERITED_KINDS,
    PERIOD,
    ROW_FIELDS,
    Content,
    Reference,
    Row,
    add_rows,
    content_of,
    copy_in,
    given_periods,
    inherited,
    inherited_rows,
    mark_of,
    new_row,
    rows_in,
    rows_in_effect,
    rows_of,
    set_reference,
    span_of,
)
from apps.annotations.models import Annotation, Edit, Layer, Origin, Review, ReviewState
from apps.database import in_pages
from apps.episodes.models import Episode
from cprsignal.labels import BASES, DRUGS, INTERVAL_KINDS, POINT_KINDS, RHYTHMS
from cprsignal.spans import TOUCH_S, without
from cprsignal.studies.bases import Evidence

LONGEST_SHIFT_S = 60.0
SLICE = 500  # keys in one query


@dataclass(frozen=True)
class Change:
    """Put `mark` under this key, or delete what is there. `revision` is the one last seen: 0 for a new mark."""

    key: UUID
    revision: int
    mark: Mapping[str, Any] | None


class Conflict(Exception):
    """`found` is what the layer now holds under each key in the way: None where the mark is gone."""

    def __init__(self, message: str, found: dict[UUID, Row | None]) -> None:
        super().__init__(message)
        self.found = found


def check_mark(given: Mapping[str, Any], episode: Episode, before: Row | None = None) -> Content:
    """The mark with every field written out, or a ValidationError that says what is wrong with it."""
    mark = {"end_s": None, "label": "", "basis": "", "value": None, "note": "", **given}
    kind, start, end, value = mark["kind"], mark["start_s"], mark["end_s"], mark["value"]
    if kind not in (*INTERVAL_KINDS, *POINT_KINDS):
        raise ValidationError(f"The kind must be one of: {', '.join((*INTERVAL_KINDS, *POINT_KINDS))}.")
    if before and before["kind"] != kind:
        raise ValidationError("A mark keeps its kind. Delete it and add another.")
    if not all(math.isfinite(number) for number in (start, end, value) if number is not None):
        raise ValidationError("Times and values must be finite numbers.")
    if kind in INTERVAL_KINDS and (end is None or end <= start):
        raise ValidationError(f"A mark of kind {kind} is an interval: it needs an end after its start.")
    if kind in POINT_KINDS and end is not None:
        raise ValidationError(f"A mark of kind {kind} is a point in time: leave out its end.")
    # A file's marks may lie beyond its signals. They stay editable, and their deletion can be undone.
    known = (before["start_s"], before["end_s"]) if before else ()
    for time in (start, end):
        inside = time is None or time in known or episode.start_s - 0.001 <= time <= episode.end_s + 0.001
        if not inside and mark.get("origin") != Origin.FILE:
            raise ValidationError(f"{time:g} s is outside the episode, {episode.start_s:g} to {episode.end_s:g} s.")
    if kind == "rhythm" and mark["label"] not in RHYTHMS:
        raise ValidationError(f"A rhythm's label must be one of: {', '.join(RHYTHMS)}.")
    if kind == "drug" and mark["label"] not in ("", *DRUGS):
        raise ValidationError(f"A drug's label must be empty or one of: {', '.join(DRUGS)}. Name others in the note.")
    if (mark["label"] and kind not in ("rhythm", "drug")) or (mark["basis"] and kind != "rhythm"):
        raise ValidationError("Only a rhythm has a basis, and only a rhythm or a drug has a label.")
    if mark["basis"] not in ("", *BASES):
        raise ValidationError(f"The basis must be one of: {', '.join(BASES)}.")
    if kind == "shift" and (value is None or abs(value) > LONGEST_SHIFT_S):
        raise ValidationError(f"A shift needs a value: the seconds to add, at most {LONGEST_SHIFT_S:g} either way.")
    if kind != "shift" and value is not None and value < 0:
        raise ValidationError("A depth, an energy or a dose cannot be negative.")
    origin = mark.get("origin") or (before["origin"] if before and before["label"] == mark["label"] else Origin.PERSON)
    return content_of(mark | {"origin": str(origin)})


def _under(annotations: QuerySet[Annotation], keys: Sequence[UUID]) -> Iterator[QuerySet[Annotation]]:
    return (annotations.filter(key__in=some) for some in in_pages(keys, SLICE))


def _held_under(annotations: QuerySet[Annotation], keys: Sequence[UUID]) -> dict[UUID, Row]:
    return {row["key"]: cast(Row, row) for part in _under(annotations, keys) for row in part.values(*ROW_FIELDS)}


def replace_rows(layer: Layer, gone: Sequence[UUID], new: list[Row]) -> None:
    for part in _under(layer.annotations.all(), gone):
        part.delete()
    add_rows(layer, new)


@dataclass(frozen=True)
class EditPlan:
    """An edit that has been checked, so that its transaction has only to write it."""

    access: LayerAccess
    copy: Layer | None  # of the reference, staged, where this edit is its first
    taken_over: dict[str, QuerySet[Annotation]]  # the inherited kinds that the edit touches
    periods: list[Row]  # those that an annotator was given, if the edit touches one
    replaced: list[UUID]
    rows: list[Row]
    history: list[dict[str, Any]]
    revision: int


def apply_edit(
    *,
    user: User,
    episode: Episode,
    changes: Sequence[Change],
    layer: str = "",
    key: UUID | None = None,
    summary: str = "",
) -> Edit:
    """Apply the changes to a layer, named as for `access_to_layer`. An edit whose `key` is known does nothing."""

    def plan(stage: Stage) -> Edit | EditPlan:
        if key and (done := Edit.objects.visible_to(user).filter(key=key, author=user, layer__episode=episode).first()):
            return done
        return plan_edit(user, access_to_layer(user, episode, layer), changes, stage)

    with prepared(episode, plan) as made:
        return made if isinstance(made, Edit) else write_edit(user, made, key=key, summary=summary)


def plan_edit(user: User, access: LayerAccess, changes: Sequence[Change], stage: Stage) -> EditPlan:
    if access.locked:
        raise PermissionDenied(access.locked)
    keys = [change.key for change in changes]
    if not keys or len(set(keys)) < len(keys):
        raise ValidationError("An edit needs at least one change, and may change each mark once.")
    episode, layer = access.episode, access.layer
    own = layer.annotations.all() if layer else Annotation.objects.none()
    held = _held_under(own, keys)
    taken_over, held_there = _inherited_touched(access, own, changes, held)
    periods = _periods_touched(access, own, set(keys))
    held |= held_there | {row["key"]: row for row in periods if row["key"] in keys}
    revisions = {key: row["revision"] for key, row in held.items()}
    if stale := [change.key for change in changes if revisions.get(change.key, 0) != change.revision]:
        raise Conflict("Someone changed these marks in the meantime.", {key: held.get(key) for key in stale})
    marks = {change.key: check_mark(change.mark, episode, held.get(change.key)) for change in changes if change.mark}
    _fill_bases(access, list(marks.values()), held, periods)
    revision = (layer.revision if layer else 1) + 1
    rows = {key: new_row(mark, key=key, author_id=user.pk, revision=revision) for key, mark in marks.items()}
    _refuse_overlaps(own, periods, rows, held)

    # What a file or an algorithm gave stays as it is: the first edit makes a copy, which becomes the reference.
    copies = access.name == REFERENCE and not (layer and layer.kind in (Layer.Kind.SHARED, Layer.Kind.ADJUDICATED))
    before = {key: content_of(row) for key, row in held.items()}
    history = [{"key": str(key), "before": before.get(key), "after": marks.get(key)} for key in keys]
    copy = stage(rows_in(own)) if copies else None
    return EditPlan(access, copy, taken_over, periods, list(held), list(rows.values()), history, revision)


def write_edit(user: User, plan: EditPlan, *, key: UUID | None = None, summary: str = "") -> Edit:
    """Call it in the body of the `prepared` that made the plan."""
    episode, target = plan.access.episode, _editable_layer(user, plan)
    for kind, annotations in plan.taken_over.items():
        copy_in(target, annotations, notes=not plan.access.blind)
        target.own_kinds.append(kind)
    if plan.periods:
        add_rows(target, plan.periods)
        target.own_kinds.append(PERIOD)
    replace_rows(target, plan.replaced, plan.rows)
    target.revision = plan.revision
    target.save(update_fields=["revision", "own_kinds", "changed_at"])
    if target.kind == Layer.Kind.SHARED:
        review, _ = Review.objects.get_or_create(episode=episode)
        if review.state in (ReviewState.UNREVIEWED, ReviewState.REVIEWED):
            Review.objects.filter(pk=review.pk).update(state=ReviewState.EDITED)
    edit = target.edits.create(
        key=key or uuid4(), author=user, summary=summary, changes=plan.history, revision=target.revision
    )
    audit.record(user, "change", episode, [episode.site_id], layer=target.pk, edit=edit.pk)
    return edit


def _editable_layer(user: User, plan: EditPlan) -> Layer:
    episode, layer = plan.access.episode, plan.access.layer
    if plan.copy:
        own_kinds = list(layer.own_kinds) if layer else []
        set_reference(attach(plan.copy, episode, kind=Layer.Kind.SHARED, name="Edited", own_kinds=own_kinds))
    return plan.copy or layer or episode.layers.create(kind=Layer.Kind.ANNOTATOR, owner=user, name="Annotator")


def _inherited_touched(
    access: LayerAccess, own: QuerySet[Annotation], changes: Sequence[Change], held: dict[UUID, Row]
) -> tuple[dict[str, QuerySet[Annotation]], dict[UUID, Row]]:
    """Find the compressions or shocks to copy in so that the others stay, and those of them that the edit names."""
    others = [change.key for change in changes if change.key not in held]
    touched = {change.mark["kind"] for change in changes if change.mark} | {row["kind"] for row in held.values()}
    taken_over, named = {}, dict[UUID, Row]()
    for kind in INHERITED_KINDS:
        if access.layer and kind in access.layer.own_kinds:
            continue
        inherits = bool(others) and not own.filter(kind=kind).exists()
        annotations = inherited(access.episode, kind, blind=access.blind) if inherits else Annotation.objects.none()
        found = _held_under(annotations, others)
        if found or kind in touched:
            taken_over[kind] = annotations
            named |= {key: row | {"note": ""} if access.blind else row for key, row in found.items()}
    return taken_over, named


def _periods_touched(access: LayerAccess, own: QuerySet[Annotation], keys: set[UUID]) -> list[Row]:
    if not access.is_given_periods:
        return []
    rows = given_periods(access.episode, rows_in(own.filter(kind=PERIOD)), blind=access.blind)
    return rows if any(row["key"] in keys for row in rows) else []


def _fill_bases(access: LayerAccess, marks: list[Content], held: dict[UUID, Row], periods: list[Row]) -> None:
    """Give each rhythm that has no basis the best that holds, once these marks have joined the layer's others."""
    if not (rhythms := [mark for mark in marks if mark["kind"] == "rhythm" and not mark["basis"]]):
        return
    before = rows_in_effect(access.episode, access.layer, blind=access.blind) + periods
    others = [row for row in before if row["key"] not in held]
    if access.is_given_periods and not periods:
        others += given_periods(access.episode, others, blind=access.blind)
    evidence = Evidence(Reference.from_rows([*others, *marks]).marks)
    for mark in rhythms:
        mark["basis"] = evidence.basis_for(mark_of(mark))


def _refuse_overlaps(
    own: QuerySet[Annotation], periods: list[Row], marks: dict[UUID, Row], held: dict[UUID, Row]
) -> None:
    """Intervals of one kind do not overlap. An overlap that a file brought may stay, as long as it does not grow."""

    def grows(key: UUID, mark: Content) -> bool:
        return key not in held or bool(without([span_of(mark)], [span_of(held[key])]))

    placed = {key: mark for key, mark in marks.items() if mark["end_s"] is not None and grows(key, mark)}
    found: dict[UUID, Row | None] = {}
    for kind in {mark["kind"] for mark in placed.values()}:
        staying = [row for row in rows_in(own.filter(kind=kind)) + periods if row["key"] not in held]
        rows = [row for row in (*staying, *marks.values()) if row["kind"] == kind]
        open_rows: list[Row] = []
        for row in sorted(rows, key=lambda row: row["start_s"]):
            open_rows = [other for other in open_rows if (other["end_s"] or 0) > row["start_s"] + TOUCH_S]
            for pair in ((other, row) for other in open_rows):
                from_file = all(each["origin"] == Origin.FILE for each in pair)
                if not from_file and any(each["key"] in placed for each in pair):
                    if all(each["key"] in marks for each in pair):
                        raise ValidationError(f"Two marks of kind {kind} in this edit overlap at {row['start_s']:g} s.")
                    found |= {each["key"]: each for each in pair if each["key"] not in marks}
            open_rows.append(row)
    if found:
        raise Conflict("Other marks of the same kind lie there. Shorten or delete them in the same edit.", found)


def replace_stretch(
    layer: Layer, kind: str, start_s: float, end_s: float, marks: Sequence[Mapping[str, Any]]
) -> list[Change]:
    """The changes that leave only these marks of this kind between the two times."""
    rows = rows_of(layer, kind)
    if kind in INHERITED_KINDS and not rows and kind not in layer.own_kinds:
        rows = inherited_rows(layer.episode, kind)
    changes = [Change(uuid4(), 0, mark) for mark in marks]
    for row in rows:
        if row["end_s"] is None:
            changes += [Change(row["key"], row["revision"], None)] if start_s <= row["start_s"] <= end_s else []
        elif row["start_s"] < end_s and row["end_s"] > start_s:
            left = row | {"end_s": start_s} if row["start_s"] < start_s else None
            changes.append(Change(row["key"], row["revision"], left))
            changes += [Change(uuid4(), 0, row | {"start_s": end_s})] if row["end_s"] > end_s else []
    return changes
