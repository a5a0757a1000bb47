"""What reviewers made of the cases, and the cases that have no score."""

from collections import Counter

import numpy as np

from apps.dashboards.display import figures, wording
from apps.dashboards.display.panel import Cell, Panel, Table
from apps.dashboards.models import Verdict
from apps.dashboards.panels.estimates import everywhere
from apps.dashboards.query.selection import query
from apps.dashboards.query.view import View
from apps.pages.palette import BLUE

MOST_CAUSES = 20


def verdicts(view: View) -> Panel:
    title = "Reviewers' verdicts"
    given = {kind for arm, _, kind in view.verdicts if arm == view.arm.position}
    if not given:
        hint = "Open a missed case and give it one."
        return Panel("verdicts", title, empty="No case of this method has a verdict yet.", hint=hint)
    counts = [_count(view, verdict=kind) if kind in given else 0 for kind in Verdict.Kind.values]
    data = [{"verdict": words, "cases": count} for words, count in zip(Verdict.Kind.labels, counts, strict=True)]
    hovers = [
        figures.hover(f"{row['verdict']}: {wording.counted(count, 'case')}")
        for row, count in zip(data, counts, strict=True)
    ]
    link, points = view.cases(every_snr=bool(view.steps)).query, [query(verdict=kind) for kind in Verdict.Kind.values]
    look = {
        "orientation": "h",
        "marker": {"color": BLUE},
        "text": counts,
        "textposition": "outside",
        "cliponaxis": False,
    }
    bars = figures.marks("bar", "", counts, range(len(counts)), hovers, link, points, **look)
    x = figures.axis("Cases", range=[0, 1.1 * max(1, *counts)], tickformat=",d", dtick=max(1, round(max(counts) / 5)))
    y = figures.named_axis("", Verdict.Kind.labels, range=[len(counts) - 0.5, -0.5], ticklabelstandoff=6)
    caption = f"{view.arm.title} {everywhere(view)}".strip() + ". A case may have several."
    return Panel("verdicts", title, caption, figures.figure([bars], x, y, 200), data=data)


def _count(view: View, **narrower: str) -> int:
    return sum(int(np.count_nonzero(outcomes)) for _, outcomes in view.at_every_level(**narrower))


def not_scored(view: View) -> Panel:
    found: Counter[tuple[int, str, int]] = Counter()
    for arm in view.arms:
        if not view.grid.causes[arm.position].any():
            continue
        for status in ("failed", "excluded"):
            for cases, outcomes in view.at_every_level(arm=arm.position, status=status):
                found.update(
                    (arm.position, status, cause) for cause in cases.cut(view.grid.causes)[outcomes > 0].tolist()
                )
    if not found:
        return Panel("not-scored", "Not scored", empty="No case failed or was excluded, in any method.")
    rows: list[list[Cell]] = []
    data = []
    for (position, status, cause), count in found.most_common():
        label, text = view.arms[position].label, str(view.grid.cause_texts[cause])
        data.append({"arm": label, "status": status, "cause_number": cause, "cause": text, "cases": count})
        if len(rows) < MOST_CAUSES:
            link = view.cases(arm=position, status=status, cause=cause, every_snr=bool(view.steps)).query
            badge = "bad" if status == "failed" else "plain"
            rows.append(
                [Cell(view.arms[position].title), Cell(status, badge=badge), Cell(text), Cell(f"{count:,}", cases=link)]
            )
    caption = f"In every method {everywhere(view)}".strip() + ". These cases are in no share and no mean."
    notes = [f"The dashboard's CSV file has {len(data) - len(rows):,} more rows."] if len(data) > len(rows) else []
    return Panel(
        "not-scored",
        "Not scored",
        caption,
        table=Table(["Method", "Status", "Cause", "Cases"], rows, 3),
        data=data,
        notes=notes,
    )
