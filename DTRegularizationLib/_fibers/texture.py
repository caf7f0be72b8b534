"""Fiber textures: noise that flows by ∂I/∂t = trace(D·H) (Tschumperlé and Deriche 2003, Eq. 7).

D = uuᵀ + g(FA)·(Id − uuᵀ), with u the first eigenvector of the interpolated tensor. Selling's
decomposition turns trace(D·H) into second differences with positive weights, which stay sharp
along oblique fibers and make no new extremes.

g = 0.02 + 0.98·exp(−(FA / 0.12)²). A pass lasts 0.4 squared fine voxels, or less where low FA would
make that unstable. The contrast is then stretched, so that two standard deviations reach black or
white. The paper has no such stretch; the default scale and passes are its own.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import InputError
from .._numerics.eigen import eigensystem
from .._numerics.maps import direction_color
from .._numerics.memory import require_memory
from .._numerics.primitives import (
    ONE,
    TWO,
    ZERO,
    Index,
    Value,
    as_index,
    exp,
    f32,
    minimum,
    select,
    take,
)
from .._numerics.runner import rows, run
from .._numerics.selling import selling
from .._numerics.symmetric import (
    congruence,
    fractional_anisotropy,
    outer,
    scale_tensor,
    shift,
    trace,
)
from .._numerics.threads import chunks, parallel_map
from .._numerics.vectors import load_vector
from .._progress import Progress
from .._volumes import Grid
from .._volumes.domain import Domain
from .._volumes.resampling import mask_on
from .canvas import Canvas
from .interpolation import Frame, Interpolator, locate, tensor_in_cell
from .slabs import slab_of

TIME_STEP = 0.4
"""Of one pass, in squared voxels of the canvas."""
# Below the stability bound of ½, so that a checkerboard fades.
_MOST_WEIGHT = 0.45
# g falls from 1 to its least as a Gaussian of FA. The least bounds the length of the links.
_LEAST_ACROSS, _FA_WIDTH = f32(0.02), f32(0.12)
# Strokes enter from beyond what is shown, so its faces look like its inside.
_MARGIN = 3
_DEVIATIONS_TO_WHITE = 2.0
_CHUNK = 32768
_VOXEL_BYTES, _BOX_BYTES = 110, 16
_SLAB_OPTIONS = ("slab", "slab_position", "slab_thickness")


def draw(
    tensors: np.ndarray, domain: Domain, progress: Progress, **options: Any
) -> tuple[Grid, np.ndarray]:
    """The texture of tensor rows (6, n): its grid, and grey (i, j, k) or RGB (i, j, k, 3)."""
    from scipy import ndimage

    wanted, low, high, count = _extent(domain, options)
    canvas = Canvas(domain.grid, low, high, options["scale"])
    _require_room(canvas.grid, count * abs(_volume(domain.grid) / _volume(canvas.grid)))
    shown = canvas.magnified(wanted)
    around = canvas.magnified(domain.mask, _MARGIN)
    inner = np.pad(shown.mask, _MARGIN)
    flowing = Domain(around.grid, around.mask & ndimage.maximum_filter(inner, 2 * _MARGIN + 1))
    del around

    flow = _Flow(Interpolator(domain, tensors), flowing, progress.part(0.05, 0.6))
    noise = np.random.default_rng(options["seed"]).random(flowing.count, np.float32)
    image = flow.smear(noise, options["passes"], progress.part(0.6, 0.95))
    kept = inner.ravel(order="F")[flowing.positions]
    fa, colors = flow.fa[kept], flow.colors[:, kept]
    del flow
    grey = fa * (image[kept] if options["published"] else _stretched(image[kept], fa))
    values = np.rint(colors * grey).astype(np.uint8) if options["color"] else grey
    return canvas.grid, shown.scatter(values)


def _extent(
    domain: Domain, options: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The voxels (i, j, k) to show, the box that cuts them, and about how many lie in it."""
    if options["region"] is not None:
        domain = Domain(
            domain.grid, domain.mask & mask_on(options["region"], domain.grid, "region")
        )
        if not domain.count:
            raise InputError("The region lies outside the mask; give one that covers tissue.")
    slab = [options[name] for name in _SLAB_OPTIONS]
    indices = domain.indices
    if options["region"] is not None and all(value is None for value in slab):
        return domain.mask, indices.min(axis=1) - 0.5, indices.max(axis=1) + 0.5, domain.count
    axis, first, last = slab_of(domain, *slab)
    shares = np.minimum(indices[axis] + 0.5, last) - np.maximum(indices[axis] - 0.5, first)
    indices = indices[:, shares > 1e-6 * min(last - first, 1)]
    low, high = indices.min(axis=1) - 0.5, indices.max(axis=1) + 0.5
    low[axis], high[axis] = max(low[axis], first), min(high[axis], last)
    return domain.mask, low, high, float(shares[shares > 0].sum())


def _volume(grid: Grid) -> float:
    return float(np.linalg.det(grid.affine))


def _require_room(grid: Grid, shown: float) -> None:
    shape = np.array(grid.shape, float)
    box = (shape + 2 * _MARGIN).prod()
    job = f"A texture of {' × '.join(map(str, grid.shape))} voxels"
    advice = "Lower the scale, or give a smaller region or a thinner slab."
    require_memory(box * (_BOX_BYTES + _VOXEL_BYTES * shown / shape.prod()), job, advice)
    if box >= 2**31:
        raise InputError(f"{job} is too large; at most two thousand million are allowed. {advice}")


def _stretched(image: np.ndarray, fa: np.ndarray) -> np.ndarray:
    """The image from 0 to 1, with the contrast that the flow took from the fibers given back."""
    weights = np.square(fa)
    total = max(weights.sum(dtype=float), 1e-30)
    variance = (weights * np.square(image - 0.5)).sum(dtype=float) / total
    gain = 0.5 / _DEVIATIONS_TO_WHITE / max(float(np.sqrt(variance)), 1e-6)
    return np.clip(0.5 + gain * (image - 0.5), 0, 1)


def _diffusion_at(i: Index, points: np.ndarray, table: Any, frame: Frame) -> tuple[Value, ...]:
    """D, u and FA."""
    corner, place = locate(load_vector(points, i), frame)
    tensor = tensor_in_cell(table, frame, corner, place)
    axis = eigensystem(tensor)[1]
    fa = select(trace(tensor) > ZERO, minimum(fractional_anisotropy(tensor), ONE), ZERO)
    along = (ONE - _LEAST_ACROSS) * (ONE - exp(-fa * fa / (_FA_WIDTH * _FA_WIDTH)))
    return shift(scale_tensor(outer(axis), along), ONE - along) + axis + (fa,)


def _bend(image: np.ndarray, links: np.ndarray, link: int, i: Index) -> Value:
    ahead, behind = as_index(links[link, i]), as_index(links[link + 6, i])
    return take(image, ahead) + take(image, behind) - TWO * image[i]


def _pass(i: Index, image: np.ndarray, links: np.ndarray, weights: np.ndarray) -> tuple[Value]:
    return (
        image[i]
        + weights[0, i] * _bend(image, links, 0, i)
        + weights[1, i] * _bend(image, links, 1, i)
        + weights[2, i] * _bend(image, links, 2, i)
        + weights[3, i] * _bend(image, links, 3, i)
        + weights[4, i] * _bend(image, links, 4, i)
        + weights[5, i] * _bend(image, links, 5, i),
    )


class _Flow:
    """The links of each voxel of a fine domain, with its FA (n,) and its colour (3, n)."""

    def __init__(self, interpolator: Interpolator, fine: Domain, progress: Progress) -> None:
        self._lattice, self._fine = interpolator, fine
        self._links = np.empty((12, fine.count), np.uint32)
        self._weights = rows(6, fine.count)
        self.fa = np.empty(fine.count, np.float32)
        self.colors = np.empty((3, fine.count), np.uint8)
        self._numbers = np.full(fine.mask.size, -1, np.int32)
        self._numbers[fine.positions] = np.arange(fine.count, dtype=np.int32)
        self._to_voxels = congruence(np.linalg.inv(fine.grid.axes)).astype(np.float32)
        parallel_map(self._link, chunks(fine.count, _CHUNK), progress)
        del self._numbers

    def _link(self, part: slice) -> None:
        grid, interpolator, positions = self._fine.grid, self._lattice, self._fine.positions[part]
        indices = np.array(np.unravel_index(positions, grid.shape, order="F"), np.int32)
        points = interpolator.local(grid.to_world(indices.T))
        made = run(
            _diffusion_at, rows(10, len(positions)), points, interpolator.table, interpolator.frame
        )
        self.colors[:, part], self.fa[part] = direction_color(made[6:9]), made[9]
        weights, offsets = selling(self._to_voxels @ made[:6])
        # Where FA is low, and the picture dark, the step is cut to stay stable.
        self._weights[:, part] = weights * np.minimum(TIME_STEP, _MOST_WEIGHT / weights.sum(axis=0))
        own = np.arange(part.start, part.stop, dtype=np.int32)
        sizes = np.array(grid.shape, np.uint32)[:, None]
        for row, offset in zip(self._links, [*offsets, *-offsets], strict=True):
            i, j, k = ends = indices + offset
            found = self._numbers.take(i + grid.shape[0] * (j + grid.shape[1] * k), mode="clip")
            on_grid = (ends.view(np.uint32) < sizes).all(axis=0)  # Negative ones wrap around.
            row[part] = np.where(on_grid & (found >= 0), found, own)

    def smear(self, image: np.ndarray, passes: int, progress: Progress) -> np.ndarray:
        """The image (n,) after so many steps of the flow. The one given is overwritten."""
        spare = np.empty_like(image)
        for done in range(passes):
            run(_pass, spare[None], image, self._links, self._weights)
            image, spare = spare, image
            progress((done + 1) / passes)
        return image
