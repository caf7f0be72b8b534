"""What the network is to get right, on random crops of some examples."""

import numpy as np
import torch
from examples import WHITE_FA

from DTRegularizationLib._auto import features, network
from DTRegularizationLib._noise.lattice import BASIS
from DTRegularizationLib._numerics.eigen import decompose
from DTRegularizationLib._numerics.symmetric import to_matrices

SIDE = 18
# What each error counts, as a multiple of the Wiener filter's own in that example. A lesion counts
# as so many voxels, or the network would rightly take most small ones for noise.
LOSSES = {
    "angle": 2.5,
    "deviator": 0.8,
    "fa": 0.25,
    "scalars": 0.08,
    "lesion": 150,
    "cone": 0.15,
    "bias": 0.02,
}
WHITE_WEIGHT = 2.2
RAISED_WEIGHT = 4  # Noise hides a lesion best whose FA is raised.
FA_BIAS, MD_BIAS = 0.01, 0.01  # Over a crop's tissue, these count as 1.
FEW_VOXELS = 200  # The mean of so many is half noise.
CONE_QUANTILE = 0.95
MATRICES = torch.tensor(to_matrices(BASIS), dtype=torch.float32)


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
    floors = {"angle": 0.015, "deviator": 0.002, "fa": 3e-4, "scalars": 0.002}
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
    labels = (torch.from_numpy(each[rows]).long() for each in (example.lesions, example.tissues))
    return (
        torch.from_numpy(box >= 0),
        taken(example.inputs) @ on_inputs,
        taken(example.unit),
        *fields,
        *labels,
    )


def regional_bias(estimate, truth, numbers, tissues):
    """The squared errors of the mean FA and MD in each crop's white matter, and in other tissue.

    The best guess at each voxel's tensor has too low an FA, and the more so the noisier the scan.
    """
    regions = (3 * numbers + tissues)[tissues > 0]
    misses = torch.stack(
        [
            (anisotropy(estimate) - anisotropy(truth)) / FA_BIAS,
            (estimate[:, 5] - truth[:, 5]) / truth[:, 5].clamp(min=0.5) / MD_BIAS,
        ],
        1,
    )
    sizes = torch.bincount(regions)[:, None]
    sums = torch.zeros(len(sizes), 2).index_add(0, regions, misses[tissues > 0])
    return soft((sums / (sizes + FEW_VOXELS)).square(), 3.0).sum()


def batch_loss(model, chosen, random, turns):
    crops = [crop(example, random, turns[random.integers(len(turns))]) for example, _ in chosen]
    mask = torch.stack([each[0] for each in crops])
    inputs, unit, filtered, truth, labels, tissues = (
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
    state = state.flatten(0, 3).index_select(0, mask.view(-1).nonzero()[:, 0]).float()
    steps = model.out(state).clamp(-network.LARGEST_CORRECTION, network.LARGEST_CORRECTION)
    estimate = filtered + steps[:, :-1] * unit
    stretch = steps[:, -1:].clamp(-network.LARGEST_STRETCH, network.LARGEST_STRETCH) * unit[:, :1]
    factor = (stretch / features.size_of(estimate, unit)).exp()
    estimate = torch.cat([estimate[:, :5] * factor, estimate[:, 5:]], 1)
    found, angle = errors(estimate, truth)
    losses = {}
    for scale, (name, (error, weight)) in zip(scales.T, found.items(), strict=True):
        # A noisy reference is unbiased in the deviator alone.
        weight = weight * (is_known if name in ("fa", "scalars") else 1)
        losses[name] = (error * weight / scale).sum() / (
            len(error) * (0.25 if name == "angle" else 1.3)
        )

    numbers = for_voxels(list(range(len(crops))))
    losses["bias"] = regional_bias(estimate, truth, numbers, tissues) / len(crops)

    # A lesion's mean FA and MD must be right, however few its voxels are.
    owner = numbers * 4096 + labels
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
    weights[lost > 0, 0] *= RAISED_WEIGHT
    losses["lesion"] = (soft((sums / sizes).square(), 2.0) * weights).sum() / len(labels)

    # The pinball loss has its minimum at the quantile.
    gaps = torch.from_numpy(features.gap_inputs(estimate.detach().numpy(), unit[:, 0].numpy()))
    shared = 0.1 * state + 0.9 * state.detach()
    logits = model.cone(torch.tanh(model.cone_in(torch.cat([shared, gaps], 1))))[:, 0]
    miss = torch.logit((angle / (np.pi / 2)).clamp(1e-4, 0.999)) - logits
    # In an isotropic truth no direction is true.
    has_axis = is_known * (anisotropy(truth) > 0.01)
    pinball = torch.maximum(CONE_QUANTILE * miss, (CONE_QUANTILE - 1) * miss)
    losses["cone"] = 10 * (pinball * has_axis).mean()
    return losses
