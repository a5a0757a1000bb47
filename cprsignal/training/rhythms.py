"""An endless supply of clean ECG for training: real and simulated rhythms, as other hearts and pads might give them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft

from cprsignal import simulate
from cprsignal.advisors.windows import Single
from cprsignal.labels import RAPID_VT_PER_MIN
from cprsignal.signals import ANALYSIS_FS, Array
from cprsignal.training.corpus import Segment

MARGIN = 100  # samples at each end of a draw that take up the filters' wrap-around
FASTEST = 1.3  # the most that a source is sped up, and so how much longer than a draw it must be
DOUBTFUL_PER_MIN = 6  # VT this close to the limit teaches nothing, since its rate is not known that well

SIMULATED_SHARES = {
    "VF": 0.22, "quick VF": 0.08, "VFL": 0.02, "VT": 0.08, "slow VT": 0.03, "ASY": 0.2, "PEA": 0.14, "ORG": 0.05,
    "PR": 0.03, "AF": 0.03, "SVT": 0.03, "IVR": 0.04, "BLOCK": 0.01, "VEA": 0.02, "PACED": 0.02,
}  # fmt: skip
SIMULATED_RATES = {"VT": (160, 260), "slow VT": (100, 142), "quick VF": (420, 720)}  # a pig's VF is that quick


@dataclass(frozen=True)
class Rhythms:
    """Sources of equal length. `speeds` holds the least and most by which each may be sped up and keep its class."""

    values: Single
    rhythm: NDArray[np.str_]
    shockable: NDArray[np.bool_]
    record: NDArray[np.str_]  # "" for a simulated one
    speeds: Array
    weights: Array


def source_s(window_s: float) -> float:
    """How long a source must be to give windows of this length."""
    return float(np.ceil(FASTEST * (window_s + 2 * MARGIN / ANALYSIS_FS) + 0.1))


def simulated_segments(
    count: int, length_s: float, rng: Generator, shares: Mapping[str, float] = SIMULATED_SHARES
) -> list[Segment]:
    segments = []
    for name in rng.choice(list(shares), count, p=list(shares.values())).tolist():
        shape = {"rate_per_min": rng.uniform(*SIMULATED_RATES[name])} if name in SIMULATED_RATES else {}
        rhythm = name.split()[-1]
        values = simulate.ecg(rhythm, length_s, seed=rng, band_hz=(0.05, 70), **shape)
        segments.append(Segment("", 0, rhythm, values, True, shape["rate_per_min"] if rhythm == "VT" else None))
    return segments


def wide_and_uneven(length_s: float, rng: Generator) -> Segment:
    """Wide complexes with no baseline between them, too slow to shock and too uneven for the rate test."""
    rate, irregularity = rng.uniform(85, 135), rng.uniform(0.05, 0.2)
    values = simulate.ecg("VT", length_s, seed=rng, rate_per_min=rate, irregularity=irregularity, band_hz=(0.05, 70))
    return Segment("", 0, "ORG", values, True)


def _speeds(segment: Segment) -> tuple[float, float]:
    if segment.rate_per_min and segment.shockable:
        return max(0.8, (RAPID_VT_PER_MIN + DOUBTFUL_PER_MIN) / segment.rate_per_min), 1.2
    if segment.rate_per_min:
        return 0.7, min(1.1, (RAPID_VT_PER_MIN - DOUBTFUL_PER_MIN) / segment.rate_per_min)
    if not segment.record:
        return 0.9, 1.1
    # Slowing an organised rhythm also widens its complexes, as in PEA.
    return (0.85, FASTEST) if segment.shockable else (0.55, 1.25)


def gather(segments: Sequence[Segment]) -> Rhythms:
    """A patient's weight in a rhythm grows only slowly with the time recorded, so that long records do not rule."""
    # Real "slow VT" is mostly polymorphic VT whose rate could not be measured; one patient's is sustained and regular.
    kept = [s for s in segments if s.rate_per_min is None or abs(s.rate_per_min - RAPID_VT_PER_MIN) > DOUBTFUL_PER_MIN]
    kept = [s for s in kept if not (s.record and s.rhythm == "VT" and not s.shockable and not _is_regular(s))]
    counts = Counter((s.record, s.rhythm) for s in kept)
    return Rhythms(
        np.array([s.values - s.values.mean() for s in kept], dtype=np.float32),
        np.array([s.rhythm for s in kept]),
        np.array([s.shockable for s in kept]),
        np.array([s.record for s in kept]),
        np.array([_speeds(s) for s in kept]),
        np.array([counts[s.record, s.rhythm] ** -0.6 if s.record else 1.0 for s in kept]),
    )


def _is_regular(segment: Segment) -> bool:
    slope, lag = np.diff(segment.values[::5]), round(60 / max(segment.rate_per_min or 0, 60) * ANALYSIS_FS / 5)
    return bool(np.corrcoef(slope[lag:], slope[:-lag])[0, 1] > 0.5)


def choose(rhythms: Rhythms, count: int, rng: Generator, records: Sequence[str], real_share: float) -> NDArray[np.intp]:
    """Sources from these records and the simulator, half of them shockable."""
    weights = np.zeros(len(rhythms.weights))
    for origin, share in ((np.isin(rhythms.record, records), real_share), (rhythms.record == "", 1 - real_share)):
        for group in (origin & rhythms.shockable, origin & ~rhythms.shockable):
            weights[group] = share * rhythms.weights[group] / (rhythms.weights[group].sum() or 1)
    return rng.choice(len(weights), count, p=weights / weights.sum())


def log_uniform(rng: Generator, low: float | Array, high: float | Array, count: int) -> Single:
    """A column of draws."""
    return np.exp(rng.uniform(np.log(low), np.log(high), count)).astype(np.float32)[:, None]


def excerpts(sources: Single, speeds: Single, length: int, rng: Generator) -> tuple[Single, Array]:
    """A random stretch of each source, with margins, played at its speed; and the sample at which each starts."""
    steps = speeds * np.arange(length + 2 * MARGIN, dtype=np.float32)
    starts = rng.uniform(0, sources.shape[1] - 2 - steps[:, -1])
    at = steps + starts.astype(np.float32)[:, None]
    whole = at.astype(np.int32)
    part = at - whole.astype(np.float32)
    index = whole + sources.shape[1] * np.arange(len(sources))[:, None]
    return sources.take(index) * (1 - part) + sources.take(index + 1) * part, starts + MARGIN * speeds[:, 0]


def through_other_pads(values: Single, rng: Generator, most_turn: float) -> Single:
    """Each row through a causal front end of its own, with its polarity drawn, and without its margins.

    Turning the phase of all frequencies alike, by up to `most_turn` radians, changes the waves' shape as another
    lead would, and leaves their spectrum and timing alone.
    """
    count, size = len(values), fft.next_fast_len(values.shape[1], real=True)
    s = (1j * fft.rfftfreq(size, 1 / ANALYSIS_FS)[: size // 5]).astype(np.complex64)  # up to 50 Hz
    low, high = log_uniform(rng, 0.05, 2.0, count), log_uniform(rng, 14, 80, count)
    turn = np.exp(1j * rng.uniform(-most_turn, most_turn, (count, 1))) * rng.choice([-1, 1], (count, 1))
    response = turn.astype(np.complex64) * s / ((s + low) * (1 + 1.4142 * s / high + (s / high) ** 2))
    slope = np.linspace(values[:, 0], values[:, -1], values.shape[1], axis=1, dtype=np.float32)
    return fft.irfft(fft.rfft(values - slope, size)[:, : len(s)] * response, size)[:, MARGIN : values.shape[1] - MARGIN]


def noise(count: int, length: int, rng: Generator, low_hz: float | Single, high_hz: Single) -> Single:
    """Rows of unit RMS between soft band edges."""
    hz = fft.rfftfreq(length, 1 / ANALYSIS_FS)[1 : length // 6].astype(np.float32)
    spectrum = np.zeros((count, len(hz) + 1), dtype=np.complex64)
    white = rng.standard_normal((count, 2 * len(hz)), dtype=np.float32).view(np.complex64)
    spectrum[:, 1:] = white / ((1 + (low_hz / hz) ** 2) * (1 + (hz / high_hz) ** 2))
    values = fft.irfft(spectrum, length)
    return values / values.std(axis=1, keepdims=True)


def draw(rhythms: Rhythms, chosen: NDArray[np.intp], length: int, rng: Generator) -> Single:
    """A new ECG from each chosen source: another speed, front end, polarity and amplitude, and noise."""
    count = len(chosen)
    speeds = log_uniform(rng, rhythms.speeds[chosen, 0], rhythms.speeds[chosen, 1], count)
    values = through_other_pads(excerpts(rhythms.values[chosen], speeds, length, rng)[0], rng, 0.6)
    asystole, fibrillation = rhythms.rhythm[chosen] == "ASY", rhythms.rhythm[chosen] == "VF"
    # The amplitude is set on what lies above the baseline's wander, and for VF as it is in most seconds.
    swings = np.ptp(values[:, : length // 100 * 100].reshape(count, -1, 100), axis=2)
    size = np.where(rhythms.shockable[chosen], np.quantile(swings, 0.75, axis=1), swings.max(axis=1))[:, None]
    wanted = log_uniform(rng, np.where(fibrillation, 0.11, 0.25), 3.0, count)
    values *= np.where(asystole[:, None], log_uniform(rng, 0.5, 1.3, count), wanted / (size + 1e-6))
    scale = np.where(asystole[:, None], np.float32(0.35), wanted)
    muscle = noise(count, length, rng, log_uniform(rng, 3, 20, count), log_uniform(rng, 15, 60, count))
    wander = noise(count, length, rng, 0.1, log_uniform(rng, 0.15, 0.8, count))
    return values + scale * (
        log_uniform(rng, 0.002, 0.06, count) * muscle + log_uniform(rng, 0.005, 0.4, count) * wander
    )
