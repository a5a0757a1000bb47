"""A run's results as people download them."""

import io
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from apps import storage
from apps.runs.models import Run
from apps.runs.planning.starting import episode_name
from apps.runs.results.describing import Describer, frame_of, positions, segment_rows
from apps.runs.results.stored import file_of, release_memory, segment_keys
from apps.runs.results.subgroups import SUBGROUPS
from cprsignal.io.spreadsheet import safe_cell

CSV_ROWS = 10_000
_ARM_COLUMNS = {"arm_label": "label", "filter": "filter", "advisor": "advisor"}
_CAVEATS = ("basis", "automatic", "flags", "tuned_on")
_LATER_COLUMNS = ("episode", "start_s", "compression_rate_per_min", "cpr", "species", "sex", "age")


def for_export(run: Run) -> Iterator[pd.DataFrame]:
    """Give the results in batches, with each arm's methods by name, and what a reader must know before citing a case.

    The file is opened and the database read before this returns, so a download is of one moment however long it takes.
    """
    with ExitStack() as stack:
        file = stack.enter_context(storage.opened(file_of(run)))
        keys = segment_keys(file)
        describer, exporter = Describer(run, keys), _Exporter(run, keys)
        closing = stack.pop_all()

    def batches() -> Iterator[pd.DataFrame]:
        with closing:
            yield from map(exporter.exported, describer.batches(file))
        release_memory()

    return batches()


class _Exporter:
    def __init__(self, run: Run, keys: Collection[str]) -> None:
        self.arms = list(run.arms.all())
        fields = ("key", "compressions_automatic", "flags", "known_as", "episode")
        nothing: tuple[Any, ...] = ("", False, [], "", 0)  # This row stands for "no CPR record".
        self.segments = frame_of(chain(segment_rows(run, keys, *fields), [nothing]), fields).set_index("key")
        if len(self.segments) <= len(keys):
            raise LookupError("These results name a segment that their dataset version does not hold.")
        self.flags = pd.Categorical([" ".join(sorted(flags)) for flags in self.segments["flags"]])
        self.names = (self.segments["known_as"], self.segments["episode"].map(episode_name))

    def exported(self, table: pd.DataFrame) -> pd.DataFrame:
        position = table["arm"].to_numpy()
        for place, (column, field) in enumerate(_ARM_COLUMNS.items()):
            table.insert(2 + place, column, pd.Categorical([getattr(arm, field) for arm in self.arms]).take(position))
        table = table.assign(**{name: values for name, values in self.caveats(table).items() if name not in table})
        # Programs may read the columns of 1.0.0 by their place, so the others come after them.
        later = [*_LATER_COLUMNS, *(key for key, subgroup in SUBGROUPS.items() if subgroup.edges)]
        first = [column for column in table if column not in (*later, *_CAVEATS)]
        return table[[*first, *_CAVEATS, *later]]

    def caveats(self, table: pd.DataFrame) -> dict[str, Any]:
        ecg, artefact = (positions(self.segments, table[column]) for column in ("ecg", "artefact"))
        automatic, codes, sets = (
            self.segments["compressions_automatic"].to_numpy(),
            self.flags.codes,
            self.flags.categories,
        )
        # Worked out once for each pair of sets of flags, not for each row.
        pair, found = pd.factorize(codes[ecg].astype(int) * len(sets) + codes[artefact])
        flags = [{*sets[one].split(), *sets[other].split()} for one, other in (divmod(n, len(sets)) for n in found)]
        tuned, position = np.full(len(table), "", object), table["arm"].to_numpy()
        for arm in (self.arms[each] for each in np.unique(position)):
            for method, recordings in sorted(arm.tuned_on.items()):
                seen = (self.names[0].isin(recordings) | self.names[1].isin(recordings)).to_numpy()
                rows = (position == arm.position) & (seen[ecg] | seen[artefact])
                tuned[rows] = np.where(tuned[rows] == "", method, tuned[rows] + f" {method}")
        return {
            "automatic": automatic[ecg] | automatic[artefact],
            "flags": pd.Categorical([" ".join(sorted(own)) for own in flags]).take(pair),
            "tuned_on": pd.Categorical(tuned),
        }


def as_csv(tables: Iterable[pd.DataFrame]) -> Iterator[str]:
    """Yield the tables as one CSV file in pieces, with no text that a spreadsheet would take for a formula."""
    for number, table in enumerate(tables):
        table = table.assign(**{column: table[column].map(safe_cell) for column in table.select_dtypes("category")})
        if "delays_s" in table:
            table["delays_s"] = [" ".join(map(str, () if delays is None else delays)) for delays in table["delays_s"]]
        for first in range(0, max(len(table), 1), CSV_ROWS):
            yield table[first : first + CSV_ROWS].to_csv(index=False, header=first == number == 0, lineterminator="\n")


def _in_any_batch(field: pa.Field) -> pa.Field:
    """Return a type that fits a column in every batch, however many words it has there, and even if it is empty."""
    if pa.types.is_dictionary(field.type):
        return field.with_type(pa.dictionary(pa.int32(), pa.string()))
    return field.with_type(pa.list_(pa.float64())) if field.name == "delays_s" else field


class _Outlet(io.RawIOBase):
    """A file whose bytes are taken away as they are written."""

    def __init__(self) -> None:
        self.pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, piece: Any) -> int:
        self.pieces.append(bytes(piece))
        return len(self.pieces[-1])

    def take(self) -> bytes:
        pieces, self.pieces = self.pieces, []
        return b"".join(pieces)


def as_parquet(tables: Iterable[pd.DataFrame]) -> Iterator[bytes]:
    """Yield the tables as one Parquet file in pieces."""
    outlet, writer = _Outlet(), None
    for table in tables:
        rows = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
        writer = writer or pq.ParquetWriter(outlet, pa.schema(map(_in_any_batch, rows.schema), rows.schema.metadata))
        writer.write_table(rows.cast(writer.schema))
        yield outlet.take()
    if writer:
        writer.close()
    yield outlet.take()
