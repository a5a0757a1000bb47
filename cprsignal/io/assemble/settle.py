"""From the drafts of a case to one Recording: meanings, units and one clock, or the questions that stand in the way."""

import re

import numpy as np

from cprsignal.io import limits
from cprsignal.io.assemble.long_gaps import fill_gaps
from cprsignal.io.assemble.one_clock import align, settle_marks
from cprsignal.io.assemble.previews import needs_input, title_of
from cprsignal.io.draft import Draft, Trace, notices_of
from cprsignal.io.errors import Question, ReadError, SeveralCases
from cprsignal.io.hints import CONFIRMED, Hints
from cprsignal.io.names import understand
from cprsignal.io.tables.timing import DAY_S, PLAUSIBLE_HZ, TIME_UNITS
from cprsignal.io.units import COUNTS, MMHG_PER, Unit, fold, unit_words
from cprsignal.recording import CHANNEL_KINDS, KINDS, Channel, Recording
from cprsignal.signals import Array

# Peak to peak over 2 s. Asystole's noise lies above the first, the largest compression artefact below the second.
PLAUSIBLE_MV = (0.012, 25.0)
LARGEST_MV = 100.0  # in any one window: a code for a missing value, or a lost decimal mark
_NUMBERED_CASE = re.compile(r"(?:(?<![a-z])(?:pig|pat|pt|subj)|swine|animal|patient|subject|case)[\W_]?(\d{1,9})")
_VOLTS = (("mV", "millivolts (mV)"), ("uV", "microvolts (µV)"), ("V", "volts (V)"))


def settle(drafts: list[Draft], hints: Hints) -> Recording:
    traces = [trace for draft in drafts for trace in draft.traces if hints.meaning(trace.key, trace.label) != "ignore"]
    limits.check_channels(len(traces))
    limits.check_samples(sum(len(trace.values) for trace in traces))
    if len({draft.incident for draft in drafts} - {""}) > 1:
        raise SeveralCases("These files come from different incidents. Give each incident's files on their own.")
    notices = notices_of(drafts)
    questions = [question for draft in drafts for question in draft.questions]
    if not questions and not any(np.isfinite(trace.values).any() for trace in traces):
        raise ReadError("No signal was found: there are no samples. Add the file that holds the ECG.")
    traces = _with_kinds(traces, hints, notices, questions)
    others = _of_other_cases(traces, hints, notices, questions)
    traces = [trace for trace in traces if trace not in others]
    _set_rates(traces, hints, questions)
    first_ecg = next((trace for trace in traces if trace.kind == "ecg"), None)
    scales = [_scale(trace, first_ecg, hints, notices, questions) for trace in traces]
    if questions:
        raise needs_input(questions, drafts)
    align(drafts, first_ecg or traces[0], hints, notices)
    fill_gaps(traces, drafts, hints, notices)
    channels = []
    for place, (trace, scale) in enumerate(zip(traces, scales, strict=True), 1):
        assert trace.fs is not None
        values = trace.values if scale.factor == 1 else trace.values * scale.factor
        values[np.isinf(values)] = np.nan
        name = understand(trace.label).shown or (
            f"Channel {place}" if trace.kind == "other" else KINDS[trace.kind].title
        )
        channels.append(Channel(name, trace.kind, values, trace.fs, scale.base, trace.start_s))
    span = (min(channel.start_s for channel in channels), max(channel.end_s for channel in channels))
    if not span[1] - span[0] <= limits.DURATION_S or abs(span[0]) > 2 * limits.DURATION_S:
        raise ReadError(
            f"The signals span more than the limit of {limits.DURATION_S / DAY_S:.0f} days. Check the rate and times."
        )
    main = channels[traces.index(first_ecg)] if first_ecg else channels[0]
    marks = settle_marks(drafts, hints, main.fs, span, notices, main.start_s)
    if any(channel.end_s <= main.start_s or channel.start_s >= main.end_s for channel in channels):
        notices.append("A channel shares no time with the ECG. Check that the files use one clock.")
    if first_ecg and np.nanmin(main.values) == np.nanmax(main.values):
        notices.append("The ECG is a flat line: every sample has the same value.")
    return Recording(
        channels,
        marks,
        device=next((draft.device for draft in drafts if draft.device), ""),
        notices=list(dict.fromkeys(notices)),
        # The simulator names its channels so, and the name outlasts any conversion.
        simulated=any(draft.simulated for draft in drafts) or any(c.name.startswith("Simulated") for c in channels),
        cpr_kind=next((draft.cpr_kind for draft in drafts if draft.cpr_kind), ""),
        compressions_detected=any(draft.compressions_detected for draft in drafts),
        model_labelled=any(draft.model_labelled for draft in drafts),
        one_of_several=bool(others) or any(draft.one_of_several for draft in drafts),
    )


def _of_other_cases(traces: list[Trace], hints: Hints, notices: list[str], questions: list[Question]) -> list[Trace]:
    """Where ECGs are named after several animals or patients, return the signals of all but the chosen one."""
    numbers = {trace: int(found[1]) for trace in traces if (found := _NUMBERED_CASE.search(fold(trace.label[:200])))}
    ecgs = [trace for trace in numbers if trace.kind == "ecg"]
    if len({numbers[trace] for trace in ecgs}) < 2:
        return []
    chosen = {numbers[trace] for trace in ecgs if hints.meaning(trace.key, trace.label) == "ecg"}
    if len(chosen) != 1:
        text = "The ECGs are named after several animals or patients. Which one is this case?"
        choices = tuple((trace.key, title_of(trace)) for trace in ecgs)
        questions.append(Question("channels", "ecg", text, choices, remember=False))
        return []
    others = [trace for trace, number in numbers.items() if number not in chosen]
    notices.append(f"Signals named after another animal or patient were left out: {len(others):,}.")
    return others


def _with_kinds(traces: list[Trace], hints: Hints, notices: list[str], questions: list[Question]) -> list[Trace]:
    """Give each trace its kind, and put the ECG to analyse before the other ECGs."""
    chosen = [trace for trace in traces if hints.meaning(trace.key, trace.label) == "ecg"]
    if "ecg" in hints.channels.values() and not chosen and not questions:
        keys = ", ".join(trace.key for trace in traces[:12])
        raise ReadError(f"The hint channels names an ECG that is not in the file. The signals are: {keys}.")
    for trace in traces:
        meaning = hints.meaning(trace.key, trace.label) or trace.kind or understand(trace.label).meaning
        if meaning in ("ecg", "") and trace not in chosen and trace.unit:
            meaning = {"Ω": "impedance", "m/s²": "acceleration"}.get(trace.unit.base, meaning)
        if meaning in ("co2", "pressure") and not hints.meaning(trace.key, trace.label):
            unit = hints.unit(trace.key, trace.label, meaning) or trace.unit
            if unit not in (None, COUNTS) and _in_mmhg(unit, meaning) == COUNTS:
                meaning = "other"  # a transducer's volts
            elif meaning == "pressure" and "IBP" in trace.label:
                notices.append(
                    "An invasive pressure is shown as arterial. The file does not say where it was measured."
                )
        trace.kind = meaning if meaning in CHANNEL_KINDS else ""
    leads = [t for t in traces if t.kind == "ecg" and not understand(t.label).is_derived]
    if any(t.unit and t.unit.base == "mV" and np.isfinite(t.values).any() for t in leads) and not hints.unit("ecg"):
        for trace in leads:  # ecg_raw beside ecg_mv
            if understand(trace.label).unit == trace.unit == COUNTS and trace not in chosen:
                trace.kind = "other"
                notices.append(f"{title_of(trace)} is in counts. The ECG that has a unit is analysed.")
    unknown = [trace for trace in traces if not trace.kind]
    if traces and not any(trace.kind == "ecg" for trace in traces):
        could_be = [trace for trace in unknown or traces if not trace.unit or trace.unit.base in ("mV", "counts")]
        in_volts = [trace for trace in could_be if trace.unit and trace.unit.base == "mV"]
        if len(unknown) == 1 and could_be and (in_volts or hints.unit("ecg")):
            unknown[0].kind = "ecg"
            notices.append(
                f"{title_of(unknown[0])} is not named as an ECG. It was taken as one, being the only candidate."
            )
        elif could_be and (unknown or all(trace.kind == "other" for trace in traces)):
            choices = tuple((trace.key, title_of(trace)) for trace in could_be)
            questions.append(Question("channels", "ecg", "No signal is named as an ECG. Which is the ECG?", choices))
            if not in_volts and not hints.unit("ecg"):
                questions.append(_unit_question("ecg", "The file does not give the ECG's unit."))
        else:
            notices.append("These files hold no ECG.")
    for trace in traces:
        if not trace.kind:
            trace.kind = "other"
            notices.append(f"The meaning of {title_of(trace)} is not known. It is kept, and used for no analysis.")
    ecgs = [trace for trace in traces if trace.kind == "ecg"]
    if not ecgs:
        return traces
    best = min(
        ecgs,
        key=lambda trace: (
            trace not in chosen,
            not np.isfinite(trace.values).any(),
            understand(trace.label).is_derived,
        ),
    )
    if not np.isfinite(best.values).any():
        raise ReadError("The ECG has no samples: every value is missing. Export the case again with its ECG.")
    if understand(best.label).is_derived and best not in chosen:
        notices.append(f"{title_of(best)} is analysed as the ECG, though its name says that it was made from one.")
    if len(ecgs) > 15:
        notices.append(
            f"There are {len(ecgs)} ECG channels and only one is analysed. If they are cases, save each alone."
        )
    traces.insert(traces.index(ecgs[0]), traces.pop(traces.index(best)))
    return traces


def _set_rates(traces: list[Trace], hints: Hints, questions: list[Question]) -> None:
    open_ = [trace for trace in traces if trace.fs is None]
    ecg = next((trace for trace in traces if trace.kind == "ecg"), None)
    told = hints.rate(ecg.key, ecg.label, "ecg") if ecg else None
    if ecg and ecg.fs and ecg.timed and not PLAUSIBLE_HZ[0] <= ecg.fs <= PLAUSIBLE_HZ[1] and not hints.unit("time"):
        text = f"The times give the ECG a rate of {ecg.fs:.3g} Hz, which is unlikely. Which unit are they in?"
        questions.append(Question("units", "time", text, TIME_UNITS, free=True, remember=False))
        return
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
            text = f"The file gives no sampling rate{'' if alike else ' for ' + title_of(trace)}. What is it, in Hz?"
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
        if KINDS[trace.kind].unit == "mmHg":
            return _in_mmhg(unit, trace.kind)
        return unit if unit and KINDS[trace.kind].unit in ("", unit.base) else COUNTS
    stated = stated if stated and stated.base == "mV" else None
    common = first_ecg is not None and (stated is None or trace.unit == first_ecg.unit)
    keys = (trace.key, trace.label, "ecg") if common else (trace.key, trace.label)
    told = hints.unit(*keys)
    unit = told or stated
    if not told and (doubt := trace.doubt or _doubt_from_gain(trace, notices)):
        questions.append(_unit_question("ecg" if common else trace.key, doubt))
        return COUNTS
    if unit is None or unit.base != "mV":
        questions.append(_unit_question("ecg", "The file does not give the ECG's unit."))
        return COUNTS
    if told and stated and told != stated:
        notices.append(f"The file gives the ECG's unit as {unit_words(stated)}. It was read as {unit_words(told)}.")
    amplitude = None if trace.calibrated and not told else _unlikely_amplitude(trace.values, trace.fs, unit.factor)
    if amplitude is not None:
        words = unit_words(unit)
        cause = f"Read as {words}, the ECG in {trace.key} reaches {amplitude:.3g} mV, an unlikely amplitude."
        if trace is not first_ecg or told == stated or hints.confirms(*keys):
            notices.append(cause)
        else:
            others = tuple(choice for choice in _VOLTS if choice[0] != words)
            choices = (*others, (words + CONFIRMED, f"{words} is right, and so is the amplitude"))
            text = f"{cause} Which unit is it in, or how many counts make one mV?"
            questions.append(Question("units", "ecg", text, choices, free=True, remember=False))
    return unit


def _in_mmhg(unit: Unit | None, kind: str) -> Unit:
    """A share of CO₂ stays as it is, since its pressure depends on that of the air."""
    if unit and unit.base in MMHG_PER:
        return Unit("mmHg", unit.factor * MMHG_PER[unit.base])
    return unit if unit and unit.base == "%" and kind == "co2" else COUNTS


def _doubt_from_gain(trace: Trace, notices: list[str]) -> str:
    """A gain beside a unit may multiply, divide, or have been applied. It matters where that could give an ECG too."""
    if not trace.gain or trace.gain == 1 or trace.unit is None or trace.unit.base != "mV":
        return ""
    factors = (trace.unit.factor * trace.gain, trace.unit.factor / trace.gain)
    if any(_unlikely_amplitude(trace.values, trace.fs, factor) is None for factor in factors):
        return f"The file gives the ECG's unit, and also a gain of {trace.gain:g} that may not have been applied."
    notices.append(f"The gain of {trace.gain:g} was taken as applied already, since no ECG would result from it.")
    return ""


def _unlikely_amplitude(values: Array, fs: float | None, factor: float) -> float | None:
    """The usual peak-to-peak amplitude in mV, if no ECG has it. Flat stretches (pads off) say nothing."""
    width = max(2, min(len(values), round(2 * (fs or 250))))
    starts = np.arange(0, max(1, len(values) - width + 1), width)
    spans = (np.fmax.reduceat(values, starts) - np.fmin.reduceat(values, starts)) * abs(factor)
    spans = spans[np.isfinite(spans) & (spans > 0)]
    if (level := np.fmin.reduce(np.abs(values)) * abs(factor)) > 10 * LARGEST_MV:  # more than any electrode's offset
        return float(level)
    if not len(spans):
        return None
    usual, large = np.percentile(spans, [50, 90])
    if usual > PLAUSIBLE_MV[1] or large < PLAUSIBLE_MV[0]:
        return float(usual)
    return float(spans.max()) if spans.max() > LARGEST_MV else None
