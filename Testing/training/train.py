"""Train the network of `auto`, and write its weights into the library.

    DTREG_DATA=FOLDER python Testing/training/train.py

Needs the extra `train`. It is seeded, and keeps the last weights: no scan picks a checkpoint.
"""

import argparse
import itertools
import os
import time
from pathlib import Path

import numpy as np
import torch
from anatomy import corrected_heads
from examples import examples
from torch import nn
from torch.nn import functional

from DTRegularizationLib._auto import features, network
from DTRegularizationLib._noise.lattice import BASIS
from DTRegularizationLib._numerics.eigen import decompose
from DTRegularizationLib._numerics.symmetric import MULTIPLICITY, congruence, to_matrices
from DTRegularizationLib._numerics.threads import parallel_map

WIDTH, SENT, HEARD, CONE = 48, 16, 32, 24
GROUPS, CROPS, SIDE, DECAY = 96, 3, 18, 0.03
# Steps, the rate that they fall from, how much more a lesion counts whose FA is raised, and the
# cones' quantile. Noise hides raised FA best, and other heads are rougher than the training's.
PHASES = (12000, 4e-3, 1, 0.95), (2600, 1.2e-3, 4, 0.96)
# What each error counts, as a multiple of the Wiener filter's own in that example. A lesion counts
# as so many voxels, or the network would rightly take most small ones for noise.
LOSSES = {"angle": 2.5, "deviator": 0.8, "fa": 0.25, "scalars": 0.08, "lesion": 170, "cone": 0.15}
WHITE_FA, WHITE_WEIGHT = 0.3, 2.2
MATRICES = torch.tensor(to_matrices(BASIS), dtype=torch.float32)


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
        self.out = nn.Linear(WIDTH, 7)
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
            for part in features.SPACING, features.CORRELATION:
                inputs[part, part] = np.abs(turn)
            yield order, signs, torch.tensor(inputs.T).float(), torch.tensor(channels.T).float()


def anisotropy(field):
    square = field[:, :5].square().sum(1)
    return (
        (1.5 * square / (square + field[:, 5].clamp(min=0.05).square()) + 1e-6)
        .sqrt()
        .clamp(max=1.05)
    )


def eigen(field):
    values, vectors = decompose(
        BASIS.T.astype(np.float32) @ field[:, :6].detach().numpy().T, brief=True
    )
    return torch.from_numpy(values.T.copy()), torch.from_numpy(vectors.transpose(2, 0, 1).copy())


def soft(square, scale):
    """A squared error that grows only linearly beyond `scale`."""
    return 2 * scale**2 * ((1 + square / scale**2).sqrt() - 1)


def errors(estimate, truth):
    """Each voxel's errors and their weights by name, and its direction's error in radians."""
    values, vectors = eigen(estimate)
    true_fa, true_axis = anisotropy(truth), eigen(truth)[1][:, 0]
    # First-order perturbation carries the gradient; the noise in the gaps keeps it finite.
    matrices = torch.einsum("nc,cab->nab", estimate[:, :6], MATRICES)
    coupling = (vectors[:, 1:] * (matrices * vectors[:, :1]).sum(2)[:, None]).sum(2)
    cosines = (vectors * true_axis[:, None]).sum(2)
    tilt = coupling / (values[:, :1] - values[:, 1:] + 0.06)
    sine = ((cosines[:, 1:] - tilt * cosines[:, :1]).square().sum(1) + 1e-5).sqrt()
    white = (true_fa > WHITE_FA).float()
    weight = 1 + (WHITE_WEIGHT - 1) * white
    difference = estimate - truth
    found = {
        "angle": (sine, white * (truth[:, 5] > 0.5)),
        "deviator": (soft(difference[:, :5].square().sum(1), 0.4), weight),
        "fa": (soft((anisotropy(estimate) - true_fa).square(), 0.2), weight),
        "scalars": (soft(difference[:, 5:].square().sum(1), 0.2), torch.ones_like(white)),
    }
    return found, cosines[:, 0].abs().clamp(max=1).acos()


def scales_of(example):
    """The Wiener filter's mean errors, with a floor so that easy examples do not rule."""
    some = slice(None, None, 7)
    found = errors(
        *(torch.from_numpy(each[some]).float() for each in (example.filtered, example.truth))
    )[0]
    floors = {"angle": 0.025, "deviator": 0.002, "fa": 3e-4, "scalars": 0.002}
    return [
        float((error * weight).sum() / (weight.sum() + 1)) + floors[name]
        for name, (error, weight) in found.items()
    ]


def crop(example, random, symmetry):
    order, signs, on_inputs, on_channels = symmetry
    numbers = example.numbers.transpose(order)[tuple(slice(None, None, sign) for sign in signs)]
    best = None
    for _ in range(3):  # The fullest of a few, since empty voxels cost as much as the others.
        low = [random.integers(max(size - SIDE, 0) + 1) for size in numbers.shape]
        box = numbers[tuple(slice(at, at + SIDE) for at in low)]
        best = box if best is None or (box >= 0).sum() > (best >= 0).sum() else best
    box = np.pad(best, [(0, SIDE - size) for size in best.shape], constant_values=-1)
    rows = box[box >= 0]

    def taken(array):
        return torch.from_numpy(array[rows]).float()

    fields = taken(example.filtered) @ on_channels, taken(example.truth) @ on_channels
    labels = torch.from_numpy(example.lesions[rows]).long()
    return (
        torch.from_numpy(box >= 0),
        taken(example.inputs) @ on_inputs,
        taken(example.unit),
        *fields,
        labels,
    )


def batch_loss(model, chosen, random, turns, raised, quantile):
    crops = [crop(example, random, turns[random.integers(len(turns))]) for example, _ in chosen]
    mask = torch.stack([each[0] for each in crops])
    inputs, unit, filtered, truth, labels = (
        torch.cat(each) for each in list(zip(*crops, strict=True))[1:]
    )
    counts = torch.tensor([len(each[1]) for each in crops])

    def for_voxels(values):
        return torch.tensor(values).repeat_interleave(counts, 0)

    scales = for_voxels([scale for _, scale in chosen])
    is_known = for_voxels([float(example.kind != "real") for example, _ in chosen])
    dense = torch.zeros((*mask.shape, features.COUNT))
    dense[mask] = inputs
    with torch.autocast("cpu", torch.bfloat16):
        state = model(dense, mask[..., None])
    state = state.view(-1, WIDTH).index_select(0, mask.view(-1).nonzero()[:, 0]).float()
    steps = model.out(state).clamp(-network.LARGEST_CORRECTION, network.LARGEST_CORRECTION)
    estimate = filtered + steps * unit
    found, angle = errors(estimate, truth)
    losses = {}
    for scale, (name, (error, weight)) in zip(scales.T, found.items(), strict=True):
        # A noisy reference is unbiased in the deviator alone.
        weight = weight * (is_known if name in ("fa", "scalars") else 1)
        losses[name] = (error * weight / scale).sum() / (
            len(error) * (0.25 if name == "angle" else 1.3)
        )

    # A lesion's mean FA and MD must be right, however few its voxels are.
    owner = for_voxels(list(range(len(crops)))) * 4096 + labels
    inside = labels > 0
    lesion = owner[inside].unique(return_inverse=True)[1]
    misses = torch.stack(
        [
            anisotropy(estimate) - anisotropy(truth),
            0.5 * (estimate[:, 5] - truth[:, 5]) / truth[:, 5].clamp(min=0.5),
        ],
        1,
    )
    sizes = torch.bincount(lesion)[:, None]
    sums = torch.zeros(len(sizes), 2).index_add(0, lesion, (misses / scales[:, 2:3].sqrt())[inside])
    lost = torch.zeros(len(sizes)).index_add(
        0, lesion, (anisotropy(truth) - anisotropy(filtered))[inside]
    )
    weights = (sizes >= 4) * torch.ones(2)
    weights[lost > 0, 0] *= raised
    losses["lesion"] = (soft((sums / sizes).square(), 2.0) * weights).sum() / len(labels)

    # The pinball loss has its minimum at the quantile.
    gaps = torch.from_numpy(features.gap_inputs(estimate.detach().numpy(), unit[:, 0].numpy()))
    shared = 0.1 * state + 0.9 * state.detach()
    logits = model.cone(torch.tanh(model.cone_in(torch.cat([shared, gaps], 1))))[:, 0]
    miss = torch.logit((angle / (np.pi / 2)).clamp(1e-4, 0.999)) - logits
    # In an isotropic truth no direction is true.
    has_axis = is_known * (anisotropy(truth) > 0.01)
    losses["cone"] = 10 * (torch.maximum(quantile * miss, (quantile - 1) * miss) * has_axis).mean()
    return losses


def train(model, pool, phase):
    steps, rate, *emphasis = PHASES[phase]
    torch.set_flush_denormal(True)
    random, turns = np.random.default_rng(phase), list(symmetries())
    pool = [(example, scales_of(example)) for example in pool]
    hidden = {
        n: p
        for n, p in model.named_parameters()
        if p.ndim == 2 and not n.startswith(("out", "cone."))
    }
    others = [p for n, p in model.named_parameters() if n not in hidden]
    optimizers = [
        Muon(hidden.values(), rate),
        torch.optim.AdamW(others, rate / 2, betas=(0.9, 0.99), weight_decay=0),
    ]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(
            each, lambda step: min((step + 1) / 100, 1 - step / steps)
        )
        for each in optimizers
    ]
    recent, began = [], time.perf_counter()
    for step in range(1, steps + 1):
        losses = batch_loss(
            model,
            [pool[n] for n in random.integers(len(pool), size=CROPS)],
            random,
            turns,
            *emphasis,
        )
        model.zero_grad()
        sum(LOSSES[name] * loss for name, loss in losses.items()).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        for each in *optimizers, *schedules:
            each.step()
        recent.append([float(loss.detach()) for loss in losses.values()])
        if step % 250 == 0:
            means = " ".join(
                f"{n} {m:.3g}" for n, m in zip(losses, np.mean(recent, 0), strict=True)
            )
            print(
                f"{step} {time.perf_counter() - began:.0f} s: {means}",
                flush=True,
            )
            recent = []


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=network.WEIGHTS)
    out = parser.parse_args().out
    heads = list(corrected_heads(Path(os.environ["DTREG_DATA"])))
    groups = parallel_map(lambda seed: examples(heads, seed), range(GROUPS))
    torch.manual_seed(0)
    model = Network()
    for phase in range(len(PHASES)):
        train(model, [each for group in groups for each in group], phase)
    save(model, out)


def save(model, path):
    weights = {name: each.numpy().astype(np.float16) for name, each in model.state_dict().items()}
    np.savez_compressed(path, format_version=network.FORMAT_VERSION, **weights)


if __name__ == "__main__":
    main()
