"""What a kind of study must give the dashboard, the list of cases, the case page, the comparison and the report."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from apps.dashboards.case_page.redrawn import CaseContent, Redrawn
from apps.dashboards.display.cards import Card
from apps.dashboards.display.finding import Statement
from apps.dashboards.display.panel import Outline
from apps.dashboards.query.headline import Headline
from apps.dashboards.query.run_slice import RunSlice
from apps.dashboards.query.selection import INPUT_SNR, Scale
from apps.dashboards.query.view import View
from apps.runs.studies import AnyStudy


@dataclass(frozen=True, kw_only=True)
class StudyPages:
    kind: AnyStudy
    stages: Mapping[str, str]  # the signals that advice is taken on, with their titles
    scale: Scale = INPUT_SNR
    estimates_snr: bool = False  # a case's SNR comes from a clean stretch beside it, so it can be filtered by range
    scores_snr: bool = False  # cases have a ΔSNR and an output SNR
    counts_stops: bool = False  # a case is a whole episode with missed VF and needless stops, not one advice
    hides_later_ecg: bool = False  # no filter is given ECG after the advice's window, however far it would look ahead

    # The dashboard.
    finding: Callable[[View, Headline], Statement]
    cards: Callable[[View, Headline], list[Card]]
    outline: Callable[[View, Headline], Outline]  # its own sections, the first screen first; every study adds more
    snr_caveat: str = ""  # stands wherever arms are compared by ΔSNR

    # The list of cases and a case's page. The folder holds heads.html, cells.html and facts.html.
    templates: str
    merit: Callable[[RunSlice], NDArray[Any]]  # among cases that ended alike, the lowest is listed first
    case_page: Callable[[Redrawn], CaseContent]

    # The sentences of the methods paragraph.
    material: Callable[[View], Iterable[str]]
    protocol: Callable[[View], Iterable[str]]

    @property
    def noun(self) -> str:
        """What one case is called."""
        return self.kind.noun

    @property
    def has_cpr_records(self) -> bool:
        return self.kind.has_cpr_records
