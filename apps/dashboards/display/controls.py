"""The filter bar: what there is to choose from in a run, and what is chosen."""

from dataclasses import dataclass
from typing import Any, TypedDict

from apps.dashboards.display import wording
from apps.dashboards.display.panel import Cell
from apps.dashboards.models import Verdict
from apps.dashboards.query.grid import SPLITS
from apps.dashboards.query.selection import ECG_FILTERS
from apps.dashboards.query.subgroups import in_run, titles
from apps.dashboards.query.view import View
from cprsignal.labels import RHYTHMS
from cprsignal.statistics import AHA_GOALS

# Filters that only a link sets. Each shows as a chip that takes it off again.
CHIPS = {
    "rhythm_class": "Class: {}",
    "aha_class": "AHA class: {}",
    "ecg": "Only {}",
    "status": "Status: {}",
    "cause": "Cause: {}",
    "clean": "Advice on clean ECG: {}",
    "mixed": "Advice before filtering: {}",
    "filtered": "Advice after filtering: {}",
    "seeded": "One random case per patient and class",
    "having": "With {}",
    "depth_from": "Depth from {} mm",
    "depth_to": "Depth under {} mm",
    "probability_from": "Score from {:.3g}",
    "verdict": "Verdict: {}",
    "snr_from": "Estimated SNR from {}",
    "snr_to": "Estimated SNR under {}",
    "end_from": "Ending from {:,.0f} s",
    "end_to": "Ending by {:,.0f} s",
    "threshold": "Threshold {!r}",
    "every_snr": "Every {}",
}
_OUTCOMES = wording.GROUP_TITLES | {
    "R": "Recovered: VF now caught, or a false shock avoided",
    "M": "Missed: VF now lost, or a false shock caused",
}


@dataclass(frozen=True)
class Menu:
    name: str
    title: str
    choices: list[tuple[str, str]]
    chosen: list[str]

    @property
    def summary(self) -> str:
        if len(self.chosen) == 1:
            return dict(self.choices).get(self.chosen[0], self.chosen[0]).partition(": ")[0]
        return f"{len(self.chosen)} chosen" if self.chosen else "All"


class Controls(TypedDict):
    """The context of dashboards/controls.html."""

    menus: list[Menu]
    folded: list[Menu]  # the subgroups that share one menu
    folded_chosen: int
    steps: list[tuple[float, str]]  # each input SNR or window length, and its text
    hidden: list[tuple[str, Any]]  # what the address holds and the bar has no control for
    chips: list[Cell]
    cleared: str  # the address without its filters, if it has any


def _menus(view: View, choices: dict[tuple[str, str], list[tuple[str, str]]]) -> list[Menu]:
    """Make a menu for each name and title that has something to choose between, or has been chosen from."""
    menus = [Menu(name, title, own, getattr(view.selection, name)) for (name, title), own in choices.items()]
    return [menu for menu in menus if len(menu.choices) > 1 or menu.chosen]


def _rhythm_choice(code: str) -> str:
    """A closed menu and the report show what stands before a colon, so only a well-known code stands there."""
    if words := wording.RHYTHM_WORDS.get(code):
        return f"{words.capitalize()} ({code})"
    return f"{code}: {RHYTHMS[code].title}"


def controls_of(view: View) -> Controls:
    grid, selection = view.grid, view.selection
    rhythms = grid.ecgs.found("rhythm")
    records = zip(grid.records["key"].tolist(), grid.records["name"].tolist(), strict=True)
    sides = {SPLITS[side] for side in range(1, len(SPLITS)) if (grid.splits == side).any()}
    advised = view.stages and view.arm.advisor
    choices = {
        ("site", "Site"): [(site, site) for site in grid.ecgs.found("site")],
        ("rhythm", "Rhythm"): [(name, _rhythm_choice(name)) for name in RHYTHMS if name in rhythms],
        ("device", "Device"): [(device, device) for device in grid.ecgs.found("device")],
        ("group", "Outcome"): list(_OUTCOMES.items()) if advised else [],
        ("record", "CPR record"): sorted(
            (pair for pair in records if pair[0]), key=lambda pair: wording.natural_order(pair[1])
        ),
        ("split", "Split"): [(side, side) for side in SPLITS if side in sides],
    }
    subgroups = {
        (name, title): [(word, word) for word in in_run(view, name)]
        for name, title in titles().items()
        if name not in ECG_FILTERS
    }
    menus, folded = _menus(view, choices), _menus(view, subgroups)
    in_form = {"arm", "snr", "window_s", "condition", "map_page", *(menu.name for menu in (*menus, *folded))}
    if view.study.estimates_snr:
        in_form |= {"snr_from", "snr_to"}
    kept = {name: value for name, value in selection.given.items() if name not in in_form}
    return {
        "menus": menus,
        "folded": folded,
        "folded_chosen": sum(len(menu.chosen) for menu in folded),
        "steps": [(step, view.study.scale.text(step).partition(" ")[0]) for step in view.steps],
        "hidden": [
            (name, each) for name, value in kept.items() for each in (value if isinstance(value, list) else [value])
        ],
        "chips": [_chip(view, name, value) for name, value in kept.items() if name in CHIPS],
        "cleared": selection.cleared().query if selection.cleared() != selection.changed(map_page=1) else "",
    }


def narrowing(view: View) -> list[str]:
    """Say in words each filter that leaves out some of an arm's cases at one SNR or window length."""
    shown = controls_of(view)
    words = [
        f"{menu.title}: {', '.join(dict(menu.choices).get(one, one).partition(': ')[0] for one in menu.chosen)}"
        for menu in (*shown["menus"], *shown["folded"])
        if menu.chosen
    ]
    others = CHIPS.keys() - {"every_snr", "threshold"}
    return words + [_chip(view, name, value).text for name, value in view.selection.given.items() if name in others]


def _chip(view: View, name: str, value: Any) -> Cell:
    words = {
        "ecg": lambda key: next(iter(view.grid.ecgs.found("name", view.grid.ecgs.among("key", key))), key),
        "rhythm_class": lambda key: wording.CLASS_WORDS.get(key, key),
        "snr_from": wording.level,
        "snr_to": wording.level,
        "every_snr": lambda _: view.study.scale.title,
        "aha_class": lambda key: AHA_GOALS[key].title if key in AHA_GOALS else key,
        "verdict": lambda key: dict(Verdict.Kind.choices).get(key, key),
        "cause": lambda number: dict(enumerate(view.grid.cause_texts)).get(number, "")[:60],
        "having": lambda key: {"vf_onsets": "VF"}.get(key) or key.replace("_", " ").replace("vf", "VF"),
    }.get(name, lambda same: same)
    shown = ", ".join(map(words, value)) if isinstance(value, list) else words(value)
    without = view.selection.changed(**{name: type(view.selection).model_fields[name].default})
    return Cell(CHIPS[name].format(shown), view=without.query)
