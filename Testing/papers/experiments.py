"""The papers' synthetic experiments, run with `published` on our phantoms."""

from dataclasses import replace
from functools import cache

import numpy as np
from enhancement.crossings import Crossing
from oracles import degrees_between, fa, principal
from scipy.ndimage import binary_erosion
from scipy.spatial.transform import Rotation

import DTRegularizationLib as dtr
from DTRegularizationLib._enhancement.sphere import harmonics
from DTRegularizationLib._phantoms import even_gradients
from DTRegularizationLib._volumes.orientations import HARMONIC_ORDERS

SHAPE = (40, 40, 16)
PAPERS_LAMBDAS = {1: 7, 25: 1, 100: 0.5, 400: 0.25}  # The best for each σ², in section 4.1.1.
LAMBDAS = 2.0 ** np.arange(-4, 7)
FA_FACTOR = 1.5**0.5  # The usual FA over Coulon's, and so our attachment over his λ.


def eigenvalues(field):
    return np.linalg.eigvalsh(field.matrices().astype(float))[..., ::-1]


def in_bundles(truth):
    return fa(truth.matrices()) > 0.5


def angles(field, truth):
    return degrees_between(principal(field.matrices()), principal(truth.matrices()))


@cache
def scanned(name, variance, shape=SHAPE):
    """Coulon's phantom, and its fit from 60 directions.

    The paper gives its signal no scale. With S0 = 100, its scanner's σ² = 25 is an SNR of 20.
    """
    truth = dtr.phantom(name, shape=shape)
    scan = dtr.simulate(truth, gradients=60, snr=100 / variance**0.5)
    return truth, dtr.fit(scan, method="ols", mask="none", project=True)


def restored(noisy, weight):
    return dtr.regularize(noisy, method="directions", published=True, attachment=weight * FA_FACTOR)


def error_by_lambda(variance, shape=SHAPE):
    """Coulon's Fig. 6: the error of Eq. 27 at each of `LAMBDAS`."""
    truth, noisy = scanned("torus", variance, shape)
    weights = fa(truth.matrices()) / FA_FACTOR
    turns = (np.radians(angles(restored(noisy, weight), truth)) for weight in LAMBDAS)
    return np.array([(weights * (1 - np.cos(turn))).sum() for turn in turns])


def best_lambda(errors):
    """The first minimum on the way from the weakest smoothing; None if the error only falls."""
    rises = np.flatnonzero(np.diff(errors) < 0)
    return LAMBDAS[rises[-1] + 1] if len(rises) else None


def spread_by_step(steps, shape=SHAPE):
    """Coulon's Fig. 9: the eigenvalues' deviations (steps, medium or bundle, 3) in 10⁻⁶ mm²/s.

    The regions keep two voxels from the border between them.
    """
    truth, noisy = scanned("torus", 25, shape)
    field, bundle, spreads = restored(noisy, 1), in_bundles(truth), []
    regions = [binary_erosion(each, iterations=2, border_value=1) for each in (~bundle, bundle)]
    for time in 0.2 * np.diff(steps, prepend=0):
        field = dtr.regularize(field, method="eigenvalues", published=True, diffusion_time=time)
        values = 1e6 * eigenvalues(field)
        spreads.append([values[region].std(axis=0) for region in regions])
    return np.array(spreads)


def matrix_flows(shape=(16, 16, 4)):
    """Chefd'hotel's Figs. 3 to 5: two sheets of bending fibers, with noise in the orientations."""
    x, y, _ = np.indices(shape)
    turn = 0.08 * y + np.where(x < shape[0] // 2, 0, 1.2)
    frames = Rotation.from_rotvec(turn.reshape(-1, 1) * [0, 0, 1])
    noise = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.25, (turn.size, 3)))
    truth, noisy = (
        dtr.TensorField.from_matrices(
            dtr.Grid(shape, np.diag([2, 2, 2, 1])),
            (axes * [1.7e-3, 0.5e-3, 0.2e-3] @ axes.mT).reshape(*shape, 3, 3),
        )
        for axes in (frames.as_matrix(), (noise * frames).as_matrix())
    )
    shared = {"published": True, "attachment": 0.5, "mask": "none"}
    return {
        "truth": truth,
        "noisy": noisy,
        "unaligned": dtr.regularize(noisy, method="orthogonal", unaligned=True, **shared),
        **{
            name: dtr.regularize(noisy, method=name, **shared)
            for name in ("orthogonal", "isospectral", "spd")
        },
    }


def estimators(shape=(24, 24, 8)):
    """Tschumperlé's Fig. 2: six directions at five b-values, Gaussian noise, an SNR of 10."""
    truth, six = dtr.phantom("ring", shape=shape), even_gradients(6).directions[1:]
    bvals = np.r_[0, np.repeat([1000, 800, 600, 400, 200], 6)]
    table = dtr.GradientTable(bvals, np.vstack([np.zeros(3), *[six] * 5]))
    signal = dtr.simulate(truth, gradients=table, snr=None).signal
    signal += np.random.default_rng(0).normal(0, 100, signal.shape)
    scan = dtr.DWI(truth.grid, signal, table)
    seven = dtr.DWI(truth.grid, signal[..., :7], dtr.GradientTable(bvals[:7], table.directions[:7]))
    variational = {"method": "variational", "mask": "none"}
    return {
        "truth": truth,
        "direct": dtr.fit(seven, method="direct", mask="none"),
        "least squares": dtr.fit(scan, method="ols", mask="none"),
        "variational": dtr.fit(scan, published=True, **variational),
        "with ψ = exp": dtr.fit(scan, published=True, loss="exponential", **variational),
        "our variational": dtr.fit(scan, **variational),
    }


def crossing_in_fluid(size=(15, 15, 15)):
    """Creusen's Fig. 1: the phantom, a field with both bundles where they meet, and a noisy one."""
    crossing = Crossing(medium=3, size=size)
    clean = dtr.enhance(crossing.tensors, published=True, strength=0, mask="none").field
    lobes = (0.3 + 1.4 * (clean.directions @ np.transpose(crossing.axes)) ** 2) ** 2
    clean.values[:, crossing.both.T.ravel()] = lobes.max(axis=1, keepdims=True)
    noise = np.random.default_rng(0).normal(0, 0.3, clean.values.shape).astype(np.float32)
    return crossing, clean, replace(clean, values=abs(clean.values + noise))


def bundle_error(crossing, field, clean):
    """The root-mean-square error of U in the bundles, away from the volume's faces."""
    inside = crossing.both | crossing.arms
    inside[:3] = inside[-3:] = inside[:, :3] = inside[:, -3:] = False
    return float(np.sqrt(np.mean((field.values - clean.values)[:, inside.T.ravel()] ** 2)))


def inferred(crossing, contrast, **options):
    """Creusen's Fig. 3: from tensors, which are discs where the bundles meet. None is linear."""
    method = {"method": "linear"} if contrast is None else {"contrast": contrast}
    return dtr.enhance(crossing.tensors, published=True, d44=0.01, mask="none", **method, **options)


def crossing_depth(crossing, made):
    """Where the bundles cross: U along them over U between them. Above 1 there are two lobes."""
    first, second = crossing.axes
    axes = np.array([first, second, (first + second) / 2**0.5, (first - second) / 2**0.5])
    mean = made.harmonics().data[crossing.both].mean(axis=0)
    values = harmonics(axes, HARMONIC_ORDERS[len(mean)]) @ mean
    return values[:2].sum() / values[2:].sum()
