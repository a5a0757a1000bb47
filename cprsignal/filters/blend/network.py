"""The small network that weighs the estimates. It sees only ratios of powers and phases, never a waveform."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from cprsignal.filters.blend.frames import Frames
from cprsignal.signals import Array

LAYERS = 3
NEWS = 8  # channels that each neighbourhood passes on


def neighbourhoods(frames: Frames) -> tuple[list[Array], list[Array]]:
    """Matrices that bring each frame news of other frames, and each band news of other bands."""
    hz = frames.hz @ frames.design.pooling
    bins = len(hz)
    near = np.eye(frames.count, k=-1)
    if not frames.design.causal:
        near = (near + near.T) / 2
    distance = np.abs(np.subtract.outer(hz, hz))
    wide = [frames.average(8, 8, own=True), np.exp(-distance / 1.5), np.tile(np.exp(-hz / 4), (bins, 1))]
    lately, around, low = (rows / rows.sum(axis=1, keepdims=True) for rows in wide)
    return [near, lately], [np.eye(bins, k=-1), np.eye(bins, k=1), around, low]


def weigh(
    layers: Mapping[str, Any],
    evidence: Any,
    in_time: Sequence[Any],
    in_frequency: Sequence[Any],
    join: Callable[..., Any] = np.concatenate,
    rectify: Callable[[Any], Any] = lambda values: np.maximum(values, 0),
) -> Any:
    """A weight for each estimate, by ECG, frame and band. It runs on NumPy arrays and, for training, on tensors."""
    state = evidence @ layers["in"] + layers["in_bias"]
    for layer in range(LAYERS):
        sent = rectify(state @ layers[f"send{layer}"])
        parts = [sent[..., first : first + NEWS] for first in range(0, sent.shape[-1], NEWS)]
        news = [state]
        for mixer, part in zip(in_time, parts[: len(in_time)], strict=True):
            news.append((mixer @ part.reshape(*part.shape[:2], -1)).reshape(part.shape))
        news += [mixer @ part for mixer, part in zip(in_frequency, parts[len(in_time) :], strict=True)]
        hidden = rectify(join(news, -1) @ layers[f"up{layer}"] + layers[f"bias{layer}"])
        state = state + hidden @ layers[f"down{layer}"]
    return state @ layers["out"] + layers["out_bias"]
