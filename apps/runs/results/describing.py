"""A run's results with what its dataset version says of each case."""

import gc
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import pandas as pd

from apps import storage
from apps.database import in_pages
from apps.datasets.models import Segment
from apps.runs.models import Run
from apps.runs.results.stored import as_frame, columns_of, file_of, read, release_memory, segment_keys, tables
from apps.runs.results.subgroups import SUBGROUPS, banded
from cprsignal.advisors import NO_SHOCK, SHOCK
from cprsignal.compressions import summarise
from cprsignal.labels import SHOCKABLE
from cprsignal.statistics import outcome_groups

KEYS_IN_A_QUERY = 500
ROWS_AT_ONCE = 10_000
SPLITS = ("", "development", "test", "across")
_ECG_TEXT = {
    "ecg_name": "name",
    "rhythm": "rhythm",
    "rhythm_class": "rhythm_class",
    "aha_class": "aha_class",
    "patient": "patient_key",
    "site": "site_name",
    "device": "device",
}
_TEXT = ("key", *_ECG_TEXT.values(), "split", "basis", "species", "sex", "cpr")
_NUMBERS = (
    "simulated",
    "depth_mm",
    "amplitude_mv",
    "age",
    "episode",
    "first_sample",
    "channel__fs",
    "channel__start_s",
)


def load(run: Run, ecg: str = "") -> pd.DataFrame:
    """Return a finished run's results at once, described. With a segment's key as `ecg`, only that segment's cases."""
    return described(run, read(file_of(run), run.study, ecg))


def described(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    return Describer(run, {*table["ecg"].unique(), *table["artefact"].unique()}).described(table)


def in_batches(run: Run, stage: str = "") -> Iterator[pd.DataFrame]:
    """Yield a finished run's results for counting: described, but without the cases' keys, which are slow to read.

    Each batch has its own categories.
    """
    with storage.opened(file_of(run)) as file:
        columns = [name for name in columns_of(run.study) if name != "case"]
        yield from Describer(run, segment_keys(file)).batches(file, stage, columns)


def load_columns(run: Run, columns: Collection[str]) -> pd.DataFrame:
    """Return these columns of all the results, as far as the study has them.

    Each is categorical, with sorted categories, so that a value takes a byte or two. Choose those with few values.
    """
    gc.collect()  # The table of an earlier call is caught in pandas' cycles, and would stay beside this one.
    release_memory()
    known: dict[str, pd.Index] = {}
    codes: dict[str, list[np.ndarray]] = {}
    for table in in_batches(run):
        for name in table.columns.intersection(list(columns)):
            # The batches share one list of values, since each one's own would together outweigh the codes.
            cells = pd.Categorical(table[name])
            before = known.get(name, cells.categories)
            new = cells.categories[before.get_indexer(cells.categories) < 0]
            known[name] = before.append(new) if len(new) else before
            places = np.append(known[name].get_indexer(cells.categories), -1)  # A missing value keeps its code.
            codes.setdefault(name, []).append(places.astype(np.min_scalar_type(-len(known[name]) - 1))[cells.codes])
    joined = {
        name: pd.Categorical.from_codes(np.concatenate(codes.pop(name)), values).set_categories(values.sort_values())
        for name, values in known.items()
    }
    release_memory()
    return pd.DataFrame(joined, copy=False)


def segment_rows(run: Run, keys: Collection[str], *fields: str) -> Iterator[tuple[Any, ...]]:
    """Yield these fields of the version's segments that have these keys."""
    for some in in_pages(sorted(keys), KEYS_IN_A_QUERY):
        yield from run.version.segments.filter(key__in=some).values_list(*fields)


def frame_of(rows: Iterable[tuple[Any, ...]], columns: Sequence[str]) -> pd.DataFrame:
    """Return the rows as a table. Only some are held at a time as Python's objects, which are many times as large."""
    remaining = iter(rows)
    parts = [pd.DataFrame(some, columns=columns) for some in iter(lambda: list(islice(remaining, ROWS_AT_ONCE)), [])]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)


class Describer:
    """What a run's version says of some of its segments. It is read once, and describes any number of rows."""

    def __init__(self, run: Run, keys: Collection[str]) -> None:
        self.has_cpr_records = run.kind.has_cpr_records
        # The row of empty text stands for "no CPR record".
        nothing = (*("" for _ in _TEXT), False, *(None for _ in _NUMBERS[1:]))
        rows = chain(segment_rows(run, keys, *_TEXT, *_NUMBERS, "kind"), [(*nothing, "")])
        segments = frame_of(rows, [*_TEXT, *_NUMBERS, "kind"]).set_index("key")
        self.segments = segments[[]]
        self.text = {field: pd.Categorical(segments[field]) for field in _TEXT[1:]}
        self.numbers = {field: segments[field].to_numpy(dtype=float, na_value=np.nan) for field in _NUMBERS}
        self.sides = pd.Index(SPLITS).get_indexer(segments["split"])
        rates = {}
        if "compression_rate_per_min" not in run.kind.columns:
            pressed = segments.index[segments["kind"] != Segment.Kind.CLEAN]
            for key, instants in segment_rows(run, list(pressed), "key", "compressions"):
                rates[key] = summarise(instants).rate_per_min or np.nan
        self.numbers["rate"] = np.array([rates.get(key, np.nan) for key in segments.index], float)

    def batches(self, file: IO[bytes], stage: str = "", columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        return (self.described(as_frame(table)) for table in tables(file, columns, stage))

    def described(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add the segments' fields, the subgroups and the outcome group. Text columns are categorical.

        A column that the study stores for each case, such as a window's own rhythm, is left as it is.
        """
        ecg, artefact = (positions(self.segments, table[column]) for column in ("ecg", "artefact"))
        # The compressions of a mixture are those of its CPR record.
        pressed, numbers = artefact if self.has_cpr_records else ecg, self.numbers

        def text(field: str, at: np.ndarray) -> pd.Categorical:
            return self.text[field].take(at).remove_unused_categories()

        side, other_side = self.sides[ecg], self.sides[artefact]
        across = (side > 0) & (other_side > 0) & (side != other_side)
        added = {column: text(field, ecg) for column, field in _ECG_TEXT.items()} | {
            "artefact_name": text("name", artefact),
            "artefact_patient": text("patient_key", artefact),
            "split": pd.Categorical.from_codes(np.where(across, SPLITS.index("across"), side), pd.Index(SPLITS)),
            "simulated": (numbers["simulated"][ecg] + numbers["simulated"][artefact]) > 0,
            "depth_mm": numbers["depth_mm"][pressed],
            "amplitude_mv": numbers["amplitude_mv"][ecg],
            "episode": numbers["episode"][ecg].astype(int),
            "start_s": (numbers["channel__start_s"] + numbers["first_sample"] / numbers["channel__fs"])[ecg],
            **{field: text(field, ecg) for field in ("basis", "species", "sex")},
            "age": numbers["age"][ecg],
            "cpr": text("cpr", pressed),
            "compression_rate_per_min": numbers["rate"][pressed],
        }
        table = table.assign(**{column: values for column, values in added.items() if column not in table})
        # The SNR of a mixture is set, and not estimated.
        estimated = np.full(len(table), np.nan) if self.has_cpr_records else table["snr_in_db"]
        measures = dict(table.items()) | {"estimated_snr_db": estimated}
        for key, subgroup in SUBGROUPS.items():
            if subgroup.edges:
                table[key] = banded(subgroup, np.asarray(measures[subgroup.measure], dtype=float))
        return table.assign(group=_groups(table))


def _groups(table: pd.DataFrame) -> pd.Categorical:
    shockable = (table["rhythm_class"] == SHOCKABLE).to_numpy()
    before, after = (
        np.where(shockable, advice == SHOCK, advice == NO_SHOCK)
        for advice in (table["advice_mixed"], table["advice_filtered"])
    )
    return pd.Categorical(np.where(table["advice_filtered"] != "", outcome_groups(before, after), ""))


def positions(segments: pd.DataFrame, keys: pd.Series) -> np.ndarray:
    """Return the row of `segments` that each key names."""
    keys = keys.astype("category")
    found = segments.index.get_indexer(keys.cat.categories)[keys.cat.codes]
    if (found < 0).any():
        raise LookupError("These results name a segment that their dataset version does not hold.")
    return found


def left_out_in_batches(run: Run) -> Iterator[pd.DataFrame]:
    """Yield a row for each stretch that lies in none of the run's windows, on its episode's clock."""
    fields = ("segment__key", "segment__episode", "segment__channel__start_s", "stretches")
    episodes = run.left_out.order_by("segment")
    ids = list(episodes.values_list("pk", flat=True))
    for first in range(0, max(len(ids), 1), KEYS_IN_A_QUERY):
        some = episodes.filter(pk__in=ids[first : first + KEYS_IN_A_QUERY])
        rows = [
            (key, episode, condition, reason, round(zero_s + start_s, 6), round(zero_s + end_s, 6))
            for key, episode, zero_s, stretches in some.values_list(*fields)
            for start_s, end_s, condition, reason in stretches
        ]
        yield pd.DataFrame(rows, columns=["ecg", "episode", "condition", "reason", "start_s", "end_s"])


def left_out(run: Run) -> pd.DataFrame:
    return pd.concat(left_out_in_batches(run), ignore_index=True)
