"""The pages of CPR quality: a selection of episodes, its shocks, and one episode minute by minute."""

from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.utils.http import urlencode
from django.views.decorators.http import require_safe

from apps.accounts import audit
from apps.accounts.access import user_of
from apps.annotations.layer_access import episode_for, require_sight
from apps.episodes.models import Episode
from apps.pages.paging import page_of
from apps.pages.words import counted
from apps.registry.caveats import CAVEATS
from apps.registry.controls import controls_for, read_filter
from apps.registry.filters import EpisodeFilter
from apps.registry.groups import GROUPINGS, Spread, groups_of, mixture, reasons_for_lacking
from apps.registry.listing import left_unjudged
from apps.registry.measures import BY_MINUTE, QUALITY, SHOCK_PAUSES, Measure
from apps.registry.measuring import measure, minute_rows
from apps.registry.models import SummaryState
from apps.registry.plots import minute_plot, strip_plot
from apps.registry.selection import Row, Selection, row_of, select, why_lacking
from apps.registry.shocks import SHOCK_FIELDS, shocks_of

NO_SUMMARY = {
    SummaryState.UPDATING: "whose summary is being updated",
    SummaryState.FAILED: "whose summary failed",
    SummaryState.HIDDEN: "that you annotate blind",
    SummaryState.NOT_READ: "whose recording has not been read",
}


def _selected(request: HttpRequest) -> tuple[Selection, dict[str, Any]]:
    """Return the selection that the address gives, and the context of registry/selection.html."""
    user, (wanted, problems) = user_of(request), read_filter(request, EpisodeFilter)
    problems.pop("order", None)  # The table of shocks has orders of its own.
    without = set(request.GET.get("without", "").split(",")) & set(CAVEATS)
    if request.GET.get("copies") != "yes":
        without.add("copy")
    selection = select(user, wanted, without, copies="copy" not in without)
    caveats = [
        {"caveat": caveat, "left_out": name in without, "count": selection.found[name] + selection.left_out[name]}
        | {"other_way": _leaving_out(without ^ {name})}
        for name, caveat in CAVEATS.items()
        if name in without - {"copy"} or selection.found[name] or selection.left_out[name]
    ]
    filters = wanted.model_dump(mode="json", exclude_defaults=True, exclude={"order"})
    counts, subjects = selection.no_summary.items(), selection.subjects()
    return selection, controls_for(request, wanted, problems) | {
        "selection": selection,
        "caveats": caveats,
        "mixed": mixture(subjects),
        "has_people": "human" in subjects,
        "people_only": _leaving_out(without | {"animal", "simulated"}),
        "no_summary": [f"{counted(count, 'episode')} {NO_SUMMARY[state]}" for state, count in counts if count],
        "for_download": urlencode(filters | {name: value for name, value in _leaving_out(without).items() if value}),
        "for_list": urlencode(filters | {"columns": "quality"}),
        "unjudged": left_unjudged(user, wanted),
    }


def _leaving_out(without: set[str]) -> dict[str, str | None]:
    """Return the parts of an address that leave out just these caveats. Copies are left out by default."""
    names = ",".join(name for name in CAVEATS if name in without - {"copy"})
    return {"without": names or None, "copies": None if "copy" in without else "yes"}


def _texts(measure: Measure, spread: Spread) -> dict[str, Any]:
    median, low, high = (value if value is None else measure.text(value) for value in spread[2:5])
    return {"measure": measure, "spread": spread, "median": median, "quartiles": low and f"{low}–{high}"}


@require_safe
def quality(request: HttpRequest) -> HttpResponse:
    selection, context = _selected(request)
    name = wanted if (wanted := request.GET.get("measure", "")) in QUALITY else "fraction"
    by = wanted if (wanted := request.GET.get("by", "")) in GROUPINGS else "site"
    groups, reasons = groups_of(selection.rows), reasons_for_lacking(selection.rows)
    table: list[dict[str, Any]] = [
        {"group": group, "by": GROUPINGS.get(group.by, "")}
        | {"cells": [_texts(each, group.measures[each.field]) for each in QUALITY.values()]}
        for group in groups
        if group.value != "unknown" or group.by == "site" or group.episodes < len(selection.rows)
    ]
    context |= {
        "measures": QUALITY,
        "shown": name,
        "measure": QUALITY[name],
        "groupings": GROUPINGS,
        "by": by,
        "kept_by_plot": [pair for pair in request.GET.dict().items() if pair[0] not in ("measure", "by")],
        "plot": strip_plot(QUALITY[name], [group for group in groups if group.by == by]),
        "table": [row for row in table if row["group"].by != "subject" or context["mixed"]],
        "never_recorded": [title for key, title in GROUPINGS.items() if all(row["group"].by != key for row in table)],
        "unknown_cpr": sum(not row["cpr_kind"] and not row["lack"] for row in selection.rows),
        "lacking": _lacking(reasons),
    }
    return render(request, "registry/quality.html", context)


def _lacking(reasons: dict[str, dict[str, int]]) -> list[dict[str, Any]]:
    """Return a row for the measures that are lacking for the same reasons in as many episodes."""
    alike: dict[tuple[tuple[str, int], ...], list[str]] = {}
    for each in QUALITY.values():
        if reasons[each.field]:
            alike.setdefault(tuple(reasons[each.field].items()), []).append(each.title.lower())
    return [{"titles": titles, "count": sum(dict(why).values()), "reasons": why} for why, titles in alike.items()]


@require_safe
def shocks(request: HttpRequest) -> HttpResponse:
    selection, context = _selected(request)
    found = shocks_of(selection, request.GET.get("order", ""))
    page = page_of(request, found)
    context |= {
        "page": page,
        "shocks": [_shown(shock, shock["of"]) for shock in page],
        "overall": [_texts(each, found.spread(each.field)) for each in SHOCK_PAUSES.values()],
        "with_shocks": found.episodes,
    }
    return render(request, "registry/shocks.html", context)


def _shown(shock: Row, episode: Row) -> Row:
    before, after = (min(shock[name] or 0, 30) + 5 for name in ("pre_shock_pause_s", "post_shock_pause_s"))
    return shock | {
        "pauses": [(each.heading, _text(each, shock)) for each in SHOCK_PAUSES.values()],
        "address": f"/episodes/{episode['id']}/?t={shock['time_s'] - before:.2f}&span={before + after:.2f}",
        "caveats": [CAVEATS[name] for name in episode["caveats"]],
    }


def _text(measure: Measure, row: Row) -> str:
    return "" if row[measure.field] is None else measure.text(row[measure.field])


@require_safe
def episode_quality(request: HttpRequest, episode_id: int) -> HttpResponse:
    """It measures the labels as they are now, as the episode's own page does, and so never waits for a worker."""
    user = user_of(request)
    episode = episode_for(user, episode_id)
    require_sight(user, episode)
    audit.record(user, "view", episode, [episode.site_id])
    measured = measure(episode)
    row, minutes = row_of(episode, measured.summary), minute_rows(measured)
    lacking: dict[str, list[str]] = {}
    for name, each in QUALITY.items():
        if reason := why_lacking(row, name):
            lacking.setdefault(reason, []).append(each.title.lower())
    drawn = (QUALITY[name] for name in ("fraction", "rate", "depth", "longest_pause"))
    context = {
        "episode": episode,
        "summary": measured.summary,
        "original": Episode.objects.visible_to(user).filter(pk=episode.copy_of_id or 0).first(),
        "caveats": [CAVEATS[name] for name in row["caveats"]],
        "figures": [
            (each, _text(each, row), each in SHOCK_PAUSES.values())
            for each in QUALITY.values()
            if row[each.field] is not None
        ],
        "lacking": lacking.items(),
        "plots": [plot for each in drawn if (plot := minute_plot(each, minutes, measured.shocks))],
        "minute_measures": BY_MINUTE,
        "minutes": [(minute, [(each, _text(each, minute)) for each in BY_MINUTE]) for minute in minutes],
        "shocks": [_shown({name: getattr(shock, name) for name in SHOCK_FIELDS}, row) for shock in measured.shocks],
    }
    return render(request, "registry/episode.html", context)
