"""Fiber orientation distributions from a scan, by constrained spherical deconvolution.

Each voxel's harmonics f minimize the energy of Tournier et al. (2007), with a threshold of zero:

    |A·f − s|²  +  λ²·|min(B·f, 0)|²  +  ε·|f|²

A convolves with the response of one fiber and samples the gradients; B samples the whole sphere.
The paper solves a new system in each voxel and round. The energy is convex, so Peaceman-Rachford
splitting reaches the same minimum, with two matrix products a round that all voxels share.

The response is fitted in each shell, as S·exp(−c·cos²θ), to the 300 voxels whose FA is highest and
is shared by their neighbours. Shells of fewer than six volumes are left out, and repeated
directions count once. The harmonics have order 8, and B has 642 orientations.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._estimation.scan import Scan
from .._numerics.eigen import decompose
from .._numerics.threads import chunks, parallel_map
from .._progress import Progress
from .._volumes import GradientTable
from .sphere import degrees_of, harmonics
from .tuning import shared_anisotropy

ORDER = 8
FEWEST_DIRECTIONS = 15
"""As many as there are harmonics up to order 4, the lowest that can hold a crossing."""

_FEWEST_IN_SHELL = 6
_SAME_DIRECTION = np.cos(np.radians(3))
# The response is that of this many voxels, as in MRtrix3's dwi2response. In a small volume it is
# of fewer: those whose FA reaches a share of the tenth highest.
_RESPONSE_VOXELS, _RESPONSE_RANK, _RESPONSE_SHARE = 300, 10, 0.75
# Below this FA the best voxels are no bundle, and their response would only amplify noise.
_LEAST_RESPONSE_FA = 0.25
# The decays to try, b·(λ₁ − λ₂), reach that of b = 10,000. Samples are pooled in bins of cos²θ.
_DECAYS, _ANGLE_BINS = np.linspace(0.05, 16, 320), 500
# λ²·|B|² and ε, over the |A|² of an isotropic distribution. ε is MRtrix3's. Its λ² at 20
# directions is 0.033, which leaves negative lobes that the flow could not take.
_NEGATIVITY, _RIDGE = 0.42, 2e-4
# The splitting's coupling over λ², and its rounds, which end about 1% from the minimum.
_COUPLING, _ROUNDS = 0.01, 32
_CHUNK = 256  # Voxels whose samples of the sphere stay in cache together.


def usable_shells(gradients: GradientTable) -> list[np.ndarray]:
    """The volumes of each shell that has enough of them to give a response."""
    return [shell for shell in gradients.shells if len(shell) >= _FEWEST_IN_SHELL]


def count_directions(gradients: GradientTable) -> int:
    """The directions in the usable shells. A repeated or opposite one counts once."""
    axes = gradients.directions[[volume for shell in usable_shells(gradients) for volume in shell]]
    return int((~np.tril(np.abs(axes @ axes.T) > _SAME_DIRECTION, -1).any(axis=1)).sum())


@dataclass(frozen=True)
class Response:
    """The signal of one fiber in one shell: across · exp(−decay · cos²θ), θ from its axis."""

    volumes: np.ndarray
    across: float
    decay: float

    def describe(self, gradients: GradientTable) -> dict[str, float]:
        """The shell's b-value, and the signal across and along the fiber."""
        along = self.across * float(np.exp(-self.decay))
        return {"b": gradients.bvals[self.volumes].mean(), "across": self.across, "along": along}

    def gains(self) -> np.ndarray:
        """The factor (c,) by which convolution multiplies each harmonic (Funk-Hecke)."""
        from scipy.special import eval_legendre

        cosines, weights = np.polynomial.legendre.leggauss(32)
        signal = self.across * np.exp(-self.decay * cosines**2)
        return 2 * np.pi * eval_legendre(degrees_of(ORDER)[:, None], cosines) @ (weights * signal)


def estimate_responses(scan: Scan, tensors: np.ndarray) -> list[Response]:
    """Each usable shell's response, from the most anisotropic of tensor rows (6, n)."""
    values, vectors = decompose(tensors, brief=True)
    fa = np.where(values[2] > 0, shared_anisotropy(tensors, values, scan.domain), 0)
    best = np.argsort(-fa, kind="stable")[:_RESPONSE_VOXELS]
    high = fa[best[min(_RESPONSE_RANK, len(best) // 2)]]
    if high < _LEAST_RESPONSE_FA:
        raise InputError(
            f"The mask's most anisotropic voxels have an FA of {high:.2f}, so they show no single "
            "fiber to deconvolve with. Give a mask that holds white matter, or enhance tensors."
        )
    best = best[fa[best] >= _RESPONSE_SHARE * high]
    signal = scan.dwi.signal[tuple(scan.domain.indices[:, best])].T.astype(float)
    squares = (scan.gradients.directions @ vectors[0][:, best]) ** 2
    return [
        _fit_response(shell, signal[shell], squares[shell])
        for shell in usable_shells(scan.gradients)
    ]


def _fit_response(volumes: np.ndarray, signal: np.ndarray, squares: np.ndarray) -> Response:
    """Least squares on the samples themselves: their logarithm is biased where they are faint."""
    known = np.isfinite(signal)
    bins = np.rint(squares[known] * _ANGLE_BINS).astype(int)
    counts, sums = np.bincount(bins), np.bincount(bins, signal[known])
    shapes = np.exp(-_DECAYS[:, None] * np.arange(len(counts)) / _ANGLE_BINS)
    overlaps, norms = shapes @ sums, np.square(shapes) @ counts
    best = np.argmax(overlaps / np.sqrt(norms))
    return Response(volumes, float(overlaps[best] / norms[best]), float(_DECAYS[best]))


def deconvolve(
    scan: Scan,
    fit: np.ndarray,
    responses: list[Response],
    constraints: np.ndarray,
    progress: Progress,
) -> np.ndarray:
    """Harmonics (45, n) in RAS whose integral is 1 for a voxel like those of the response.

    Negative values are penalized at the directions `constraints` (m, 3). `fit` is the tensor fit
    (7, n), whose prediction stands in for a sample that is NaN or infinite.
    """
    volumes = np.concatenate([response.volumes for response in responses])
    gains = np.vstack([np.tile(each.gains(), (len(each.volumes), 1)) for each in responses])
    forward = harmonics(scan.gradients.directions[volumes], ORDER) * gains
    size = np.linalg.norm(forward[:, 0])
    forward /= size
    sphere = harmonics(constraints, ORDER)
    coupling = _COUPLING * _NEGATIVITY / np.square(sphere[:, 0]).sum()
    normal = forward.T @ forward + coupling * sphere.T @ sphere + _RIDGE * np.eye(len(gains[0]))
    from_signal = np.linalg.solve(normal, forward.T / size)
    from_sphere = np.linalg.solve(normal, coupling * sphere.T).astype(np.float32)
    to_sphere = (2 * sphere).astype(np.float32)
    # The reflection in the penalty's proximal step multiplies a negative value by this.
    mirror = np.float32((_COUPLING - 1) / (_COUPLING + 1))
    result = np.empty((len(normal), scan.domain.count), np.float32)

    def solve_part(part: slice) -> None:
        signal = scan.signal(part)[volumes]
        if not (known := np.isfinite(signal)).all():
            predicted = np.exp(np.minimum(scan.design[volumes] @ fit[:, part], 80))
            signal = np.where(known, signal, predicted)
        found = start = (from_signal @ signal).astype(np.float32)
        reflected = to_sphere @ start / 2
        state = np.empty_like(reflected)
        for _ in range(_ROUNDS):
            np.subtract(np.matmul(to_sphere, found, out=state), reflected, out=state)
            np.maximum(state, np.multiply(state, mirror, out=reflected), out=reflected)
            found = from_sphere @ reflected
            found += start
        result[:, part] = found

    parallel_map(solve_part, chunks(scan.domain.count, _CHUNK), progress)
    return result
