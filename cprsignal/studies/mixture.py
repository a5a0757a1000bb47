"""The mixture study: every clean ECG under every compression artefact at every input SNR.

The protocol is that of Ruiz de Gauna et al. (2005) and Irusta et al. (2005). All signals are at 250 Hz.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cprsignal.advisors import advise_many
from cprsignal.compressions import compression_fraction
from cprsignal.filters import FILTERS, Cpr
from cprsignal.filters.base import one_signal
from cprsignal.methods import Value
from cprsignal.signals import ANALYSIS_FS, Array
from cprsignal.studies.arms import STAGES, Arm
from cprsignal.studies.record_samples import sample_records

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Mixture", "mix", "mixture_arms", "mixture_study", "sample_records", "snr_db"]

BATCH_SAMPLES = 2**20  # So many are filtered side by side, which bounds the memory.
FLAT_MV = 1e-9

Levels = float | Iterable[float | None] | None


class Mixture(NamedTuple):
    """One mixture's signals at 250 Hz.

    Attributes
    ----------
    clean, mixed : ndarray
        The ECG in mV, without and with the artefact.
    compressions : ndarray
        The instants, in seconds from the first sample.
    references : mapping of str to ndarray
        The artefact's reference channels by kind, as long as the ECG.
    """

    clean: Array
    mixed: Array
    compressions: Array
    references: Mapping[str, Array]


def snr_db(clean: ArrayLike, estimate: ArrayLike) -> float:
    """Return the clean signal's power over that of an estimate's error, on the samples that both have.

    Parameters
    ----------
    clean, estimate : array_like
        Two ECGs of one length, in the same unit.

    Returns
    -------
    float
        The ratio in dB, or NaN if there is no signal.

    References
    ----------
    Ruiz de Gauna et al. 2005, doi 10.1109/CIC.2005.1588064. Irusta et al. 2005, doi 10.1109/CIC.2005.1588065.
    """
    clean, estimate = one_signal(clean, "The clean ECG"), one_signal(estimate, "The estimate")
    if len(clean) != len(estimate):
        raise ValueError(f"The clean ECG has {len(clean)} samples and the estimate {len(estimate)}: they must match.")
    both = np.isfinite(clean) & np.isfinite(estimate)
    signal, error = clean[both], estimate[both] - clean[both]
    return float(_decibels(signal @ signal, error @ error)) if signal.any() else math.nan


def mix(
    ecg: ArrayLike, artefact: Sequence[Any], snr_db: float | None, *, offset_s: float = 0.0, lead_in_s: float = 0.0
) -> Mixture:
    """Make one mixture exactly as the study does, lead-in included.

    Parameters
    ----------
    ecg : array_like
        The clean ECG in mV at 250 Hz, already band-passed.
    artefact : tuple
        (values, compressions) or (values, compressions, references), as in `mixture_study`.
    snr_db : float or None
        The input SNR in dB, which holds on what follows the lead-in. None keeps the artefact's own amplitude.
    offset_s : float
        Seconds of the artefact to skip.
    lead_in_s : float
        Seconds at the start that do not count towards the SNR.

    Returns
    -------
    Mixture
        The clean and the mixed ECG, cut to the shorter of the two signals, with the instants and the references.

    References
    ----------
    Ruiz de Gauna et al. 2005, doi 10.1109/CIC.2005.1588064. Irusta et al. 2005, doi 10.1109/CIC.2005.1588065.
    """
    [batch] = _batches([one_signal(ecg, "The ECG")], _samples(lead_in_s, "lead_in_s"))
    block = _Block(batch, *_artefact(artefact, _samples(offset_s, "offset_s")), _levels([snr_db]))
    if block.excluded[0, 0]:
        raise ValueError(f"These cannot be mixed: {block.excluded[0, 0]}.")
    return Mixture(block.batch.ecgs[0], block.mixed(0)[0], block.cpr.compressions, block.cpr.references)


def mixture_study(
    ecgs: Iterable[ArrayLike],
    artefacts: Iterable[Sequence[Any]],
    snr_db: Levels,
    method: str | None = "kalman",
    advisor: str | None = None,
    *,
    parameters: Mapping[str, Value] | None = None,
    advisor_parameters: Mapping[str, Value] | None = None,
    lead_in_s: float = 0.0,
    offset_s: float = 0.0,
) -> "pd.DataFrame":
    """Mix every ECG with every artefact at every input SNR, then filter and score.

    Each pair of signals is cut to the shorter of the two. Samples in a gap of either are left out.

    Parameters
    ----------
    ecgs : iterable of array_like
        Clean ECGs in mV at 250 Hz. No band-pass is added, so apply one first.
    artefacts : iterable of tuple
        CPR records, each (values, compressions) or (values, compressions, references): mV at 250 Hz, seconds from
        the first sample, and reference channels by kind.
    snr_db : float, None, or an iterable of these
        The input SNRs in dB. None mixes at the artefact's own amplitude, and has no SNR.
    method : str or None
        The filter's name, or None for no filter.
    advisor : str or None
        The advisor's name, or None to measure only the SNR.
    parameters, advisor_parameters : mapping, optional
        Settings of the filter and of the advisor.
    lead_in_s : float
        Seconds at the start that are filtered, but neither scored nor advised on.
    offset_s : float
        Seconds of each artefact to skip.

    Returns
    -------
    pandas.DataFrame
        A row for each ECG, artefact and level, with these columns:

        - `ecg`, `artefact`: their positions among those given.
        - `snr_in_db`, `snr_out_db`, `delta_snr_db`: the SNR before and after filtering, and the gain, in dB.
        - `compression_fraction`: the share of the scored time that is no pause.
        - `excluded`: why a mixture could not be made; else empty.
        - With an advisor, `advice_clean`, `advice_mixed` and `advice_filtered`, and a `probability_` for each.

    References
    ----------
    Ruiz de Gauna et al. 2005, doi 10.1109/CIC.2005.1588064. Irusta et al. 2005, doi 10.1109/CIC.2005.1588065.
    """
    arm = Arm(method, parameters or {}, advisor, advisor_parameters or {})
    table = mixture_arms(ecgs, artefacts, snr_db, [arm], lead_in_s=lead_in_s, offset_s=offset_s).drop(columns="arm")
    if reasons := table["excluded"][table["excluded"] != ""].tolist():
        warnings.warn(
            f"{len(reasons)} of {len(table)} mixtures are not scored, the first as {reasons[0]}.", stacklevel=2
        )
    return table


def mixture_arms(
    ecgs: Iterable[ArrayLike],
    artefacts: Iterable[Sequence[Any]],
    snr_db: Levels,
    arms: Sequence[Arm],
    *,
    lead_in_s: float = 0.0,
    offset_s: float = 0.0,
) -> "pd.DataFrame":
    """Run `mixture_study` for several arms on the same mixtures.

    Parameters
    ----------
    ecgs : iterable of array_like
        Clean ECGs in mV at 250 Hz. No band-pass is added, so apply one first.
    artefacts : iterable of tuple
        CPR records, each (values, compressions) or (values, compressions, references): mV at 250 Hz, seconds from
        the first sample, and reference channels by kind.
    snr_db : float, None, or an iterable of these
        The input SNRs in dB. None mixes at the artefact's own amplitude, and has no SNR.
    arms : sequence of Arm
        The filters and advisors.
    lead_in_s : float
        Seconds at the start that are filtered, but neither scored nor advised on.
    offset_s : float
        Seconds of each artefact to skip.

    Returns
    -------
    pandas.DataFrame
        The columns of `mixture_study`, and `arm` with the arm's position. Rows go by arm, ECG, artefact and level.

    References
    ----------
    Ruiz de Gauna et al. 2005, doi 10.1109/CIC.2005.1588064. Irusta et al. 2005, doi 10.1109/CIC.2005.1588065.
    """
    import pandas as pd

    signals = [one_signal(ecg, f"ECG {position}") for position, ecg in enumerate(ecgs)]
    records = [_artefact(artefact, _samples(offset_s, "offset_s")) for artefact in artefacts]
    levels, arms = _levels(snr_db), [arm.written_out() for arm in arms]
    shape = (len(arms), len(signals), len(records), len(levels))
    snr_out, fraction = np.full(shape, np.nan), np.full(shape, np.nan)
    excluded = np.full(shape, "", dtype=object)
    advised = STAGES if any(arm.advisor for arm in arms) else ()
    decisions = {stage: np.full(shape, "", dtype=object) for stage in advised}
    probabilities = {stage: np.full(shape, np.nan) for stage in advised}

    for batch in _batches(signals, _samples(lead_in_s, "lead_in_s")):
        for record, (values, cpr) in enumerate(records):
            block = _Block(batch, values, cpr, levels)
            excluded[:, batch.positions, record] = block.excluded
            if (block.excluded != "").all():
                continue
            fraction[:, batch.positions, record] = block.compression_fraction()
            for position, arm in enumerate(arms):
                for level, (scores, filtered) in enumerate(block.filtered(arm)):
                    cases = (position, batch.positions, record, level)
                    snr_out[cases] = scores
                    if filtered is not None:
                        for stage, advice in zip(STAGES, block.advice(arm, level, filtered), strict=True):
                            decisions[stage][cases], probabilities[stage][cases] = advice

    unscored = excluded != ""
    snr_in = np.broadcast_to(levels, shape)
    snr_out[unscored | np.isnan(snr_in)] = np.nan
    arm_of, ecg_of, artefact_of, _ = np.indices(shape)
    columns = {"arm": arm_of, "ecg": ecg_of, "artefact": artefact_of, "snr_in_db": snr_in, "snr_out_db": snr_out}
    columns |= {"delta_snr_db": snr_out - snr_in, "compression_fraction": fraction, "excluded": excluded}
    columns |= {f"advice_{stage}": np.where(unscored, "", decisions[stage]) for stage in advised}
    columns |= {f"probability_{stage}": np.where(unscored, np.nan, probabilities[stage]) for stage in advised}
    return pd.DataFrame({name: column.ravel() for name, column in columns.items()})


def _decibels(signal: ArrayLike, error: ArrayLike) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(np.divide(signal, error))


def _samples(seconds: float, name: str) -> int:
    if not 0 <= seconds < math.inf:
        raise ValueError(f"{name} must be 0 or more seconds, not {seconds!r}.")
    return round(seconds * ANALYSIS_FS)


def _levels(given: Levels) -> Array:
    """Return the levels in dB, with NaN for the artefact's own amplitude."""
    listed = list(given) if np.iterable(given) else [given]
    levels = np.array(listed, dtype=float)
    if any(level is not None and not abs(value) <= 200 for level, value in zip(listed, levels, strict=True)):
        raise ValueError("Each SNR must be between −200 and 200 dB, or None for the artefact's own amplitude.")
    return levels


def _artefact(artefact: Sequence[Any], offset: int) -> tuple[Array, Cpr]:
    if len(artefact) not in (2, 3):
        raise ValueError("An artefact is (values, compressions) or (values, compressions, references).")
    values = one_signal(artefact[0], "An artefact")
    cpr = Cpr.checked(ANALYSIS_FS, np.isfinite(values), *artefact[1:])
    return values[offset:], cpr.cut(offset, len(values))


def _advise(arm: Arm, ecgs: Array, compressions: Array) -> tuple[NDArray[Any], Array]:
    assert arm.advisor is not None
    return advise_many(np.ascontiguousarray(ecgs), arm.advisor, compressions=compressions, **arm.advisor_parameters)


class _Batch:
    """ECGs of one length and with the same gaps, and what is known of them whatever the artefact."""

    def __init__(self, positions: list[int], ecgs: Array, lead_in: int) -> None:
        self.positions, self.ecgs, self.lead_in = positions, ecgs, lead_in
        self.present = np.isfinite(ecgs[0])
        self.advice: dict[tuple[Any, ...], tuple[NDArray[Any], Array]] = {}
        self.shorter: _Batch | None = None

    def cut(self, samples: int) -> "_Batch":
        """Return these ECGs at an artefact's length. The last cut is kept, as most artefacts are equally long."""
        if samples >= len(self.present):
            return self
        if self.shorter is None or len(self.shorter.present) != samples:
            self.shorter = _Batch(self.positions, self.ecgs[:, :samples], self.lead_in)
        return self.shorter

    @cached_property
    def strength(self) -> tuple[Array, NDArray[np.bool_]]:
        return _strength(self.ecgs[:, _scored(self.present, self.lead_in)])


def _batches(signals: list[Array], lead_in: int) -> Iterator[_Batch]:
    alike = defaultdict(list)
    for position, signal in enumerate(signals):
        alike[len(signal), np.flatnonzero(~np.isfinite(signal)).tobytes()].append(position)
    for (samples, _), positions in alike.items():
        size = max(1, BATCH_SAMPLES // max(samples, 1))
        for first in range(0, len(positions), size):
            chosen = positions[first : first + size]
            # Samples of one instant lie together in memory, which is how side-by-side filters read them.
            yield _Batch(chosen, np.array([signals[position] for position in chosen], order="F"), lead_in)


def _scored(present: NDArray[np.bool_], lead_in: int) -> slice | NDArray[np.intp]:
    return slice(lead_in, None) if present.all() else lead_in + np.flatnonzero(present[lead_in:])


def _energy(rows: Array) -> Array:
    return np.einsum("st,st->s", rows, rows)


def _strength(rows: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Return each row's energy, and whether it is flat."""
    return _energy(rows), rows.max(axis=1, initial=-np.inf) - rows.min(axis=1, initial=np.inf) < FLAT_MV


class _Block:
    """A batch of ECGs under one artefact, at every level."""

    def __init__(self, batch: _Batch, artefact: Array, cpr: Cpr, levels: Array) -> None:
        self.batch = batch = batch.cut(len(artefact))
        samples = len(batch.present)
        self.artefact = artefact[:samples]
        self.cpr = replace(cpr.cut(0, samples), present=batch.present & cpr.present[:samples])
        self.scored = _scored(self.cpr.present, batch.lead_in)
        self.scored_instants = self.cpr.cut(batch.lead_in, samples).compressions
        self.mixed_advice: dict[tuple[Any, ...], tuple[NDArray[Any], Array]] = {}

        whole = cpr.present[:samples].all()
        self.energy, flat = batch.strength if whole else _strength(batch.ecgs[:, self.scored])
        [artefact_energy], [flat_artefact] = _strength(self.artefact[None, self.scored])
        by_snr = ~np.isnan(levels)
        self.excluded = np.full((len(flat), len(levels)), "", dtype=object)
        self.excluded[flat[:, None] & by_snr] = "the ECG is flat, so it has no SNR"
        if flat_artefact:
            self.excluded[:, by_snr] = "the artefact is flat, so no gain gives this SNR"
        if not self.cpr.present[batch.lead_in :].any():
            self.excluded[:] = "no sample is left after the offset, the lead-in and the gaps"
        # The gain formula of Irusta et al.
        gains = np.sqrt(self.energy[:, None] / (artefact_energy or 1.0) / 10 ** (levels / 10))
        self.gains = np.where(by_snr & (self.excluded == ""), gains, 1.0)

    def mixed(self, level: int) -> Array:
        mixed = np.multiply.outer(self.artefact, self.gains[:, level]).T
        mixed += self.batch.ecgs
        return mixed

    def compression_fraction(self) -> float:
        return compression_fraction(
            self.cpr.compressions, self.batch.lead_in / ANALYSIS_FS, self.cpr.samples / ANALYSIS_FS
        )

    def filtered(self, arm: Arm) -> Iterator[tuple[Array, Array | None]]:
        """Yield for each level the output SNRs and, if an advisor is to read them, the filtered ECGs."""
        chosen = None if arm.method is None else FILTERS[arm.method]
        apply = np.asarray if chosen is None else chosen.prepared(self.cpr, arm.parameters)
        clean = self.batch.ecgs[:, self.scored]
        if chosen is not None and not chosen.linear:
            for level in range(self.gains.shape[1]):
                filtered = apply(self.mixed(level))
                yield (
                    _decibels(self.energy, _energy(filtered[:, self.scored] - clean)),
                    filtered if arm.advisor else None,
                )
            return
        # The error is the harm done to the ECG plus the gain times what is left of the artefact.
        ecgs, [residue] = apply(self.batch.ecgs), apply(self.artefact[None])
        spare = ecgs[:, self.scored] if chosen and not arm.advisor else None  # nothing will read it again
        harm, left = np.subtract(ecgs[:, self.scored], clean, out=spare), residue[self.scored]
        harm_energy, shared, left_energy = _energy(harm), harm @ left, left @ left
        for gain in self.gains.T:
            error = np.maximum(harm_energy + 2 * gain * shared + gain**2 * left_energy, 0)
            yield _decibels(self.energy, error), ecgs + np.multiply.outer(residue, gain).T if arm.advisor else None

    def advice(self, arm: Arm, level: int, filtered: Array) -> list[tuple[NDArray[Any], Array]]:
        """Return the decisions and probabilities at each stage. Arms with the same advisor share the first two."""
        key, batch, start = arm.advisor_key, self.batch, self.batch.lead_in
        if key not in batch.advice:
            batch.advice[key] = _advise(arm, batch.ecgs[:, start:], np.empty(0))
        if (key, level) not in self.mixed_advice:
            self.mixed_advice[key, level] = _advise(arm, self.mixed(level)[:, start:], self.scored_instants)
        mixed = self.mixed_advice[key, level]
        after = mixed if arm.method is None else _advise(arm, filtered[:, start:], self.scored_instants)
        return [batch.advice[key], mixed, after]
