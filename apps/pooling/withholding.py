"""Which cells of one rhythm class may leave a site, so that no result of a few patients can be worked out.

Whoever holds the counts can add and subtract them. Arms share their unfiltered advice, and a mixture's levels share
their clean advice, so cells of different places can be subtracted too. The cases are therefore cut into *blocks*: those
that were scored at the very same released places. No subtraction across places can split a block, so every rule must
hold within each of them.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from apps.pooling.numbering import Numbers, numbered, rows_by_number

Mask = NDArray[np.bool_]
# A case is the same one in every arm and at every SNR if it agrees in those of these columns that its study has.
SAME_CASE = ("ecg", "artefact", "window_s", "end_s")

TOO_FEW = "Too few patients"
FEW_DIFFER = "Another arm or SNR differs from it by too few patients"
COMPLEMENT = "A withheld subgroup could be worked out from it"
ACROSS_KINDS = "With subgroups of another kind, it would single out too few patients"


@dataclass
class Withheld:
    """The reason for each place that is withheld whole, and for each subgroup, by kind and name, at all the others."""

    places: dict[int, str] = field(default_factory=dict)
    subgroups: dict[tuple[str, str], str] = field(default_factory=dict)


def withhold(scored: pd.DataFrame, kinds: Sequence[str], least: int, of_cpr_records: Collection[str] = ()) -> Withheld:
    """Decide for the scored cases of one class and condition, in every arm and at every SNR or length.

    `kinds` are the columns of subgroups. Those `of_cpr_records` need enough artefact patients as well.
    """
    same = [*(column for column in SAME_CASE if column in scored), *kinds]
    numbers, cases = numbered(scored, same)
    withheld = Withheld()
    blocks = _blocks(scored["place"].to_numpy(), numbers, _codes(scored["patient"])[cases], least, withheld)
    del numbers
    if blocks.any():
        _withhold_subgroups(_Groups(scored, cases, blocks, kinds, least), kinds, of_cpr_records, withheld)
    return withheld


def _codes(column: pd.Series) -> NDArray[Any]:
    return column.astype("category").cat.codes.to_numpy()


def _pairs(numbers: Numbers, patients: NDArray[Any]) -> tuple[Numbers, Numbers]:
    """Return the distinct pairs of a number and a patient, as two arrays."""
    span = int(patients.max(initial=0)) + 1
    pairs = numbers.astype(np.int64) * span
    pairs += patients
    pairs.sort()
    pairs = pairs[np.r_[True, pairs[1:] != pairs[:-1]][: len(pairs)]]
    return (pairs // span).astype(np.int32), (pairs % span).astype(np.int32)


def _fewest(blocks: Numbers, patients: NDArray[Any]) -> float:
    """Return the number of patients in the block that has fewest. Without any case there is nobody to single out."""
    counts = np.bincount(_pairs(blocks, patients)[0])
    return float(counts[counts > 0].min()) if len(counts) else np.inf


def _blocks(places: Numbers, numbers: Numbers, patients: NDArray[Any], least: int, withheld: Withheld) -> Numbers:
    """Release places, the fullest first, while every block keeps enough patients. Return each case's block.

    Block 0 holds the cases of no released place.
    """
    blocks = np.zeros(len(patients), np.int32)
    rows_of = {place: rows for place, rows in enumerate(rows_by_number(places, places.max() + 1)) if len(rows)}
    for place in sorted(rows_of, key=lambda place: -len(rows_of[place])):
        here = np.zeros(len(patients), bool)
        here[numbers[rows_of[place]]] = True
        split = blocks * 2 + here
        if _fewest(split[split > 0], patients[split > 0]) >= least:
            blocks = np.cumsum(np.r_[False, np.bincount(split)[1:] > 0], dtype=np.int32)[split]
        else:
            withheld.places[place] = TOO_FEW if len(np.unique(patients[here])) < least else FEW_DIFFER
    return blocks


class _Groups:
    """Questions about groups of the released cases.

    Nothing that is released tells apart the cases that share their block and all their subgroups. They make a *part*,
    and a group is a mask over the parts, of which there are far fewer than cases.
    """

    def __init__(self, scored: pd.DataFrame, cases: Numbers, blocks: Numbers, kinds: Sequence[str], least: int) -> None:
        released = cases[blocks > 0]
        table = scored[list(kinds)].take(released).reset_index(drop=True).assign(block=blocks[blocks > 0])
        parts, examples = numbered(table, ["block", *kinds])
        self.parts, self.least = table.take(examples), least
        self.blocks = self.parts["block"].to_numpy()
        # Which patients have a case in which parts, on the side of the ECGs and on that of the CPR records.
        self.sides = [_pairs(parts, _codes(scored[name])[released]) for name in ("patient", "artefact_patient")]

    def patients_in(self, group: Mask) -> int:
        parts, patients = self.sides[0]
        return int(np.count_nonzero(np.bincount(patients[group[parts]])))

    def of(self, kind: str) -> dict[str, Mask]:
        """Return the subgroups of one kind, those with fewest patients first."""
        found = {name: (self.parts[kind] == name).to_numpy() for name in sorted(self.parts[kind].unique())}
        return dict(sorted(found.items(), key=lambda item: self.patients_in(item[1])))

    def is_small(self, group: Mask, of_cpr_records: bool = False) -> bool:
        sides = self.sides if of_cpr_records else self.sides[:1]
        within = ((parts, patients, group[parts]) for parts, patients in sides)
        return any(_fewest(self.blocks[parts[own]], patients[own]) < self.least for parts, patients, own in within)

    def give_away(self, known: list[Mask], small: list[Mask]) -> bool:
        """Say whether sums of the known groups give a small one, one patient, or a small difference of two."""
        return any(self._give_away_in(self.blocks == block, known, small) for block in np.unique(self.blocks))

    def _give_away_in(self, block: Mask, known: list[Mask], small: list[Mask]) -> bool:
        groups = np.array([group[block] for group in known], float)
        shared = groups @ groups.T
        sizes = shared.diagonal()
        for inner, outer in np.argwhere((shared == sizes[:, None]) & (sizes[:, None] < sizes)):
            if self.patients_in(block & known[outer] & ~known[inner]) < self.least:
                return True
        # A group is a sum of known ones exactly if projecting it onto them leaves its length as it is.
        _, weights, axes = np.linalg.svd(groups, full_matrices=False)
        axes = axes[weights > 1e-8 * weights[0]]
        secrets = [group[block] for group in small if group[block].any() and not group[block].all()]
        if any(secret.sum() - np.square(axes @ secret).sum() < 1e-6 for secret in secrets):
            return True
        parts, patients = (side[block[self.sides[0][0]]] for side in self.sides[0])
        # No sum gives a patient who shares a part with another.
        own = ~np.isin(patients, patients[np.bincount(parts)[parts] > 1])
        columns, patients = (np.cumsum(block) - 1)[parts[own]], patients[own]
        lengths = np.bincount(patients)
        projected = sum(np.bincount(patients, axis[columns]) ** 2 for axis in axes)
        return self.least > 1 and bool(((lengths > 0) & (lengths - projected < 1e-6)).any())


def _withhold_subgroups(
    groups: _Groups, kinds: Sequence[str], of_cpr_records: Collection[str], withheld: Withheld
) -> None:
    subgroups = {kind: groups.of(kind) for kind in kinds}
    small = [
        group & (groups.blocks == block)
        for kind in kinds
        for group in subgroups[kind].values()
        for block in np.unique(groups.blocks)
        if groups.is_small(group & (groups.blocks == block), kind in of_cpr_records)
    ]
    everyone = np.ones(len(groups.parts), bool)
    known = [everyone]
    for kind in kinds:
        both = kind in of_cpr_records
        kept = {name: group for name, group in subgroups[kind].items() if not groups.is_small(group, both)}
        reasons = dict.fromkeys(subgroups[kind].keys() - kept.keys(), TOO_FEW)
        # The class less its released subgroups gives the withheld ones together, so these must be enough patients.
        while kept and groups.is_small(everyone & ~np.any(list(kept.values()), axis=0), both):
            smallest = next(iter(kept))
            reasons[smallest] = COMPLEMENT
            del kept[smallest]
        if kept:
            more = [*kept.values(), ~np.any(list(kept.values()), axis=0)]
            if groups.give_away(known + more, small):
                reasons |= dict.fromkeys(kept, ACROSS_KINDS)
            else:
                known += more
        withheld.subgroups |= {(kind, name): reason for name, reason in reasons.items()}
