"""A case's result in a few plain sentences."""

from collections.abc import Mapping
from typing import Any

from apps.dashboards.display import wording
from apps.dashboards.query.view import View
from apps.dashboards.report.material import BASIS_WORDS
from apps.pages.words import counted
from cprsignal.labels import RHYTHMS, SHOCKABLE

ADVICE = {"shock": "“shock”", "no-shock": "“no shock”", "inconclusive": "inconclusive"}


def words_of(view: View, row: Mapping[str, Any]) -> dict[str, str]:
    """Return what the page says of a case, beyond its row."""
    if view.study.counts_stops:
        return {"summary": _of_episode(row) if row["status"] == "done" else ""}
    summary = _of_advice(view, row) if row["status"] == "done" else ""
    return {"summary": summary, "rhythm": _rhythm_title(row), "basis": BASIS_WORDS.get(row["basis"], "")}


def _rhythm_title(row: Mapping[str, Any]) -> str:
    return RHYTHMS[row["rhythm"]].title if row["rhythm"] in RHYTHMS else row["rhythm"]


def _of_episode(row: Mapping[str, Any]) -> str:
    scored, missed, needless = (int(row[name]) for name in ("vf_onsets", "missed_vf", "needless_stops"))
    vf = "No VF during compressions lasted long enough to be scored."
    if not scored and not row["too_brief"]:
        vf = "No VF during compressions was scored."
    elif scored:
        stretches = counted(scored, "stretch", "stretches")
        vf = f"The advice to stop compressions caught {scored - missed:,} of {stretches} of VF"
        vf += f", and missed {missed:,}." if missed else "."
    if not row["non_shockable_s"]:
        return f"{vf} Needless stops are not measured: no advice during compressions fell on a non-shockable rhythm."
    seconds = row["non_shockable_s"]
    time = wording.number(seconds, 0, "s") if seconds < 120 else wording.number(seconds / 60, 1, "min")
    stops = counted(needless, "needless stop was", "needless stops were") if needless else "No needless stop was"
    return f"{vf} {stops} advised in {time} of compressions over non-shockable rhythms."


def _of_advice(view: View, row: Mapping[str, Any]) -> str:
    if not row["group"]:
        return ""
    right = "shock" if row["rhythm_class"] == SHOCKABLE else "no-shock"
    name = _rhythm_title(row)
    rhythm = f"The rhythm is labelled as {name[:1].lower()}{name[1:]}, so the right advice is {ADVICE[right]}."
    before, after = ADVICE[row["advice_mixed"]], ADVICE[row["advice_filtered"]]
    in_pause = row.get("condition") == "pause"
    if in_pause or not view.arm.filter:
        return f"{rhythm} {'In this pause' if in_pause else 'During compressions'}, the advice was {before}."
    if before == after:
        return f"{rhythm} During compressions, the advice was {before}, both with and without the filter."
    return f"{rhythm} During compressions, the advice was {before} without the filter and {after} with it."
