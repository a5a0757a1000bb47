"""One case: its traces computed again, and the panels that explain its result."""

from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache

from django.contrib.auth.models import User
from django.http import Http404

from apps.accounts import audit
from apps.dashboards.case_page.redrawn import EpisodeLink, Redrawn, episode_link
from apps.dashboards.display.panel import Panel
from apps.dashboards.query.listing import CaseRow, row_of
from apps.dashboards.query.view import View
from apps.datasets.models import Segment
from apps.jobs.models import ACTIVE, Job, Status
from apps.jobs.waiting import wait_for
from apps.runs.models import Run
from apps.runs.scoring.timelines import ask_for_timeline, jobs_for
from apps.runs.studies.traces import Traces
from apps.runs.timelines import MissingTimeline

UNAVAILABLE = "Its traces cannot be computed again."


@dataclass(frozen=True)
class CasePage:
    """`episodes` are links to the moments that it came from, and `warning` says why its traces cannot be trusted.

    While a `job` computes its timeline, it has no panels. `at_s` is the moment of a whole episode that it shows.
    """

    row: CaseRow
    episodes: list[EpisodeLink]
    panels: list[Panel] = field(default_factory=list)
    warning: str = ""
    job: Job | None = None
    at_s: float | None = None


def require_case(view: View, key: str) -> CaseRow:
    if (row := row_of(view, key)) is None:
        raise Http404("This run has no such case.")
    return row


def timeline_job(view: View, row: CaseRow) -> Job | None:
    """Return the job that is computing the case's timeline, if there is one."""
    return jobs_for(view.run, view.arm.position, row["ecg"]).filter(status__in=ACTIVE).first()


def open_case(
    *, user: User, view: View, key: str, at_s: float | None = None, action: str = "view", for_program: bool = True
) -> CasePage:
    """Compute a case again, and log that its episodes were seen. `at_s` is the moment of a whole episode to show.

    A timeline that the run lacks is left to a job. A program waits for that job, and a page does not.
    """
    run, row = view.run, require_case(view, key)
    found = run.version.segments.select_related("channel", "episode").filter(key__in=[row["ecg"], row["artefact"]])
    segments = sorted(found, key=lambda segment: segment.kind == Segment.Kind.CPR)
    for segment in segments:
        audit.record(user, action, segment.episode, [segment.episode.site_id], run=run.pk)
    episodes = [_where_from(run, row, segment) for segment in segments]
    try:
        drawn = _traces_or_job(view, row, for_program)
    except (Exception, SystemExit) as error:  # a method may fail in any way, as it did in the run
        cause = "" if row["cause"] or isinstance(error, MissingTimeline) else f" {type(error).__name__}: {error}"
        return CasePage(row, episodes, warning=UNAVAILABLE + cause)
    if isinstance(drawn, Job):
        if drawn.status == Status.FAILED:
            return CasePage(row, episodes, warning=f"{UNAVAILABLE} {drawn.error} You can try again in a minute.")
        return CasePage(row, episodes, job=drawn)
    units = {kind: own.unit for kind in drawn.references if (own := segments[-1].episode.channel(kind))}
    content = view.study.case_page(Redrawn(view, row, drawn, segments[0], units, at_s, for_program))
    warning = drawn.disagreement or content.warning
    return CasePage(row, content.episodes or episodes, content.panels, warning, at_s=content.at_s)


def _traces_or_job(view: View, row: CaseRow, wait: bool) -> Traces | Job:
    run, arm = view.run, view.arm.position
    compute = _last_episode if view.study.counts_stops else _computed
    try:
        return compute(run, run.finished_at, arm, row["ecg"], row["case"])
    except MissingTimeline:
        # A method that failed or hung in the run may do so again and hold up a worker, so browsing does not try it.
        job = None if row["status"] == "failed" and not wait else ask_for_timeline(run=run, arm=arm, ecg=row["ecg"])
        if job is None:
            raise
    if wait:
        wait_for(Job.objects.filter(pk=job.pk))
        job.refresh_from_db()
    if not wait or job.status == Status.FAILED:
        return job
    return compute(run, run.finished_at, arm, row["ecg"], row["case"])


def _computed(run: Run, finished_at: datetime | None, arm: int, ecg: str, key: str) -> Traces:
    from apps.runs import results
    from apps.runs.results.traces import case_traces

    stored = results.load(run, ecg=ecg)
    return case_traces(run, stored[(stored["case"] == key) & (stored["arm"] == arm)].iloc[0].to_dict())


# A long episode takes most of a second to read, and its reader moves from one moment to the next.
_last_episode = lru_cache(maxsize=1)(_computed)


def _where_from(run: Run, row: CaseRow, segment: Segment) -> EpisodeLink:
    """Link to the stretch of a segment's episode that the case was made of."""
    if "window_s" in row:
        return episode_link(segment, row["start_s"], row["window_s"])
    start_s, span_s = segment.start_s, segment.duration_s
    if segment.kind == Segment.Kind.CPR:
        offset_s = min(run.specification.get("offset_s", 0), span_s - 1)
        start_s, span_s = start_s + offset_s, span_s - offset_s
    if segment.clean_first_sample is not None and segment.clean_stop_sample is not None:
        first = min(segment.first_sample, segment.clean_first_sample)
        stop = max(segment.stop_sample, segment.clean_stop_sample)
        start_s, span_s = segment.channel.start_s + first / segment.channel.fs, (stop - first) / segment.channel.fs
    return episode_link(segment, start_s, span_s)
