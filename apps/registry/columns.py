"""The columns of the lists, in sets that each fit a screen."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from django.http import HttpRequest
from django.utils.html import format_html, format_html_join

from apps.annotations.models import ReviewState
from apps.jobs.models import Status
from apps.pages.templatetags.pages import rhythm_chip, status_badge
from apps.pages.words import clock
from apps.registry.filters import PATIENT_FIELDS
from apps.registry.measures import MEASURES, QUALITY, Measure
from apps.registry.models import SummaryState

NOT_MEASURED = format_html('<span class="muted" title="{}">–</span>', "Not measured")


@dataclass(frozen=True)
class Column:
    """`cell` takes an episode, a patient or a current summary, as `of` says."""

    title: str
    of: str
    cell: Callable[[Any], object]
    number: bool = False
    sorts: bool = True
    meaning: str = ""


def badge(words: str) -> str:
    return format_html(' <span class="badge warning">{}</span>', words)


def _flag(name: str, title: str) -> Column:
    return Column(title, "patient", lambda patient: {True: "yes", False: "no", None: ""}[getattr(patient, name)])


def _first_rhythm(patient: Any) -> str:
    if patient.blind:
        return format_html('<span class="muted">{}</span>', "hidden")
    return patient.first_rhythm and rhythm_chip(patient.first_rhythm)


def _rhythms(summary: Any) -> str:
    chips = format_html_join(" ", "{}", ((rhythm_chip(name, code=True),) for name in summary.rhythm_list))
    return format_html("{}{}", chips, badge("model-labelled") if summary.model_labelled else "")


def _measure(measure: Measure) -> Column:
    def cell(summary: Any) -> str:
        value = getattr(summary, measure.field)
        if value is None:
            return NOT_MEASURED
        if summary.automatic and measure.field == "fraction_pct":
            return format_html("{} {}", badge("automatic"), measure.text(value))
        return measure.text(value)

    return Column(measure.heading, "summary", cell, number=True, meaning=measure.meaning)


def _link(row: Any) -> str:
    return format_html('<a href="{}">{}</a>', row.get_absolute_url(), row)


COLUMNS = {
    "patient": Column("Patient", "patient", _link),
    "site": Column("Site", "row", lambda row: row.site.name),
    "episodes": Column("Episodes", "patient", lambda patient: patient.episode_count, number=True, sorts=False),
    "leading": Column("Figures from", "episode", _link, sorts=False),
    "status": Column("Status", "episode", lambda episode: status_badge(episode.status)),
    "duration": Column("Length", "episode", lambda each: clock(each.duration_s) if each.duration_s else "", True),
    "device": Column("Device", "episode", lambda episode: episode.device),
    "cpr_kind": Column("Kind of CPR", "episode", lambda episode: episode.cpr_kind),
    "review_state": Column("Review", "episode", lambda episode: ReviewState(episode.review_state).label),
    "shared_with": Column("Shared with", "episode", lambda each: ", ".join(map(str, each.shares)), sorts=False),
    "age": Column("Age", "patient", lambda patient: "" if patient.age is None else patient.age, number=True),
    "sex": Column("Sex", "patient", lambda patient: patient.sex),
    "species": Column("Species", "patient", lambda patient: patient.species),
    "witnessed": _flag("witnessed", "Witnessed"),
    "bystander_cpr": _flag("bystander_cpr", "Bystander CPR"),
    "first_rhythm": Column("First rhythm", "patient", _first_rhythm),
    "rosc": _flag("rosc", "ROSC"),
    "survived": _flag("survived", "Survived"),
    "tags": Column("Tags", "patient", lambda patient: patient.tags),
    "rhythms": Column("Rhythms", "summary", _rhythms, meaning="The reference's rhythms, in the order of their onset."),
    **{name: _measure(measure) for name, measure in MEASURES.items()},
}
_LABELS = ("rhythms", "shocks", "labelled", "fraction")
EPISODE_SETS = {
    "overview": ("Overview", ("patient", "site", "duration", *_LABELS, "review_state")),
    "quality": ("CPR quality", ("patient", *QUALITY)),
    "patient": ("Patient", ("patient", *PATIENT_FIELDS)),
    "recording": ("Recording", ("patient", "site", "status", "duration", "device", "cpr_kind", "shared_with")),
}
PATIENT_SETS = {
    "patient": ("Utstein fields", ("site", "episodes", *PATIENT_FIELDS)),
    "overview": ("Rhythms and shocks", ("site", "episodes", "leading", *_LABELS)),
    "quality": ("CPR quality", ("leading", *QUALITY)),
}
ONE_PATIENT = {
    "episodes": ("Episodes", ("duration", "device", "cpr_kind", "rhythms", "shocks", "fraction", "shared_with"))
}


def table_of(request: HttpRequest, sets: dict, order: str, rows: Iterable[tuple[Any, Any, Any]]) -> dict[str, Any]:
    """Return the context of registry/table.html. Each row is the listed thing, its patient and its episode."""
    chosen = request.GET.get("columns", "")
    if chosen not in sets:
        chosen = next((key for key, (_, names) in sets.items() if order.lstrip("-") in names), next(iter(sets)))
    columns = {name: COLUMNS[name] for name in sets[chosen][1]}
    return {
        "column_sets": [(key, title) for key, (title, _) in sets.items()],
        "column_set": chosen,
        "columns": columns,
        "rows": [(row[0], format_html_join("", "{}", _cells(columns.values(), *row))) for row in rows],
    }


def _cells(columns: Iterable[Column], row: Any, patient: Any, episode: Any) -> Iterable[tuple[str]]:
    """The columns of a summary stand together, so one cell across them says why there is none."""
    subjects = {"row": row, "patient": patient, "episode": episode, "summary": episode and episode.current}
    across = sum(column.of == "summary" for column in columns)
    for column in columns:
        if subject := subjects[column.of]:
            cell = column.cell(subject)
            yield (format_html('<td class="{}" data-label="{}">{}</td>', "num" * column.number, column.title, cell),)
        elif column.of != "summary":
            yield (format_html("<td>{}</td>", ""),)
        elif across:
            yield (format_html('<td class="muted" colspan="{}">{}</td>', across, why_no_summary(episode)),)
            across = 0


def why_no_summary(episode: Any) -> str:
    if episode is None:
        return "No episode"
    return SummaryState(episode.summary_state).label if episode.status == Status.DONE else status_badge(episode.status)
