"""Fits the network of `during-cpr`. The only module that needs PyTorch."""

from collections.abc import Callable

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
        torch.set_flush_denormal(True)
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


def fit(model: Model, next_batch: Callable[[], tuple[Single, np.ndarray]], steps: int, rate: float) -> None:
    """One cycle of AdamW. No example is seen twice, so the printed loss is no measure of memory."""
    optimiser = torch.optim.AdamW(model.parameters(), rate, weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps, pct_start=0.1)
    losses = []
    model.train()
    for step in range(1, steps + 1):
        seen, shockable = next_batch()
        target = torch.from_numpy(np.where(shockable, 1 - SMOOTHING, SMOOTHING).astype(np.float32))
        loss = nn.functional.binary_cross_entropy_with_logits(model(torch.from_numpy(seen)), target)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % 250 == 0:
            print(f"  step {step} of {steps}: loss {np.mean(losses[-250:]):.3f}", flush=True)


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
