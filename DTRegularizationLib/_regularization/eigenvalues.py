"""Diffusion of the eigenvalues along the tissue: Coulon et al. (2004), Eqs. 23 to 26.

Central differences for div(M∇λ) can make an eigenvalue negative. Here each voxel instead links to
the twelve voxels of Selling's decomposition of its M, with weights that are never negative. A step
is then a weighted mean, which keeps each eigenvalue's range and sum, and the order of the three.
The links differ from voxel to voxel and step to step, so no neighbour table can hold them.

M is computed again at each step. A link also closes where FA, or the trace in proportion, jumps by
three times `fa_edge`. The time step is 0.4 by default and at most 0.5, and is shortened where the
stencil needs it. As published, the scheme has central differences, and H is its only gate.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from .._numerics.primitives import (
    HALF,
    ONE,
    TINY,
    ZERO,
    Index,
    Tensor,
    Value,
    Vector,
    as_index,
    f32,
    maximum,
    select,
    take,
)
from .._numerics.runner import rows, run
from .._numerics.selling import SUPERBASE_ROWS, first_superbase, load_offsets, make_obtuse
from .._numerics.symmetric import diagonal, fractional_anisotropy, to_matrices
from .._numerics.threads import parallel_map
from .._numerics.vectors import add_vector, dot, load_vector, scale_vector
from .._progress import Progress
from .._volumes.domain import Domain
from .flow_tensor import Edges, flow_eigenvalues, flow_matrix, flow_tensors, in_voxels, openness

Lookup: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray, Vector, Value]
"""Voxel numbers on a padded grid, each voxel's place less the bias, its reach, strides, bias."""

STABLE_STEP = 0.5
"""The longest stable step: M's trace is at most 1."""
USUAL_STEP = 0.8 * STABLE_STEP  # At the bound itself a checkerboard would never fade.
_LONGEST_LINK = 6  # In voxels: the longest that `_LEAST_FLOW` allows on cubic ones.
_MOST_MIXING = 0.9  # The part of a voxel's value that one step may replace.
# A jump of FA is this many times the slope that is left of it after blurring.
_EDGE_WIDTH = 3.0
# M's eigenvalues reach this part of their sum, which keeps the links short.
_LEAST_FLOW = f32(0.01)


def _tissue_kernel(i: Index, values: np.ndarray) -> tuple[Value, Value]:
    """FA and the trace."""
    own = load_vector(values, i)
    return fractional_anisotropy(diagonal(own)), own[0] + own[1] + own[2]


def _flow_kernel(
    i: Index,
    values: np.ndarray,
    frames: np.ndarray,
    fa: np.ndarray,
    neighbours: np.ndarray,
    gate: tuple[Value, Value],
) -> tuple[Value, ...]:
    """The flow tensor M in voxel units, as a superbase."""
    mu = flow_eigenvalues(i, values, frames, fa, neighbours, gate)
    least = _LEAST_FLOW * (mu[0] + mu[1] + mu[2]) + f32(1e-9)
    return first_superbase(flow_matrix(i, mu, frames, least))


def _link(i: Index, offset: Vector, sign: Value, own: Value, lookup: Lookup) -> Value:
    numbers, places, reach, strides, bias = lookup
    length = maximum(maximum(abs(offset[0]), abs(offset[1])), abs(offset[2]))
    jump = select(length <= reach[i], sign * dot(offset, strides), ZERO)
    found = take(numbers, as_index(places[i] + as_index(bias + jump)))
    return select(found < 0, own, found)


def _links_kernel(i: Index, bases: np.ndarray, sign: Value, lookup: Lookup) -> tuple[Value, ...]:
    a, b, c, d, e, f = load_offsets(bases, i)
    own = take(lookup[0], as_index(lookup[1][i] + as_index(lookup[4])))
    return (
        _link(i, a, sign, own, lookup),
        _link(i, b, sign, own, lookup),
        _link(i, c, sign, own, lookup),
        _link(i, d, sign, own, lookup),
        _link(i, e, sign, own, lookup),
        _link(i, f, sign, own, lookup),
    )


def _weight(weight: Value, i: Index, link: Index, tissue: np.ndarray, jump: Any) -> Value:
    at = as_index(link)
    own, other = tissue[1, i], take(tissue[1], at)
    fa, size = take(tissue[0], at) - tissue[0, i], (other - own) / (HALF * (other + own) + TINY)
    return maximum(weight, ZERO) * openness(np.sqrt(fa * fa + size * size), jump)


def _weights_kernel(
    i: Index, bases: np.ndarray, links: np.ndarray, tissue: np.ndarray, jump: Any
) -> Tensor:
    """Selling's weights, closed where FA or the trace jumps.

    A long link can pass an edge that H did not see, and H sees none between fluid and grey matter.
    """
    return (
        _weight(bases[0, i], i, links[0, i], tissue, jump),
        _weight(bases[1, i], i, links[1, i], tissue, jump),
        _weight(bases[2, i], i, links[2, i], tissue, jump),
        _weight(bases[3, i], i, links[3, i], tissue, jump),
        _weight(bases[4, i], i, links[4, i], tissue, jump),
        _weight(bases[5, i], i, links[5, i], tissue, jump),
    )


def _change_kernel(
    i: Index, values: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray
) -> tuple[Value, ...]:
    """div(M∇λ), the sum of the voxel's weights, and its share of the energy."""
    own = load_vector(values, i)
    degree = HALF * (a[3, i] + b[3, i] + c[3, i] + d[3, i])
    sums = add_vector(load_vector(a, i), load_vector(b, i), ONE)
    sums = add_vector(add_vector(sums, load_vector(c, i), ONE), load_vector(d, i), ONE)
    change = add_vector(scale_vector(sums, HALF), own, -degree)
    return (*change, degree, -HALF * dot(own, change))


def _reach(domain: Domain) -> np.ndarray:
    """How long a link from each voxel may be, so that it jumps no gap in the mask."""
    inside, reach = domain.mask.copy(order="F"), np.ones(domain.count, np.float32)
    for _ in range(_LONGEST_LINK - 1):
        for axis in range(3):
            lines = np.moveaxis(inside, axis, 0)
            both = lines[1:] & lines[:-1]
            lines[1:] &= both
            lines[:-1] &= both
        reach += inside.T.reshape(-1)[domain.positions]
    return reach


def _lookup(domain: Domain) -> Lookup:
    padded = np.array(domain.grid.shape) + 2 * _LONGEST_LINK
    strides = np.array([1, padded[0], padded[0] * padded[1]])
    places, bias = strides @ domain.indices, _LONGEST_LINK * strides.sum()
    numbers = np.full(padded.prod(), -1, np.int32)
    numbers[places + bias] = np.arange(domain.count)
    along_i, along_j, along_k = strides.astype(np.float32)
    return numbers, places.astype(np.int32), _reach(domain), (along_i, along_j, along_k), f32(bias)


class EigenvalueDiffusion:
    """The flow for eigenvectors (3, 3, n) in RAS, in units of the finest voxel spacing."""

    def __init__(self, vectors: np.ndarray, domain: Domain, edges: Edges) -> None:
        count = domain.count
        self.frames = in_voxels(vectors, domain)
        self.domain, self.edges, self.lookup = domain, edges, _lookup(domain)
        self.starts = np.arange(0, 6 * count + 1, 6, dtype=np.int32)
        self.tissue = rows(2, count)
        self.bases = rows(SUPERBASE_ROWS, count)
        # A sparse product wants each voxel's entries side by side.
        self.weights = np.empty((2, count, 6), np.float32)
        self.links = np.empty((2, count, 6), np.int32)
        self.values_and_one = np.ones((count, 4), np.float32)

    def _matrices(self, values: np.ndarray) -> list[Any]:
        """Four sparse matrices that add up to twice the symmetric weights of the links."""
        from scipy.sparse import csr_array

        neighbours, gate = self.domain.neighbours, self.edges.gate
        tissue = run(_tissue_kernel, self.tissue, values)
        blurred = self.edges.blurred(tissue[0], self.domain)
        run(_flow_kernel, self.bases, values, self.frames, blurred, neighbours, gate)
        make_obtuse(self.bases)
        matrices, jump = [], (_EDGE_WIDTH * gate[0], gate[1])
        for sign, links, weights in zip((1.0, -1.0), self.links, self.weights, strict=True):
            run(_links_kernel, links.T, self.bases, sign, self.lookup)
            run(_weights_kernel, weights.T, self.bases, links.T, tissue, jump)
            entries = weights.ravel(), links.ravel(), self.starts
            matrix = csr_array(entries, shape=(self.domain.count,) * 2)
            matrices += [matrix, matrix.T]
        return matrices

    def step(self, values: np.ndarray, longest: float) -> tuple[np.ndarray, float, float]:
        """Eigenvalues (3, n) a step later, the step's length, and ½ Σ ∇λᵀM∇λ before it."""
        self.values_and_one[:, :3] = values.T
        parts = parallel_map(lambda matrix: matrix @ self.values_and_one, self._matrices(values))
        change = run(_change_kernel, rows(5, self.domain.count), values, *(p.T for p in parts))
        length = min(longest, _MOST_MIXING / max(float(change[3].max()), 1.0))
        return values + f32(length) * change[:3], length, float(change[4].sum(dtype=float))


class CentralDiffusion:
    """The same flow by the paper's simple explicit scheme, with no gate but H."""

    def __init__(self, vectors: np.ndarray, domain: Domain, edges: Edges) -> None:
        self.frames, self.domain, self.edges = in_voxels(vectors, domain), domain, edges

    def step(self, values: np.ndarray, longest: float) -> tuple[np.ndarray, float, float]:
        """As `EigenvalueDiffusion.step`, on the standard stencil of 19 voxels."""
        flow = flow_tensors(values, self.frames, self.frames, self.domain, self.edges)
        flow = to_matrices(flow.T).T
        sides, own = self.domain.neighbours.reshape(3, 2, -1), np.arange(self.domain.count)

        def change_of(row: np.ndarray) -> np.ndarray:
            around = row[sides]
            slopes, change = (around[:, 0] - around[:, 1]) / 2, np.zeros_like(row)
            for axis, others in enumerate(([1, 2], [0, 2], [0, 1])):
                straight = flow[axis, axis]
                mixed = (flow[axis, others] * slopes[others]).sum(axis=0)
                for sign, at, there in zip((1, -1), sides[axis], around[axis], strict=True):
                    flux = (straight + straight[at]) * (there - row) + sign * (mixed + mixed[at])
                    change += flux * (at != own) / 2
            return change

        change = np.array(parallel_map(change_of, values))
        energy = -float((values * change).sum(dtype=float)) / 2
        return values + f32(longest) * change, longest, energy


def diffuse(
    scheme: EigenvalueDiffusion | CentralDiffusion,
    values: np.ndarray,
    duration: float,
    time_step: float,
    progress: Progress,
) -> tuple[np.ndarray, list[float]]:
    """Eigenvalues (3, n) after a time, and the energy before each step."""
    left, energies = duration, []
    while left > 1e-9 * duration:
        values, length, energy = scheme.step(values, min(left, time_step))
        left -= length
        energies.append(energy)
        progress(1 - left / duration)
    return values, energies
