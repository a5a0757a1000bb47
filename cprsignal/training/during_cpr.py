"""Trains the weights "v2" of `during-cpr`. It needs PyTorch.

The training takes in more recordings stage by stage. It has three endings: the network in use, which sees everything,
and two that each leave some recordings out, so that those can be measured fairly.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from cprsignal.advisors.during_cpr import VERSIONS
from cprsignal.advisors.weights import Trained
from cprsignal.advisors.windows import Single
from cprsignal.labels import ASY, CLASSES, SHOCKABLE
from cprsignal.provenance import RESUSCITATIONS
from cprsignal.training import fitting, mixtures, sources
from cprsignal.training.artefacts import Compressions, simulated_artefacts
from cprsignal.training.resuscitations import Case, read_case
from cprsignal.training.sources import TEST_PATIENTS, Source

SIMULATED_RHYTHMS, SIMULATED_ARTEFACTS = 9000, 12000
ROUND, POOL, BATCH = 100, 2560, 128  # steps that share a pool, the rhythms in it, and the examples of a step
LENGTHS_S = (5, 6, 8, 10)
# Arrests show asystole about twice as often as an organised rhythm, and the examples half as often.
ASYSTOLE_WEIGHT = 4.0
# The shares of the artefacts: the simulator's, and for each real case those of the fields of `Case`.
SIMULATED_SHARE, CASE_SHARES = 0.62, {"asystole": 0.1, "estimated": 0.05, "references": 0.045}


@dataclass(frozen=True)
class Stage:
    """`rounds` of training that go on from the stage `after`, while the learning rate falls evenly between `paces`."""

    after: str | None
    rounds: int
    paces: tuple[float, float]
    left_out: frozenset[str]


STAGES = {
    "steady": Stage(None, 37, (1, 1), TEST_PATIENTS | set(RESUSCITATIONS)),
    "slowing": Stage("steady", 44, (1, 2 / 3), TEST_PATIENTS | set(RESUSCITATIONS)),
    "without-others": Stage("slowing", 6, (0.4, 0), TEST_PATIENTS | {"vitabel/graz", "vitabel/lifepak"}),
    "two-cases": Stage("slowing", 14, (0.45, 0), TEST_PATIENTS | {"vitabel/zoll"}),
    "long": Stage("two-cases", 100, (0.75, 0.5), TEST_PATIENTS | {"vitabel/zoll"}),
    "without-zoll": Stage("long", 20, (0.5, 0), TEST_PATIENTS | {"vitabel/zoll"}),
    "in-use": Stage("long", 85, (0.55, 0), frozenset()),
}
SHIPPED = ("in-use", "without-zoll", "without-others")


@dataclass(frozen=True)
class Corpus:
    """All that any stage may learn from. The alarms' test share is never in it."""

    rhythms: list[Source]
    artefacts: list[Compressions]
    noise: Single
    cases: Mapping[str, Case]

    def without(self, left_out: frozenset[str]) -> mixtures.Material:
        cases = [case for record, case in self.cases.items() if record not in left_out]
        real = [(share, getattr(case, name)) for case in cases for name, share in CASE_SHARES.items()]
        return mixtures.Material(
            [source for source in self.rhythms if source.record not in left_out],
            [(SIMULATED_SHARE, self.artefacts), *((share, group) for share, group in real if group)],
            self.noise,
            [(CLASSES.index(name), group) for case in cases for name, group in case.as_recorded.items()],
        )


def read_corpus(data: Path, seed: int) -> Corpus:
    rng = np.random.default_rng([seed, 0])
    rhythms = sources.real_sources(data) + sources.simulated_sources(SIMULATED_RHYTHMS, rng)
    cases = {record: read_case(data, record) for record in RESUSCITATIONS}
    return Corpus(rhythms, simulated_artefacts(SIMULATED_ARTEFACTS, rng), sources.real_noise(data), cases)


def learn(name: str, corpus: Corpus, seed: int, checkpoints: Path) -> fitting.Learner:
    """The network at the end of a stage. Each round is seeded and saved, so a training that is cut off goes on."""
    stage, path = STAGES[name], checkpoints / f"{name}-{seed}.pt"
    learner = learn(stage.after, corpus, seed, checkpoints) if stage.after else fitting.Learner(seed)
    material = corpus.without(stage.left_out)
    for done in range(learner.restore(path) if path.exists() else 0, stage.rounds):
        rng = np.random.default_rng([seed, 1 + list(STAGES).index(name), done])
        pools, losses = mixtures.draw_pools(material, POOL, rng), []
        for step in range(done * ROUND, (done + 1) * ROUND):
            pace = float(np.interp(step, (0, stage.rounds * ROUND), stage.paces))
            batch = mixtures.mix(*pools, BATCH, LENGTHS_S[step % len(LENGTHS_S)], rng)
            losses.append(learner.step(batch, pace if stage.after else pace * min(1, (step + 1) / ROUND)))
        learner.save(path, done + 1)
        print(f"{name}: round {done + 1} of {stage.rounds}, losses {np.mean(losses, axis=0).round(3)}", flush=True)
    return learner


def finished(learner: fitting.Learner, left_out: frozenset[str]) -> Trained:
    """The weights in half precision, set for as many shockable rhythms as others, and then to weigh asystole more."""
    share = sum(share for kind, share in sources.SHARES.items() if sources.class_of(kind) == SHOCKABLE)
    exported = fitting.export(learner.model)
    exported["output_bias"][CLASSES.index(ASY)] += np.log(ASYSTOLE_WEIGHT)
    weights: dict[str, np.ndarray] = {name: array.astype(np.float16) for name, array in exported.items()}
    weights |= {"slope": np.ones(2), "offset": np.full(2, np.log((1 - share) / share))}
    return Trained(weights, VERSIONS["v2"].tuned_on - left_out)


def train(data: Path, seed: int, checkpoints: Path) -> list[Trained]:
    corpus = read_corpus(data, seed)
    torch.set_num_threads(1)  # so that the seed settles the result
    torch.set_flush_denormal(True)  # for speed. It holds for the whole process, so it is undone at the end.
    try:
        return [finished(learn(name, corpus, seed, checkpoints), STAGES[name].left_out) for name in SHIPPED]
    finally:
        torch.set_flush_denormal(False)
