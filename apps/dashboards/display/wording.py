"""Numbers and methods in words, the same in every panel."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from apps.pages.words import MISSING as MISSING
from apps.pages.words import RHYTHM_WORDS as RHYTHM_WORDS
from apps.pages.words import counted as counted
from apps.pages.words import listed as listed
from apps.pages.words import number as number
from apps.pages.words import percent as percent
from apps.runs.catalogue import look_ahead_text
from apps.runs.models import Arm
from apps.runs.studies.base import TRAINED_ON
from cprsignal.filters import FILTERS
from cprsignal.labels import ASY, NASY, SHOCKABLE
from cprsignal.statistics import LEAST_PATIENTS, Estimate
from cprsignal.studies.arms import STAGES

NO_INTERVAL = "no interval"
STAGE_TITLES = dict(zip(STAGES, ("Clean", "Corrupted", "Filtered"), strict=True))
CONDITION_TITLES = {"cpr": "During compressions", "pause": "In pauses"}
CLASS_WORDS = {SHOCKABLE: "shockable rhythm", NASY: "organised rhythm", ASY: "asystole"}
CLASS_TITLES = {SHOCKABLE: "Shockable", NASY: "Organised", ASY: "Asystole"}
# Files and the API keep the papers' letters, and pages say these.
GROUP_TITLES = {"I": "Right both times", "R": "Recovered", "M": "Missed", "N": "Wrong both times"}


def rhythms_in_words(codes: str) -> str:
    """Spell out a list such as "slow VT, NSR, VEA"."""
    return listed(RHYTHM_WORDS.get(code, code) for code in codes.split(", ")) if codes else ""


def rhythm_key(codes: Iterable[str]) -> list[str]:
    """Return the note under a figure or table that has room for the codes alone."""
    parts = [f"{code}, {RHYTHM_WORDS[code]}" for code in codes if code in RHYTHM_WORDS]
    return [f"{'; '.join(parts)}."] if parts else []


def change_title(group: str, shockable: bool, rhythm: str = "VF") -> str:
    """Say what the recovered ("R") or the missed ("M") cases mean for the patient."""
    if shockable:
        return f"{rhythm} now {'caught' if group == 'R' else 'lost'}"
    return f"False shocks {'avoided' if group == 'R' else 'caused'}"


def outcome(row: Mapping[str, Any]) -> str:
    """Say what filtering did to one case, as in "Recovered: VF now caught"."""
    group, shockable = row["group"], row["rhythm_class"] == SHOCKABLE
    if group not in ("R", "M"):
        return GROUP_TITLES.get(group, MISSING)
    if shockable:
        meaning = change_title(group, True, "VT" if row["rhythm"] == "VT" else "VF")
    elif "inconclusive" in (row["advice_mixed"], row["advice_filtered"]):  # No shock was advised either time.
        meaning = "no longer inconclusive" if group == "R" else "now inconclusive"
    else:
        meaning = change_title(group, False).lower().replace("shocks", "shock")
    return f"{GROUP_TITLES[group]}: {meaning}"


def level(snr_db: float) -> str:
    return f"{snr_db:zg} dB".replace("-", "−")


def scope(snr_db: float | None, window_s: float | None, condition: str | None) -> str:
    """Return the words that end a title, such as " at −3 dB" or " on 10 s windows"."""
    if window_s is not None:
        return f" on {window_s:g} s windows{' in pauses' if condition == 'pause' else ''}"
    return "" if snr_db is None else f" at {level(snr_db)}"


def whole_percent(share: float) -> str:
    """Give a share in whole per cent, or more finely where that would round it to all or none."""
    return percent(share) if 0 < share < 1 and round(100 * share) in (0, 100) else f"{share:.0%}"


def points(difference: float) -> str:
    """Give a difference of shares in percentage points with its sign, which is kept where it rounds to zero."""
    return f"{100 * difference:+.1f}".replace("-", "−") if difference else "0.0"


def share_limits(low: float | None, high: float | None) -> str:
    return NO_INTERVAL if low is None or high is None else f"{100 * low:.1f}–{100 * high:.1f}"


def mean_limits(found: Estimate) -> str:
    return NO_INTERVAL if found.low is None else f"{number(found.low)} to {number(found.high)}"


def share_detail(found: Estimate) -> str:
    """Return a share's confidence interval, or its counts where the patients are too few for one."""
    if found.low is None and found.value is not None:
        return f"{round(found.value * found.cases):,} of {found.cases:,}"
    return share_limits(found.low, found.high)


def mean_detail(found: Estimate) -> str:
    return counted(found.ecg_patients, "patient") if found.low is None else mean_limits(found)


def p_value(p: float | None) -> str:
    return MISSING if p is None else "< 0.001" if p < 0.001 else f"{p:.3f}"


def band(edges_hz: Sequence[float]) -> str:
    return "{:g}–{:g} Hz".format(*edges_hz)


def moment(when: datetime | None) -> str:
    """Give a time in UTC, as a report is read away from its server's time zone."""
    return f"{when.astimezone(UTC):%Y-%m-%d %H:%M} UTC" if when else MISSING


def sentences(note: str) -> list[str]:
    return [sentence for sentence in re.split(r"(?<=\.) (?=[A-Z])", note) if sentence]


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def natural_order(name: str) -> list[str | int]:
    """Return a sort key that puts CPR 2 before CPR 10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", name))]


def methods_of_arm(arm: Arm, filtered: bool = True) -> str:
    """Name an arm in a sentence. Its label leaves out an advisor that all arms share."""
    if not (arm.filter and filtered):
        advisor = arm.title.partition(" + ")[2] or arm.advisor  # The label has the settings of a sweep.
        return f"{advisor or 'the ECG'} with no filter"
    return arm.title if arm.advisor in arm.label else f"{arm.title} + {arm.advisor}"


def _methods(arm: Arm, advisor: bool) -> list[str]:
    return [arm.filter, arm.advisor] if advisor else [arm.filter]


def outside_methods(arm: Arm) -> dict[str, str]:
    """Return what each of an arm's outside methods declares that it was trained on, by its name."""
    return {getattr(arm, role): TRAINED_ON[declared["trained_on"]] for role, declared in arm.outside.items()}


def tuned_note(arms: Iterable[Arm], advisor: bool = True) -> str:
    """Return a warning if these arms' filters or advisors were, or may have been, trained on the run's recordings."""
    tuned: dict[str, int] = {}
    outside = []
    for arm in arms:
        for name in _methods(arm, advisor):
            count = len(arm.tuned_on.get(name, ()))
            if name in arm.undeclared:
                outside.append(f"The outside method {name} does not declare what it was trained on.")
            elif count and name in outside_methods(arm):
                outside.append(
                    f"The outside method {name} declares that it was trained on {count:,} of this run's recordings."
                )
            elif count:
                tuned[name] = count
    methods = {count: ", ".join(name for name in tuned if tuned[name] == count) for count in tuned.values()}
    installed = [f"Tuned on {count} of this run's recordings: {names}." for count, names in methods.items()]
    return " ".join([*installed, *dict.fromkeys(outside)])


def reference(arm: Arm) -> tuple[str, str]:
    """Return what the arm's filter needs besides the ECG, and how far it looks ahead."""
    if not arm.filter:
        return MISSING, MISSING
    if "filter" in arm.outside:
        return "not declared", "not declared"
    try:
        method = FILTERS[arm.filter]
        return method.reference, look_ahead_text(method, method.completed(arm.parameters))
    except ValueError:  # a plug-in that has gone
        return "not declared", "not declared"


class Standing(str):
    """A panel's note that a run's page leaves out, because its top says it once. The API keeps it in the panel."""


def note_of(found: Estimate, text: str) -> str:
    """Return a sentence of an estimate's note, as `Standing` if it is that the patients are too few."""
    return Standing(text) if found.ecg_patients < LEAST_PATIENTS else text


class Notes:
    """Gathers what qualifies a table's confidence intervals, each sentence once."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def add(self, found: Estimate) -> None:
        for text in sentences(found.note) if found.cases else ():
            if text not in self.lines:
                self.lines.append(note_of(found, text))
