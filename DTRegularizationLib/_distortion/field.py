"""The field of shifts as a cosine series over a box around the tissue, and its Gauss-Newton steps.

A field that is made outside the brain hardly curves within it, so its curvature is penalized. That
is diagonal in the series, as the images' own part nearly is, which makes conjugate gradients quick.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._correction.poses import Frame
from .._correction.resampling import at_faces

# Of the tissue's radius, which is 50 mm in a head: how far beyond its distorted outline the true
# one may lie along the phase axis, and what is compared beside it.
_REACH, _RIM = 0.4, 0.1
_SLOPE_LENGTH = 0.6  # of the radius; over longer distances the slope counts more than the curvature
_ROUNDS, _SOLVED = 12, 1e-3  # of conjugate gradients; the share of the gradient that may remain


class Term(NamedTuple):
    """Something that should vanish on a lattice, and how it changes.

    Attributes
    ----------
    errors, weights
        On the lattice. The weights are the inverse of the errors' variance.
    ahead, behind
        The errors' change with a mm of shift at a voxel's next face, and at its previous one.
    moves
        Their change with each free coordinate of the term's own pose, by its number.
    patterns
        What else (n, ...) may explain them, such as shading. No field is made to explain that.
    """

    errors: np.ndarray
    weights: np.ndarray
    ahead: np.ndarray
    behind: np.ndarray
    moves: Mapping[int, np.ndarray]
    patterns: Sequence[np.ndarray]


class Field:
    """Shifts in mm along the voxel `axis` of a frame's grid, as the `amplitudes` of cosines.

    Its own axes are the grid's in the `order` that puts that axis last.
    """

    def __init__(self, frame: Frame, tissue: np.ndarray, axis: int) -> None:
        self.frame, self.tissue, self.axis = frame, tissue, axis
        self.order = [*(other for other in range(3) if other != axis), axis]
        self.spacing = frame.grid.spacing[self.order]
        self.margins = frame.radius * np.array([_RIM, _RIM, _REACH])
        places = np.array(np.nonzero(tissue))[self.order]
        beyond = np.ceil(self.margins / self.spacing)
        self.low = np.maximum(places.min(axis=1) - beyond, 0)
        self.size = np.minimum(places.max(axis=1) + 1 + beyond, tissue.transpose(self.order).shape)
        self.size -= self.low
        self.amplitudes = np.zeros((1, 1, 1), np.float32)

    def cosines(self, axis: int, places: np.ndarray, count: int) -> np.ndarray:
        """The first cosines (places, count) along one of its axes, at indices of the grid."""
        shares = np.clip((places + 0.5 - self.low[axis]) / self.size[axis], 0, 1)
        waves = 2**0.5 * np.cos(np.pi * np.outer(shares, np.arange(count)))
        waves[:, 0] = 1
        return waves.astype(np.float32)

    def on_grid(self) -> np.ndarray:
        """The shifts (i, j, k) in mm."""
        shape = self.tissue.transpose(self.order).shape
        bases = [self.cosines(a, np.arange(shape[a]), self.amplitudes.shape[a]) for a in range(3)]
        return _mixed(self.amplitudes, bases).transpose(np.argsort(self.order))


class Lattice:
    """A field's box in voxels of at least `size` mm, with the phase axis last.

    Attributes
    ----------
    to_frame
        4×4, from its indices to the field's frame.
    share, near
        How much of each voxel is tissue as it was scanned, and which may be once it is unwarped.
    """

    def __init__(self, field: Field, size: float) -> None:
        from scipy import ndimage

        self.field = field
        counts = np.maximum(np.round(field.size * np.minimum(field.spacing / size, 1)), 1)
        steps, self.shape = field.size / counts, tuple(counts.astype(int))
        self.spacing, first = steps * field.spacing, field.low + (steps - 1) / 2
        to_index = np.eye(4)
        to_index[field.order] = np.column_stack([np.diag(steps), first])
        self.to_frame = field.frame.from_index @ to_index
        self.points = np.indices(self.shape, np.float32).reshape(3, -1)
        self.share = ndimage.affine_transform(
            field.tissue, to_index, None, self.shape, np.float32, order=1, mode="nearest"
        )
        width = 2 * np.round(field.margins / self.spacing).astype(int) + 1
        self.near = ndimage.maximum_filter(self.share > 0, width)
        places = [first[a] + steps[a] * np.arange(self.shape[a]) for a in range(3)]
        self._bases = [field.cosines(a, places[a], self.shape[a]) for a in range(3)]
        self._to_faces = [*self._bases[:2], at_faces(self._bases[2].T).T]
        waves = np.indices(self.shape, sparse=True)
        self._waves = [np.pi * waves[a] / (field.size * field.spacing)[a] for a in range(3)]

    def take_field(self) -> None:
        """Give the field as many cosines as the lattice has voxels."""
        kept = self.field.amplitudes[tuple(map(slice, self.shape))]
        self.field.amplitudes = np.pad(kept, [(0, n) for n in np.subtract(self.shape, kept.shape)])

    def shifts(self) -> np.ndarray:
        """The field on the lattice, in mm."""
        return _mixed(self.field.amplitudes, self._bases)

    def slopes(self, image: np.ndarray) -> list[np.ndarray]:
        """An image's slope along each axis, per mm."""
        return [
            np.gradient(image, np.float32(step), axis=a) if self.shape[a] > 1 else 0 * image
            for a, step in enumerate(self.spacing)
        ]

    def changes(self, slopes: Sequence[np.ndarray], free: np.ndarray) -> dict[int, np.ndarray]:
        """How an image with these slopes changes with a unit of each `free` coordinate."""
        flows = np.linalg.inv(self.to_frame) @ self.field.frame.generators[free] @ self.to_frame
        flows = (flows[:, :3] * self.spacing[:, None]).astype(np.float32)
        x, y, z = np.indices(self.shape, np.float32, True)
        return {
            number: np.asarray(
                sum(
                    s * (a * x + b * y + d + c * z)
                    for s, (a, b, c, d) in zip(slopes, flow, strict=True)
                )
            )
            for number, flow in zip(np.flatnonzero(free).tolist(), flows, strict=True)
        }

    def fitted(
        self, values: np.ndarray, patterns: Sequence[np.ndarray], weights: np.ndarray
    ) -> np.ndarray:
        """The mixture of patterns that is nearest to the values, by weighted least squares."""
        places = np.flatnonzero(weights)
        rows = np.array([pattern.take(places) for pattern in patterns])
        weighted = rows * weights.take(places).astype(np.float32)
        amounts = np.linalg.lstsq(weighted @ rows.T, weighted @ values.take(places), 1e-6)[0]
        mixture = np.zeros(self.shape, np.float32)
        for amount, pattern in zip(amounts, patterns, strict=True):
            mixture += amount * pattern
        return mixture

    def trends(self, degree: int) -> list[np.ndarray]:
        """The products of cosines whose numbers add up to at most `degree`."""
        x, y, z = (basis.T for basis in self._bases)
        numbers = np.argwhere(
            np.indices([min(n, degree + 1) for n in self.shape]).sum(axis=0) <= degree
        )
        return [x[a, :, None, None] * y[b, :, None] * z[c] for a, b, c in numbers]

    def local_mean(self, values: np.ndarray, used: np.ndarray, width: int = 3) -> np.ndarray:
        """The mean of the `used` values over cubes that are `width` voxels wide."""
        from scipy import ndimage

        sums, counts = (ndimage.uniform_filter(np.float32(a), width) for a in (values * used, used))
        return sums / np.maximum(counts, np.float32(0.1 / width**3))

    def step(self, terms: Sequence[Term], stiffness: float | None) -> tuple[np.ndarray, float]:
        """Improve the field, unless `stiffness` is None.

        `stiffness` weighs the squared curvature, in units of the tissue's radius, against the
        terms. Returns their poses' steps (terms, 12), and the field's change in the tissue, in mm.
        """
        system = _System(terms)
        change = np.zeros(self.shape, np.float32)
        if stiffness is not None:
            change = self._solve(system, stiffness)
            self.field.amplitudes = self.field.amplitudes + change
        left = system.errors + system.effect(_mixed(change, self._to_faces))
        moved = np.sqrt(np.average(np.square(_mixed(change, self._bases)), weights=self.share))
        steps, amounts = np.zeros((len(terms), 12)), iter(system.explained(left))
        for step, term in zip(steps, terms, strict=True):
            for number in term.moves:
                step[number] = -next(amounts)
        return steps @ self.field.frame.shown, float(moved)

    def _solve(self, system: _System, stiffness: float) -> np.ndarray:
        from scipy.sparse.linalg import LinearOperator, cg

        radius = self.field.frame.radius
        squares = sum(np.square(wave) for wave in self._waves)
        prior = stiffness * radius**2 * squares * (squares + (_SLOPE_LENGTH * radius) ** -2)
        prior = (prior * np.prod(self.shape)).astype(np.float32)
        turn = np.square(np.cos(self._waves[2] * self.spacing[2] / 2))
        level, slope = system.usual()
        diagonal = (prior + turn * (level * turn + slope * (1 - turn)) + 1e-12).astype(np.float32)
        back = [basis.T for basis in self._to_faces]

        def pull(errors: np.ndarray) -> np.ndarray:
            return _mixed(system.pull(errors), back)

        def normal(flat: np.ndarray) -> np.ndarray:
            change = flat.reshape(self.shape)
            return pull(system.effect(_mixed(change, self._to_faces))) + prior * change

        sizes = (prior.size, prior.size)
        change = cg(
            LinearOperator(sizes, normal, dtype=np.float32),
            -(pull(system.errors) + prior * self.field.amplitudes).ravel(),
            rtol=_SOLVED,
            maxiter=_ROUNDS,
            M=LinearOperator(sizes, lambda flat: flat / diagonal.ravel(), dtype=np.float32),
        )[0]
        return change.reshape(self.shape)


class _System:
    """Terms at the voxels where they count, in units of their standard deviations."""

    def __init__(self, terms: Sequence[Term]) -> None:
        *across, length = terms[0].errors.shape
        self._faces = (*across, length + 1)
        places = [np.flatnonzero(term.weights) for term in terms]
        roots = np.sqrt(
            np.concatenate([t.weights.take(p) for t, p in zip(terms, places, strict=True)])
        )

        def joined(images: Sequence[np.ndarray]) -> np.ndarray:
            return roots * np.concatenate([a.take(p) for a, p in zip(images, places, strict=True)])

        self.errors = joined([term.errors for term in terms])
        self._ahead = joined([term.ahead for term in terms])
        self._behind = joined([term.behind for term in terms])
        self._places = [each + each // length for each in places]
        self._all = np.concatenate(self._places)
        ends = np.cumsum([0, *map(len, places)])
        self._parts = list(map(slice, ends[:-1], ends[1:]))
        others = [(n, image) for n, term in enumerate(terms) for image in term.moves.values()]
        others += [(n, image) for n, term in enumerate(terms) for image in term.patterns]
        self._others = np.zeros((len(others), len(roots)), np.float32)
        for row, (number, image) in zip(self._others, others, strict=True):
            row[self._parts[number]] = image.take(places[number]) * roots[self._parts[number]]
        normal = (self._others @ self._others.T).astype(float)
        ridge = np.diag(np.diag(normal) * 1e-4 + 1e-9)
        self._inverse = np.linalg.inv(normal + ridge).astype(np.float32)

    def effect(self, faces: np.ndarray) -> np.ndarray:
        """The errors' change with shifts at the voxels' faces."""
        flat = faces.ravel()
        return self._ahead * flat[1:].take(self._all) + self._behind * flat.take(self._all)

    def explained(self, errors: np.ndarray) -> np.ndarray:
        """The amounts of the moves and patterns in errors."""
        return self._inverse @ (self._others @ errors)

    def pull(self, errors: np.ndarray) -> np.ndarray:
        """The transpose of `effect`, on what no move or pattern explains."""
        errors = errors - self.explained(errors) @ self._others
        faces = np.zeros(np.prod(self._faces), np.float32)
        for places, part in zip(self._places, self._parts, strict=True):
            faces[places] += (self._behind * errors)[part]
            faces[1:][places] += (self._ahead * errors)[part]
        return faces.reshape(self._faces)

    def usual(self) -> tuple[float, float]:
        """The squared effect of an even shift, and of one that alternates from face to face."""
        pair = self._ahead + self._behind, self._ahead - self._behind
        return float(pair[0] @ pair[0]), float(pair[1] @ pair[1])


def _mixed(values: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Values (a, b, c) with a matrix applied along each axis."""
    for matrix in matrices:
        values = (values.reshape(len(values), -1).T @ matrix.T).reshape(*values.shape[1:], -1)
    return values
