"""Named arrays of one shape. Text is kept as numbers, as a registry has hundreds of thousands of windows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Columns:
    """A text column's array holds positions in its `words`."""

    arrays: dict[str, NDArray[Any]]
    words: dict[str, NDArray[np.str_]]

    @classmethod
    def of(cls, table: pd.DataFrame, kinds: Mapping[str, type]) -> Columns:
        """Take these columns of a table, each as `str`, `bool` or `float`. Their words are sorted."""
        import pandas as pd

        arrays, words = {}, {}
        for name, kind in kinds.items():
            if kind is str:
                codes, found = pd.factorize(table[name].astype(object).fillna(""), sort=True)
                arrays[name] = codes.astype(np.min_scalar_type(len(found)))
                words[name] = np.array(found.tolist(), str)
            else:
                arrays[name] = np.array(table[name].tolist(), kind)
        return cls(arrays, words)

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.at(name, slice(None))

    def at(self, name: str, places: Any) -> Any:
        """Return a column's values at these places, without spelling out the rest of it."""
        values = self.arrays[name][places]
        return self.words[name][values] if name in self.words else values

    def among(self, name: str, wanted: str | Iterable[str]) -> NDArray[np.bool_]:
        """Return where a text column holds one of these words."""
        return np.isin(self.words[name], [wanted] if isinstance(wanted, str) else list(wanted))[self.arrays[name]]

    def found(self, name: str, places: Any = slice(None)) -> list[str]:
        """Return the distinct words that a text column holds at these places, in the order of `words`."""
        return self.words[name][self._counts(name, places) > 0].tolist()

    def counts(self, name: str, places: Any = slice(None)) -> dict[str, int]:
        """Return how often a text column holds each word that it holds at these places."""
        counts = self._counts(name, places)
        return dict(zip(self.words[name][counts > 0].tolist(), counts[counts > 0].tolist(), strict=True))

    def _counts(self, name: str, places: Any) -> NDArray[np.intp]:
        return np.bincount(self.arrays[name][places].ravel(), minlength=len(self.words[name]))
