"""A run's results as dense arrays, indexed by arm, input SNR, ECG and CPR record.

A request then slices a few small arrays and never reads the rows. Pairs, whole episodes and windows are ECGs with one
level and one nameless record. An asystole mixture has no SNR, so it stands at every level: each level holds it once.

Where each ECG has only a sample of the CPR records, the last axis is as long as that sample, and `partners` says which
record stands where. A grid is a file that is mapped into memory, so a request reads only the parts that it uses.
"""

from __future__ import annotations

import json
import math
import mmap
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from apps.dashboards.query.columns import Columns
from cprsignal.studies.arms import STAGES

SPLITS = ("", "development", "test", "across")
MEASURES = (
    *("snr_in_db", "snr_out_db", "delta_snr_db", "compression_fraction"),
    *("baseline_snr_db", "negligible_artefact", "negligible_residual"),
    *("vf_onsets", "missed_vf", "stops", "needless_stops", "unknown_stops", "too_brief"),
    *("duration_s", "non_shockable_s", "needless_s", "inconclusive_s"),
    *(f"probability_{stage}" for stage in STAGES),
)
SEGMENT_COLUMNS: dict[str, type] = {
    "key": str,
    "name": str,
    "patient": str,
    "rhythm": str,
    "rhythm_class": str,
    "aha_class": str,
    "basis": str,
    "site": str,
    "device": str,
    "split": str,
    "simulated": bool,
    "automatic": bool,
    "depth_mm": float,
    "species": str,
    "classes_under_cpr": str,  # of an episode that is scored as a whole, with spaces between them
}
# What a window does not take from its whole episode.
WINDOW_COLUMNS: dict[str, type] = {
    **dict.fromkeys(("rhythm", "rhythm_class", "aha_class", "basis", "condition", "flags"), str),
    **dict.fromkeys(("window_s", "start_s", "end_s", "compression_rate_per_min", "depth_mm"), float),
}
LARGE_BYTES = 2**26
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Grid:
    levels: NDArray[np.float64]  # rising; one NaN where no case has a nominal SNR
    ecgs: Columns  # SEGMENT_COLUMNS, own_amplitude and any WINDOW_COLUMNS; a patient's rows lie together
    records: Columns
    partners: NDArray[np.int32]  # [ECG, record]: rising positions in `records`; one row serves if all ECGs have all
    subgroups: Columns  # [ECG, record], with each subgroup's words in the order of display
    keys: NDArray[np.bytes_]  # [level, ECG, record]
    key_order: NDArray[np.int32]  # sorts the flattened keys
    lots: NDArray[np.uint64]  # [level, ECG, record]: the seeded draw
    splits: NDArray[np.uint8]  # [ECG, record]: positions in SPLITS
    outcomes: NDArray[np.uint8]  # [arm, level, ECG, record]
    causes: NDArray[np.uint16]  # the same shape: why a case has no score, or a pair no SNR, in cause_texts
    cause_texts: NDArray[np.str_]
    measures: Arrays  # the same shape; only those that the run has
    delays: Arrays  # arm, ecg and seconds of each VF onset that the pipeline stopped for
    mapping: mmap.mmap | None = None  # in which the arrays lie, if they were read from a file

    @property
    def sampled(self) -> bool:
        """Whether each ECG has only some of the CPR records."""
        return self.partners.shape[1] < len(self.records)

    def record_at(self, ecg: Any, column: Any) -> Any:
        """Return the position in `records` of the case at this place on the last two axes."""
        return self.partners[ecg, column] if self.sampled else column

    def locate(self, keys: list[str]) -> tuple[NDArray[np.bool_], tuple[NDArray[np.intp], ...]]:
        """Return whether each key is a case, and its level, ECG and record."""
        wanted, flat = np.array([key.encode() for key in keys], dtype=bytes), self.keys.ravel()
        # Keys of another width would have all of ours copied to match.
        places = np.searchsorted(flat, wanted.astype(flat.dtype), sorter=self.key_order)
        found = self.key_order[np.minimum(places, len(flat) - 1)]
        return (flat[found] == wanted) & (wanted != b""), np.unravel_index(found, self.keys.shape)

    def release(self) -> None:
        """Hand a large file's pages back to the system, or the server would come to hold all that it has ever read."""
        if self.mapping is not None and len(self.mapping) > LARGE_BYTES and hasattr(mmap, "MADV_DONTNEED"):
            self.mapping.madvise(mmap.MADV_DONTNEED)

    def write(self, file: IO[bytes], after_each: Callable[[], None]) -> None:
        """Write a line of JSON that lists the arrays, then their bytes. Unlike an .npz file, it loads with no copy."""
        arrays: dict[str, Any] = {}
        for field in (field for field in fields(self) if field.name != "mapping"):
            part = getattr(self, field.name)
            if isinstance(part, Columns):
                arrays |= {f"{field.name}_words.{name}": words for name, words in part.words.items()}
                part = part.arrays
            named = part.items() if isinstance(part, dict) else [("", part)]
            arrays |= {f"{field.name}.{name}": array for name, array in named}
        head = json.dumps([(entry, array.dtype.str, array.shape) for entry, array in arrays.items()]).encode() + b"\n"
        for piece in (np.frombuffer(head, np.uint8), *arrays.values()):
            file.write(piece.ravel().view(np.uint8).data)
            file.write(b" " * (_aligned(piece.nbytes) - piece.nbytes))
            after_each()

    @classmethod
    def mapped(cls, file: IO[bytes]) -> Grid:
        """Return the grid that a file holds. It lasts beyond the file's closing, and even its deletion."""
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        parts: dict[str, Any] = {field.name: {} for field in fields(cls)}
        end = content.find(b"\n") + 1
        for entry, kind, shape in json.loads(content[:end]):
            start = _aligned(end)
            array = np.frombuffer(content, kind, math.prod(shape), start).reshape(shape)
            end = start + array.nbytes
            field, _, name = entry.partition(".")
            parts[field] = {**parts.get(field, {}), name: array} if name else array
        for field in ("ecgs", "records", "subgroups"):
            parts[field] = Columns(parts[field], parts.pop(f"{field}_words", {}))
        return cls(**parts | {"mapping": content})


def _aligned(size: int) -> int:
    return size + -size % 8
