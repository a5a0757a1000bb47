"""Telling the distinct rows of a table apart, in a fraction of the memory that pandas' grouping takes."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Numbers = NDArray[np.int32]


def numbered(table: pd.DataFrame, columns: Iterable[str]) -> tuple[Numbers, Numbers]:
    """Number the combinations of these columns' values in rising order, with a missing value last.

    Return each row's number, and for each number a row that has it.
    """
    keys, span = np.zeros(len(table), np.int64), 1
    for name in columns:
        cells = table[name].astype("category").cat
        size = len(cells.categories) + 1
        if span * size > np.iinfo(np.int64).max:
            keys, span = _ranked(keys)[0].astype(np.int64), len(table)
        keys *= size
        keys += cells.codes.to_numpy()
        keys[cells.codes.to_numpy() < 0] += size
        span *= size
    return _ranked(keys)


def _ranked(keys: NDArray[np.int64]) -> tuple[Numbers, Numbers]:
    """Return what `numbered` does. The keys are left sorted, which spares a copy."""
    order = np.argsort(keys).astype(np.int32)
    keys.sort()
    new = np.r_[True, keys[1:] != keys[:-1]][: len(keys)]
    numbers = np.empty(len(keys), np.int32)
    numbers[order] = np.cumsum(new, dtype=np.int32) - 1
    return numbers, order[new]


def rows_by_number(numbers: Numbers, count: int) -> list[Numbers]:
    """Return the rows that have each of the numbers below `count`."""
    ends = np.cumsum(np.bincount(numbers, minlength=count))
    return np.split(np.argsort(numbers, kind="stable").astype(np.int32), ends)[:count]
