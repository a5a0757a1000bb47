"""Reading one case, or one table of annotations, whatever its format."""

import os
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cprsignal.io.archives import Paths, as_paths, unpack, unpack_each
from cprsignal.io.assemble.one_clock import settle_marks, to_elapsed
from cprsignal.io.assemble.previews import needs_input
from cprsignal.io.assemble.settle import settle
from cprsignal.io.draft import Draft, notices_of
from cprsignal.io.errors import (
    DiskFull,
    NeedsInput,
    OnlyAnnotations,
    OverLimit,
    ReadError,
    SeveralCases,
    damage_reported,
)
from cprsignal.io.file_sets import LUCAS_ALONE
from cprsignal.io.formats import FORMATS, format_of, why_unreadable
from cprsignal.io.formats.lifepak.reader import files_of_export
from cprsignal.io.formats.wfdb.annotations import annotation_draft
from cprsignal.io.grouping import Entry, group, survey_files
from cprsignal.io.hints import Hints
from cprsignal.io.names import understand
from cprsignal.io.tables.timing import seconds_of_day
from cprsignal.recording import Mark, Recording
from cprsignal.signals import stretches


class Marks(list[Mark]):
    """The marks of an annotation table, as a list.

    Attributes
    ----------
    notices : list of str
        What was assumed or left out.
    """

    notices: list[str]


def read(path: Paths, **hints: Any) -> Recording:
    """Read one recording. Its format is recognised by content.

    Parameters
    ----------
    path : path or iterable of paths
        A file, the files of one recording, a folder or an archive.
    **hints
        What the files do not say, such as `fs=250` (Hz), `units={"ecg": "uV"}` or `channels={"ecg": "column 2"}`.
        `cprsignal.io.Hints` lists them.

    Returns
    -------
    Recording
        Its channels, with the ECG in mV, its marks, and notices of whatever was assumed or left out.

    Raises
    ------
    NeedsInput
        If the files leave something open. It names the hints to pass.
    ReadError
        If they cannot be read. It names the cause and the cure.
    """
    checked = Hints.checked(hints)
    with tempfile.TemporaryDirectory() as folder, np.errstate(all="ignore"):
        given = with_record_files(as_paths(path))
        # Whoever lists files together says that they are one case, wherever they lie and whatever their names.
        files = [
            replace(file, folder=Path()) if file.source in given and file.folder == file.source.parent else file
            for file in unpack_each(given, Path(folder))
        ]
        entries = survey_files(files)
        members = _one_case(entries)
        with damage_reported("file"):
            recording = settle([*_drafts(members, checked), _about_the_rest(entries)], checked)
    assert members[0].format is not None
    recording.format = members[0].format.name
    return recording


def _drafts(members: list[Entry], hints: Hints) -> list[Draft]:
    """Read each file. A side file that cannot be read costs only itself."""
    tables = [entry for entry in members if entry.survey.role != "marks"]
    has_recording = any(entry.survey.role == "recording" for entry in members)
    drafts: list[Draft] = []
    for entry in members:
        assert entry.format is not None
        scope = f"file {tables.index(entry) + 1} " if len(tables) > 1 and entry in tables else ""
        try:
            with damage_reported(entry.format.title):
                own = entry.format.read(entry.path, entry.beside, replace(hints, scope=scope))
        except (NeedsInput, SeveralCases, OverLimit, DiskFull):
            raise
        except ReadError as error:
            if entry.survey.role == "recording" or not has_recording:
                raise
            content = "annotations" if entry.survey.role == "marks" else "further channels"
            own = [Draft(notices=[f"A file of {content} was left out. {error}"])]
        drafts += own or [Draft(notices=["A table beside the recording has a header and no rows."])]
    return drafts


def _about_the_rest(entries: list[Entry]) -> Draft:
    """What the files that are not read have to say: that they are damaged, or that they came with our own export."""
    draft = Draft()
    for entry in entries:
        if entry.error and (entry.format or entry.file.error):
            draft.notices.append(f"A file beside the recording was left out. {entry.error}")
        elif entry.path.name == "README.txt" and not entry.error:
            with entry.path.open("rb") as file:
                about = file.read(2048)
            if b", exported by cprweb " in about:  # some exports say these things nowhere else
                draft.simulated = b"This recording is simulated." in about
                draft.compressions_detected = b"The compressions were found automatically." in about
                draft.model_labelled = b"The rhythms are model-labelled" in about
    unknown = sum(bool(entry.error) and not entry.format and not entry.file.error for entry in entries)
    draft.count_left_out("Files of no known format beside the recording", unknown)
    return draft


def with_record_files(paths: list[Path]) -> list[Path]:
    """Add the files that belong to a recording which is named by only one of them.

    Parameters
    ----------
    paths : list of Path
        The given files. Only a single one is completed: a WFDB record's header, stem or signal file, a file of a
        LIFEPAK export, a ZOLL text export, or PhysioNet's .mat.

    Returns
    -------
    list of Path
        The recording's files, or `paths` as they are.
    """
    if len(paths) != 1 or paths[0].is_dir():
        return paths
    path = paths[0]
    with damage_reported("LIFEPAK export"):
        if len(export := files_of_export(path)) > 1:
            return export
    header = path.with_name(f"{path.name}.hea") if not path.exists() else path
    if path.suffix.lower() in (".dat", ".mat") and path.with_suffix(".hea").is_file():
        header = path.with_suffix(".hea")
    with damage_reported("WFDB record"):
        found = format_of(header) if header.is_file() else None
        if found is None or found.name not in ("wfdb", "matlab", "zoll-text"):
            return paths
        beside = {other.name.lower(): other for other in header.parent.iterdir() if other.is_file()}
        needs = found.survey(header, beside).needs
    return [header, *needs] if path in (header, *needs) or not path.exists() else paths


def _one_case(entries: list[Entry]) -> list[Entry]:
    """The files to read, the recording first."""
    groups, strays = group(entries)
    count = len(groups) + (bool(groups) and any(stray.file.folder != Path() for stray in strays))
    if count > 1:
        raise SeveralCases(
            f"These files hold {count} cases. Give one case's files, or list them with find_cases.", separable=True
        )
    if error := next((e.error for e in entries if e.error and (not groups or _may_hold_the_ecg(e))), None):
        raise ReadError(error)
    members = [*(groups[0] if groups else []), *strays]
    if all(entry.survey.role == "marks" for entry in members):
        if members and all(entry.survey.companion for entry in members):
            raise OnlyAnnotations(LUCAS_ALONE)
        if members:
            raise OnlyAnnotations("There are annotations here and no signal. Add the recording, or use read_marks.")
        if len(entries) == 1 and entries[0].survey.role == "nothing":
            raise ReadError(why_unreadable(entries[0].path, entries[0].format))
        raise ReadError("There is no recording here. Give a file that holds an ECG.")
    if any("_channels" in entry.path.stem for entry in members):  # our own export, whose names keep the order
        return sorted(members, key=lambda entry: (entry.survey.role == "marks", entries.index(entry)))
    return sorted(
        members,
        key=lambda entry: (
            entry.survey.role == "marks",
            "pads" not in understand(entry.path.stem).groups or not entry.survey.ecgs,
        ),
    )


def _may_hold_the_ecg(entry: Entry) -> bool:
    """Whether a damaged file is no mere side file, so that another lead would be read in its place."""
    if entry.path == entry.file.source and not entry.path.exists():  # a mistyped path
        return True
    named = understand(entry.path.stem).groups & {"ecg", "pads"} or entry.path.suffix.lower() == ".hea"
    return bool(named and (entry.format or entry.file.error))


def read_marks(
    path: str | os.PathLike[str], fs: float | None = None, *, span: tuple[float, float] | None = None, **hints: Any
) -> Marks:
    """Read a table of annotations.

    Parameters
    ----------
    path : path
        Delimited text, xlsx, a WFDB annotation file, or a LIFEPAK or LUCAS log.
    fs : float, optional
        The sampling rate in Hz, which turns sample numbers into seconds.
    span : (float, float), optional
        The start and end of the episode in seconds. Times are checked against it, sample numbers count from its start,
        and the last rhythm ends with it. Without it, such a rhythm has no `end_s`.
    **hints
        As for `read`, such as `marks="shock"` or `start_time="14:05:30"`.

    Returns
    -------
    Marks
        A list of `Mark` in order of time, with `notices`.
    """
    checked = Hints.checked(hints | {"fs": fs})
    with tempfile.TemporaryDirectory() as folder, damage_reported("annotation table"), np.errstate(all="ignore"):
        files = unpack([path], folder)
        if len(files) != 1:
            raise ReadError("Give one annotation table at a time.")
        found = format_of(files[0])
        if found:
            drafts = found.read(files[0], {}, replace(checked, marks_only=True))
        elif b"\0\0" in (content := files[0].read_bytes())[-2:] or files[0].suffix.lower() == ".atr":
            drafts = [annotation_draft(content, None)]
        else:
            raise ReadError(why_unreadable(files[0], None))
        if questions := [question for draft in drafts for question in draft.questions]:
            raise needs_input(questions, drafts)
        zero = seconds_of_day(checked.start_time) if checked.start_time else None
        to_elapsed(drafts, zero, span, prefer_day=True)
        notices = notices_of(drafts)
        if any(draft.compressions_detected for draft in drafts):
            notices.append("The table's compressions were found automatically, by the instance that exported it.")
        marks = Marks(settle_marks(drafts, checked, checked.rate(), span, notices, span[0] if span else 0.0))
    if not marks:
        raise ReadError(
            "No annotation was understood. A table needs a column of times (start_s) and one that names the rhythm "
            "or event (label), such as VF, asystole, compression or shock."
        )
    marks.notices = list(dict.fromkeys(notices))
    return marks


def describe(recording: Recording) -> str:
    """Say what a recording holds.

    Parameters
    ----------
    recording : Recording
        As `read` returns it.

    Returns
    -------
    str
        Lines for a terminal: the format, each channel's rate, span, range and gaps, the marks by kind, and the notices.
    """
    title = FORMATS[recording.format].title if recording.format in FORMATS else recording.format or "Recording"
    lines = [f"Format: {title}" + (f" ({recording.device})" if recording.device else "")]
    if recording.simulated:
        lines.append("Simulated: it is no patient's.")
    if recording.cpr_kind:
        lines.append(f"CPR: {recording.cpr_kind}")
    lines.append("Channels:")
    for channel in recording.channels:
        present = np.isfinite(channel.values)
        values = channel.values[present]
        extent = f"{values.min():.4g} to {values.max():.4g} {channel.unit}" if len(values) else "no values"
        gaps = len(stretches(~present))
        lines.append(
            f"  {channel.name} ({channel.kind}): {channel.fs:g} Hz, {len(present):,} samples, "
            f"{channel.start_s:.3f} s to {channel.end_s:.3f} s, {extent}"
            + (
                f", {gaps} {'gaps' if gaps > 1 else 'gap'} of {(~present).sum() / channel.fs:.6g} s in all"
                if gaps
                else ""
            )
        )
    counts = Counter(f"{mark.kind} {mark.label}".strip() for mark in recording.marks)
    lines.append("Annotations:" if counts else "Annotations: none")
    lines += [f"  {name}: {count:,}" for name, count in sorted(counts.items())]
    if recording.notices:
        lines += ["Notices:", *(f"  {notice}" for notice in recording.notices)]
    return "\n".join(lines)
