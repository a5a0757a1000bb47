"""Counts of segments and patients by kind, class, site and split, and against the AHA's sample sizes."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypedDict

from apps.datasets.curation.cohort import animals_among, mixes_species
from apps.datasets.curation.cutting import Candidate
from apps.datasets.models import Segment, Version
from apps.datasets.rules import KINDS, UNKNOWN
from apps.pages.words import listed
from cprsignal.labels import CLASSES, RHYTHMS
from cprsignal.statistics import AHA_GOALS, LEAST_PATIENTS

Item = Candidate | Segment
CLEAN, PAIR = Segment.Kind.CLEAN.value, Segment.Kind.PAIR.value
PLURALS = {CLEAN: "clean ECGs", PAIR: "pairs", Segment.Kind.EPISODE.value: "whole episodes"}
COLUMNS = (*CLASSES, "cpr", "pair", "episode")  # a clean ECG's class, or any other segment's kind


class Alike(NamedTuple):
    """All that a count or a filter asks about a segment."""

    kind: str
    protocol: str
    rhythm: str
    rhythm_class: str
    aha_class: str
    flags: tuple[str, ...]
    classes: tuple[str, ...]
    split: str
    patient_key: str
    site_name: str
    species: str
    simulated: bool


class Size(TypedDict):
    segments: int
    patients: int


class Row(Size):
    name: str
    animals: int  # of its patients
    columns: dict[str, int]  # the segments in each of COLUMNS


class PatientRow(Row):
    key: str
    split: str


class AhaRow(Size):
    name: str
    title: str
    animals: int  # of its patients
    least: int | None
    lacking: int | None  # people, as the minimum is of those


class Tested(TypedDict):
    patients: int
    animals: int


class Totals(Size):
    """What a version stores as `totals`. The plain numbers count segments."""

    kinds: dict[str, Size]
    classes: dict[str, Size]  # of the clean ECGs
    classes_by_kind: dict[str, dict[str, Size]]
    protocols: dict[str, int]
    aha: list[AhaRow]  # of the clean ECGs
    aha_of_pairs: list[AhaRow]
    sites: list[Row]
    splits: list[Row]
    flags: dict[str, int]
    simulated: int
    species: dict[str, int]
    mixes_species: bool
    test_segments: int
    tested: dict[str, Tested]  # the test split, by kind
    cpr_on_both_sides: bool


def classes_in(item: Any) -> tuple[str, ...]:
    """Return a segment's class, or those that a whole episode has a stretch of. VT with no rate has none."""
    if item.kind != Segment.Kind.EPISODE:
        return (item.rhythm_class,)
    rhythms = {mark["label"] for mark in item.marks if mark["kind"] == "rhythm"} & RHYTHMS.keys()
    return tuple(name for name in CLASSES if any(RHYTHMS[rhythm].rhythm_class == name for rhythm in rhythms))


class Tally:
    """Adds up segments as they pass, so that they need not all be in memory."""

    def __init__(self) -> None:
        # A cell is named by a tuple, such as ("kind", "pair").
        self.segments: Counter[tuple[str, ...]] = Counter()
        self.patients: defaultdict[tuple[str, ...], set[str]] = defaultdict(set)
        self.columns: defaultdict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
        self.protocols: Counter[str] = Counter()
        self.flags: Counter[str] = Counter()
        self.species: Counter[str] = Counter()
        self.animals: set[str] = set()
        self.simulated = 0
        self.sides: dict[str, str] = {}

    def add(self, item: Alike, size: int = 1) -> None:
        rows = [("site", item.site_name), ("split", item.split or "used with either")]
        classes = [("class", item.kind, name) for name in item.classes]
        kinds = [("kind", item.kind), ("aha", item.kind, item.aha_class), ("side", item.kind, item.split)]
        for cell in [("all",), *kinds, *classes, *rows]:
            self.segments[cell] += size
            self.patients[cell].add(item.patient_key)
        for cell in [*rows, ("patient", item.patient_key)]:
            self.columns[cell][item.rhythm_class if item.kind == CLEAN else item.kind] += size
        if item.protocol:
            self.protocols[item.protocol] += size
        for flag in item.flags:
            self.flags[flag] += size
        self.species[item.species or UNKNOWN] += size
        if animals_among([item.species]):
            self.animals.add(item.patient_key)
        self.simulated += size * item.simulated
        self.sides[item.patient_key] = item.split or self.sides.get(item.patient_key, "")

    def _size(self, *cell: str) -> Size:
        return {"segments": self.segments[cell], "patients": len(self.patients.get(cell, ()))}

    def _animals(self, *cell: str) -> int:
        return len(self.animals.intersection(self.patients.get(cell, ())))

    def _columns(self, *cell: str) -> dict[str, int]:
        return dict.fromkeys(COLUMNS, 0) | self.columns[cell]

    def _rows(self, by: str) -> list[Row]:
        cells = sorted(cell for cell in self.columns if cell[0] == by)
        return [
            {"name": cell[1], **self._size(*cell), "animals": self._animals(*cell), "columns": self._columns(*cell)}
            for cell in cells
        ]

    def _aha(self, kind: str) -> list[AhaRow]:
        rows: list[AhaRow] = []
        for name, goal in AHA_GOALS.items():
            size, animals, least = self._size("aha", kind, name), self._animals("aha", kind, name), goal.least_sample
            # A verdict takes one case for each patient and class, so it is the patients who must be enough.
            lacking = None if least is None else max(0, least - (size["patients"] - animals))
            rows.append(
                {"name": name, "title": goal.title, **size, "animals": animals, "least": least, "lacking": lacking}
            )
        return rows

    def _tested(self, kind: str) -> Tested:
        cell = ("side", kind, Segment.Split.TEST.value)
        return {"patients": self._size(*cell)["patients"], "animals": self._animals(*cell)}

    def totals(self) -> Totals:
        """Nothing in the result names a patient, so it outlives an erasure."""
        classes = {kind: {name: self._size("class", kind, name) for name in CLASSES} for kind in KINDS}
        return {
            **self._size("all"),
            "kinds": {kind: self._size("kind", kind) for kind in KINDS},
            "classes": classes[CLEAN],
            "classes_by_kind": classes,
            "protocols": dict(self.protocols),
            "aha": self._aha(CLEAN),
            "aha_of_pairs": self._aha(PAIR),
            "sites": self._rows("site"),
            "splits": self._rows("split"),
            "flags": dict(self.flags),
            "simulated": self.simulated,
            "species": dict(sorted(self.species.items())),
            "mixes_species": mixes_species(self.species),
            "test_segments": self.segments["split", Segment.Split.TEST.value],
            "tested": {kind: self._tested(kind) for kind in KINDS},
            "cpr_on_both_sides": bool(self.segments["split", "used with either"]),
        }

    def patient_rows(self, names: Mapping[str, set[str]]) -> list[PatientRow]:
        """Return a row for each person, largest first, under all the pseudonyms that `names` has for their key."""
        rows: list[PatientRow] = [
            {
                "name": ", ".join(sorted(names[key])),
                "segments": self.columns["patient", key].total(),
                "patients": 1,
                "animals": int(key in self.animals),
                "columns": self._columns("patient", key),
                "key": key,
                "split": side,
            }
            for key, side in self.sides.items()
        ]
        return sorted(rows, key=lambda row: (-row["segments"], row["name"], row["key"]))


def split_caution(totals: Totals) -> str:
    """Warn of a test split that could not bear a result. A study uses one kind of ECG, so each is judged alone."""
    if not totals.get("test_segments"):
        return ""
    kinds = [kind for kind in KINDS if kind != Segment.Kind.CPR and totals["kinds"][kind]["segments"]]
    tested = {PLURALS[kind]: totals["tested"][kind] for kind in kinds}
    sentences = []
    if few := [f"{own['patients']} with {words}" for words, own in tested.items() if own["patients"] < LEAST_PATIENTS]:
        sentences.append(
            "The test split has too few patients for a confidence interval "
            f"({listed(few)}; {LEAST_PATIENTS} are needed)."
        )
    of_animals = [words for words, own in tested.items() if 0 < own["animals"] == own["patients"]]
    if of_animals and totals["mixes_species"]:
        sentences.append(f"All the {listed(of_animals)} of the test split are from animals.")
    return " ".join([*sentences, "Add patients, or run on both splits."]) if sentences else ""


COUNTED = [name for name in Alike._fields if name != "classes"]


def totals_of(items: Iterable[Any]) -> Totals:
    """Count segments or candidates, and their patients, in one pass."""
    tally = Tally()
    for item in items:
        tally.add(Alike(classes=classes_in(item), **{name: getattr(item, name) for name in COUNTED}))
    return tally.totals()


def stored_totals(version: Version) -> Totals:
    return totals_of(version.segments.order_by("pk").values_list("marks", *COUNTED, named=True).iterator(500))
