"""Fits the network of `during-cpr`. It needs PyTorch."""

from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from cprsignal.advisors.cpr_v2.network import HIDDEN, LAYERS, SUMMARY_UNITS
from cprsignal.advisors.cpr_v2.views import CHANNELS, SUMMARY
from cprsignal.advisors.weights import Weights
from cprsignal.labels import CLASSES
from cprsignal.training.mixtures import Batch

SMOOTHING = 0.004  # a few labels are wrong, and should not be learnt by heart
REDRAWING_LAYER, REDRAWN = 5, 8  # this layer also learns to redraw the clean ECG, so many samples at each step
# bfloat16 is three times as fast on a processor that has it, and far slower on one that must emulate it.
HAS_BFLOAT16 = any(has for name, has in torch.cpu.get_capabilities().items() if name.endswith("bf16"))


class Model(nn.Module):
    """`network.outputs` with batch normalisation, which `export` folds into the convolutions."""

    def __init__(self, seed: int) -> None:
        super().__init__()
        torch.manual_seed(seed)
        self.convolutions, self.norms, before = nn.ModuleList(), nn.ModuleList(), CHANNELS
        for channels, width, stride in LAYERS:
            self.convolutions.append(nn.Conv2d(before, channels, (1, width), (1, stride), (0, width // 2), bias=False))
            self.norms.append(nn.BatchNorm2d(channels, momentum=0.03))
            before = channels
        self.convolutions.to(memory_format=torch.channels_last)
        self.summary = nn.Linear(SUMMARY, SUMMARY_UNITS)
        self.hidden, self.output = nn.Linear(2 * before + SUMMARY_UNITS, HIDDEN), nn.Linear(HIDDEN, len(CLASSES))
        self.compressions = nn.Linear(before, 2)
        self.redraw = nn.Linear(LAYERS[REDRAWING_LAYER][0], REDRAWN)

    def forward(self, traces: torch.Tensor, summary: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The classes' logits; the compressions' log-odds and log interval at each step; and the clean ECG."""
        values = traces[:, None].permute(0, 3, 1, 2)
        for index, (convolution, norm) in enumerate(zip(self.convolutions, self.norms, strict=True)):
            found = norm(convolution(values)).relu_()
            values = values + found if LAYERS[index][2] == 1 else found
            if index == REDRAWING_LAYER:
                redrawn = self.redraw(values.permute(0, 2, 3, 1)[:, 0]).flatten(1)
        largest = functional.max_pool2d(values, (1, values.shape[3])).flatten(1)
        values = values.permute(0, 2, 3, 1)[:, 0]
        pooled = torch.cat([values.mean(1), largest, self.summary(summary).relu()], 1)
        return self.output(self.hidden(pooled).relu()), self.compressions(values), redrawn


def losses(model: Model, batch: Batch) -> torch.Tensor:
    """Of the advice, the class, the clean ECG, the presence of compressions and their interval."""
    with torch.autocast("cpu", torch.bfloat16, enabled=HAS_BFLOAT16):
        found = model(torch.from_numpy(batch.seen.traces), torch.from_numpy(batch.seen.summary))
    logits, compressions, redrawn = (each.float() for each in found)
    classes, clean, intervals = map(torch.from_numpy, (batch.classes, batch.clean, batch.intervals_s))
    odds = logits[:, 0] - logits[:, 1:].logsumexp(1)
    advice = functional.binary_cross_entropy_with_logits(odds, torch.where(classes == 0, 1 - SMOOTHING, SMOOTHING))
    others = functional.cross_entropy(logits[:, 1:], classes - 1, ignore_index=-1, label_smoothing=0.02)
    error = functional.smooth_l1_loss(redrawn[:, : clean.shape[1]], clean.nan_to_num(), reduction="none")
    asked, running = intervals.isfinite(), intervals > 0
    presence = functional.binary_cross_entropy_with_logits(compressions[..., 0][asked], running[asked].float())
    interval = functional.smooth_l1_loss(compressions[..., 1][running], intervals[running].log(), beta=0.05)
    return torch.stack([advice, others, (error * clean[:, :1].isfinite()).mean(), presence, interval]).nan_to_num()


def _orthogonal(step: torch.Tensor) -> torch.Tensor:
    """The step with all its singular values near 1, by Newton-Schulz iteration."""
    matrix = (step.flatten(1) / (step.norm() + 1e-12)).to(torch.bfloat16 if HAS_BFLOAT16 else torch.float32)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445)
    return matrix.float().view(step.shape)


class Learner:
    """A model and its optimisers. Convolutions take orthogonalised momentum steps (Muon), and the rest Adam's."""

    LOSS_WEIGHTS = (1.0, 0.2, 0.6, 0.2, 0.3)

    def __init__(self, seed: int) -> None:
        self.model = Model(seed)
        self.momenta = [torch.zeros_like(values) for values in self.model.convolutions.parameters()]
        rest = [values for values in self.model.parameters() if values.ndim < 4]
        self.adam = torch.optim.AdamW(rest, weight_decay=0.03, fused=True)

    def step(self, batch: Batch, pace: float) -> np.ndarray:
        """Learns from one batch, at this share of the full learning rate, and returns its `losses`."""
        self.model.train().zero_grad()
        found = losses(self.model, batch)
        (found @ torch.tensor(self.LOSS_WEIGHTS)).backward()
        self.adam.param_groups[0]["lr"] = 1.5e-3 * pace
        self.adam.step()
        with torch.no_grad():
            for values, momentum in zip(self.model.convolutions.parameters(), self.momenta, strict=True):
                assert values.grad is not None
                momentum.lerp_(values.grad, 0.06)
                values -= 0.01 * pace * (_orthogonal(values.grad.lerp(momentum, 0.94)) + 0.03 * values)
        return found.detach().numpy()

    def save(self, path: Path, rounds: int) -> None:
        """Writes a checkpoint after so many rounds, whole or not at all."""
        torch.save((self.model.state_dict(), self.adam.state_dict(), self.momenta, rounds), path.with_suffix(".part"))
        path.with_suffix(".part").replace(path)

    def restore(self, path: Path) -> int:
        """Takes up a checkpoint, and returns its rounds."""
        model, adam, self.momenta, rounds = torch.load(path, weights_only=True)
        self.model.load_state_dict(model)
        self.adam.load_state_dict(adam)
        return int(rounds)


def export(model: Model) -> Weights:
    """The weights as `network.outputs` takes them."""
    arrays = {}
    state = model.state_dict()
    for index in range(len(LAYERS)):
        norm = {name: state[f"norms.{index}.{name}"] for name in ("weight", "bias", "running_mean", "running_var")}
        scale = norm["weight"] / (norm["running_var"] + 1e-5).sqrt()
        arrays[f"conv{index}"] = state[f"convolutions.{index}.weight"][:, :, 0].permute(2, 1, 0).flatten(0, 1) * scale
        arrays[f"conv{index}_bias"] = norm["bias"] - norm["running_mean"] * scale
    for name in ("summary", "hidden", "output", "compressions"):
        arrays[name], arrays[f"{name}_bias"] = state[f"{name}.weight"].T, state[f"{name}.bias"]
    return {name: np.array(array.numpy(), order="C") for name, array in arrays.items()}
