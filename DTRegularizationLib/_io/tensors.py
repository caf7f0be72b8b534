"""What stored tensors' values tell of their unit and their components' order."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .._errors import warn
from .._methods.reading import UNITS
from .._numerics.symmetric import MULTIPLICITY, is_positive, load_tensor
from .._volumes import Grid, TensorField
from .frames import LAYOUT_ORDERS, tensors_to_world

_UNIT_NAMES = {"um2/ms": "µm²/ms", "um2/s": "10⁻⁶ mm²/s (µm²/s)", "m2/s": "m²/s"}
# Midway, on a log scale, between fixed white matter and warm water.
_TYPICAL_DIFFUSIVITY = 5e-4
_SAMPLE = 20_000


def make_tensors(
    grid: Grid,
    stored: np.ndarray,
    frame: np.ndarray,
    order: tuple[int, ...],
    unit: str | None,
    mark: Sequence[str] = (),
) -> TensorField:
    """The field in RAS and mm²/s. Without a `unit` or our `mark`, the values tell the unit."""
    if unit is None:
        size = _typical_size(_in_order(sample(stored), order))
        unit = "mm2/s" if not size or _vouches(mark, size) else _recognized_unit(size)
    return TensorField(grid, tensors_to_world(stored, frame, order, UNITS[unit]))


def unit_words(tensors: TensorField) -> list[str]:
    """The unit for our mark, and the tensors' size, which shows if another program rescales them.

    Many programs copy a header, and so the mark, onto whatever they make of the values.
    """
    return ["mm2/s", f"size={_typical_size(sample(tensors.components)):.1e}"]


def sample(stored: np.ndarray) -> np.ndarray:
    """Rows (c, n) of some of the voxels (i, j, k, c) that are finite and not zero."""
    present = (stored[..., 0] != 0) | (stored[..., -1] != 0)
    places = np.flatnonzero(present.T)
    places = places[:: len(places) // _SAMPLE + 1]
    with np.errstate(invalid="ignore"):
        rows = stored[np.unravel_index(places, present.shape, order="F")].T.astype(float)
    return rows[:, (np.abs(rows) < 1e30).all(axis=0)]


def positive_shares(stored: np.ndarray) -> dict[str, float]:
    """For each layout, the share of positive-definite tensors if (i, j, k, 6) is read so."""
    rows = sample(stored)
    return {
        layout: is_positive(load_tensor(_in_order(rows, order), slice(None))).sum()
        / max(rows.shape[1], 1)
        for layout, order in LAYOUT_ORDERS.items()
        if layout != "dipy"  # Its order is that of ants.
    }


def fitting_layout(shares: dict[str, float]) -> str | None:
    """The layout that clearly fits best, if one does."""
    second, best = sorted(shares, key=shares.__getitem__)[-2:]
    return best if shares[best] > 2 * shares[second] + 0.05 else None


def _in_order(rows: np.ndarray, order: tuple[int, ...]) -> np.ndarray:
    return rows[[order.index(component) for component in range(6)]]


def _vouches(mark: Sequence[str], size: float) -> bool:
    match = re.search(r"mm2/s size=(\d\.\de[-+]\d\d)", " ".join(mark))
    return size / 30 < float(match[1]) < size * 30 if match else "mm2/s" in mark


def _typical_size(rows: np.ndarray) -> float:
    """The root-mean-square eigenvalue of tissue among rows (6, n); 0 if there are none."""
    if not rows.size:
        return 0.0
    # A background that is filled with one tensor counts once, and one of tiny tensors not at all.
    sizes = np.unique(np.sqrt(MULTIPLICITY @ rows**2 / 3).astype(np.float32))
    return float(np.median(sizes[sizes >= np.quantile(sizes, 0.9) / 1000]))


def _recognized_unit(size: float) -> str:
    misfits = {unit: abs(np.log10(size * UNITS[unit] / _TYPICAL_DIFFUSIVITY)) for unit in UNITS}
    unit = min(misfits, key=misfits.__getitem__)
    if misfits[unit] > 1.55:
        warn(
            f"The tensors' typical diffusivity is {size:.3g}, which is that of tissue in no known "
            "unit. They were read as mm²/s; --tensor-unit names another."
        )
        return "mm2/s"
    if unit != "mm2/s":
        warn(
            f"The tensors' typical diffusivity is {size:.3g}, so they were read as "
            f"{_UNIT_NAMES[unit]} and converted to mm²/s. --tensor-unit names another unit."
        )
    return unit
