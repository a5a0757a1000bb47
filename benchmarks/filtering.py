"""How fast the mixture study is against statsmodels and padasip, as ratios of CPU time in one run.

The study is the papers' size, 17 CPR records × 191 ECGs × 5 levels of 15 s, on simulated signals. The other library
filters a sample of the same mixtures, and only its filtering is timed. Their results must equal ours.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
from padasip.filters import FilterLMS, FilterRLS
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from cprsignal import FILTERS, bandpass, mixture_study, simulate, suppress
from cprsignal.filters import Cpr
from cprsignal.filters.phase import gated_phase
from cprsignal.signals import ANALYSIS_FS, Array
from cprsignal.studies.mixture import mix, snr_db

LEVELS = [-10, -6, -3, 0, 3]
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
    return (
        f"| `{method}` | {ours:.3f} s | {other.__name__[5:]} | {each * 1000:.1f} ms | {each * len(table) / ours:,.0f} |"
    )


def scaling(ecgs: list[Array], artefacts: list[Any]) -> str:
    small, large = (cpu_s(lambda n=n: mixture_study(ecgs * n, artefacts, LEVELS, "kalman-phase"), 3) for n in (1, 10))  # type: ignore[misc]
    tracemalloc.start()
    mixture_study(ecgs * 10, artefacts, LEVELS, "kalman-phase")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"Ten times the ECGs take {large / small:.1f} times as long, and at most {peak / 1e6:.0f} MB."


def costs(ecgs: list[Array], artefacts: list[Any], method: str, hour: tuple[Array, Array]) -> str:
    case = mix(ecgs[0], artefacts[0], -3)
    alone = cpu_s(lambda: suppress(case.mixed, ANALYSIS_FS, case.compressions, method), 5)
    studied = cpu_s(lambda: mixture_study(ecgs[:40], artefacts[:1], LEVELS, method)) / 200
    long = cpu_s(lambda: suppress(hour[0], ANALYSIS_FS, hour[1], method))
    return f"| `{method}` | {alone * 1000:.1f} ms | {studied * 1000:.2f} ms | {long:.2f} s |"


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    ecgs = [bandpass(simulate.ecg("VF", 15, seed=seed), ANALYSIS_FS) for seed in range(191)]
    records = [simulate.artefact(15, seed=seed, style="manual", pauses="none") for seed in range(17)]
    artefacts = [(bandpass(values, ANALYSIS_FS), instants) for values, instants, _ in records]
    print("| Filter | Whole study | Against | Its time a mixture | Times as fast |\n|---|---|---|---|---|")
    print(compare(ecgs, artefacts, "kalman-phase", with_statsmodels, {"harmonics": 4}))
    print(compare(ecgs, artefacts, "vss-lms", with_padasip_lms, {"alpha": 1}))
    print(compare(ecgs, artefacts, "rls", with_padasip_rls, {}))
    print(f"\n{scaling(ecgs, artefacts)}\n")
    values, instants, _ = simulate.artefact(3600, style="manual", pauses="30:2")
    print("| Filter | 15 s alone | 15 s in a study | One hour |\n|---|---|---|---|")
    for method in FILTERS:
        print(costs(ecgs, artefacts, method.name, (np.tile(ecgs[0], 240) + values, instants)), flush=True)


if __name__ == "__main__":
    main()
