"""How often the 95% confidence intervals miss a known truth, in seeded simulations: python -m benchmarks.coverage

Each side may miss in 2.5% of studies. The tests run a few of these scenarios with fewer studies.
"""

import argparse
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from cprsignal.signals import Array
from cprsignal.statistics import (
    Estimate,
    difference_interval,
    kappa_interval,
    mean_interval,
    rate_interval,
    share_interval,
)

PATIENTS = ((5, 0), (10, 0), (20, 0), (60, 0), (200, 0), (5, 5), (20, 8), (60, 5), (60, 25), (10, 30))
SIZES = ("one", "equal", "unequal")


class Design(NamedTuple):
    """Who is in a study. With artefact patients, every ECG is mixed with every artefact."""

    ecg_patients: int
    artefact_patients: int
    sizes: str  # one case a patient, eight, or a log-normal number, with which the largest of 20 has about a fifth

    def counts(self, rng: Generator) -> Array:
        """Return the number of cases for each ECG patient and artefact patient."""
        if self.sizes == "unequal":
            ecgs = np.ceil(rng.lognormal(2, 1, (self.ecg_patients, 1)))
            return ecgs * rng.integers(1, 4, self.artefact_patients) if self.artefact_patients else ecgs
        return np.full((self.ecg_patients, self.artefact_patients or 1), 1.0 if self.sizes == "one" else 8.0)

    def chances(self, rng: Generator, mean: float, correlation: float) -> Array:
        """Return each cell's chance of an event. With two kinds of patient it is the product of one from each."""
        shapes = [(self.ecg_patients, 1)]
        if self.artefact_patients:
            shapes.append((1, self.artefact_patients))
        each, size = mean ** (1 / len(shapes)), 1 / correlation - 1
        chances = np.ones((1, 1))
        for shape in shapes:
            chances = chances * rng.beta(each * size, (1 - each) * size, shape)
        return chances

    def interval(self, function: Callable[..., Estimate], sums: Array, counts: Array) -> Estimate:
        ecg, artefact = np.indices(sums.shape).reshape(2, -1)
        patients = (ecg, artefact) if self.artefact_patients else (ecg,)
        return function(sums.ravel(), *patients, counts=counts.ravel())


class Scenario(NamedTuple):
    kind: str
    title: str
    truth: float
    study: Callable[[Generator, Design], Estimate]


def share(truth: float, correlation: float) -> Scenario:
    """Patients differ in their chance of right advice. `correlation` is that of two cases of one patient."""

    def study(rng: Generator, design: Design) -> Estimate:
        counts = design.counts(rng)
        right = rng.binomial(counts.astype(int), design.chances(rng, truth, correlation))
        return design.interval(share_interval, right, counts)

    return Scenario("Share", f"{truth:.0%}, correlation {correlation}", truth, study)


def difference(gained: float, lost: float, correlation: float) -> Scenario:
    """One method is right alone on the share `gained` of cases, and the other on the share `lost`."""

    def study(rng: Generator, design: Design) -> Estimate:
        counts = design.counts(rng).astype(int)
        gains = counts - rng.binomial(counts, design.chances(rng, 1 - gained, correlation))
        rest = counts - gains
        losses = rest - rng.binomial(rest, design.chances(rng, 1 - lost / (1 - gained), correlation))
        return design.interval(difference_interval, gains - losses, counts)

    return Scenario(
        "Difference of shares", f"+{gained:.0%} −{lost:.0%}, correlation {correlation}", gained - lost, study
    )


EFFECTS: dict[str, Callable[[Generator, tuple[int, int]], Array]] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_t(4, shape) / 2**0.5,
    "skewness 1": lambda rng, shape: (rng.gamma(4, size=shape) - 4) / 2,
    "skewness 2": lambda rng, shape: rng.exponential(size=shape) - 1,
}


def mean(effects: str, noise: float) -> Scenario:
    """Each patient shifts their cases, with an SD of 1. A paired difference of measured values is such a mean too."""

    def study(rng: Generator, design: Design) -> Estimate:
        counts = design.counts(rng)
        means = EFFECTS[effects](rng, (design.ecg_patients, 1)) + rng.normal(size=counts.shape) * noise / counts**0.5
        if design.artefact_patients:
            means = means + EFFECTS[effects](rng, (1, design.artefact_patients))
        return design.interval(mean_interval, means * counts, counts)

    return Scenario(f"Mean, {effects}", f"noise {noise}", 0, study)


def rate(truth: float, variation: float) -> Scenario:
    """Patients' own rates have the coefficient of variation `variation`."""

    def study(rng: Generator, design: Design) -> Estimate:
        hours = design.counts(rng) / 16
        events = rng.poisson(hours * truth * rng.gamma(variation**-2, variation**2, hours.shape))
        return design.interval(rate_interval, events, hours)

    return Scenario("Rate", f"{truth} an hour, variation {variation}", truth, study)


def agreement(differing: float, correlation: float, mixing: float) -> Scenario:
    """Two annotators differ on this share of the time. With little `mixing`, most patients have mostly one rhythm."""
    prevalence, same, pairs = np.array([0.25, 0.35, 0.4]), np.eye(3), list(product("abc", repeat=2))

    def confusion(rhythms: Array, differs: float) -> Array:
        return rhythms[:, None] * ((1 - differs) * same + differs * (1 - same) / 2)

    def study(rng: Generator, design: Design) -> Estimate:
        seconds, differs = 60 * design.counts(rng)[:, 0], design.chances(rng, differing, correlation)[:, 0]
        rhythms = rng.dirichlet(mixing * prevalence, design.ecg_patients)
        matrices = (length * confusion(*own) for length, *own in zip(seconds, rhythms, differs, strict=True))
        return kappa_interval(dict(zip(pairs, matrix.ravel(), strict=True)) for matrix in matrices)

    whole = confusion(prevalence, differing)
    truth = 1 - differing / (1 - whole.sum(axis=0) @ whole.sum(axis=1))
    return Scenario("Kappa", f"{differing:.0%} differ, correlation {correlation}, mixing {mixing}", truth, study)


def scenarios() -> Iterator[Scenario]:
    yield from (share(*each) for each in product((0.5, 0.8, 0.95, 0.99), (0.05, 0.3, 0.8)))
    for gained, lost in ((0.02, 0.02), (0.1, 0.01), (0.3, 0.1), (0.3, 0.3)):
        yield from (difference(gained, lost, correlation) for correlation in (0.05, 0.6))
    yield from (mean(*each) for each in product(EFFECTS, (0.5, 3)))
    yield from (rate(*each) for each in product((1, 10), (0.3, 1)))
    yield from (agreement(*each) for each in product((0.03, 0.15), (0.05, 0.4), (1, 6)))


class Coverage(NamedTuple):
    too_high: float  # the share of studies whose lower limit lay above the truth
    too_low: float
    width: float  # the median


def simulate(scenario: Scenario, design: Design, studies: int, seed: int = 0) -> Coverage:
    rng = np.random.default_rng([seed, design.ecg_patients, design.artefact_patients])
    estimates = [scenario.study(rng, design) for _ in range(studies)]
    low, high = np.array([(each.low, each.high) for each in estimates], dtype=float).T
    # A study without limits counts as a miss on both sides.
    return Coverage(1 - np.mean(low <= scenario.truth), 1 - np.mean(high >= scenario.truth), np.median(high - low))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000, help="for each scenario and design (default: 1000)")
    parser.add_argument("--kind", default="", help="only the intervals whose name starts so, such as Mean")
    parser.add_argument("--each", action="store_true", help="print every scenario and design too")
    options = parser.parse_args()
    found: dict[tuple[str, int], list[Coverage]] = {}
    for seed, (scenario, patients, sizes) in enumerate(product(scenarios(), PATIENTS, SIZES)):
        design = Design(*patients, sizes)
        if not scenario.kind.startswith(options.kind):
            continue
        if scenario.kind in ("Rate", "Kappa") and design.artefact_patients:
            continue
        coverage = simulate(scenario, design, options.studies, seed)
        found.setdefault((scenario.kind, 2 if design.artefact_patients else 1), []).append(coverage)
        if options.each:
            print(scenario.kind, scenario.title, *design, *(f"{each:.3f}" for each in coverage), sep="\t", flush=True)
    print("| Interval | Kinds of patient | Settings | Coverage | Lower limit too high | Upper limit too low |")
    print("|---|---|---|---|---|---|")
    for (kind, kinds), results in found.items():
        too_high, too_low, _ = np.array(results).T
        covered = 1 - too_high - too_low
        cells = [f"{covered.mean():.1%} ({covered.min():.1%})"]
        cells += [f"{missed.mean():.1%} ({missed.max():.1%})" for missed in (too_high, too_low)]
        print(f"| {kind} | {kinds} | {len(results)} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
