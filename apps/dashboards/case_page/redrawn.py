"""What a study is given to show one case, and what it gives back."""

from dataclasses import dataclass
from typing import NamedTuple

from apps.dashboards.display.panel import Panel
from apps.dashboards.query.listing import CaseRow
from apps.dashboards.query.view import View
from apps.datasets.models import Segment
from apps.pages.words import clock
from apps.runs.studies.traces import Traces


@dataclass(frozen=True)
class EpisodeLink:
    name: str  # of the segment
    url: str
    place: str  # the episode and the time, as the episode's page gives them


@dataclass(frozen=True)
class Redrawn:
    """A case whose traces have been computed again."""

    view: View
    row: CaseRow
    traces: Traces
    segment: Segment  # of its ECG
    units: dict[str, str]  # of each reference channel
    at_s: float | None  # the moment of a whole episode to show closely
    for_program: bool = False  # The API's answers keep the numbers that release 1.0.0 gave.


class CaseContent(NamedTuple):
    panels: list[Panel]
    episodes: list[EpisodeLink] | None = None  # if the page shows another stretch than the whole case
    warning: str = ""  # if what it computed for the page disagrees with the run
    at_s: float | None = None  # the moment of a whole episode that it shows closely


def episode_link(segment: Segment, start_s: float, span_s: float) -> EpisodeLink:
    url = f"/episodes/{segment.episode_id}/?t={start_s:.2f}&span={span_s:.2f}"
    return EpisodeLink(segment.name, url, f"Episode {segment.episode_id} at {clock(start_s)}")
