"""One case: its traces computed again, and the panels that explain its result."""

from dataclasses import dataclass, field

from django.contrib.auth.models import User
from django.http import Http404

from apps.accounts import audit
from apps.dashboards.case import explanations, timeline, traces
from apps.dashboards.cases import View
from apps.dashboards.listing import Row, row_of
from apps.dashboards.panel import Panel
from apps.datasets.models import Segment
from apps.runs.models import Run


@dataclass(frozen=True)
class Case:
    """`episodes` are links to the moments that it came from, and `warning` says why its traces cannot be trusted."""

    row: Row
    episodes: list[dict[str, str]]
    panels: list[Panel] = field(default_factory=list)
    warning: str = ""


def require_case(view: View, key: str) -> Row:
    if (row := row_of(view, key)) is None:
        raise Http404("This run has no such case.")
    return row


def open_case(*, user: User, view: View, key: str, at_s: float | None = None, action: str = "view") -> Case:
    """`at_s` is the moment of a whole episode to show closely."""
    from apps.runs import results
    from apps.runs.traces import case_traces

    run, row = view.run, require_case(view, key)
    found = run.version.segments.select_related("channel", "episode").filter(key__in=[row["ecg"], row["artefact"]])
    segments = sorted(found, key=lambda segment: segment.kind == Segment.Kind.CPR)
    for segment in segments:
        audit.record(user, action, segment.episode, [segment.episode.site_id], run=run.pk)
    stored = results.load(run, ecg=row["ecg"])
    stored_row = stored[(stored["case"] == key) & (stored["arm"] == view.arm.position)].iloc[0].to_dict()
    episodes = [_moment(run, segment) for segment in segments]
    try:
        drawn = case_traces(run, stored_row)
    except (Exception, SystemExit) as error:  # a method may fail in any way, as it did in the run
        cause = "" if row["cause"] else f" {type(error).__name__}: {error}"
        return Case(row, episodes, warning=f"Its traces cannot be computed again.{cause}")
    if run.study == Run.Study.PIPELINE:
        return Case(row, episodes, timeline.timeline_panels(view, drawn, segments[0], at_s), drawn.disagreement)
    panels = [
        traces.signals(drawn, paired=run.study == Run.Study.PAIRED, shockable=row["rhythm_class"] == "shockable"),
        explanations.windows(drawn),
        explanations.spectra(drawn),
        explanations.response(drawn, view.arm),
        explanations.phase_spaces(drawn, view.arm),
    ]
    return Case(row, episodes, list(filter(None, panels)), drawn.disagreement)


def _moment(run: Run, segment: Segment) -> dict[str, str]:
    start_s, span_s = segment.start_s, segment.duration_s
    if segment.kind == Segment.Kind.CPR:
        offset_s = min(run.specification.get("offset_s", 0), span_s - 1)
        start_s, span_s = start_s + offset_s, span_s - offset_s
    if segment.clean_first_sample is not None and segment.clean_stop_sample is not None:
        first, stop = (
            min(segment.first_sample, segment.clean_first_sample),
            max(segment.stop_sample, segment.clean_stop_sample),
        )
        start_s, span_s = segment.channel.start_s + first / segment.channel.fs, (stop - first) / segment.channel.fs
    return {"name": segment.name, "url": timeline.episode_link(segment, start_s, span_s)}
