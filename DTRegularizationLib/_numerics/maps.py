"""Scalar and colour maps of tensors, defined as in SlicerDMRI."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .eigen import decompose
from .symmetric import diagonal, fractional_anisotropy

WHITE_MATTER_FA = 0.3


def anisotropy(values: np.ndarray) -> np.ndarray:
    """FA (n,) from 0 to 1 of eigenvalues (3, n), the negative ones counted as zero."""
    first, second, third = np.maximum(values, 0)
    return np.minimum(fractional_anisotropy(diagonal((first, second, third))), 1)


def direction_color(directions: np.ndarray, brightness: np.ndarray | float = 1.0) -> np.ndarray:
    """uint8 RGB of unit RAS directions: left-right red, front-back green, up-down blue."""
    return np.rint(255 * np.minimum(np.abs(directions) * brightness, 1)).astype(np.uint8)


def degrees_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The angle (n,) between unit directions (3, n) that have no sign."""
    return np.degrees(np.arccos(np.minimum(np.abs((first * second).sum(axis=0)), 1)))


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)


def _mode(values: np.ndarray) -> np.ndarray:
    """From −1 for a disc to 1 for a needle (Ennis and Kindlmann 2006); 0 for a sphere."""
    spread = values - values.mean(axis=0, dtype=float)
    mode = _ratio(np.sqrt(54) * spread.prod(axis=0), np.linalg.norm(spread, axis=0) ** 3)
    return np.clip(mode, -1, 1).astype(np.float32)


# Of the eigenvalues, largest first, with the negative ones taken as zero.
_SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "fa": anisotropy,
    "ra": lambda values: _ratio(values.std(axis=0), 2**0.5 * values.mean(axis=0)),
    "mode": _mode,
    "linear": lambda values: _ratio(values[0] - values[1], values[0]),
    "planar": lambda values: _ratio(values[1] - values[2], values[0]),
    "spherical": lambda values: _ratio(values[2], values[0]),
}
# Of the eigenvalues as they are, so that a tensor that is not positive shows.
_SIZES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "md": lambda values: values.mean(axis=0),
    "trace": lambda values: values.sum(axis=0),
    "determinant": lambda values: values.prod(axis=0),
    "l1": lambda values: values[0],
    "l2": lambda values: values[1],
    "l3": lambda values: values[2],
    "ad": lambda values: values[0],
    "rd": lambda values: values[1:].mean(axis=0),
}


def compute_maps(tensors: np.ndarray, names: Iterable[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Each named map of tensor rows (6, n): (n,) for a scalar, (3, n) for a vector or colour."""
    values, vectors = decompose(tensors, brief=True)
    for name in names:
        if name in _SHAPES:
            yield name, _SHAPES[name](np.maximum(values, 0))
        elif name in _SIZES:
            yield name, _SIZES[name](values)
        elif name == "color":
            yield name, direction_color(vectors[0], anisotropy(values))
        else:
            yield name, vectors[("v1", "v2", "v3").index(name)]
