"""The quality of CPR, for any selection of episodes and for one of them minute by minute."""

from typing import Any

from django.http import HttpRequest, HttpResponse
from ninja import Field, Query, Router, Schema

from apps.accounts.access import user_of
from apps.annotations.layer_access import episode_for, require_sight
from apps.pages.downloads import csv_download
from apps.pages.paging import ApiPages
from apps.registry.caveats import CAVEATS
from apps.registry.filters import EpisodeFilter
from apps.registry.groups import ANSWERS, Spread, groups_of, mixture, reasons_for_lacking
from apps.registry.listing import left_unjudged
from apps.registry.measures import QUALITY
from apps.registry.measuring import measure, minute_rows
from apps.registry.schemas import QualityOut
from apps.registry.selection import NUMBERS, Row, Selection, row_of, select, why_lacking
from apps.registry.shocks import shocks_of
from cprsignal.signals import PAUSE_S

router = Router(tags=["CPR quality"])

_MIXED = "Empty, unless real people, animals or simulations are mixed. It then counts each kind among the"
_CAVEAT = f"({'|'.join(CAVEATS)})"


class QualityFilter(EpisodeFilter):
    without: str = Field(
        "",
        pattern=f"^({_CAVEAT}(,{_CAVEAT})*)?$",
        description=f"Leave out the episodes with these caveats, separated by commas: {', '.join(CAVEATS)}.",
    )
    copies: bool = Field(False, description="Count every copy of a recording. Otherwise only the fullest counts.")


class SpreadOut(Schema):
    measured: int
    lacking: int
    median: float | None
    lower_quartile: float | None = Field(description="The quartiles are null for fewer than 4 values.")
    upper_quartile: float | None
    mixed: str = Field(description=f"{_MIXED} values.")


class GroupOut(Schema):
    by: str = Field(description="all, subject, site, rosc, survived or cpr_kind.")
    value: str
    episodes: int
    copies_left_out: int
    caveats: dict[str, int]
    measures: dict[str, SpreadOut]


class SelectionOut(Schema):
    mixed: str = Field(description=f"{_MIXED} episodes.")
    episodes: int
    patients: int
    pause_s: float = Field(description="A pause is more than this long without a compression.")
    left_out: dict[str, int] = Field(description="How many episodes were left out as copies, or by `without`.")
    no_summary: dict[str, int] = Field(description="The episodes that match and cannot count, by `summary_state`.")
    passed_over: int = Field(description="The episodes that a filter on summaries could not judge, as theirs is stale.")
    groups: list[GroupOut]
    lacking: dict[str, dict[str, int]] = Field(description="For each measure, the episodes that lack it, by reason.")


class About(Schema):
    episode: int
    site: str
    patient: str
    rosc: bool | None
    survived: bool | None
    cpr_kind: str
    subject: str = Field(description="human, animal or simulated.")
    copies_left_out: int = Field(description="How many other episodes of its recording were left out in its favour.")
    caveats: list[str]


class EpisodeQualityOut(QualityOut, About):
    lacking: dict[str, str] = Field(description="Why each measure that is null could not be taken.")


class ShockMeasures(Schema):
    number: int
    time_s: float
    energy_j: float | None
    pre_shock_pause_s: float | None
    post_shock_pause_s: float | None
    peri_shock_pause_s: float | None
    rhythm_before: str = Field(description="Empty where no label is near.")
    basis_before: str
    rhythm_after: str
    basis_after: str
    rhythm_after_from_s: float | None = Field(description="How long after the shock that label begins.")


class ShockOut(ShockMeasures, About):
    pass


class PagedEpisodeQuality(Schema):
    items: list[EpisodeQualityOut]
    count: int


class PagedShocks(Schema):
    items: list[ShockOut]
    count: int


class MinuteOut(Schema):
    minute: int
    start_s: float
    arrest_s: float
    compressions: int
    fraction_pct: float
    rate_per_min: float | None
    depth_mm: float | None
    rate_in_range_pct: float | None
    depth_in_range_pct: float | None
    both_in_range_pct: float | None
    longest_pause_s: float | None


class MinutesOut(Schema):
    caveats: list[str]
    minutes: list[MinuteOut]


ABOUT = [name for name in About.model_fields if name != "caveats"]


def _select(request: HttpRequest, filters: QualityFilter) -> Selection:
    return select(user_of(request), filters, filters.without.split(","), copies=filters.copies)


def _about(row: Row) -> Row:
    named = {"episode": row["id"], "site": row["site_slug"], "patient": row["pseudonym"]}
    return named | {
        name: row[name] for name in ("rosc", "survived", "cpr_kind", "subject", "copies_left_out", "caveats")
    }


def _lacking(row: Row) -> dict[str, str]:
    return {each.field: why_lacking(row, name) for name, each in QUALITY.items() if row[each.field] is None}


def _about_cells(row: Row) -> list[Any]:
    about = _about(row) | {name: ANSWERS[row[name]] for name in ("rosc", "survived")}
    return [about[name] for name in ABOUT] + _caveat_cells(row)


def _caveat_cells(row: Row) -> list[Any]:
    return [int(name in row["caveats"]) for name in CAVEATS]


@router.get("/quality", response=SelectionOut)
def get_quality(request: HttpRequest, filters: Query[QualityFilter]) -> dict[str, Any]:
    """Each measure's median and quartiles over the episodes that match, in all, by site and by outcome."""
    selection = _select(request, filters)
    return {
        "mixed": mixture(selection.subjects()),
        "episodes": selection.size,
        "patients": selection.patients,
        "pause_s": PAUSE_S,
        "left_out": selection.left_out,
        "no_summary": {state.value: count for state, count in selection.no_summary.items()},
        "passed_over": left_unjudged(user_of(request), filters),
        "groups": groups_of(selection.rows),
        "lacking": reasons_for_lacking(selection.rows),
    }


@router.get("/quality/groups.csv")
def download_groups(request: HttpRequest, filters: Query[QualityFilter]) -> HttpResponse:
    """A row for each group and measure. The caveats' columns count the group's episodes."""
    rows = (
        [group.by, group.value, group.episodes, field, *spread, group.copies_left_out, *group.caveats.values()]
        for group in groups_of(_select(request, filters).rows)
        for field, spread in group.measures.items()
    )
    names = ["by", "group", "episodes", "measure", *Spread._fields, "copies_left_out", *CAVEATS]
    return csv_download(names, rows, "cpr-quality.csv")


@router.get("/quality/episodes", response=PagedEpisodeQuality)
def list_quality(request: HttpRequest, filters: Query[QualityFilter], pages: Query[ApiPages.Input]) -> dict[str, Any]:
    """The episodes that count, in the order of their ids."""
    selection = _select(request, filters)
    shown = selection.rows_of(list(selection.bits)[pages.offset : pages.offset + pages.limit])
    return {"items": [row | _about(row) | {"lacking": _lacking(row)} for row in shown], "count": selection.size}


@router.get("/quality/episodes.csv")
def download_episodes(request: HttpRequest, filters: Query[QualityFilter]) -> HttpResponse:
    """A row for each episode that counts. A measure that was not taken is empty, and `not_measured` says why."""
    rows = (
        [*_about_cells(row), *(row[name] for name in NUMBERS), "; ".join(dict.fromkeys(_lacking(row).values()))]
        for row in _select(request, filters).rows
    )
    return csv_download([*ABOUT, *CAVEATS, *NUMBERS, "not_measured"], rows, "cpr-quality-episodes.csv")


@router.get("/quality/shocks", response=PagedShocks)
def list_shocks(request: HttpRequest, filters: Query[QualityFilter], pages: Query[ApiPages.Input]) -> dict[str, Any]:
    """Every shock of the episodes that count, with its pauses and the rhythm before and after."""
    shocks = shocks_of(_select(request, filters))
    shown = shocks[pages.offset : pages.offset + pages.limit]
    return {"items": [shock | _about(shock["of"]) for shock in shown], "count": len(shocks)}


@router.get("/quality/shocks.csv")
def download_shocks(request: HttpRequest, filters: Query[QualityFilter]) -> HttpResponse:
    names, shocks = list(ShockMeasures.model_fields), shocks_of(_select(request, filters))[:]
    rows = ([*_about_cells(each["of"]), *(each[name] for name in names)] for each in shocks)
    return csv_download([*ABOUT, *CAVEATS, *names], rows, "shocks.csv")


def _minutes(request: HttpRequest, episode_id: int) -> tuple[Row, list[Row]]:
    episode = episode_for(user_of(request), episode_id)
    require_sight(user_of(request), episode)
    measured = measure(episode)
    return row_of(episode, measured.summary), minute_rows(measured)


@router.get("/episodes/{int:episode_id}/minutes", response=MinutesOut)
def get_minutes(request: HttpRequest, episode_id: int) -> dict[str, Any]:
    """The quality of CPR in each minute that holds arrest time, from the reference labels as they are now."""
    row, minutes = _minutes(request, episode_id)
    return {"caveats": row["caveats"], "minutes": minutes}


@router.get("/episodes/{int:episode_id}/minutes.csv")
def download_minutes(request: HttpRequest, episode_id: int) -> HttpResponse:
    (row, minutes), names = _minutes(request, episode_id), list(MinuteOut.model_fields)
    rows = ([*(minute[name] for name in names), *_caveat_cells(row)] for minute in minutes)
    return csv_download([*names, *CAVEATS], rows, f"episode-{episode_id}-minutes.csv")
