"""Which cases two arms share. Side B's arrays are laid over side A's, so that one mask serves both."""

from functools import cached_property
from typing import Any, Literal

import numpy as np
from django.core.exceptions import ValidationError
from ninja import Field, Schema
from numpy.typing import NDArray

from apps.dashboards.dashboard import open_view
from apps.dashboards.display import wording
from apps.dashboards.query.run_slice import Mask, RunSlice
from apps.dashboards.query.selection import INPUT_SNR, WINDOW_LENGTH, Condition, Number, Selection, query
from apps.dashboards.query.view import View
from apps.runs.models import Run


class Request(Schema):
    """What to compare, as it stands in the address."""

    a: int = Field(title="Run A", description="A finished run's id.")
    b: int = Field(title="Run B", description="Another, or the same to compare two of its arms.")
    a_arm: int | None = Field(
        None, title="Method A", description="A position. By default the arm that the run's dashboard opens on."
    )
    b_arm: int | None = Field(
        None, title="Method B", description="Likewise, but not side A's own arm if the run has another."
    )
    snr: Number | None = Field(
        None, title="Input SNR", description="The mixtures' input SNR. By default the shared level nearest −3 dB."
    )
    window_s: Number | None = Field(
        None, title="Window length", description="The windows' length. By default the shared one nearest 10 s."
    )
    condition: Condition | None = Field(None, description="Windows under compressions, the default, or in pauses.")
    split: Literal["development", "test"] | None = Field(None, description="Only cases that both runs have there.")

    def address(self, **changed: Any) -> str:
        return query(**{name: value for name, value in (self.model_dump() | changed).items() if value is not None})


class Sides:
    """The two arms under one choice of split, with `request` settled. It lives for one request.

    `steps` are the input SNRs or window lengths that both runs have, and `step` is the one in view. If the request
    names none, it is the one nearest `near`.
    """

    def __init__(self, run_a: Run, run_b: Run, request: Request, near: float | None = None) -> None:
        shown = Selection(split=[request.split] if request.split else [], condition=request.condition)
        a, b = open_view(run_a, shown.changed(arm=request.a_arm)), open_view(run_b, shown.changed(arm=request.b_arm))
        if a.arm == b.arm and len(a.arms) > 1:
            if request.b_arm is None:
                b = open_view(run_b, b.selection.changed(arm=int(a.arm.position == 0)))
            elif request.a_arm is None:
                a = open_view(run_a, a.selection.changed(arm=int(b.arm.position == 0)))
        self.a, self.b, self.study, self.scale, self.near = a, b, a.study, a.study.scale, near
        self.steps = [step for step in a.steps if step in b.steps] if self.scale == b.study.scale else []
        self.steps_or_none: list[float | None] = [*self.steps] or [None]
        for scale, cases in ((INPUT_SNR, "mixtures at"), (WINDOW_LENGTH, "windows of")):
            shared, asked = self.steps if scale == self.scale else [], getattr(request, scale.field)
            if asked is not None and asked not in shared:
                kind, known = scale.title.removeprefix("input "), ", ".join(map(scale.text, shared)) or "none"
                raise ValidationError(
                    f"These runs share no {cases} {scale.text(asked)}. Their shared {kind}s: {known}."
                )
        self.step: float | None = getattr(request, self.scale.field)
        if self.step is None and self.steps:
            self.step = self.scale.nearest(self.steps, near)
        settled = {"a_arm": a.arm.position, "b_arm": b.arm.position, self.scale.field: self.step}
        self.request = request.model_copy(update=settled)
        self._matches: dict[float | None, Match] = {}

    @property
    def scope(self) -> str:
        """The words that end a title with the input SNR or the windows in view."""
        return wording.scope(self.request.snr, self.request.window_s, self.request.condition)

    @property
    def alike(self) -> bool:
        """Whether they are the same kind of study. If not, no case of one is a case of the other."""
        a, b = ((view.run.study, view.run.specification.get("protocol")) for view in (self.a, self.b))
        return a == b

    @property
    def simulated(self) -> bool:
        return self.a.simulated or self.b.simulated

    def at(self, step: float | None) -> "Match":
        """Match the cases at one step. With none, each side stays at its own, and only asystole mixtures match."""
        if step not in self._matches:
            narrower = {} if step is None else {self.scale.field: step}
            self._matches[step] = Match(self, self.a.cases(**narrower), self.b.cases(**narrower))
        return self._matches[step]

    @cached_property
    def changed(self) -> dict[str, list[str]]:
        """The keys of the shared segments whose `labels`, or whose `compressions`, differ between the versions."""
        found: dict[str, list[str]] = {"labels": [], "compressions": []}
        if self.a.run.version_id == self.b.run.version_id or not self.alike:
            return found
        a, b = (_frozen_marks(view) for view in (self.a, self.b))
        for key in a.keys() & b.keys():
            for name, one, other in zip(found, a[key], b[key], strict=True):
                if one != other:
                    found[name].append(key)
        return found


def _frozen_marks(view: View) -> dict[str, tuple[Any, Any]]:
    """Return, for each of the run's segments, what decides whether advice is right and what drives its filter."""
    used = view.segment_keys
    rows = view.run.version.segments.values_list("key", "rhythm_class", "marks", "compressions")
    return {key: ((rhythm_class, marks), instants) for key, rhythm_class, marks, instants in rows if key in used}


def _places(wanted: NDArray[Any], among: NDArray[Any]) -> NDArray[np.intp]:
    """Return where each key stands among the others. An absent one gets any place, where the cases will not match."""
    order = np.argsort(among)
    return order[np.minimum(np.searchsorted(among, wanted, sorter=order), len(among) - 1)]


def _row_keys(cases: RunSlice) -> NDArray[Any]:
    """Return what tells the rows apart: a segment's key, or for a window that of its case."""
    grid = cases.grid
    return grid.keys[0, cases.rows, 0] if "window_s" in grid.ecgs else grid.ecgs.at("key", cases.rows).astype(bytes)


class Match:
    """The two sides at one input SNR or window length. Masks are [ECG, record] of side A's slice."""

    def __init__(self, sides: Sides, a: RunSlice, b: RunSlice) -> None:
        self.sides, self.a, self.b = sides, a, b
        self.rows = _places(_row_keys(a), _row_keys(b))
        records = _places(a.grid.records["key"], b.grid.records["key"])[a.record_at]
        self.columns = b.columns_of(self.rows[:, None], records)
        self.keys = a.cut(a.grid.keys)
        self.outcomes = (a.outcomes, self.over_a(b.outcomes))
        same = self.keys == self.over_a(b.cut(b.grid.keys))
        self.shared: Mask = same & (self.outcomes[0] > 0) & (self.outcomes[1] > 0) & sides.alike
        other_class = self.ecgs("rhythm_class") != b.grid.ecgs.at("rhythm_class", b.rows[self.rows])
        other_labels = a.grid.ecgs.among("key", sides.changed["labels"])[a.rows]
        self.relabelled: Mask = self.shared & (other_class | other_labels)[:, None]
        self.compared: Mask = self.shared & ~self.relabelled & a.scored & self.over_a(b.scored)

    def ecgs(self, name: str) -> NDArray[Any]:
        """Return a column of side A's rows."""
        return self.a.grid.ecgs.at(name, self.a.rows)

    def over_a(self, array_of_b: NDArray[Any]) -> NDArray[Any]:
        return array_of_b[self.rows[:, None], self.columns]

    def measured(self, name: str) -> tuple[NDArray[Any], NDArray[Any]]:
        return self.a.measured(name).astype(float), self.over_a(self.b.measured(name)).astype(float)

    def masks(self, **wanted: Any) -> tuple[Mask, Mask]:
        return self.a.mask(**wanted), self.over_a(self.b.mask(**wanted))
