"""The window study: shock advice on windows of real ECG under real compressions, before and after filtering.

There is no clean copy of the ECG, so there is no ΔSNR. Each window is cut from the raw signals and prepared by
itself, so that no method sees anything later than the window's end.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cprsignal import quality
from cprsignal.advisors import ADVISORS, Advice, advise
from cprsignal.advisors.base import decide_each
from cprsignal.compressions import detect
from cprsignal.filters import MissingInstantsError, suppress
from cprsignal.labels import ASY, aha_class, rhythm_class
from cprsignal.measures import amplitude_mv, rate_per_min
from cprsignal.methods import Value
from cprsignal.recording import REFERENCE_KINDS, Channel, Mark, Recording
from cprsignal.signals import ANALYSIS_FS, Array, resample
from cprsignal.spans import Span
from cprsignal.studies.arms import Arm
from cprsignal.studies.paired import NEGLIGIBLE_DB, band_passed_alone, estimate_snr_db
from cprsignal.studies.window_spans import (
    CPR,
    Cutting,
    LeftOut,
    WindowProtocol,
    WindowSpan,
    capped,
    find_windows,
)

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["WindowProtocol", "capped", "find_windows", "window_study"]

WINDOW_STAGES = ("mixed", "filtered")
BATCH = 32  # windows that an advisor gets at once
NO_INSTANTS = "{} needs the compression instants, and has none for this window"
UNTIMED_VT = "VT with no pause to measure its rate in, so it is not known whether it is shockable"
DESCRIBED = ("condition", "rhythm", "basis", "compression_fraction", "compression_rate_per_min", "depth_mm")


class Source(NamedTuple):
    """A raw channel whose samples are read on demand. `start_s` counts from the ECG's first sample."""

    fs: float
    start_s: float
    read: Callable[[int, int], Array]  # It gives samples first to stop, with NaN outside the channel.

    def cut(self, start_s: float, end_s: float) -> Array:
        """Return this stretch at 250 Hz. It is cut before it is resampled, since resampling looks ahead."""
        stop = round((end_s - self.start_s) * self.fs)
        values = resample(self.read(stop - round((end_s - start_s) * self.fs), stop), self.fs)
        # Resampling may leave a sample more or fewer, and it is the end that must stay in place.
        count = round((end_s - start_s) * ANALYSIS_FS)
        return np.pad(values, (count - len(values), 0), mode="edge") if len(values) < count else values[-count:]


class EpisodeSignals(NamedTuple):
    """An episode's raw signals, with its compression instants in seconds from the ECG's first sample."""

    ecg: Source
    references: Mapping[str, Source]
    compressions: Array


class WindowTraces(NamedTuple):
    """One window under one arm, at 250 Hz. Advice is taken from `scored_from_s` on.

    Lead-in that the recording lacks is NaN. `compressions` is None where the methods are not given them.
    """

    mixed: Array
    filtered: Array
    compressions: Array | None
    references: Mapping[str, Array]
    scored_from_s: float
    advice: dict[str, Advice]


def window_study(
    recordings: Recording | Iterable[Recording],
    window_s: float | Sequence[float] = (5.0, 10.0),
    method: str | None = None,
    advisor: str = "during-cpr",
    *,
    parameters: Mapping[str, Value] | None = None,
    advisor_parameters: Mapping[str, Value] | None = None,
    **protocol: Any,
) -> "pd.DataFrame":
    """Cut labelled recordings into windows of real CPR, and take advice on each before and after filtering.

    Parameters
    ----------
    recordings : Recording or iterable of Recording
        One for each patient, with rhythm marks, and with compression marks or compression periods. Where no
        compression is marked, they are detected in the reference channels, if there are any. Apply any shift first.
        Each label's basis is taken at its word: `cprsignal.studies.bases.check_bases` tests it.
    window_s : float or sequence of float
        The window lengths, each from 3 to 30 s. All end at the same moments.
    method : str or None
        The filter's name, or None for no filter.
    advisor : str
        The advisor's name.
    parameters, advisor_parameters : mapping, optional
        Settings of the filter and of the advisor.
    **protocol
        The other fields of `WindowProtocol`, such as `step_s`, `lead_in_s`, `bases`, `cap` and `pauses`.

    Returns
    -------
    pandas.DataFrame
        A row for each window, with these columns:

        - `recording`: its position among those given.
        - `window_s`, `start_s`, `end_s`: seconds, on the recording's clock.
        - `condition`: "cpr", or "pause" for a window without compressions, which is never filtered.
        - `rhythm`, `basis`, `rhythm_class`, `aha_class`: the label, how it is known, and its classes.
        - `compression_fraction`, `compression_rate_per_min`, `depth_mm`: NaN where unknown.
        - `snr_in_db`: estimated from a pause of the same rhythm within 30 s; NaN without one, and for asystole.
        - `negligible_artefact`: the window has no more power than that pause. Its SNR is then given as 25 dB.
        - `advice_mixed`, `probability_mixed`: the advice on the ECG as recorded.
        - `advice_filtered`, `probability_filtered`: the advice after the filter.
        - `excluded`, `failed`: why a window has no class, or why the filter could not treat it; else empty.

        `attrs["left_out_s"]` maps each (condition, reason) to the seconds that lie in no window.

    References
    ----------
    Ayala et al. 2014, doi 10.1155/2014/872470. Jekova and Krasteva 2021, doi 10.3390/s21124105.
    """
    import pandas as pd

    rules = WindowProtocol(window_s=np.atleast_1d(window_s).tolist(), **protocol)
    if not advisor:
        raise ValueError("A window study needs an advisor: without a clean ECG, there is nothing else to score.")
    arm = Arm(method, parameters or {}, advisor, advisor_parameters or {}).written_out()
    rows, left_out = [], []
    for number, recording in enumerate([recordings] if isinstance(recordings, Recording) else recordings):
        signals, cutting = cut_recording(recording, rules)
        zero_s = recording.channel("ecg").start_s
        [scored] = window_rows(signals, cutting.windows, rules, [arm])
        for span, scores in zip(cutting.windows, scored, strict=True):
            rows.append({"recording": number} | described(span, zero_s) | scores)
        left_out += cutting.left_out
    place = ("recording", "window_s", "start_s", "end_s")
    table = pd.DataFrame(rows, columns=[*place, *DESCRIBED, *_BLANK])
    table.attrs["left_out_s"] = left_out_s = seconds_by_reason(left_out)
    if not rows:
        reasons = "; ".join(f"{reason} ({seconds:.0f} s)" for (_, reason), seconds in left_out_s.items())
        warnings.warn(f"No window could be cut. {reasons or 'No compressions are marked'}.", stacklevel=2)
    elif causes := [row["failed"] or row["excluded"] for row in rows if row["failed"] or row["excluded"]]:
        warnings.warn(f"{len(causes)} of {len(rows)} windows are not scored. The first: {causes[0]}.", stacklevel=2)
    return table


def seconds_by_reason(stretches: Iterable[LeftOut]) -> dict[tuple[str, str], float]:
    """Return the seconds left out for each condition and reason, the most first."""
    total: dict[tuple[str, str], float] = {}
    for start_s, end_s, condition, reason in stretches:
        total[condition, reason] = total.get((condition, reason), 0.0) + end_s - start_s
    return dict(sorted(total.items(), key=lambda item: -item[1]))


def described(span: WindowSpan, zero_s: float) -> dict[str, Any]:
    """Return the columns that the marks give of a window. `zero_s` is the time of the ECG's first sample."""
    end_s = round(zero_s + span.end_s, 6)
    place = {"window_s": span.window_s, "start_s": round(end_s - span.window_s, 6), "end_s": end_s}
    return place | {name: getattr(span, name) for name in DESCRIBED}


def cut_recording(recording: Recording, protocol: WindowProtocol) -> tuple[EpisodeSignals, Cutting]:
    """Return a recording's signals and windows, taking it for all that there is of its patient."""
    if not len(recording.compressions):
        detected = [Mark("compression", instant) for instant in detect(recording).tolist()]
        recording = replace(recording, marks=recording.marks + detected)
    signals, cutting = cut_marked(recording, protocol)
    return signals, capped([cutting], protocol)[0]


def cut_marked(recording: Recording, protocol: WindowProtocol) -> tuple[EpisodeSignals, Cutting]:
    """Return a recording's signals, and the windows that its marks allow without the cap."""
    ecg = recording.channel("ecg")

    def since(time_s: float) -> float:
        return round(time_s - ecg.start_s, 6)

    marks = [
        replace(mark, start_s=since(mark.start_s), end_s=None if mark.end_s is None else since(mark.end_s))
        for mark in recording.marks
    ]
    faults = quality.assess(replace(ecg, start_s=0.0))
    cutting = find_windows(marks, len(ecg.values) / ecg.fs, protocol, faults.gaps, faults.flat)
    references = {kind: _source(recording.channel(kind), ecg) for kind in REFERENCE_KINDS if recording.has(kind)}
    instants = np.unique([mark.start_s for mark in marks if mark.kind == "compression"])
    return EpisodeSignals(_source(ecg, ecg), references, instants), cutting


def _source(channel: Channel, ecg: Channel) -> Source:
    def read(first: int, stop: int) -> Array:
        values = np.full(stop - first, np.nan)
        low, high = max(first, 0), min(stop, len(channel.values))
        if low < high:
            values[low - first : high - first] = channel.values[low:high]
        return values

    return Source(channel.fs, channel.start_s - ecg.start_s, read)


_BLANK: dict[str, Any] = {
    **{"rhythm_class": "", "aha_class": "", "snr_in_db": math.nan, "negligible_artefact": False},
    **{f"advice_{stage}": "" for stage in WINDOW_STAGES},
    **{f"probability_{stage}": math.nan for stage in WINDOW_STAGES},
    **{"excluded": "", "failed": ""},
}


def classes_of(signals: EpisodeSignals, rhythm: str, clean: Span | None) -> dict[str, str]:
    """Return a window's `rhythm_class` and `aha_class`. VF and VT are measured in the pause `clean`."""
    values = signals.ecg.cut(*clean) if clean and rhythm in ("VF", "VT") else None
    amplitude = amplitude_mv(values, ANALYSIS_FS) if values is not None and rhythm == "VF" else None
    rate = rate_per_min(values, ANALYSIS_FS) if values is not None and rhythm == "VT" else None
    return {"rhythm_class": rhythm_class(rhythm, rate) or "", "aha_class": aha_class(rhythm, amplitude, rate) or ""}


def window_rows(
    signals: EpisodeSignals, spans: Sequence[WindowSpan], protocol: WindowProtocol, arms: Sequence[Arm]
) -> list[list[dict[str, Any]]]:
    """Return for each arm the scores of one episode's windows, as rows of `window_study`'s table."""
    classes = cache(partial(classes_of, signals))
    clean_ecg = cache(lambda clean: _band_passed(signals.ecg.cut(*clean), protocol))
    shared = [_BLANK | classes(span.rhythm, span.clean) for span in spans]
    rows = [[row | {"excluded": UNTIMED_VT} for row in shared] for _ in arms]
    for batch in _batches({place: span for place, span in enumerate(spans) if shared[place]["rhythm_class"]}):
        ready = [prepared(signals, spans[place], protocol, any(arm.method for arm in arms)) for place in batch]
        for place, window in zip(batch, ready, strict=True):
            if spans[place].clean_gives_snr and shared[place]["rhythm_class"] != ASY:
                shared[place] |= _snr(window, clean_ecg(spans[place].clean))
        as_recorded: dict[tuple[Any, ...], list[Advice | None]] = {}
        for own, arm in zip(rows, arms, strict=True):
            if arm.advisor_key not in as_recorded:
                as_recorded[arm.advisor_key] = _advise_each(ready, arm)
            filtered = {}
            for place, window, before in zip(batch, ready, as_recorded[arm.advisor_key], strict=True):
                try:
                    output = _filtered(window, spans[place], arm)
                except MissingInstantsError:
                    own[place] = shared[place] | {"failed": NO_INSTANTS.format(arm.method)}
                    continue
                own[place] = shared[place] | _advice_columns("mixed", before) | _advice_columns("filtered", before)
                if output is not window:
                    filtered[place] = output
            for place, after in zip(filtered, _advise_each(list(filtered.values()), arm), strict=True):
                own[place] |= _advice_columns("filtered", after)
    return rows


def _batches(spans: Mapping[int, WindowSpan]) -> Iterator[list[int]]:
    """Yield the places of a few windows of one length at a time, since an advisor reads those much faster together."""
    for length_s in sorted({span.window_s for span in spans.values()}):
        places = [place for place, span in spans.items() if span.window_s == length_s]
        yield from (places[first : first + BATCH] for first in range(0, len(places), BATCH))


def _snr(window: WindowTraces, clean: Array) -> dict[str, Any]:
    estimate = estimate_snr_db(window.mixed[round(window.scored_from_s * ANALYSIS_FS) :], clean)
    negligible = estimate == math.inf
    return {"snr_in_db": NEGLIGIBLE_DB if negligible else estimate, "negligible_artefact": negligible}


def _advice_columns(stage: str, advice: Advice | None) -> dict[str, Any]:
    if advice is None:
        return {}
    probability = math.nan if advice.probability is None else advice.probability
    return {f"advice_{stage}": advice.decision, f"probability_{stage}": probability}


def _band_passed(values: Array, protocol: WindowProtocol) -> Array:
    """Band-pass a stretch by itself. Its gaps are brief, since no window is cut across a longer one."""
    present = np.isfinite(values)
    if not present.all():
        values = np.interp(np.arange(len(values)), np.flatnonzero(present), values[present])
    return band_passed_alone(values, protocol.band_hz)


def prepared(
    signals: EpisodeSignals, span: WindowSpan, protocol: WindowProtocol, with_references: bool = True
) -> WindowTraces:
    """Return what is the same in every arm: the band-passed window with its lead-in, and what runs beside it."""
    scored_from_s = round(protocol.lead_in_s * ANALYSIS_FS) / ANALYSIS_FS
    samples = round(scored_from_s * ANALYSIS_FS) + round(span.window_s * ANALYSIS_FS)
    zero_s = span.end_s - samples / ANALYSIS_FS
    first_s = min(max(zero_s, span.unbroken_from_s), span.start_s)

    def padded(values: Array) -> Array:
        return np.concatenate([np.full(max(samples - len(values), 0), np.nan), values[-samples:]])

    mixed = padded(_band_passed(signals.ecg.cut(first_s, span.end_s), protocol))
    instants, references = None, {}
    if span.instants_known and not protocol.ecg_only:
        instants = signals.compressions[slice(*np.searchsorted(signals.compressions, [first_s, span.end_s]))] - zero_s
    if with_references and not protocol.ecg_only:
        references = {kind: padded(source.cut(first_s, span.end_s)) for kind, source in signals.references.items()}
        references = {kind: values for kind, values in references.items() if np.isfinite(values).any()}
    return WindowTraces(mixed, mixed, instants, references, scored_from_s, {})


def _filtered(ready: WindowTraces, span: WindowSpan, arm: Arm) -> WindowTraces:
    """Return the window after the arm's filter, or the very same window if it is not filtered."""
    if arm.method is None or span.condition != CPR:
        return ready
    output = suppress(ready.mixed, ANALYSIS_FS, ready.compressions, arm.method, ready.references, **arm.parameters)
    return ready._replace(filtered=output)


def _advise_each(windows: Sequence[WindowTraces], arm: Arm) -> list[Advice | None]:
    """Advise on the `filtered` ECG of windows of one length, past their lead-in. An arm with no advisor gives None."""
    if arm.advisor is None or not windows:
        return [None] * len(windows)
    from_s, marked = windows[0].scored_from_s, (window.compressions for window in windows)
    ecgs = np.array([window.filtered[round(from_s * ANALYSIS_FS) :] for window in windows])
    instants = [None if own is None else own[own >= from_s] - from_s for own in marked]
    settings = ADVISORS[arm.advisor].settings(arm.advisor_parameters)
    advisor = ADVISORS[arm.advisor].configured(settings)
    if ecgs.shape[1] < round(advisor.least_s * ANALYSIS_FS):  # `advise` tells why each of them is inconclusive.
        return [advise(ecg, ANALYSIS_FS, arm.advisor, **settings) for ecg in ecgs]
    return list(decide_each(advisor, ecgs, instants, settings))


def treated(ready: WindowTraces, span: WindowSpan, arm: Arm) -> WindowTraces:
    """Filter a prepared window and advise on it, exactly as `window_rows` does."""
    output = _filtered(ready, span, arm)
    advice = zip(WINDOW_STAGES, _advise_each([ready, output], arm), strict=True)
    return output._replace(advice={stage: given for stage, given in advice if given})
