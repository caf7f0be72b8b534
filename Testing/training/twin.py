"""The network in PyTorch, its optimizer, and the symmetries that it is to respect."""

import itertools

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from DTRegularizationLib._auto import features, network
from DTRegularizationLib._noise.lattice import BASIS
from DTRegularizationLib._numerics.symmetric import MULTIPLICITY, congruence

WIDTH, SENT, HEARD, CONE = 48, 16, 32, 24
DECAY = 0.03


class Muon(torch.optim.Optimizer):
    """Momentum with orthogonalized steps (Jordan et al. 2024), on stacks of like matrices."""

    def __init__(self, matrices, rate):
        super().__init__(matrices, {"lr": rate})
        self.stacks = {}
        for matrix in self.param_groups[0]["params"]:
            self.stacks.setdefault(matrix.shape, []).append(matrix)
        self.momenta = dict.fromkeys(self.stacks, 0)

    @torch.no_grad()
    def step(self):
        rate = self.param_groups[0]["lr"]
        for shape, matrices in self.stacks.items():
            slopes = torch.stack([matrix.grad for matrix in matrices])
            self.momenta[shape] = 0.95 * self.momenta[shape] + slopes
            steps = slopes + 0.95 * self.momenta[shape]
            steps = steps / (steps.norm(dim=(1, 2), keepdim=True) + 1e-12)
            for _ in range(5):
                gram = steps @ steps.mT
                steps = 3.4445 * steps + (2.0315 * gram @ gram - 4.775 * gram) @ steps
            for matrix, step in zip(matrices, steps, strict=True):
                matrix.mul_(1 - DECAY * rate).sub_(step, alpha=0.2 * rate * max(shape) ** 0.5)


class Network(nn.Module):
    """The twin of `_auto/network.py`, on dense boxes (crops, i, j, k, channels)."""

    def __init__(self):
        super().__init__()
        self.first = nn.Linear(features.COUNT, WIDTH)
        for block in range(len(network.DILATIONS)):
            sizes = {
                "send": (WIDTH, SENT),
                "hear": (27 * SENT, HEARD),
                "gate": (WIDTH + HEARD, WIDTH),
                "value": (WIDTH + HEARD, WIDTH),
                "add": (WIDTH, WIDTH),
            }
            for name, size in sizes.items():
                self.add_module(f"{name}{block}", nn.Linear(*size))
        self.out = nn.Linear(WIDTH, network.OUTPUTS)
        self.cone_in, self.cone = nn.Linear(WIDTH + 2, CONE), nn.Linear(CONE, 1)
        for each in self.out.parameters():
            nn.init.zeros_(each)

    def forward(self, inputs, mask):
        state = self.first(inputs)
        for block, dilation in enumerate(network.DILATIONS):
            send, hear, gate, value, add = (
                getattr(self, f"{name}{block}") for name in ("send", "hear", "gate", "value", "add")
            )
            sent = (send(state) * mask).permute(0, 4, 1, 2, 3)
            kernel = hear.weight.view(HEARD, 3, 3, 3, SENT).permute(0, 4, 1, 2, 3)
            heard = functional.conv3d(sent, kernel, hear.bias, padding=dilation, dilation=dilation)
            both = torch.cat([state, heard.permute(0, 2, 3, 4, 1)], -1)
            state = state + add(torch.tanh(gate(both)) * value(both))
        return state


def symmetries():
    """The cube's 48: the axes' order and signs, and what they do to the inputs and the channels."""
    for order in itertools.permutations(range(3)):
        for signs in itertools.product([1, -1], repeat=3):
            turn = np.eye(3)[list(order)] * np.array(signs)[:, None]
            channels = np.eye(7)
            channels[:6, :6] = BASIS * MULTIPLICITY @ congruence(turn) @ BASIS.T
            inputs = np.eye(features.COUNT)
            for part in features.FILTERED, features.REMOVED, features.DETAIL:
                inputs[part, part] = channels
            inputs[features.SPREAD, features.SPREAD] = channels[:5, :5]
            for part in features.SPACING, features.CORRELATION, features.ROUGHNESS:
                inputs[part, part] = np.abs(turn)
            yield order, signs, torch.tensor(inputs.T).float(), torch.tensor(channels.T).float()
