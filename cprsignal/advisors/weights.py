"""Trained models on disk: plain arrays in an .npz file, no pickle, each with the recordings that it saw."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

Weights = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Trained:
    """`saw` names recordings as `provenance.identify` does."""

    weights: Weights
    saw: frozenset[str]


def save(models: Sequence[Trained], path: Path) -> None:
    arrays: dict[str, np.ndarray] = {}
    for index, model in enumerate(models):
        named = {**model.weights, "saw": np.array(sorted(model.saw), dtype=str)}
        arrays |= {f"{index}.{name}": array for name, array in named.items()}
    np.savez_compressed(path, allow_pickle=False, **arrays)


@cache
def load(path: Path) -> tuple[Trained, ...]:
    found: dict[str, dict[str, np.ndarray]] = {}
    with np.load(path) as stored:
        for key, array in stored.items():
            index, _, name = key.partition(".")
            found.setdefault(index, {})[name] = array.astype(np.float32) if array.dtype == np.float16 else array
    return tuple(Trained(weights, frozenset(weights.pop("saw").tolist())) for weights in found.values())


def unseen_by(models: Iterable[Trained], *recordings: str) -> list[Trained]:
    """The models that saw none of these recordings, and so may be measured on them."""
    fair = [model for model in models if model.saw.isdisjoint(recordings)]
    if not fair:
        raise ValueError(f"Every model was trained on {' or '.join(recordings)}, so none can be measured there.")
    return fair
