"""The filters' speed and accuracy: python -m benchmarks.filtering [speed | accuracy]

Speed is a ratio of CPU times in one run, on the papers' study of 17 CPR records × 191 ECGs × 5 levels of 15 s, here
simulated. statsmodels or padasip filters a sample of the same mixtures: only its filtering is timed, and its result
must equal ours. Accuracy is mean ΔSNR on the benchmark's VF.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from padasip.filters import FilterLMS, FilterRLS
from scipy.signal import fftconvolve
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from benchmarks import recordings
from benchmarks.compressions import read_case
from cprsignal import FILTERS, bandpass, mixture_study, resample, simulate, suppress
from cprsignal.compressions import detect
from cprsignal.filters.base import Apply, Cpr, Filter
from cprsignal.filters.phase import gated_phase
from cprsignal.filters.tuning import TRAINING
from cprsignal.signals import ANALYSIS_FS, Array
from cprsignal.studies.mixture import mix, snr_db

LEVELS = [-10, -6, -3, 0, 3]
TIMES_AS_FAST = 1000
ORDERS = np.repeat(np.arange(1.0, 5), 2)  # of the eight states' harmonics


def harmonics(samples: int, instants: Array, count: int) -> Array:
    return gated_phase(Cpr.checked(ANALYSIS_FS, np.ones(samples, dtype=bool), instants)).harmonics(count)


def random_walk_model(ecg: Array, design: Array, prior: Array, drift: Array) -> Any:
    states = len(prior)
    model = KalmanFilter(k_endog=1, k_states=states, tolerance=0)
    model.bind(ecg.copy())
    model["design"], model["obs_cov"] = np.asfortranarray(design.T[None]), np.eye(1)
    model["transition"], model["selection"], model["state_cov"] = np.eye(states), np.eye(states), np.diag(drift)
    model.initialize_known(np.zeros(states), np.diag(prior))
    return model


def with_statsmodels(ecg: Array, instants: Array) -> Callable[[], Array]:
    """kalman-phase with four harmonics."""
    design = harmonics(len(ecg), instants, 4)
    model = random_walk_model(ecg, design, 0.1 / ORDERS**3, 5e-5 / ORDERS**3)
    return lambda: ecg - (design * model.filter().filtered_state.T).sum(axis=1)


def with_padasip_lms(ecg: Array, instants: Array) -> Callable[[], Array]:
    """vss-lms with its step held at the maximum: padasip has no filter with Kwong's step."""
    design = harmonics(len(ecg), instants, 2) / ORDERS[:4]
    return lambda: FilterLMS(4, mu=2 * 0.0075, w="zeros").run(ecg, design)[1]


def with_padasip_rls(ecg: Array, instants: Array) -> Callable[[], Array]:
    design = harmonics(len(ecg), instants, 4)

    def run() -> Array:
        rls = FilterRLS(8, mu=0.998, w="zeros")
        rls.R = np.diag(0.1 / ORDERS**2)
        history = rls.run(ecg, design)[2]
        return ecg - (design * np.vstack([history[1:], rls.w])).sum(axis=1)

    return run


def cpu_s(work: Callable[[], Any], repeats: int = 1) -> float:
    """The median of the repeats."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times))


def compare(ecgs: list[Array], artefacts: list[Any], method: str, other: Any, equal_with: dict[str, Any]) -> str:
    def study() -> Any:
        return mixture_study(ecgs, artefacts, LEVELS, method)

    table = study()  # which also compiles, or loads the compiled kernels
    ours, theirs = cpu_s(study, 5), []
    for row in table.sample(20, random_state=0).itertuples():
        case = mix(ecgs[row.ecg], artefacts[row.artefact], row.snr_in_db)
        alone = suppress(case.mixed, ANALYSIS_FS, case.compressions, method)
        np.testing.assert_allclose(row.snr_out_db, snr_db(case.clean, alone), atol=1e-8)
        run = other(case.mixed, case.compressions)
        np.testing.assert_allclose(
            run(), suppress(case.mixed, ANALYSIS_FS, case.compressions, method, **equal_with), atol=1e-7
        )
        theirs.append(cpu_s(run))
    each = float(np.median(theirs))
    library, ratio = other.__name__.split("_")[1], each * len(table) / ours
    return f"| `{method}` | {ours:.3f} s | {library} | {each * 1000:.1f} ms | {ratio:,.0f} | {TIMES_AS_FAST:,} |"


def scaling(ecgs: list[Array], artefacts: list[Any]) -> str:
    small, large = (cpu_s(lambda n=n: mixture_study(ecgs * n, artefacts, LEVELS, "kalman-phase"), 3) for n in (1, 10))  # type: ignore[misc]
    tracemalloc.start()
    mixture_study(ecgs * 10, artefacts, LEVELS, "kalman-phase")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"Ten times the ECGs take {large / small:.1f} times as long (target: 11), and at most {peak / 1e6:.0f} MB."


def costs(ecgs: list[Array], artefacts: list[Any], method: str, hour: tuple[Array, Array]) -> str:
    case = mix(ecgs[0], artefacts[0], -3)
    alone = cpu_s(lambda: suppress(case.mixed, ANALYSIS_FS, case.compressions, method), 5)
    studied = cpu_s(lambda: mixture_study(ecgs[:40], artefacts[:1], LEVELS, method)) / 200
    long = cpu_s(lambda: suppress(hour[0], ANALYSIS_FS, hour[1], method))
    return f"| `{method}` | {alone * 1000:.1f} ms | {studied * 1000:.2f} ms | {long:.2f} s |"


def speed() -> None:
    ecgs = [bandpass(simulate.ecg("VF", 15, seed=seed), ANALYSIS_FS) for seed in range(191)]
    records = [simulate.artefact(15, seed=seed, style="manual", pauses="none") for seed in range(17)]
    artefacts = [(bandpass(values, ANALYSIS_FS), instants) for values, instants, _ in records]
    print("| Filter | Whole study | Against | Its time a mixture | Times as fast | Target |\n|---|---|---|---|---|---|")
    print(compare(ecgs, artefacts, "kalman-phase", with_statsmodels, {"harmonics": 4}))
    print(compare(ecgs, artefacts, "vss-lms", with_padasip_lms, {"alpha": 1}))
    print(compare(ecgs, artefacts, "rls", with_padasip_rls, {}))
    print(f"\n{scaling(ecgs, artefacts)}\n")
    values, instants, _ = simulate.artefact(3600, style="manual", pauses="30:2")
    print("| Filter | 15 s alone | 15 s in a study | One hour |\n|---|---|---|---|")
    for method in FILTERS:
        print(costs(ecgs, artefacts, method.name, (np.tile(ecgs[0], 240) + values, instants)), flush=True)


def demodulate(cpr: Cpr) -> Apply:
    """The best plain rival: six harmonics of the phase, averaged both ways in time, the higher ones for longer."""
    waves = gated_phase(cpr).harmonics(6).view(complex).T
    reach_s = 0.7 * np.arange(1, 7)[:, None] ** 1.5
    windows = np.exp(-0.5 * (np.arange(-cpr.samples, cpr.samples + 1) / cpr.fs / reach_s) ** 2)

    def around(rows: Array) -> Array:
        return fftconvolve(rows, windows, "same", axes=1)

    exposure = around(np.abs(waves) ** 2) + 1e-6
    return lambda ecg: ecg - 2 * (around(waves.conj() * ecg) / exposure * waves).real.sum(axis=0)


DEMODULATION = Filter(name="demodulation", title="", summary="", source="", prepare=demodulate, linear=True)


def simulated(style: str, count: int = 8) -> list[Any]:
    records = (simulate.artefact(15, seed=seed, style=style) for seed in range(count))
    return [(bandpass(values, ANALYSIS_FS), instants) for values, instants, _ in records]


def real_windows(data: Path, case: str, starts_s: Iterable[float]) -> list[Any]:
    """15 s of CPR from a whole case. The patient's own rhythm lies under it, and counts as error in every filter."""
    recording = read_case(data, case)
    ecg = recording.channel("ecg")
    values = bandpass(resample(ecg.values, ecg.fs), ANALYSIS_FS)
    instants = (recording.compressions if case == "LIFEPAK" else detect(recording)) - ecg.start_s
    firsts = [round((start_s - ecg.start_s) * ANALYSIS_FS) for start_s in starts_s]
    return [(values[first : first + 3750], instants - first / ANALYSIS_FS) for first in firsts]


def accuracy(data: Path) -> None:
    FILTERS.by_name[DEMODULATION.name] = DEMODULATION
    vf = [segment for segment in recordings.segments(data) if segment.shockable]
    bare = recordings.artefacts(data, references=False)
    print(
        "| Filter | "
        + " | ".join(f"{level} dB".replace("-", "−") for level in LEVELS)
        + " |\n|---|---|---|---|---|---|"
    )
    for method in FILTERS:
        table = mixture_study([segment.values for segment in vf], bare, LEVELS, method.name)
        gains = table.groupby("snr_in_db")["delta_snr_db"].mean()
        print(f"| `{method.name}` | " + " | ".join(f"{gain:.2f}" for gain in gains) + " |", flush=True)

    unseen = [segment for segment in vf if segment.record not in TRAINING]
    kinds = {
        "The eight ZOLL records": bare,
        "The same, with acceleration and impedance": recordings.artefacts(data),
        "ZOLL, compression band": real_windows(data, "ZOLL", range(2250, 2650, 50)),
        "Graz": real_windows(data, "Graz", range(2900, 4400, 200)),
        "LIFEPAK": real_windows(data, "LIFEPAK", (8105, 8130, 8180, 8205, 8230, 8310, 8335)),
        "Simulated, slow": simulated("slow", 32),  # these differ most from one another
        **{f"Simulated, {style}": simulated(style) for style in ("piston", "band", "spiky", "irregular")},
    }
    methods = ("kalman-phase", "demodulation", "tracker", "smoother")
    print(
        f"\nAt -3 dB, on {len(unseen)} VF segments of {len({segment.record for segment in unseen})} unseen patients:\n"
    )
    print("| Artefacts | " + " | ".join(f"`{method}`" for method in methods) + " |\n|---|---|---|---|---|")
    for kind, artefacts in kinds.items():
        tables = (mixture_study([segment.values for segment in unseen], artefacts, -3, method) for method in methods)
        print(f"| {kind} | " + " | ".join(f"{table['delta_snr_db'].mean():.2f}" for table in tables) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("speed", "accuracy"), help="default: both")
    recordings.add_data_argument(parser)
    given = parser.parse_args()
    if given.part != "accuracy":
        speed()
    if given.part != "speed":
        accuracy(given.data)


if __name__ == "__main__":
    main()
