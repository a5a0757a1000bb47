"""Layers as lists of marks, and an episode's reference labels."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields, replace

import numpy as np
from django.contrib.auth.models import User
from django.db import transaction

from apps.annotations.models import Annotation, Layer
from apps.episodes.models import Episode
from cprsignal import Mark
from cprsignal.signals import Array

MARK_FIELDS = [field.name for field in fields(Mark)]


@transaction.atomic
def add_marks(*, layer: Layer, marks: Iterable[Mark], origin: str, author: User | None = None) -> None:
    """Many marks at once, as a file or an algorithm gives them."""
    rows = (Annotation(layer=layer, origin=origin, author=author, **asdict(mark)) for mark in marks)
    Annotation.objects.bulk_create(rows, batch_size=2000)
    layer.save(update_fields=["changed_at"])


def marks_of(layer: Layer, kind: str = "") -> list[Mark]:
    rows = layer.annotations.filter(kind=kind) if kind else layer.annotations.all()
    return [Mark(*row) for row in rows.order_by("start_s", "pk").values_list(*MARK_FIELDS)]


@dataclass(frozen=True)
class Reference:
    """What datasets and filters work from. `automatic` says that an algorithm found the compressions."""

    marks: list[Mark]
    automatic: bool

    @property
    def compressions(self) -> Array:
        return np.array([mark.start_s for mark in self.marks if mark.kind == "compression"], dtype=float)


def reference_of(episode: Episode) -> Reference:
    """The reference layer's marks in order of time, with its shifts applied to the compressions.

    Nobody marks thousands of compressions again, so a layer without compressions or without shocks takes the file's,
    or else the detected ones.
    """
    layers = sorted(episode.layers.all(), key=lambda layer: (layer.kind != Layer.Kind.FILE, layer.pk))
    marks = next((marks_of(layer) for layer in layers if layer.is_reference), [])
    automatic = False
    for kind in ("compression", "shock"):
        for layer in layers:
            if layer.kind in (Layer.Kind.FILE, Layer.Kind.ALGORITHM) and not any(mark.kind == kind for mark in marks):
                found = marks_of(layer, kind)
                marks += found
                automatic |= bool(found) and kind == "compression" and layer.kind == Layer.Kind.ALGORITHM
    shifts = [mark for mark in marks if mark.kind == "shift"]
    shifted = [_shifted(mark, shifts) for mark in marks if mark.kind != "shift"]
    return Reference(sorted(shifted, key=lambda mark: mark.start_s), automatic)


def _shifted(mark: Mark, shifts: list[Mark]) -> Mark:
    if mark.kind == "compression":
        for shift in shifts:
            if shift.start_s <= mark.start_s < (shift.end_s or shift.start_s):
                return replace(mark, start_s=mark.start_s + (shift.value or 0))
    return mark
