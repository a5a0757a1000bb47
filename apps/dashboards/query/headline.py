"""The numbers at the top of a run."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import model_serializer

from apps.dashboards.query.outcomes import ADVISED, decisions
from apps.dashboards.query.run_slice import NON_SHOCKABLE, RunSlice, Share
from apps.dashboards.query.view import View
from apps.datasets.curation.cohort import animals_among
from cprsignal.labels import ASY, CLASSES, SHOCKABLE
from cprsignal.statistics import (
    GROUPS,
    AhaRow,
    Estimate,
    aha_table,
    rate_interval,
    share_interval,
    summarise,
)
from cprsignal.studies.arms import STAGES


@dataclass(frozen=True)
class Counts:
    """`cases` is `scored` + `failed` + `excluded`. The others count only what is scored."""

    cases: int
    scored: int
    failed: int
    excluded: int
    own_amplitude: int  # mixtures over asystole, which stand at every SNR
    ecgs: int  # clean ECGs, pairs or whole episodes
    patients: int
    records: int
    record_patients: int
    automatic: int  # CPR records, pairs or episodes whose compressions were detected, not marked
    simulated: bool


@dataclass(frozen=True)
class Spread:
    """`statistics.Summary` with its names kept in JSON."""

    n: int
    mean: float
    sd: float | None
    minimum: float
    q1: float
    median: float
    q3: float
    maximum: float


@dataclass(frozen=True)
class AhaLine(AhaRow):
    """A row of the AHA's table at one stage.

    `verdict` may also be "withheld": for cases chosen by their outcome, and for a sample that has animals in it.
    """

    stage: str
    on_mixtures: bool
    animals: int  # of the sample

    @model_serializer
    def flat(self) -> dict[str, Any]:
        """Return the row as the API and the CSV file give it, with its goal's fields beside its own."""
        goal = self.goal._asdict()
        goal["goal_lower_limit"] = goal.pop("lower_limit")
        own = {name: value for name, value in vars(self).items() if name != "goal"}
        return {"aha_class": self.aha_class} | goal | own


@dataclass(frozen=True)
class TwoStage:
    """Advice with "inconclusive" read as "pause needed": the share of cases decided, and of those the share right."""

    decided: Estimate
    right: Estimate
    pause_needed: int


@dataclass(frozen=True)
class Level:
    """A measure in dB."""

    mean: Estimate
    spread: Spread | None


@dataclass(frozen=True)
class Pipeline:
    hours: float  # of advice under compressions on a non-shockable rhythm: the time open to needless stops
    vf_onsets: int
    missed_vf: int
    stops: int
    needless_stops: int
    unknown_stops: int  # where the labels do not say whether they were needless
    too_brief: int  # stretches of VF with too little time under compressions to score
    inconclusive_s: float
    vf_caught: Estimate
    needless_stops_per_hour: Estimate
    delay_s: Spread | None


@dataclass(frozen=True)
class Headline:
    """One arm at one input SNR or window length. Shares are by stage: clean, mixed and filtered."""

    arm: int
    snr_db: float | None
    window_s: float | None
    condition: str | None
    threshold: float | None
    counts: Counts
    sensitivity: dict[str, Share]
    specificity: dict[str, Share]
    specificity_covers: list[str]
    classes: dict[str, dict[str, Share]]  # the share of right advice in shockable, nASY and ASY apart
    missing_classes: list[str]  # those with no scored case
    two_stage: dict[str, TwoStage]  # at the selection's stage: for each class, "non-shockable" and "all"
    snr_in_db: Level
    snr_out_db: Level
    delta_snr_db: Level
    groups: dict[str, dict[str, int]]  # for each rhythm class, and for "all"
    aha: list[AhaLine]
    pipeline: Pipeline | None


def headline_of(view: View) -> Headline:
    cases, selection = view.cases(), view.selection
    judged: str = selection.stage
    shockable, other = cases.where(rhythm_class=SHOCKABLE), cases.where(rhythm_class=NON_SHOCKABLE)
    classes = {name: cases.where(rhythm_class=name) for name in CLASSES}
    with_snr = cases.with_snr
    levels = {
        name: Level(with_snr.estimate(name), _spread(with_snr.measured(name)))
        for name in ("snr_in_db", "snr_out_db", "delta_snr_db")
    }
    return Headline(
        arm=view.arm.position,
        snr_db=selection.snr,
        window_s=selection.window_s,
        condition=selection.condition,
        threshold=selection.threshold,
        counts=counts_of(cases),
        sensitivity={stage: shockable.share(stage) for stage in STAGES},
        specificity={stage: other.share(stage) for stage in STAGES},
        specificity_covers=other.rhythms,
        classes={name: {stage: own.share(stage) for stage in STAGES} for name, own in classes.items()},
        missing_classes=missing_classes(cases),
        two_stage={
            name: TwoStage(*own.decided(judged), own.count(**{judged: "inconclusive"}))
            for name, own in (classes | {"non-shockable": other, "all": cases}).items()
        },
        groups={
            name: {group: own.count(group=group) for group in GROUPS}
            for name, own in ({"all": cases} | classes).items()
        },
        aha=aha_rows(cases, selection.stage),
        pipeline=pipeline_of(cases) if view.study.counts_stops else None,
        **levels,
    )


def missing_classes(cases: RunSlice) -> list[str]:
    """Return the rhythm classes with no scored case. A whole episode has those that it holds under compressions."""
    column = "classes_under_cpr" if cases.view.study.counts_stops else "rhythm_class"
    found = " ".join(cases.grid.ecgs.found(column, cases.rows[cases.scored.any(axis=1)])).split()
    return [name for name in CLASSES if name not in found]


def _spread(values: np.ndarray) -> Spread | None:
    return Spread(*found) if (found := summarise(values)) else None


def counts_of(cases: RunSlice) -> Counts:
    done = cases.where(status="done")
    records = done.records("patient") if cases.view.study.has_cpr_records else np.empty(0)
    ecgs = done.rows[done.scored.any(axis=1)]
    # The windows of an episode share its segment, which counts once.
    segments, first = np.unique(cases.grid.ecgs.arrays["key"][ecgs], return_index=True)
    automatic = done.records("automatic") if len(records) else cases.grid.ecgs["automatic"][ecgs[first]]
    return Counts(
        cases=cases.count(),
        scored=done.count(),
        failed=cases.count(status="failed"),
        excluded=cases.count(status="excluded"),
        own_amplitude=done.where(rhythm_class=ASY).count() if len(records) else 0,
        ecgs=len(segments),
        patients=done.patients,
        records=len(records),
        record_patients=len(np.unique(records)),
        automatic=int(automatic.sum()),
        simulated=bool(done.ecgs("simulated").any() or done.records("simulated").any()),
    )


def aha_rows(cases: RunSlice, stage: str) -> list[AhaLine]:
    """Return the AHA's table. Cases chosen by their outcome can earn no verdict, and nor can animals."""
    drawn = cases.where(seeded="aha_class")
    row, column = np.nonzero(drawn.mask(**{stage: ADVISED}))
    classes, patients = (cases.grid.ecgs.at(name, drawn.rows[row]) for name in ("aha_class", "patient"))
    advice = decisions(drawn.outcomes[row, column], stage, drawn.shockable[row, 0])
    species = cases.grid.ecgs.at("species", drawn.rows[row])
    of_animals = classes[np.isin(species, animals_among(species.tolist()))].tolist()
    rows, on_mixtures = [], cases.view.study.has_cpr_records and stage != "clean"
    for found in aha_table(classes, advice, patients):
        # The table was given the drawn cases alone, so it cannot know how many they were drawn from.
        found = replace(found, cases=cases.where(aha_class=found.aha_class).count(status="done"))
        animals = of_animals.count(found.aha_class)
        if (cases.selection.by_outcome or animals) and found.verdict in ("pass", "fail"):
            found = replace(found, verdict="withheld")
        rows.append(AhaLine(**vars(found), stage=stage, on_mixtures=on_mixtures, animals=animals))
    return rows


def delays_of(cases: RunSlice) -> np.ndarray:
    delays = cases.grid.delays
    return delays["seconds"][
        (delays["arm"] == cases.arm.position) & np.isin(delays["ecg"], cases.rows[cases.scored[:, 0]])
    ]


def pipeline_of(cases: RunSlice) -> Pipeline:
    names = ("non_shockable_s", "vf_onsets", "missed_vf", "needless_stops")
    seconds, onsets, missed, needless = (np.nan_to_num(cases.values(name)) for name in names)
    rate = cases.interval(rate_interval, needless, seconds.astype(float) / 3600)
    counted = ("vf_onsets", "missed_vf", "stops", "needless_stops", "unknown_stops", "too_brief")
    return Pipeline(
        hours=float(seconds.sum(dtype=float)) / 3600,
        **{name: round(cases.sums(name)[0]) for name in counted},
        inconclusive_s=float(cases.sums("inconclusive_s")[0]),
        vf_caught=cases.interval(share_interval, onsets - missed, onsets),
        needless_stops_per_hour=replace(rate, cases=int(np.count_nonzero(seconds))),
        delay_s=_spread(delays_of(cases)),
    )
