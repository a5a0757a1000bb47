"""From the drafts of a case to one Recording: meanings, units and one clock, or the questions that stand in the way."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from cprsignal import labels
from cprsignal.io import limits
from cprsignal.io.draft import Draft, Trace
from cprsignal.io.errors import NeedsInput, Question, ReadError
from cprsignal.io.hints import CONFIRMED, Hints
from cprsignal.io.names import understand
from cprsignal.io.timing import DAY_S, TIME_UNITS, seconds_of_day
from cprsignal.io.units import BASE_OF_KIND, COUNTS, Unit, unit_words
from cprsignal.recording import CHANNEL_KINDS, Channel, Mark, Recording
from cprsignal.signals import Array

# Peak to peak over 2 s. Asystole's noise lies above the first, the largest compression artefact below the second.
PLAUSIBLE_MV = (0.012, 25.0)
_VOLTS = (("mV", "millivolts (mV)"), ("uV", "microvolts (µV)"), ("V", "volts (V)"))
_PREVIEW_POINTS = 1500


def settle(drafts: list[Draft], hints: Hints) -> Recording:
    traces = [trace for draft in drafts for trace in draft.traces if hints.meaning(trace.key, trace.label) != "ignore"]
    limits.check_channels(len(traces))
    limits.check_samples(sum(len(trace.values) for trace in traces))
    if len({draft.incident for draft in drafts} - {""}) > 1:
        raise ReadError("These files come from different incidents. Give each incident's files on their own.")
    notices = [notice for draft in drafts for notice in draft.notices]
    questions = [question for draft in drafts for question in draft.questions]
    if not questions and not any(np.isfinite(trace.values).any() for trace in traces):
        raise ReadError("No signal was found: there are no samples. Add the file that holds the ECG.")
    traces = _with_kinds(traces, hints, notices, questions)
    _set_rates(traces, hints, questions)
    first_ecg = next((trace for trace in traces if trace.kind == "ecg"), None)
    scales = [_scale(trace, first_ecg, hints, notices, questions) for trace in traces]
    if questions:
        raise needs_input(questions, drafts)
    _one_clock(drafts, first_ecg or traces[0], hints, notices)
    channels = []
    for place, (trace, scale) in enumerate(zip(traces, scales, strict=True), 1):
        assert trace.fs is not None
        values = trace.values if scale.factor == 1 else trace.values * scale.factor
        values[np.isinf(values)] = np.nan
        name = understand(trace.label).shown or {"ecg": "ECG", "other": f"Channel {place}"}.get(trace.kind)
        channels.append(Channel(name or trace.kind.title(), trace.kind, values, trace.fs, scale.base, trace.start_s))
    span = (min(channel.start_s for channel in channels), max(channel.end_s for channel in channels))
    if not span[1] - span[0] <= limits.DURATION_S or abs(span[0]) > 2 * limits.DURATION_S:
        raise ReadError(
            f"The signals span more than the limit of {limits.DURATION_S / DAY_S:.0f} days. Check the rate and times."
        )
    main = channels[traces.index(first_ecg)] if first_ecg else channels[0]
    marks = settle_marks(drafts, hints, main.fs, span, notices, main.start_s)
    if any(channel.end_s <= main.start_s or channel.start_s >= main.end_s for channel in channels):
        notices.append("A channel shares no time with the ECG. Check that the files use one clock.")
    device = next((draft.device for draft in drafts if draft.device), "")
    return Recording(channels, marks, device=device, notices=list(dict.fromkeys(notices)))


def needs_input(questions: list[Question], drafts: list[Draft]) -> NeedsInput:
    preview: list[dict[str, Any]] = []
    traces = [trace for draft in drafts for trace in draft.traces]
    for trace in traces[:24]:
        # Recordings often start flat, before the pads are on: show where something happens.
        first = int(np.argmax(np.abs(np.diff(trace.values)) > 0)) if len(trace.values) > 1 else 0
        shown = trace.values[first : first + _PREVIEW_POINTS].tolist()
        values = [value if np.isfinite(value) else None for value in shown]
        preview.append({"key": trace.key, "name": _title(trace), "fs": trace.fs, "values": values})
    asking = [draft for draft in drafts if draft.questions] + [
        draft for draft in drafts if any(trace.kind == "ecg" for trace in draft.traces)
    ]
    rows = next((draft.rows for draft in asking + drafts if draft.rows), [])
    layouts = [draft.layout for draft in drafts if draft.traces or draft.questions or not traces]
    layouts += [f"{understand(trace.label)[:3]} {trace.unit}" for trace in traces]
    return NeedsInput(questions, rows, preview, hashlib.sha256(repr(layouts).encode()).hexdigest())


def _title(trace: Trace) -> str:
    shown = understand(trace.label).shown
    return trace.key.capitalize() + (f" ({shown})" if shown else "")


def _with_kinds(traces: list[Trace], hints: Hints, notices: list[str], questions: list[Question]) -> list[Trace]:
    """Give each trace its kind, and put the ECG to analyse before the other ECGs."""
    chosen = [trace for trace in traces if hints.meaning(trace.key, trace.label) == "ecg"]
    if "ecg" in hints.channels.values() and not chosen and not questions:
        keys = ", ".join(trace.key for trace in traces[:12])
        raise ReadError(f"The hint channels names an ECG that is not in the file. The signals are: {keys}.")
    for trace in traces:
        meaning = hints.meaning(trace.key, trace.label) or trace.kind or understand(trace.label).meaning
        if meaning == "ecg" and trace not in chosen and trace.unit and trace.unit.base == "Ω":
            meaning = "impedance"
        trace.kind = meaning if meaning in CHANNEL_KINDS else ""
    unknown = [trace for trace in traces if not trace.kind]
    if traces and not any(trace.kind == "ecg" for trace in traces):
        could_be = [trace for trace in unknown or traces if not trace.unit or trace.unit.base in ("mV", "counts")]
        in_volts = [trace for trace in could_be if trace.unit and trace.unit.base == "mV"]
        if len(unknown) == 1 and could_be and (in_volts or hints.unit("ecg")):
            unknown[0].kind = "ecg"
            notices.append(
                f"{_title(unknown[0])} is not named as an ECG. It was taken as one, being the only candidate."
            )
        elif could_be and (unknown or all(trace.kind == "other" for trace in traces)):
            choices = tuple((trace.key, _title(trace)) for trace in could_be)
            questions.append(Question("channels", "ecg", "No signal is named as an ECG. Which is the ECG?", choices))
            if not in_volts and not hints.unit("ecg"):
                questions.append(_unit_question("ecg", "The file does not give the ECG's unit."))
        else:
            notices.append("These files hold no ECG.")
    for trace in traces:
        if not trace.kind:
            trace.kind = "other"
            notices.append(f"The meaning of {_title(trace)} is not known. It is kept, and used for no analysis.")
    ecgs = [trace for trace in traces if trace.kind == "ecg"]
    if not ecgs:
        return traces
    best = min(
        ecgs,
        key=lambda trace: (
            trace not in chosen,
            not np.isfinite(trace.values).any(),
            "filtered" in understand(trace.label).groups,
        ),
    )
    if not np.isfinite(best.values).any():
        raise ReadError("The ECG has no samples: every value is missing. Export the case again with its ECG.")
    traces.remove(best)
    traces.insert(next((place for place, trace in enumerate(traces) if trace.kind == "ecg"), len(traces)), best)
    return traces if len(ecgs) > 1 else sorted(traces, key=lambda trace: trace is not best)


def _set_rates(traces: list[Trace], hints: Hints, questions: list[Question]) -> None:
    open_ = [trace for trace in traces if trace.fs is None]
    ecg = next((trace for trace in traces if trace.kind == "ecg"), None)
    told = hints.rate(ecg.key, ecg.label, "ecg") if ecg else None
    if ecg and ecg.fs and told and not open_ and abs(told / ecg.fs - 1) > 0.01:
        raise ReadError(
            f"The file gives the ECG's rate as {ecg.fs:g} Hz, and the hint fs says {told:g} Hz. "
            "Leave the hint out, or correct the file."
        )
    main = ecg if ecg in open_ else next(iter(open_), None)
    for trace in open_:
        # Signals of one length share a rate. For another length, the common answer could be wrong.
        alike = main is not None and len(trace.values) == len(main.values)
        own = hints.fs.get(trace.key) or hints.fs.get(trace.kind)
        trace.fs = own or (hints.rate(main.key, main.label, main.kind) if main and alike else None)
        if trace.fs is None and not any(question.hint == "fs" or question.key == "time" for question in questions):
            text = f"The file gives no sampling rate{'' if alike else ' for ' + _title(trace)}. What is it, in Hz?"
            questions.append(Question("fs", "" if alike else trace.key, text, free=True, example="250"))
    for trace in traces:
        if trace.fs is not None:
            limits.check_rate(trace.fs)


def _unit_question(key: str, cause: str) -> Question:
    text = f"{cause} Is it in mV, µV or V, or how many counts make one mV?"
    return Question("units", key, text, _VOLTS, free=True, example="mV")


def _scale(trace: Trace, first_ecg: Trace | None, hints: Hints, notices: list[str], questions: list[Question]) -> Unit:
    """The unit that the trace is in. Only an ECG must have one."""
    stated = trace.unit if trace.unit != COUNTS else None
    if trace.kind != "ecg":
        unit = hints.unit(trace.key, trace.label, trace.kind) or stated
        wanted = BASE_OF_KIND.get(trace.kind)
        return unit if unit and wanted in (None, unit.base) else COUNTS
    stated = stated if stated and stated.base == "mV" else None
    common = first_ecg is not None and (stated is None or trace.unit == first_ecg.unit)
    keys = (trace.key, trace.label, "ecg") if common else (trace.key, trace.label)
    told = hints.unit(*keys)
    unit = told or stated
    if unit is None or unit.base != "mV":
        questions.append(_unit_question("ecg", "The file does not give the ECG's unit."))
        return COUNTS
    if told and stated and told != stated:
        notices.append(f"The file gives the ECG's unit as {unit_words(stated)}. It was read as {unit_words(told)}.")
    amplitude = None if trace.calibrated and not told else _unlikely_amplitude(trace.values, trace.fs, unit.factor)
    if amplitude is not None:
        words = unit_words(unit)
        cause = f"Read as {words}, the ECG in {trace.key} spans {amplitude:.3g} mV, an unlikely amplitude."
        if trace is not first_ecg or told == stated or hints.confirms(*keys):
            notices.append(cause)
        else:
            others = tuple(choice for choice in _VOLTS if choice[0] != words)
            choices = (*others, (words + CONFIRMED, f"{words} is right, and so is the amplitude"))
            text = f"{cause} Which unit is it in, or how many counts make one mV?"
            questions.append(Question("units", "ecg", text, choices, free=True, remember=False))
    return unit


def _unlikely_amplitude(values: Array, fs: float | None, factor: float) -> float | None:
    """The usual peak-to-peak amplitude in mV, if no ECG has it. Flat stretches (pads off) say nothing."""
    width = max(2, min(len(values), round(2 * (fs or 250))))
    windows = values[: len(values) // width * width].reshape(-1, width)
    spans = (np.fmax.reduce(windows, axis=1) - np.fmin.reduce(windows, axis=1)) * abs(factor)
    spans = spans[np.isfinite(spans) & (spans > 0)]
    if not len(spans):
        return None
    usual, large = np.percentile(spans, [50, 90])
    return float(usual) if usual > PLAUSIBLE_MV[1] or large < PLAUSIBLE_MV[0] else None


def _one_clock(drafts: list[Draft], main: Trace, hints: Hints, notices: list[str]) -> None:
    """Turn times of day into elapsed seconds, so that no clock time or date is kept."""
    timed = [draft for draft in drafts if draft.wall_clock]
    if not timed:
        return
    home = next(draft for draft in drafts if main in draft.traces)
    assert main.fs is not None
    zero = main.start_s if home.wall_clock else home.zero_time_of_day
    if hints.start_time and not home.wall_clock:
        zero = seconds_of_day(hints.start_time)
    if zero is None:
        raise needs_input([START_TIME], drafts)
    middle_s = len(main.values) / main.fs / 2 + (0 if home.wall_clock else main.start_s)
    for draft in timed:
        to_elapsed(draft, zero, middle_s)
    if home.wall_clock:
        earliest = min(trace.start_s for draft in timed for trace in draft.traces)
        for draft in timed:
            _shift(draft, -earliest)
        for draft in drafts:
            if draft not in timed:
                _shift(draft, -earliest)
                notices.append("Times given in seconds were counted from the first sample of the ECG.")


START_TIME = Question(
    "start_time",
    "",
    "Some times are times of day, and the recording has none. At what time of day was its second 0?",
    free=True,
    remember=False,
    example="14:05:30",
)


def to_elapsed(draft: Draft, zero_time_of_day: float, near_s: float) -> None:
    """Count a draft's times from a time of day, on whichever day brings them nearest to `near_s`."""
    times = [mark.start_s for mark in draft.marks]
    for trace in draft.traces:
        times += [trace.start_s, trace.start_s + len(trace.values) / (trace.fs or 1)]
    if times:
        days = round(((min(times) + max(times)) / 2 - zero_time_of_day - near_s) / DAY_S)
        _shift(draft, -zero_time_of_day - days * DAY_S)


def _shift(draft: Draft, by_s: float) -> None:
    for trace in draft.traces:
        trace.start_s = round(trace.start_s + by_s, 6) + 0.0
    draft.marks = _moved(draft.marks, 1.0, by_s)


def _moved(marks: list[Mark], factor: float, by_s: float) -> list[Mark]:
    return [
        replace(
            mark,
            start_s=round(mark.start_s * factor + by_s, 6),
            end_s=None if mark.end_s is None else round(mark.end_s * factor + by_s, 6),
        )
        for mark in marks
    ]


def settle_marks(
    drafts: list[Draft],
    hints: Hints,
    fs: float | None,
    span: tuple[float, float] | None,
    notices: list[str],
    first_sample_s: float = 0.0,
) -> list[Mark]:
    """The marks of all drafts in seconds, each once. `span` is the time that the signals cover."""
    marks: list[Mark] = []
    for draft in sorted(drafts, key=lambda draft: draft.automatic):
        own = draft.marks
        if own and draft.mark_unit == "samples":
            if fs is None:
                text = "The annotations count samples. What is the sampling rate, in Hz?"
                raise needs_input([Question("fs", "", text, free=True, example="250")], [draft])
            own = _moved(own, 1 / fs, first_sample_s)
        if own and span:
            own = _within(own, draft, span, notices)
        if own and not draft.mark_unit:
            notices.append("The annotations give no unit of time. They were read as seconds.")
        for kind in ("rhythm", "compression-period", "compression", "shock"):
            if _cover_the_same_time(kind, marks, own):
                if not {mark for mark in own if mark.kind == kind} <= set(marks):
                    kept = "Those of the algorithm" if draft.automatic else "Those of the later file"
                    notices.append(f"Two files give {kind} marks for the same time. {kept} were left out.")
                own = [mark for mark in own if mark.kind != kind]
        marks += own
    limits.check_marks(len(marks))
    if any(abs(mark.end_s or mark.start_s) > 3 * limits.DURATION_S for mark in marks):
        raise ReadError("The annotations' times lie far beyond any recording. Give them as seconds from its start.")
    return sorted(marks, key=lambda mark: mark.start_s)


def _within(marks: list[Mark], draft: Draft, span: tuple[float, float], notices: list[str]) -> list[Mark]:
    """End open intervals with the signals, and catch times that belong to another clock or unit."""
    outside = sum(mark.start_s > span[1] + 1 or (mark.end_s or span[1]) < span[0] - 1 for mark in marks)
    outside += sum(mark.kind in labels.POINT_KINDS and mark.start_s < span[0] - 1 for mark in marks)
    latest = max(mark.end_s or mark.start_s for mark in marks)
    if not draft.mark_unit and (outside == len(marks) or latest > 2 * span[1] + 10):
        text = "Read as seconds, the annotations lie outside the recording. Which unit are their times in?"
        raise needs_input([Question("units", "marks", text, TIME_UNITS)], [draft])
    if outside == len(marks) and not draft.traces and len(marks) > 1:
        raise ReadError(
            f"Every annotation lies outside the recording, which runs from {span[0]:g} s to {span[1]:g} s. "
            "Check that the table belongs to this case and uses its clock."
        )
    if outside:
        notices.append(f"{outside} of the annotations lie outside the signals.")
    ended = [
        replace(mark, end_s=span[1]) if mark.end_s is None and mark.kind in labels.INTERVAL_KINDS else mark
        for mark in marks
    ]
    return [mark for mark in ended if mark.end_s is None or mark.end_s > mark.start_s]


def _cover_the_same_time(kind: str, held: list[Mark], new: list[Mark]) -> bool:
    """Whether most new marks of a kind repeat or contradict those held, as a second annotator's would."""
    old = sorted((mark.start_s, mark.end_s or mark.start_s) for mark in held if mark.kind == kind)
    middles = np.array([(mark.start_s + (mark.end_s or mark.start_s)) / 2 for mark in new if mark.kind == kind])
    if not old or not len(middles):
        return False
    starts, ends = np.array(old).T
    slack_s = 1.0 if kind in labels.POINT_KINDS else 0.0
    before = np.searchsorted(starts, middles + slack_s, side="right") - 1
    return bool(np.mean((before >= 0) & (middles <= ends[before] + slack_s)) > 0.5)
