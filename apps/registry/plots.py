"""Where the marks of the plots go, as percentages of their width and height. The templates draw them at any size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from django.utils.safestring import SafeString, mark_safe

from apps.registry.caveats import CAVEATS
from apps.registry.groups import Group
from apps.registry.measures import Measure
from apps.registry.models import Shock
from apps.registry.selection import Row

GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread the points evenly, and each episode keeps its place.


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    step: float

    def at(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    def between(self, low: float, high: float) -> dict[str, str]:
        return {"start": f"{self.at(low):g}", "length": f"{self.at(high) - self.at(low):g}"}

    @property
    def ticks(self) -> list[tuple[str, str]]:
        values = (self.low + self.step * place for place in range(round((self.high - self.low) / self.step) + 1))
        return [(f"{self.at(value):g}", f"{value:,g}") for value in values]


def axis_for(measure: Measure, values: Sequence[float], steps: int = 6) -> Axis:
    """Return an axis with round ends that holds the values and the guidelines' range."""
    if measure.unit == "%":
        return Axis(0, 100, 20 if steps > 4 else 50)
    held = [*values, *((measure.guideline[0] - 5, measure.guideline[1] + 5) if measure.guideline else (0, 5))]
    rough = (max(held) - min(held)) / steps
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return Axis(step * math.floor(min(held) / step), step * math.ceil(max(held) / step), step)


def strip_plot(measure: Measure, groups: list[Group]) -> dict[str, Any] | None:
    """Return a strip of points for each group, with its median and quartiles, or None if nothing is measured."""
    values = [row[measure.field] for group in groups for row in group.rows if row[measure.field] is not None]
    if not values:
        return None
    axis, strips = axis_for(measure, values), []
    for group in groups:
        spread = group.measures[measure.field]
        points = "".join(_point(row, measure, axis) for row in group.rows if row[measure.field] is not None)
        strip = {"title": group.title, "episodes": group.episodes, "spread": spread, "points": _own_markup(points)}
        if spread.median is not None:
            strip["median"] = f"{axis.at(spread.median):g}"
        if spread.lower_quartile is not None and spread.upper_quartile is not None:
            strip["box"] = axis.between(spread.lower_quartile, spread.upper_quartile)
        strips.append(strip)
    band = measure.guideline and axis.between(*measure.guideline)
    return {"ticks": axis.ticks, "band": band, "strips": strips, "crowded": len(values) > 100 * len(groups)}


def _point(row: Row, measure: Measure, axis: Axis) -> str:
    value, caveats = row[measure.field], "".join(f". {CAVEATS[name].title}" for name in row["caveats"])
    return (
        f'<a href="/episodes/{row["id"]}/quality/" tabindex="-1"{" class=caveat" if caveats else ""}>'
        f"<title>Episode {row['id']}: {measure.with_unit(value)}{caveats}</title>"
        f'<circle cx="{axis.at(value):g}%" cy="{14 + 72 * (row["id"] * GOLDEN % 1):.0f}%" r="4"/></a>'
    )


def _own_markup(points: str) -> SafeString:
    """Thousands of points are too slow for a template. They hold numbers and our own words, and no user's text."""
    return mark_safe(points)


def minute_plot(measure: Measure, minutes: list[Row], shocks: list[Shock]) -> dict[str, Any] | None:
    """Return a point for each minute that has the measure, or None if none has."""
    if not (known := [minute for minute in minutes if minute[measure.field] is not None]):
        return None
    up, last = axis_for(measure, [minute[measure.field] for minute in known], steps=4), minutes[-1]["minute"]
    down, across = Axis(up.high, up.low, -up.step), Axis(0.5, last + 0.5, 1)
    step = next((step for step in (1, 2, 5, 10, 20, 30) if last / step <= 10), 60 * math.ceil(last / 600))
    places = (across.at(0.5 + (shock.time_s - minutes[0]["start_s"]) / 60) for shock in shocks)
    return {
        "measure": measure,
        "levels": down.ticks,
        "ticks": [(f"{across.at(number):g}", number) for number in range(step, last + 1, step)],
        "band": measure.guideline and down.between(*reversed(measure.guideline)),
        "shocks": [f"{place:g}" for place in places if 0 <= place <= 100],
        "points": [
            {"minute": each, "x": f"{across.at(each['minute']):g}", "y": f"{down.at(each[measure.field]):g}"}
            | {"text": measure.with_unit(each[measure.field]), "in_part": each["arrest_s"] < 30}
            for each in known
        ],
    }
