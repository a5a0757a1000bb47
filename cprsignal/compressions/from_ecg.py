"""Finding compressions from their artefact in the ECG alone. The method is ours.

A steady wave in the ECG may be compressions or the heart, and no band-pass tells which. So the network of `during-cpr`
says where there are compressions and about how quick they are, and the waveform then places each one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from cprsignal.advisors.cpr_v2.network import STEP, outputs
from cprsignal.advisors.cpr_v2.views import BAND_HZ, FS, views
from cprsignal.advisors.during_cpr import BATCH, VERSIONS
from cprsignal.advisors.weights import Trained
from cprsignal.advisors.windows import MOST_MV, band_limit, bridge_gaps
from cprsignal.compressions.timing import LEAST_IN_A_PERIOD
from cprsignal.signals import ANALYSIS_FS, Array, resample, stretches

VERSION = VERSIONS["v2"]
LEAST_S = 4.0  # of unbroken ECG
BRIDGED_S = 0.3  # clipped peaks are often stored as gaps up to this long
LEAST_RMS_MV = 0.012
# A series must reach these mean log-odds of compressions. A large, steady wave may be a wide rhythm that the network
# took for asystole under compressions; a small one hardly can, nor one that gives way to a quiet line.
SURE_OVER_A_RHYTHM, SURE_OVER_ASYSTOLE, SURE_IF_NO_HEART = 5.5, 3.3, 1.5
SMALL_RMS_MV, QUIET_SHARE = 0.1, 0.12
FEW_CYCLES, DOUBT_IF_FEW = 6, 1.0  # a brief series must be surer by this much
NEAR_S, TRUST_IF_NEAR = 10.0, 1.5  # and one that is near a sure one may be less sure
# Over a rhythm, its cycles must also be this alike, or the rhythm would move the instants.
ALIKE_OVER_A_RHYTHM = 0.7
# The ECG does not show when the chest is deepest. The ZOLL case's marks lie at this phase, just after the trough.
MARKED_PHASE = -2 * np.pi / 3
NEIGHBOURS = 5.0  # the standard deviation, in cycles, of the weights by which other cycles make a template
STEADINESS = 6.0  # the cost of an interval that is e times the expected one, against 1 for a perfect match


class Opinion(NamedTuple):
    """What the network makes of each sample of an ECG at 125 Hz."""

    log_odds: Array  # of compressions
    interval: Array  # between them, in samples
    asystole: Array  # the probability that there is no rhythm under them


def find_in_ecg(ecg: Array, fs: float, models: Sequence[Trained] | None = None) -> Array:
    """The instants in seconds, in an ECG in mV. A measurement passes the `models` that did not see the recording."""
    values = resample(np.where(np.abs(ecg) < MOST_MV, ecg, np.nan), fs)
    usable = np.isfinite(values)
    for start, stop in stretches(~usable):
        usable[start:stop] = stop - start <= BRIDGED_S * ANALYSIS_FS
    found = [np.empty(0)]
    for start, stop in stretches(usable):
        if stop - start >= LEAST_S * ANALYSIS_FS:
            [whole], _ = bridge_gaps(values[None, start : stop - (stop - start) % 2])
            opinion = ask_network(whole, (models or VERSION.models())[0])
            wave = band_limit(whole, (0.6, 12.0), step=2).astype(float)
            found += [start / ANALYSIS_FS + series / FS for series in _all_series(wave, opinion)]
    return np.concatenate(found)


def ask_network(ecg: np.ndarray, model: Trained) -> Opinion:
    """The mean over the windows that hold each sample, each counting most at its middle. `ecg` is at 250 Hz."""
    starts, length = VERSION.windows(len(ecg))
    sums, weights = np.zeros((3, len(ecg) // 2)), np.zeros(len(ecg) // 2)
    inside = np.arange(length // 2)
    weight = np.minimum(inside + 1, length // 2 - inside)
    for batch in np.split(starts, range(BATCH, len(starts), BATCH)):
        seen = views(band_limit(ecg[batch[:, None] + np.arange(length)], BAND_HZ, step=2), [None] * len(batch))
        for start, classes, steps in zip(batch // 2, *outputs(seen, model.weights), strict=True):
            said = [np.interp(inside, 2 * STEP * np.arange(len(steps)), column) for column in steps.T]
            sums[:, start + inside] += weight * np.array([*said, np.full(len(inside), softmax(classes)[2])])
            weights[start + inside] += weight
    log_odds, log_interval, asystole = sums / weights
    return Opinion(log_odds, FS * np.clip(np.exp(log_interval), 0.3, 1.3), asystole)


def _all_series(wave: Array, opinion: Opinion) -> list[Array]:
    """The series of compressions, as positions in samples."""
    spans = np.array(stretches(opinion.log_odds > 0), dtype=int).reshape(-1, 2)
    margins = np.array([_margin(wave, opinion, start, stop) for start, stop in spans])
    sure, found = spans[margins >= 0], []
    for (start, stop), margin in zip(spans, margins, strict=True):
        near = np.any((sure[:, 0] < stop + NEAR_S * FS) & (sure[:, 1] > start - NEAR_S * FS))
        if not near or margin < -TRUST_IF_NEAR:
            continue
        span = slice(start, stop)
        interval = opinion.interval[span]
        places = _track(np.cos(_phase(wave[span], interval) - MARKED_PHASE), interval)
        for _ in range(2):
            match = _match(wave, span, places, int(np.median(interval)))
            places = _track(match, interval)
        good = np.flatnonzero(match[places] > 0.3)
        places = places[good[0] : good[-1] + 1] if len(good) else places[:0]
        if len(places) >= LEAST_IN_A_PERIOD and (
            opinion.asystole[span].mean() > 0.5 or match[places].mean() >= ALIKE_OVER_A_RHYTHM
        ):
            found.append(span.start + places)
    return found


def _margin(whole: Array, opinion: Opinion, start: int, stop: int) -> float:
    """By how much the log-odds of compressions between these samples pass those that they need."""
    wave, opinion = whole[start:stop], Opinion(*(each[start:stop] for each in opinion))
    cycles = len(wave) / np.median(opinion.interval)
    if cycles < LEAST_IN_A_PERIOD - 0.5 or wave.std() < LEAST_RMS_MV:
        return -np.inf
    near, far = round(0.5 * FS), round(2.5 * FS)
    sides = whole[max(0, start - far) : max(0, start - near)], whole[stop + near : stop + far]
    pauses = any(len(side) == far - near and side.std() < QUIET_SHARE * wave.std() for side in sides)
    over_asystole = SURE_IF_NO_HEART if pauses or wave.std() < SMALL_RMS_MV else SURE_OVER_ASYSTOLE
    needed = np.interp(opinion.asystole.mean(), (0.3, 0.8), (SURE_OVER_A_RHYTHM, over_asystole))
    return float(opinion.log_odds.mean() - needed - (DOUBT_IF_FEW if cycles < FEW_CYCLES else 0))


def _phase(wave: Array, interval: Array) -> Array:
    """The phase of the wave's part at the compression rate, 0 at its crests."""
    from scipy.ndimage import gaussian_filter1d

    carrier = np.exp(2j * np.pi * np.cumsum(1 / interval))
    envelope = gaussian_filter1d(wave / carrier, 0.7 * np.median(interval), mode="constant")
    return np.angle(envelope * carrier)


def _match(wave: Array, span: slice, places: np.ndarray, length: int) -> Array:
    """How like the mean of the nearby cycles the cycle around each sample of the span is: 1 if it is the same."""
    from scipy.ndimage import gaussian_filter1d

    cycles = np.lib.stride_tricks.sliding_window_view(np.pad(wave, (length // 2, length)), length)[span]
    shapes = cycles[places] - cycles[places].mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(shapes, axis=1, keepdims=True)
    # A jolt must not rule the template.
    templates = gaussian_filter1d(shapes * np.minimum(1, np.median(sizes) / (sizes + 1e-12)), NEIGHBOURS, axis=0)
    match = np.empty(len(cycles))
    edges = np.r_[0, (places[1:] + places[:-1]) // 2, len(cycles)]
    for template, first, last in zip(templates, edges[:-1], edges[1:], strict=True):
        near = cycles[first:last]
        match[first:last] = 2 * near @ template / (length * near.var(axis=1) + template @ template + 1e-12)
    return match


def _track(score: Array, interval: Array) -> np.ndarray:
    """The peaks of `score` that best join a high score with intervals near the expected ones (Ellis 2007)."""
    peaks = np.flatnonzero(np.diff(np.sign(np.diff(score, prepend=-np.inf, append=-np.inf))) < 0)
    totals, previous = score[peaks].copy(), np.full(len(peaks), -1)
    for index, peak in enumerate(peaks):
        first = max(0, index - 12)
        if index:
            costs = STEADINESS * np.log((peak - peaks[first:index]) / interval[peak]) ** 2
            chains = totals[first:index] - np.minimum(costs, np.where(peak - peaks[first:index] > interval[peak], 1, 9))
            if chains.max() > 0:
                totals[index] += chains.max()
                previous[index] = first + chains.argmax()
    chain = [int(totals.argmax())]
    while previous[chain[-1]] >= 0:
        chain.append(previous[chain[-1]])
    return peaks[chain[::-1]]
