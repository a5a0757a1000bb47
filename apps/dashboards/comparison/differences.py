"""What a comparison finds, as numbers. Every difference is B minus A, on the cases that both sides scored."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apps.dashboards.comparison.matching import Match, Sides
from apps.dashboards.panels.estimates import SHARES, SNR_TITLES
from apps.dashboards.query.outcomes import ADVISED
from apps.dashboards.query.run_slice import Mask
from apps.dashboards.query.view import View
from cprsignal.labels import RHYTHMS
from cprsignal.statistics import Estimate, difference_interval, mcnemar, mean_interval, one_per_patient

# A pipeline's error, what must be above zero for an episode to be open to it, and the titles of its share and mean.
ERRORS = {
    "missed_vf": ("vf_onsets", "Episodes with no missed VF", "Missed VF"),
    "needless_stops": ("non_shockable_s", "Episodes with no needless stop", "Needless stops"),
}
SHARE = "share"


@dataclass(frozen=True)
class McNemar:
    """On one seeded case for each patient. `only_a` counts those that A got right and B did not."""

    patients: int
    only_a: int
    only_b: int
    p: float


@dataclass(frozen=True)
class Difference:
    """`unit` is "share" (from 0 to 1), "dB" or "per episode". Only a share has a test."""

    key: str
    title: str
    unit: str
    a: float | None
    b: float | None
    difference: Estimate
    mcnemar: McNemar | None
    covers: list[str]
    inconclusive_a: int = 0
    inconclusive_b: int = 0


@dataclass(frozen=True)
class Overlap:
    """`shared` is `compared` + `relabelled` + `unscored`. The last four say why a case is unscored, and may overlap."""

    only_a: int
    only_b: int
    shared: int
    compared: int
    relabelled: int
    unscored: int
    failed_a: int
    failed_b: int
    excluded_a: int
    excluded_b: int


def differences_of(match: Match) -> list[Difference]:
    if match.sides.study.counts_stops:
        return _errors(match)
    found = []
    advised, right, unsure = (match.masks(filtered=answers) for answers in (ADVISED, "right", "inconclusive"))
    for key, (title, classes) in SHARES.items():
        own = match.compared & advised[0] & advised[1] & np.isin(match.ecgs("rhythm_class"), classes)[:, None]
        found.append(_difference(match, key, title, SHARE, right, own, [int((own & side).sum()) for side in unsure]))
    for key in ("delta_snr_db", "snr_out_db") if match.sides.study.scores_snr else ():
        a, b = match.measured(key)
        found.append(_difference(match, key, SNR_TITLES[key], "dB", (a, b), match.compared & np.isfinite(b - a)))
    return found


def _errors(match: Match) -> list[Difference]:
    shares, means = [], []
    for key, (exposure, share_title, mean_title) in ERRORS.items():
        (a, b), (open_a, open_b) = match.measured(key), match.measured(exposure)
        own = match.compared & ((open_a > 0) | (open_b > 0))
        shares.append(_difference(match, f"no_{key}", share_title, SHARE, (a == 0, b == 0), own))
        means.append(_difference(match, key, mean_title, "per episode", (a, b), own))
    return shares + means


def _difference(
    match: Match,
    key: str,
    title: str,
    unit: str,
    values: tuple[NDArray[Any], NDArray[Any]],
    own: Mask,
    inconclusive: list[int] | None = None,
) -> Difference:
    a, b = (np.where(own, side, 0).astype(float) for side in values)
    found = match.a.interval(difference_interval if unit == SHARE else mean_interval, b - a, own)
    mean_a, mean_b = (float(side.sum() / found.cases) if found.cases else None for side in (a, b))
    test = _mcnemar(match, *values, own) if unit == SHARE and found.cases else None
    rhythms = set(match.ecgs("rhythm")[own.any(axis=1)].tolist())
    covers = [rhythm for rhythm in RHYTHMS if rhythm in rhythms]
    return Difference(key, title, unit, mean_a, mean_b, found, test, covers, *inconclusive or ())


def _mcnemar(match: Match, right_a: Mask, right_b: Mask, own: Mask) -> McNemar:
    row, column = np.nonzero(own)
    patients, keys = match.ecgs("patient")[row], match.keys[row, column].astype(str)
    drawn = one_per_patient(patients, keys=keys, seed=match.a.view.seed)
    a, b = (right[row[drawn], column[drawn]] for right in (right_a, right_b))
    only_a, only_b = int((a & ~b).sum()), int((b & ~a).sum())
    return McNemar(len(drawn), only_a, only_b, mcnemar(only_b, only_a).p)


def _overlap(parts: list[tuple[Match, Mask]], cases_a: int, cases_b: int) -> Overlap:
    """Add up the overlap of several matches. Each comes with a mask of the cases to count."""
    counts = np.zeros(8, int)
    for match, counted in parts:
        unscored = match.shared & ~match.relabelled & ~match.compared
        causes = [unscored & side for status in ("failed", "excluded") for side in match.masks(status=status)]
        counts += [
            (mask & counted).sum() for mask in (match.shared, match.compared, match.relabelled, unscored, *causes)
        ]
    shared, *others = counts.tolist()
    return Overlap(cases_a - shared, cases_b - shared, shared, *others)


def overlap_at(match: Match) -> Overlap:
    return _overlap([(match, match.shared)], match.a.count(), match.b.count())


def whole_overlap(sides: Sides) -> Overlap:
    """Count over every input SNR or window length. A mixture over asystole stands at every SNR, and counts once."""
    first, *others = [sides.at(step) for step in sides.steps_or_none]
    parts = [(match, ~match.ecgs("own_amplitude")[:, None] if sides.a.levels else match.shared) for match in others]
    return _overlap([(first, first.shared), *parts], _cases(sides.a), _cases(sides.b))


def _cases(view: View) -> int:
    parts = (
        outcomes for cases, outcomes in view.at_every_level() if cases.selection.condition == view.selection.condition
    )
    return sum(int(np.count_nonzero(outcomes)) for outcomes in parts)
