"""The papers' methods on a real brain: against textbook NumPy, against copying, and without numba.

    DTREG_DATA=FOLDER python Testing/benchmarks/flow_speed.py [steps] [methods]

The textbook versions follow the papers: float64 arrays (…, 3, 3) over the whole grid, `matmul`
and `np.gradient`. Their exponentials are short series, far quicker than scipy's.
"""

import os
import sys
import tracemalloc
from functools import partial
from unittest import mock

import numpy as np
from timing import data_folder, seconds, show

import DTRegularizationLib as dtr
from DTRegularizationLib._methods import find_method, flows
from DTRegularizationLib._numerics.eigen import decompose
from DTRegularizationLib._numerics.symmetric import fractional_anisotropy, to_matrices
from DTRegularizationLib._regularization import directions, steps
from DTRegularizationLib._regularization.eigenvalues import EigenvalueDiffusion
from DTRegularizationLib._regularization.flow_tensor import Edges
from DTRegularizationLib._regularization.flows import MatrixFlow, scaled_axes
from DTRegularizationLib._regularization.stencil import as_field
from DTRegularizationLib._volumes.domain import Domain

RUNNERS = ("numba", "numpy")
SPACE = (0, 1, 2)
FACES = [(axis, side) for axis in SPACE for side in (1, -1)]
DT = 0.05


def under(runner):
    return mock.patch.dict(os.environ, DTREG_RUNNER=runner)


def divergence(fluxes):
    return sum(np.gradient(flux, axis=axis) for axis, flux in enumerate(fluxes))


def energy_gradient(field, original, slopes=None):
    """Chefd'hotel et al., Eq. 10, with the hypersurface function."""
    slopes = slopes or np.gradient(field, axis=SPACE)
    entries = tuple(range(3, field.ndim))
    conductance = 1 / np.sqrt(1 + sum((slope**2).sum(entries, keepdims=True) for slope in slopes))
    return field - original - divergence([conductance * slope for slope in slopes])


def exponential(matrices):
    return np.eye(3) + matrices + matrices @ matrices / 2


def textbook_spd(tensors):
    """Preconditioned as ours is, so that both do the same work."""
    return tensors - DT * energy_gradient(tensors, tensors)


def textbook_isospectral(tensors):
    gradient = energy_gradient(tensors, tensors)
    gradient = gradient + gradient.mT
    turn = exponential(DT * (gradient @ tensors - tensors @ gradient))
    return turn.mT @ tensors @ turn


def aligned_neighbour(vectors, axis, side):
    """The next voxel's vectors, which lie along the fourth axis, with the nearest signs."""
    other = np.roll(vectors, side, axis)
    return other * np.sign((other * vectors).sum(3, keepdims=True))


def textbook_orthogonal(frames):
    slopes = [
        (aligned_neighbour(frames, axis, -1) - aligned_neighbour(frames, axis, 1)) / 2
        for axis in SPACE
    ]
    gradient = energy_gradient(frames, frames, slopes)
    return frames @ exponential(-DT * (frames.mT @ gradient - gradient.mT @ frames))


def textbook_coupled_eigenvalues(values):
    return values - DT * energy_gradient(values, values)


def textbook_directions(vectors, fa):
    """Coulon et al., Eq. 21, by geodesic marching."""
    pull = vectors.copy()
    for axis, side in FACES:
        other = aligned_neighbour(vectors, axis, side)
        weight = (fa + np.roll(fa, side, axis)) / 2 * (other * vectors).sum(-1) ** 6
        pull += weight[..., None] * other
    tangent = DT * (pull - vectors * (pull * vectors).sum(-1, keepdims=True))
    angle = np.linalg.norm(tangent, axis=-1, keepdims=True)
    return np.cos(angle) * vectors + np.sinc(angle / np.pi) * tangent


def textbook_eigenvalues(values, frames):
    """Coulon et al., Eqs. 23 to 26."""
    from scipy.ndimage import gaussian_filter

    squares = (values**2).sum(-1, keepdims=True)
    fa = gaussian_filter(np.sqrt(4.5 * values.var(-1) / squares[..., 0]), 0.7)
    slope = (np.stack(np.gradient(fa), -1)[..., None, :] @ frames)[..., 0, :]
    mu = values**2 / squares * (1 - np.tanh(30 * (abs(slope) - 0.1))) / 2
    flux = frames * mu[..., None, :] @ frames.mT @ np.stack(np.gradient(values, axis=SPACE), -2)
    return values + DT * divergence(np.moveaxis(flux, -2, 0))


def stepper(step, start):
    state = as_field(start, spare=1)
    return partial(step, state, np.empty_like(state[0]))


def flow_steps(tensors):
    """Per flow: our step, the rows that it reads and writes, and the textbook's step."""
    domain = Domain(tensors.grid, tensors.mask)
    options = find_method("regularize", "spd").resolve({})
    flow = MatrixFlow(domain.gather(tensors.components), domain, **options)
    rows = flow.field.tensors
    values, vectors = decompose(rows)
    fa = fractional_anisotropy(tuple(rows))

    def ours(kernel, start):
        return stepper(flow.step(kernel, start), start)

    def whole(field, outside):
        grid = np.ascontiguousarray(domain.scatter(field), float)
        grid[~domain.mask] = outside
        return grid

    matrices = np.ascontiguousarray(to_matrices(whole(rows, [1, 0, 0, 1, 0, 1])))
    frames = whole(vectors.swapaxes(0, 1).reshape(9, -1), np.eye(3).ravel()).reshape(matrices.shape)
    spectra = whole(values, 1)
    first = partial(textbook_directions, frames[..., 0].copy(), whole(fa, 0))
    marching = directions.phi_step(vectors[0], flow.field.weights(1), domain, fa, 3)
    diffusion = EigenvalueDiffusion(vectors, domain, Edges.of(0.1, None, None))
    # Rows: the field, the result with its energy, the original, the attachment, six neighbours.
    table = {
        "spd": (ours(steps.spd_step, rows), 26, partial(textbook_spd, matrices)),
        "isospectral": (
            ours(steps.isospectral_step, rows),
            26,
            partial(textbook_isospectral, matrices),
        ),
        "orthogonal": (
            ours(steps.orthogonal_step, scaled_axes(values, vectors)),
            26,
            partial(textbook_orthogonal, frames),
        ),
        "spectral's eigenvalues": (
            ours(steps.eigenvalue_step, values),
            17,
            partial(textbook_coupled_eigenvalues, spectra),
        ),
        "directions": (stepper(marching, vectors[0]), 23, first),
        "eigenvalues": (
            partial(diffusion.step, values, 0.2),
            21,
            partial(textbook_eigenvalues, spectra, frames),
        ),
    }
    turn, diffuse = table["isospectral"], table["spectral's eigenvalues"]
    both = (
        lambda: (turn[0](), diffuse[0]()),
        turn[1] + diffuse[1],
        lambda: (turn[2](), diffuse[2]()),
    )
    return table | {"spectral": both}


def time_steps(dwi, tensors):
    for name, (step, rows, textbook) in flow_steps(tensors).items():
        theirs = seconds(textbook, repeats=2, warm=False)
        source = np.ones((rows, tensors.mask.sum()), np.float32)
        copy = seconds(partial(np.copyto, np.empty_like(source), source), repeats=20)
        for runner in RUNNERS:
            with under(runner):
                # About a second of short steps, of which some find every core free.
                ours = seconds(step, repeats=max(3, int(1 / seconds(step, repeats=1))))
            show(f"{name} step, {runner} ({ours / copy:.1f} copies)", ours, "the textbook", theirs)


def time_methods(dwi, tensors):
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    model = TensorModel(gradient_table(dwi.gradients.bvals, bvecs=dwi.gradients.directions))
    signal = np.ascontiguousarray(dwi.signal)
    plain = seconds(partial(model.fit, signal, mask=tensors.mask), repeats=2, warm=False)
    for method in flows.METHODS:
        source = dwi if method.task == "fit" else tensors
        job = partial(getattr(dtr, method.task), source, method=method.name, mask=tensors.mask)
        times = {}
        for runner in RUNNERS:
            with under(runner):
                times[runner] = seconds(job, repeats=2, warm=False)
        show(f"{method.name}, numba", times["numba"], "without numba", times["numpy"])
        if method.task == "fit":
            for runner in RUNNERS:
                show(f"{method.name}, {runner}", times[runner], "DIPY's WLS", plain)
        tracemalloc.start()
        job()
        print(f"{method.name} allocates at most {tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB")
        tracemalloc.stop()


SECTIONS = {"steps": time_steps, "methods": time_methods}


def main(names=()):
    dwi = dtr.load(data_folder() / "philips-32dir" / "dwi.nii.gz")
    tensors = dtr.fit(dwi, method="wls")
    for name in names or SECTIONS:
        SECTIONS[name](dwi, tensors)


if __name__ == "__main__":
    main(sys.argv[1:])
