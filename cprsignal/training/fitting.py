"""Fits the network of `during-cpr`. It needs PyTorch."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import nn

from cprsignal.advisors.network import HIDDEN, LAYERS
from cprsignal.advisors.views import CHANNELS
from cprsignal.advisors.weights import Weights
from cprsignal.advisors.windows import Single

SMOOTHING = 0.005  # a few labels are wrong, and should not be learnt by heart


class Model(nn.Module):
    """`network.log_odds` with batch normalisation, which `export` folds into the convolutions."""

    def __init__(self, seed: int) -> None:
        super().__init__()
        torch.set_num_threads(1)
        torch.manual_seed(seed)
        layers, before = [], CHANNELS
        for channels, width, stride in LAYERS:
            convolution = nn.Conv2d(before, channels, (1, width), (1, stride), (0, width // 2), bias=False)
            layers += [convolution, nn.BatchNorm2d(channels), nn.ReLU(inplace=True)]
            before = channels
        self.body = nn.Sequential(*layers).to(memory_format=torch.channels_last)
        self.hidden, self.output = nn.Linear(2 * before, HIDDEN), nn.Linear(HIDDEN, 1)

    def forward(self, seen: torch.Tensor) -> torch.Tensor:
        values = self.body(seen[:, None].permute(0, 3, 1, 2))[:, :, 0]
        return self.output(self.hidden(torch.cat([values.mean(2), values.amax(2)], 1)).relu())[:, 0]


def _orthogonal(step: torch.Tensor) -> torch.Tensor:
    """The step with all its singular values near 1, by Newton-Schulz iteration."""
    matrix = step.flatten(1) / (step.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix.view(step.shape)


def fit(models: Sequence[Model], batches: Iterator[list[tuple[Single, np.ndarray]]], steps: int) -> None:
    """Each model on its own batch of every step.

    Convolutions take orthogonalised momentum steps (Muon), which learn faster than Adam's. The rest take Adam's.
    """
    together = nn.ModuleList(models).train()
    momenta = {values: torch.zeros_like(values) for values in together.parameters() if values.ndim == 4}
    adam = torch.optim.AdamW([values for values in together.parameters() if values.ndim < 4], fused=True)
    losses = []
    torch.set_flush_denormal(True)  # for speed. It holds for the whole process, so it is undone at the end.
    for step, batch in zip(range(1, steps + 1), batches, strict=False):
        together.zero_grad()
        for model, (seen, shockable) in zip(models, batch, strict=True):
            target = torch.from_numpy(np.where(shockable, 1 - SMOOTHING, SMOOTHING).astype(np.float32))
            loss = nn.functional.binary_cross_entropy_with_logits(model(torch.from_numpy(seen)), target)
            loss.backward()
            losses.append(loss.item())
        pace = min(step / 50, 1, (1 - step / steps) / 0.8)
        adam.param_groups[0]["lr"] = 2e-3 * pace
        adam.step()
        with torch.no_grad():
            for values, momentum in momenta.items():
                assert values.grad is not None
                momentum.lerp_(values.grad, 0.07)
                values -= 0.012 * pace * (_orthogonal(values.grad.lerp(momentum, 0.93)) + 0.05 * values)
        if step % 250 == 0:
            print(f"  step {step} of {steps}: loss {np.mean(losses):.3f}", flush=True)
            losses.clear()
    torch.set_flush_denormal(False)


def export(model: Model) -> Weights:
    """The weights as `network.log_odds` takes them."""
    arrays = {}
    for index in range(len(LAYERS)):
        convolution, norm = model.body[3 * index], model.body[3 * index + 1]
        scale = norm.weight / (norm.running_var + norm.eps).sqrt()
        arrays[f"conv{index}"] = convolution.weight[:, :, 0].permute(2, 1, 0).flatten(0, 1) * scale
        arrays[f"conv{index}_bias"] = norm.bias - norm.running_mean * scale
    for name, layer in (("hidden", model.hidden), ("output", model.output)):
        arrays[name], arrays[f"{name}_bias"] = layer.weight.T, layer.bias
    return {name: np.ascontiguousarray(array.detach().numpy()) for name, array in arrays.items()}
