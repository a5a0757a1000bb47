"""A run's results as they are stored: a row for each arm and case, in Parquet.

A run may have millions, so whatever needs them all takes one batch after another, and spills to unnamed files.
"""

import io
import itertools
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from apps import storage
from apps.jobs import queue
from apps.runs.models import Run
from apps.runs.studies import study_of

BATCH_ROWS = 2**16
SPILL_ROWS = 2**11  # Spilled rows are read back in groups of so many.
MARK_EVERY = 256
_TYPES = {"text": pa.string(), "number": pa.float64(), "flag": pa.bool_(), "numbers": pa.list_(pa.float64())}
_TEXT, _NUMBER, _FLAG = _TYPES["text"], _TYPES["number"], _TYPES["flag"]
_CASE = {"case": _TEXT, "arm": pa.int16(), "status": _TEXT, "cause": _TEXT, "ecg": _TEXT, "artefact": _TEXT}


def file_of(run: Run) -> str:
    return f"{run.folder}/results.parquet"


def release_memory() -> None:
    """Hand freed memory back to the system, or the process would keep it on top of what its next step needs."""
    pa.default_memory_pool().release_unused()


def columns_of(study: str) -> dict[str, pa.DataType]:
    return _CASE | {column: _TYPES[kind] for column, kind in study_of(study).columns.items()}


def _as_stored(table: pd.DataFrame, study: str) -> pa.Table:
    """Return the study's columns. What a row lacks becomes empty text, false or a missing number."""
    columns = {}
    for column, kind in columns_of(study).items():
        values = table[column] if column in table else pd.Series([None] * len(table), dtype=object)
        array = pa.array(values.astype(object) if kind != _NUMBER else values, kind, from_pandas=True)
        columns[column] = array.fill_null("" if kind == _TEXT else False) if kind in (_TEXT, _FLAG) else array
    return pa.table(columns)


def write(name: str, table: pd.DataFrame, study: str) -> None:
    file = io.BytesIO()
    pq.write_table(_as_stored(table, study), file, compression="zstd", row_group_size=BATCH_ROWS)
    storage.write(name, file.getvalue())


def _parquet(file: IO[bytes]) -> pq.ParquetFile:
    return pq.ParquetFile(file, buffer_size=2**18, pre_buffer=False)


def row_count(file: IO[bytes]) -> int:
    return _parquet(file).metadata.num_rows


def tables(file: IO[bytes], columns: Sequence[str] | None = None, stage: str = "") -> Iterator[pa.Table]:
    """Yield the rows in batches, of which there is always one. In a job, progress is reported under `stage`."""
    parquet, done = _parquet(file), 0
    wanted = None if columns is None else [name for name in columns if name in parquet.schema_arrow.names]
    if not parquet.metadata.num_rows:
        yield parquet.read(wanted)
    for batch in parquet.iter_batches(BATCH_ROWS, columns=wanted, use_threads=False):
        if stage and done:
            queue.report_progress(done / parquet.metadata.num_rows, stage)
        done += len(batch)
        yield pa.Table.from_batches([batch])


def as_frame(table: pa.Table) -> pd.DataFrame:
    return table.to_pandas(strings_to_categorical=True, use_threads=False)


def segment_keys(file: IO[bytes]) -> set[str]:
    """Return the keys of the ECGs and CPR records that the rows name."""
    keys: set[str] = set()
    for table in tables(file, ["ecg", "artefact"]):
        keys.update(*(column.unique().to_pylist() for column in table.columns))
    return keys - {""}


def spilled(parts: Iterable[pa.Table], schema: pa.Schema, group_rows: int = BATCH_ROWS) -> IO[bytes]:
    """Return an unnamed Parquet file of these rows. Nothing is left of it once it is closed, or its process killed."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    with pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for part in parts:
            writer.write_table(part, group_rows)
    file.seek(0)
    return file


def _gathered(parts: Iterable[pa.Table], rows: int) -> Iterator[pa.Table]:
    """Yield the same rows in tables of this size, however they came."""
    held, count = [], 0
    for part in parts:
        held.append(part)
        count += len(part)
        while count >= rows:
            table = pa.concat_tables(held)
            held, count = [table[rows:]], count - rows
            yield table[:rows].combine_chunks()
    if count:
        yield pa.concat_tables(held).combine_chunks()


class _Pile:
    """Spilled rows in the order of their column `place`, to be taken from the front."""

    def __init__(self, file: IO[bytes]) -> None:
        self.batches = _parquet(file).iter_batches(SPILL_ROWS, use_threads=False)
        self.rest = next(self.batches, None)

    def take_below(self, place: int) -> Iterator[pa.RecordBatch]:
        while self.rest is not None:
            count = int(np.searchsorted(self.rest["place"].to_numpy(), place))
            yield self.rest[:count]
            if count < len(self.rest):
                self.rest = self.rest[count:]
                return
            self.rest = next(self.batches, None)


def merge(run: Run, files: list[str], others: Iterable[pd.DataFrame]) -> bool:
    """Store these files' rows and the others as the run's results. If some are missing, only return False.

    Their order depends neither on how the work was split nor on which worker came first. Piles of them are sorted by
    arm and ECG and spilled, and then a range of arms and ECGs at a time is taken from all piles and put in order.
    """
    keys = pa.array(["", *run.version.segments.order_by("pk").values_list("key", flat=True)])
    expected, schema = run.cases * run.arms.count(), pa.schema(columns_of(run.study))
    stored = (table for name in files for table in tables(pa.BufferReader(storage.read(name))))
    parts = itertools.chain(stored, (_as_stored(rows, run.study) for rows in others))
    count, marks = 0, list[int]()

    def position(table: pa.Table, side: str) -> np.ndarray:
        found = pc.index_in(table[side], keys)
        if found.null_count:
            raise LookupError("These results name a segment that their dataset version does not hold.")
        return found.to_numpy()

    def piled(table: pa.Table) -> IO[bytes]:
        nonlocal count
        queue.report_progress(count / max(expected, 1), "Gathering the results")
        count += len(table)
        place = table["arm"].to_numpy().astype(np.int64) * len(keys) + position(table, "ecg")
        order = np.argsort(place)
        marks.extend(place[order[::MARK_EVERY]].tolist())
        table = table.append_column("place", pa.array(place))
        groups = (table.take(order[first : first + SPILL_ROWS]) for first in range(0, len(order), SPILL_ROWS))
        return spilled(groups, placed, SPILL_ROWS)

    def in_order(piles: list[_Pile]) -> Iterator[pa.Table]:
        taken = (pa.Table.from_batches([b for pile in piles for b in pile.take_below(cut)], placed) for cut in ends)
        for done, table in enumerate(taken):
            queue.report_progress(done / len(ends), "Putting the results in order")
            order = {"place": table["place"], "artefact": position(table, "artefact")}
            order |= {column: table[column] for column in run.kind.order}
            indices = pc.sort_indices(pa.table(order), [(name, "ascending") for name in order])
            yield table.drop_columns("place").take(indices)

    placed = schema.append(pa.field("place", pa.int64()))
    with ExitStack() as stack:
        spills = [stack.enter_context(file) for file in map(piled, _gathered(parts, 2 * BATCH_ROWS))]
        release_memory()
        if count != expected:
            return False
        # Each mark stands for MARK_EVERY rows, so these ranges hold about a quarter of a batch each.
        step = max(BATCH_ROWS // 4 // MARK_EVERY, 1)
        ends = [*sorted(set(sorted(marks)[step::step])), np.iinfo(np.int64).max]
        with spilled(_gathered(in_order([*map(_Pile, spills)]), BATCH_ROWS), schema) as file:
            storage.write(file_of(run), file)
    release_memory()
    return True


def read(name: str, study: str, ecg: str = "") -> pd.DataFrame:
    """Return all the rows at once, or only those of one ECG."""
    with storage.opened(name) as file:
        if not ecg:
            return as_frame(pa.concat_tables(tables(file)))
        parquet = _parquet(file)
        parts = [parquet.schema_arrow.empty_table()]
        for group in range(parquet.num_row_groups):
            if ecg in parquet.read_row_group(group, ["ecg"], use_threads=False)["ecg"].unique().to_pylist():
                batches = parquet.iter_batches(BATCH_ROWS, [group], use_threads=False)
                parts += [pa.Table.from_batches([batch.filter(pc.equal(batch["ecg"], ecg))]) for batch in batches]
        return as_frame(pa.concat_tables(parts))
