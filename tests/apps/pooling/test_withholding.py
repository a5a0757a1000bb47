import itertools

import numpy as np
import pandas as pd

from apps.pooling.numbering import numbered
from apps.pooling.withholding import ACROSS_KINDS, COMPLEMENT, FEW_DIFFER, TOO_FEW, withhold

KINDS = ["device", "sex", "rate_band"]


def one_case_each(**kinds):
    count = len(next(iter(kinds.values())))
    columns = {name: list(values) for name, values in kinds.items()}
    return pd.DataFrame({"place": 0, "ecg": range(count), "patient": range(count), "artefact_patient": ""} | columns)


def test_rows_are_numbered_as_pandas_groups_them_even_with_more_combinations_than_an_integer_holds():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(0, 100, (150, 14)), dtype=float).rename(columns=str).mask(lambda own: own < 9)
    table = table.sample(400, replace=True, random_state=0)
    numbers, examples = numbered(table, list(table))
    assert numbers.tolist() == table.groupby(list(table), dropna=False).ngroup().tolist()
    assert numbers[examples].tolist() == list(range(len(table.drop_duplicates())))


def test_a_small_cell_takes_the_next_smallest_with_it():
    found = withhold(one_case_each(device="A" * 9 + "B" * 6 + "C" * 2), ["device"], 5)
    assert (found.places, found.subgroups) == ({}, {("device", "C"): TOO_FEW, ("device", "B"): COMPLEMENT})


def test_small_cells_that_are_enough_together_hide_each_other():
    found = withhold(one_case_each(device="A" * 9 + "B" * 3 + "C" * 2), ["device"], 5)
    assert found.subgroups == {("device", "B"): TOO_FEW, ("device", "C"): TOO_FEW}


def test_five_patients_are_enough_and_many_cases_of_four_are_not():
    assert withhold(one_case_each(sex="F" * 5 + "M" * 5), ["sex"], 5).subgroups == {}
    many = one_case_each(sex="F" * 40).assign(patient=np.arange(40) % 4)
    assert withhold(many, ["sex"], 5).places == {0: TOO_FEW}


def test_two_kinds_that_differ_by_one_patient_are_not_both_released():
    found = withhold(one_case_each(device="A" * 6 + "B" * 6, cpr="m" * 7 + "x" * 5), ["device", "cpr"], 5)
    assert found.subgroups == {("cpr", "m"): ACROSS_KINDS, ("cpr", "x"): ACROSS_KINDS}


def test_an_arm_that_failed_on_one_patient_is_withheld_and_the_others_are_not():
    cases = one_case_each(sex="F" * 12)
    arms = [cases[1:].assign(place=0), cases.assign(place=1), cases[5:].assign(place=2)]
    found = withhold(pd.concat(arms), ["sex"], 5)
    assert (found.places, found.subgroups) == ({0: FEW_DIFFER}, {})


def random_site(rng):
    """Cases of 6 to 40 patients in three arms, of which some fail on a few cases or on many patients."""
    count = rng.integers(6, 40)
    patients = pd.DataFrame({"patient": range(count), "device": rng.choice([*"ABC"], count, p=rng.dirichlet([2] * 3))})
    # Sex follows the device closely at some sites, which is what gives a small difference.
    follows = rng.random(count) < rng.choice([0, 0.9])
    patients["sex"] = np.where(follows, patients["device"] == "A", rng.random(count) < 0.5).astype(str)
    cases = patients.loc[patients.index.repeat(rng.integers(1, 4, count))].reset_index(drop=True)
    cases = cases.assign(ecg=cases.index, artefact_patient="", rate_band=rng.choice([*"xy"], len(cases), p=[0.8, 0.2]))
    lost = ([False] * len(cases), rng.random(len(cases)) < 0.04, cases["patient"] < rng.integers(count))
    arms = [cases[~np.array(lost[rng.choice(3, p=[0.6, 0.2, 0.2])])].assign(place=arm) for arm in range(3)]
    return cases, pd.concat(arms)


def cells(cases, scored):
    """Each cell's cases as a vector, by its place, kind and subgroup."""
    found = {}
    for place, rows in scored.groupby("place"):
        found[place, "", ""] = np.isin(cases["ecg"], rows["ecg"])
        for kind in KINDS:
            found |= {(place, kind, name): np.isin(cases["ecg"], own["ecg"]) for name, own in rows.groupby(kind)}
    return found


def recoverable(cases, every, released):
    """Count the groups of under five patients whose unfiltered results are a linear combination of released cells.

    It tries every cell, every patient, and the difference of any two cells of which one holds the other.
    """
    if not released:
        return 0
    targets = [*every, *(cases["patient"].to_numpy() == patient for patient in cases["patient"].unique())]
    targets += [outer & ~inner for inner, outer in itertools.permutations(released, 2) if not (inner & ~outer).any()]
    patients = cases["patient"].to_numpy()
    small = np.array([target for target in targets if 0 < len(set(patients[target])) < 5], float).T
    known = np.array(released, float).T
    return int((np.abs(known @ np.linalg.lstsq(known, small)[0] - small).max(axis=0) < 1e-6).sum())


def test_no_small_group_can_be_worked_out_from_what_is_released():
    rng, naive, kept = np.random.default_rng(0), 0, 0
    for _ in range(120):
        cases, scored = random_site(rng)
        every, withheld = cells(cases, scored), withhold(scored, KINDS, 5)
        released = [
            cell for key, cell in every.items() if key[0] not in withheld.places and key[1:] not in withheld.subgroups
        ]
        assert recoverable(cases, every.values(), released) == 0
        large = [cell for cell in every.values() if cases["patient"][cell].nunique() >= 5]
        naive += bool(recoverable(cases, every.values(), large))
        kept += len(released) / max(len(large), 1) / 120
    assert naive > 60, "The attack must succeed where only the small cells are withheld."
    assert kept > 0.5, "Withholding everything would pass too."
