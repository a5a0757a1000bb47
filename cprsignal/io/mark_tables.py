"""A table of annotations as a draft: a row for each mark, or a column of times for each kind."""

import re
from dataclasses import replace

import numpy as np

from cprsignal import labels
from cprsignal.io import limits
from cprsignal.io.cells import Column
from cprsignal.io.draft import Draft
from cprsignal.io.errors import Question, ReadError
from cprsignal.io.events import close_intervals, event_named, left_out, mark_from_text, rhythm_named
from cprsignal.io.hints import Hints
from cprsignal.io.names import understand
from cprsignal.io.tables import Table
from cprsignal.io.timing import DAY_S, without_date
from cprsignal.io.units import SAMPLES, fold
from cprsignal.recording import Mark
from cprsignal.signals import Array

OWN_HEADER = ["kind", "start_s", "end_s", "label", "basis", "value", "note"]
_KINDS = (
    ("compression", "compressions"),
    ("compression-period", "compression periods"),
    ("shock", "shocks"),
    ("noise", "noise"),
    ("ignore", "none of these: leave the table out"),
)


def kind_in_name(text: str) -> str:
    """The kind of mark that a column's or a file's name speaks of, or ""."""
    name = understand(text)
    if "compression" in name.groups:
        return "compression"
    if name.groups & {"shock", "energy"}:
        return "shock"
    event = event_named(name.shown)
    return event[0] if event and event[0] in ("rosc", "noise") else ""


def mark_draft(table: Table, hints: Hints, file_stem: str) -> Draft:
    draft = Draft(layout=table.layout(), automatic=bool(re.search(r"(?i)(?<![a-z])(alg|auto|detect)", file_stem)))
    draft.questions += table.load(hints.decimal, keep_texts=True)
    limits.check_marks(len(table.lines))
    names, columns = table.names, table.columns
    numeric = [place for place, column in enumerate(columns) if np.isfinite(column.values).any()]

    def having(*meanings: str) -> list[int]:
        return [place for meaning in meanings for place in numeric if names[place].meaning == meaning]

    for place, name in enumerate(names):
        cases = set(columns[place].texts.values()) | set(columns[place].values[np.isfinite(columns[place].values)])
        if name.groups & {"patient", "file"} and name.meaning in ("identifier", "file") and len(cases) > 1:
            raise ReadError(f"Column {place + 1} names several patients or cases. Give each case a table of its own.")
    counted = [place for place in having("index") if names[place].unit == SAMPLES]
    named = [place for place in numeric if kind_in_name(table.headers[place]) and names[place].meaning != "energy"]
    named = [place for place in named if names[place].meaning in ("compression", "shock", "time", "")]
    named = [place for place in named if "index" not in names[place].groups or names[place].unit == SAMPLES]
    plain = [place for place in having("start", "time") + counted if place not in named]
    starts = plain[:1] or named or [place for place in numeric if not names[place].meaning][:1]
    if not starts:
        raise ReadError("This annotation table has no column of times. Name one start_s or time_s.")
    ends, lengths = having("end"), having("duration")
    draft.rows = table.masked_rows([place in starts + ends + lengths for place in range(len(names))])
    if hints.marks == "ignore":
        return Draft()
    wordy = [place for place, column in enumerate(columns) if column.texts and place not in starts + ends + lengths]
    worded = [place for place in wordy if names[place].meaning in ("rhythm", "label")]
    worded = worded or [place for place in wordy if any(map(event_named, columns[place].texts.values()))]
    for place in starts:
        start = _seconds(table, place, hints, draft)
        end = np.full(len(start), np.nan)
        if ends:
            end = _seconds(table, ends[0], hints, draft, like=place)
            if columns[place].wall_clock:  # each column counts its days from its own first row
                end = start + (end - start + 3600) % DAY_S - 3600
        elif lengths:
            end = start + _seconds(table, lengths[0], hints, draft, like=place)
        if (end < start).any():
            raise ReadError(f"Line {table.lines[np.argmax(end < start)]} ends before it starts. Correct its times.")
        kind = kind_in_name(table.headers[place]) or ("shock" if having("energy") else "")
        if not worded:
            kind = kind or hints.marks or ("compression" if having("depth") else kind_in_name(file_stem))
            if not kind:
                text = "A table lists times without saying what happened at them. What are they?"
                draft.questions.append(Question("marks", "", text, _KINDS, remember=False))
                break
        draft.marks += _rows(table, start, end, worded, kind, draft)
        if "termination" in fold(table.headers[place]) and kind == "rosc":
            draft.notices.append("A time is headed both ROSC and termination. It was read as ROSC: check it.")
    if not plain and (unused := [place for place in numeric if place not in starts and table.headers[place]]):
        draft.notices.append(
            f"Column {unused[0] + 1} of an annotation table is no known kind of mark and was left out."
        )
    draft.marks = draft.marks if table.headers == OWN_HEADER else close_intervals(draft.marks)
    return draft


def _seconds(table: Table, place: int, hints: Hints, draft: Draft, like: int | None = None) -> Array:
    """A column as seconds, or as samples with the draft saying so. Without a unit, it has that of column `like`."""
    column = table.columns[place]
    others = [other for other in table.columns if other is not column]
    for row in np.flatnonzero(column.is_text).tolist():
        # Rows of text alone are remarks, and those after the last time are a footer.
        if np.isfinite(column.values[row:]).any() and any(
            other.is_text[row] or other.values[row] > 0 for other in others
        ):
            raise ReadError(
                f"Line {table.lines[row]} has text in column {place + 1}, where a time belongs. Correct it."
            )
    if column.clock:
        draft.wall_clock |= bool(column.wall_clock)
        return column.values
    stated = [table.names[place].unit, *column.units, table.names[like].unit if like is not None else None]
    unit = hints.unit("marks") or next((unit for unit in stated if unit and unit.base in ("s", "samples")), None)
    if like is None:
        draft.mark_unit = unit.base if unit else ""
    elif unit and (unit == SAMPLES) != (draft.mark_unit == "samples"):
        raise ReadError("The annotations mix sample numbers and times. Give start and end in the same unit.")
    if unit == SAMPLES:
        return column.values
    if unit is None and np.nanmin(column.values) < 1e9:
        return column.values
    factor = unit.factor if unit else 1e-3 if np.nanmin(column.values) > 1e11 else 1.0
    return without_date(column.values * factor, draft)


def _value_column(table: Table, kind: str) -> tuple[Column, float] | None:
    """Where a shock's energy or a compression's depth stands, and its factor to joules or mm."""
    for place in sorted(range(len(table.headers)), key=lambda place: "deliver" not in fold(table.headers[place])):
        name = table.names[place]
        if (kind == "shock" and name.meaning == "energy") or fold(table.headers[place]) == "value":
            return table.columns[place], 1.0
        if kind == "compression" and name.meaning == "depth" and name.unit and name.unit.base == "mm":
            return table.columns[place], name.unit.factor
    return None


def _rows(table: Table, start: Array, end: Array, worded: list[int], kind: str, draft: Draft) -> list[Mark]:
    marks, unknown = [], []
    by_header = {fold(header): column for header, column in zip(table.headers, table.columns, strict=True)}
    rhythms = [place for place in worded if table.names[place].meaning == "rhythm"]
    values = {kind: _value_column(table, kind) for kind in ("shock", "compression", "shift")}
    for row in np.flatnonzero(np.isfinite(start)).tolist():
        start_s, end_s = float(start[row]), float(end[row]) if np.isfinite(end[row]) else None
        texts = [text for place in worded if (text := table.columns[place].texts.get(row))]
        found = [mark for text in texts if (mark := mark_from_text(text, start_s, end_s))]
        mark = found[0] if found else None
        rhythm_texts = [text for place in rhythms if (text := table.columns[place].texts.get(row))]
        if mark is None and (rhythm_texts or any(understand(text).groups == {"rhythm"} for text in texts)):
            # An unknown rhythm still ends the one before it.
            rhythm = next(filter(None, map(rhythm_named, texts)), None)
            mark = Mark("rhythm", start_s, end_s, rhythm or "unsure", "seen")
            if rhythm is None:
                draft.notices.append("Rhythm labels that are not known were read as unsure.")
        elif mark is None and kind and (not texts or kind == "shock") and not (worded and kind == "shock" and texts):
            mark = mark_from_text(kind, start_s, end_s)
        if mark is None:
            unknown.append(int(table.lines[row]))
            continue
        if (source := values.get(mark.kind)) and np.isfinite(source[0].values[row]):
            mark = replace(mark, value=float(source[0].values[row] * source[1]))
        if mark.kind == "rhythm" and "basis" in by_header:
            basis = fold(by_header["basis"].texts.get(row, ""))
            mark = replace(mark, basis=basis if basis in labels.BASES or table.headers == OWN_HEADER else "seen")
            if mark.basis not in ("", *labels.BASES):
                raise ReadError(f"The basis on line {table.lines[row]} must be one of: {', '.join(labels.BASES)}.")
        if table.headers == OWN_HEADER:  # notes typed in our own workbench are the only free text that is kept
            mark = replace(mark, note=by_header["note"].texts.get(row, "").removeprefix("'"))
        if mark.kind == "shift" and mark.value is None:
            raise ReadError(
                f"The shift on line {table.lines[row]} has no value. Give its seconds in a column named value."
            )
        marks.append(mark)
    draft.notices += left_out(len(unknown), unknown)
    return marks
