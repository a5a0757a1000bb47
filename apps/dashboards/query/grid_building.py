"""Arranging a run's results as a grid. The rows are read in batches, and the large arrays lie in unnamed files."""

import math
import mmap
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from apps.dashboards.query import outcomes
from apps.dashboards.query.columns import Columns
from apps.dashboards.query.grid import MEASURES, SEGMENT_COLUMNS, SPLITS, WINDOW_COLUMNS, Arrays, Grid
from apps.runs.models import Run
from apps.runs.results.describing import Describer
from apps.runs.results.stored import as_frame, release_memory, segment_keys, tables
from apps.runs.results.subgroups import SUBGROUPS, UNKNOWN, values_of
from cprsignal.labels import CLASSES, SHOCKABLE
from cprsignal.statistics import draw_lots
from cprsignal.studies.arms import STAGES

LEAST_MAPPED_BYTES = 2**20
ROWS_AT_ONCE = 2**15
PLACING = ("ecg", "artefact", "level_db", "window_s", "end_s")
Places = NDArray[np.intp]


def write_grid(run: Run, results: IO[bytes], segments: pd.DataFrame, file: IO[bytes]) -> None:
    """Write the grid of a run's stored results. `segments` has SEGMENT_COLUMNS."""
    scratch = _Scratch()
    builder = _Builder(_Layout(results, segments), run.arms.count(), run.specification.get("seed", 0), scratch)
    del segments  # A registry has over a hundred thousand, and the layout has taken what it needs of them.
    _fill(builder, run, results)
    builder.grid().write(file, scratch.release)
    del builder
    release_memory()


def _fill(builder: "_Builder", run: Run, results: IO[bytes]) -> None:
    describer = Describer(run, segment_keys(results))
    for table in tables(results, stage="Arranging the results for the dashboard"):
        release_memory()
        # Described and arranged, a row takes several times its stored size.
        for first in range(0, max(len(table), 1), ROWS_AT_ONCE):
            builder.add(describer.described(as_frame(table[first : first + ROWS_AT_ONCE])))
            builder.scratch.release()


class _Scratch:
    """Makes arrays that the system may keep on disk."""

    def __init__(self) -> None:
        self.maps: list[mmap.mmap] = []

    def full(self, shape: tuple[int, ...], value: Any, kind: Any) -> NDArray[Any]:
        size = math.prod(shape) * np.dtype(kind).itemsize
        if size < LEAST_MAPPED_BYTES:
            return np.full(shape, value, kind)
        with tempfile.TemporaryFile() as file:
            # A full disk raises an error here. Under a page that was never written, it would kill the process.
            for start in range(0, size, LEAST_MAPPED_BYTES):
                file.write(bytes(min(LEAST_MAPPED_BYTES, size - start)))
            file.flush()
            self.maps.append(mmap.mmap(file.fileno(), size))
        array = np.frombuffer(self.maps[-1], kind).reshape(shape)
        array[...] = value
        self.release()
        return array

    def keep(self, values: NDArray[Any]) -> NDArray[Any]:
        return self.full(values.shape, values, values.dtype)

    def put(self, array: NDArray[Any], at: Any, values: Any) -> None:
        """Write into one array at a time. A batch is spread over all patients, and so over nearly every page."""
        array[at] = values
        self.release()

    def release(self) -> None:
        """Hand the pages back to the system. The files keep what was written to them."""
        for each in self.maps if hasattr(mmap, "MADV_DONTNEED") else ():
            each.madvise(mmap.MADV_DONTNEED)


def _positions(column: pd.Series, words: Any) -> Places:
    """Return each cell's position among the words, or 0 if it is not among them."""
    cells = column.astype("category").cat
    return np.append(pd.Index(words).get_indexer(cells.categories), 0).clip(0)[cells.codes]


def _axis(keys: set[str], segments: pd.DataFrame) -> Columns:
    used = segments[segments["key"].isin(keys)].sort_values(["patient", "key"])
    if used.empty:
        used = pd.DataFrame([{name: kind() for name, kind in SEGMENT_COLUMNS.items()}])
    return Columns.of(used, SEGMENT_COLUMNS)


def _distinct(parts: Iterable[NDArray[Any]]) -> NDArray[Any]:
    values = np.concatenate(list(parts))
    values.sort()
    return values[np.r_[True, values[1:] != values[:-1]][: len(values)]]


class _Layout:
    """The grid's axes, and where each row of the results lies on them.

    A *cell* is a number for a place on the last two axes: an ECG under a CPR record, or a window of an episode.
    """

    def __init__(self, results: IO[bytes], segments: pd.DataFrame) -> None:
        def batches() -> Iterator[pd.DataFrame]:
            return map(as_frame, tables(results, PLACING))

        keys: dict[str, set[str]] = {"ecg": set(), "artefact": set()}
        numbers: dict[str, list[NDArray[Any]]] = {}
        for table in batches():
            for name, values in table.items():
                if name in keys:
                    keys[name].update(values.cat.categories.tolist())
                else:
                    numbers.setdefault(str(name), []).append(values.dropna().unique())
        self.segments, self.records = (_axis(own, segments) for own in keys.values())
        self.indexes = [pd.Index(axis["key"]) for axis in (self.segments, self.records)]
        self.values = {name: _distinct(parts) for name, parts in numbers.items()}
        self.levels = self.values["level_db"] if len(self.values["level_db"]) else np.array([np.nan])
        self.of_windows = "window_s" in self.values
        self.cells = _distinct(np.unique(self.cells_of(table)) for table in batches())
        count = len(self.records)
        self.partners = np.arange(count, dtype=np.int32)[None]
        if not self.of_windows:
            self.firsts = np.searchsorted(self.cells, np.arange(len(self.segments) + 1) * count)
            if 0 < (width := int(np.diff(self.firsts).max())) < count:
                # An ECG with fewer records than the others repeats its last one, where it has no case.
                places = np.minimum(self.firsts[:-1, None] + np.arange(width), self.firsts[1:, None] - 1)
                self.partners = (self.cells[places] % count).astype(np.int32)
        self.shape = (len(self.cells) if self.of_windows else len(self.segments), self.partners.shape[1])

    def segments_of(self, table: pd.DataFrame) -> Places:
        return _positions(table["ecg"], self.indexes[0])

    def cells_of(self, table: pd.DataFrame) -> NDArray[np.int64]:
        cells = self.segments_of(table).astype(np.int64)
        if not self.of_windows:
            return cells * len(self.records) + _positions(table["artefact"], self.indexes[1])
        for name in ("window_s", "end_s"):  # Windows go by episode, and then by length and time.
            cells = cells * len(self.values[name]) + np.searchsorted(self.values[name], table[name].to_numpy())
        return cells

    def places_of(self, table: pd.DataFrame) -> tuple[Places, Places]:
        cells = self.cells_of(table)
        if self.of_windows:
            return np.searchsorted(self.cells, cells), np.zeros(len(cells), np.intp)
        ecg, record = np.divmod(cells, len(self.records))
        sampled = self.shape[1] < len(self.records)
        return ecg, np.searchsorted(self.cells, cells) - self.firsts[ecg] if sampled else record


class _Text:
    """An array of words, each kept as the number that it got when it first came."""

    def __init__(self, shape: tuple[int, ...], scratch: _Scratch) -> None:
        self.scratch, self.codes, self.numbers = scratch, scratch.full(shape, 0, np.uint16), {"": 0}

    def coded(self, values: Any) -> NDArray[np.uint16]:
        cells = pd.Categorical(values).remove_unused_categories()
        known = [self.numbers.setdefault(word, len(self.numbers)) for word in cells.categories]
        return np.array([*known, 0], np.uint16)[cells.codes]

    def used(self) -> list[str]:
        present = np.zeros(len(self.numbers), bool)
        present[self.codes] = True
        return [word for word, number in self.numbers.items() if present[number]]

    def among(self, words: Sequence[str], kind: Any = None) -> tuple[NDArray[Any], NDArray[np.str_]]:
        """Return the array as positions among these words, and the words."""
        positions = pd.Index(words).get_indexer(pd.Index(list(self.numbers))).clip(0)
        array = positions.astype(kind or np.min_scalar_type(len(words)))[self.codes]
        return self.scratch.keep(array), np.array(words, str)


class _Builder:
    def __init__(self, layout: _Layout, arms: int, seed: int, scratch: _Scratch) -> None:
        self.layout, self.seed, self.scratch = layout, seed, scratch
        self.shape = shape = (arms, len(layout.levels), *layout.shape)
        self.outcomes, self.causes = scratch.full(shape, 0, np.uint8), _Text(shape, scratch)
        self.keys = scratch.full(shape[1:], b"", "S1")
        self.lots = scratch.full(shape[1:], draw_lots(np.array([""]), seed)[0], np.uint64)
        self.splits = scratch.full(shape[2:], 0, np.uint8)
        self.subgroups = {name: _Text(shape[2:], scratch) for name in SUBGROUPS}
        # A case's subgroups and its window are the same in every arm, but a row that failed may not know them. So a
        # row that was scored, of rank 2, speaks for them over one that was not, of rank 1.
        self.ranks = np.zeros(shape[2:], np.uint8)
        self.own_amplitude = np.zeros(shape[2], bool)
        self.measures: Arrays = {}
        self.delays: list[tuple[Places, Places, NDArray[Any]]] = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        windows = WINDOW_COLUMNS if layout.of_windows else {}
        self.window_text = {name: _Text(shape[2:3], scratch) for name, kind in windows.items() if kind is str}
        self.window_numbers = {
            name: scratch.full(shape[2:3], np.nan, float) for name, kind in windows.items() if kind is float
        }

    def add(self, table: pd.DataFrame) -> None:
        ecg, record = self.layout.places_of(table)
        level_db, arm = table["level_db"].to_numpy(float), table["arm"].to_numpy(int)
        by_snr = np.isfinite(level_db)
        at = (arm, np.where(by_snr, np.searchsorted(self.layout.levels, level_db), 0), ecg, record)
        self.own_amplitude[ecg[~by_snr]] = True
        self.scratch.put(self.outcomes, at, _outcomes(table))
        self.splits[ecg, record] = _positions(table["split"], SPLITS)
        cause = table["cause"]
        if "no_snr" in table:
            cause = cause.astype(str).where(cause != "", table["no_snr"].astype(str))
        self.scratch.put(self.causes.codes, at, self.causes.coded(cause))
        self._add_keys(table["case"], at[1:])
        self._add_descriptions(table, ecg, record)
        for name in (name for name in MEASURES if name in table):
            # Probabilities keep every digit: rounding would tie those near 1, and bend the ROC curve.
            kind = np.float64 if name.startswith("probability") else np.float32
            values = table[name].to_numpy(kind, na_value=np.nan)
            if not np.isnan(values).all():
                if name not in self.measures:
                    self.measures[name] = self.scratch.full(self.shape, np.nan, kind)
                self.scratch.put(self.measures[name], at, values)
        if "delays_s" in table:
            lists = [np.asarray(cell, float) if np.ndim(cell) else np.empty(0) for cell in table["delays_s"]]
            row = np.repeat(np.arange(len(lists)), [len(delays) for delays in lists])
            self.delays.append((arm[row], ecg[row], np.concatenate([[], *lists])))

    def _add_keys(self, cases: pd.Series, at: tuple[Places, ...]) -> None:
        if (new := self.keys[at] == b"").any():
            names, at = cases[new].to_numpy(str), tuple(axis[new] for axis in at)
            keys = np.char.encode(names)
            if keys.itemsize > self.keys.itemsize:
                self.keys = self.scratch.full(self.keys.shape, self.keys, keys.dtype)
            self.scratch.put(self.keys, at, keys)
            self.scratch.put(self.lots, at, draw_lots(names, self.seed))

    def _add_descriptions(self, table: pd.DataFrame, ecg: Places, record: Places) -> None:
        ranks = 1 + (table["status"] == "done").to_numpy()
        subgroups = {name: text.coded(values_of(table, name)) for name, text in self.subgroups.items()}
        windows = {name: (text.codes, text.coded(table[name])) for name, text in self.window_text.items()}
        windows |= {name: (array, table[name].to_numpy()) for name, array in self.window_numbers.items()}
        for rank in (1, 2):
            known = self.ranks[ecg, record]
            rows = np.flatnonzero((ranks == rank) & (known <= rank))
            for name, codes in subgroups.items():
                self.scratch.put(self.subgroups[name].codes, (ecg[rows], record[rows]), codes[rows])
            self.ranks[ecg[rows], record[rows]] = rank
            first_last = rows[known[rows] < rank][::-1]  # so that the first is written last
            for array, values in windows.values():
                self.scratch.put(array, ecg[first_last], values[first_last])

    def _ecgs(self) -> Columns:
        layout = self.layout
        arrays, words = dict(layout.segments.arrays), dict(layout.segments.words)
        if layout.of_windows:
            episode = layout.cells // (len(layout.values["window_s"]) * len(layout.values["end_s"]) or 1)
            arrays = {name: self.scratch.keep(array[episode]) for name, array in arrays.items()} | self.window_numbers
            for name, text in self.window_text.items():
                arrays[name], words[name] = text.among(sorted(text.used()))
        return Columns(arrays | {"own_amplitude": self.own_amplitude}, words)

    def _subgroups(self) -> Columns:
        arrays, words = {}, {}
        for name, text in self.subgroups.items():
            order = SUBGROUPS[name].bands if SUBGROUPS[name].edges else sorted(text.numbers.keys() - {"", UNKNOWN})
            arrays[name], words[name] = text.among([word for word in (*order, UNKNOWN) if word in text.numbers])
        return Columns(arrays, words)

    def _key_order(self) -> NDArray[np.int32]:
        """Return what sorts the flattened keys. Those that begin alike are sorted by themselves, to spare memory."""
        keys, done = self.keys.ravel(), 0
        order, heads = self.scratch.full(keys.shape, 0, np.int32), keys.astype("S2").view(">u2")
        for head in np.unique(heads):
            own = np.flatnonzero(heads == head)
            self.scratch.put(order, slice(done, done + len(own)), own[np.argsort(keys[own], kind="stable")])
            done += len(own)
        return order

    def grid(self) -> Grid:
        causes, cause_texts = self.causes.among(sorted(self.causes.numbers), np.uint16)
        measures = {}
        for name in (name for name in MEASURES if name in self.measures):
            if np.isfinite(self.measures[name]).any():
                measures[name] = self.measures[name]
            self.scratch.release()
        if (own := self.own_amplitude).any():
            for array in (self.keys[None], self.lots[None], self.outcomes, causes, *measures.values()):
                for level in range(1, len(self.layout.levels)):
                    self.scratch.put(array[:, level], (slice(None), own), array[:, 0][:, own])
        release_memory()
        key_order = self._key_order()  # This needs the most memory, so it is done while nothing else is held.
        return Grid(
            levels=self.layout.levels,
            ecgs=self._ecgs(),
            records=self.layout.records,
            partners=self.layout.partners,
            subgroups=self._subgroups(),
            keys=self.keys,
            key_order=key_order,
            lots=self.lots,
            splits=self.splits,
            outcomes=self.outcomes,
            causes=causes,
            cause_texts=cause_texts,
            measures=measures,
            delays=dict(
                zip(("arm", "ecg", "seconds"), map(np.concatenate, zip(*self.delays, strict=True)), strict=True)
            ),
        )


def _outcomes(table: pd.DataFrame) -> NDArray[np.uint8]:
    status = _positions(table["status"], outcomes.STATUSES)
    judged = table["rhythm_class"].isin(CLASSES).to_numpy() & (status == outcomes.STATUSES.index("done"))
    shockable = (table["rhythm_class"] == SHOCKABLE).to_numpy()
    answers = dict.fromkeys(STAGES, np.zeros(len(table), np.uint8))
    for stage in answers:
        if (advice := table.get(f"advice_{stage}")) is not None:
            if_shockable, if_not = (
                _positions(advice, [outcomes.decision(answer, truth) for answer in outcomes.ANSWERS])
                for truth in (True, False)
            )
            answers[stage] = np.where(shockable, if_shockable, if_not) * judged
    return outcomes.pack(status, answers)
