"""Volumes on a grid: plain ones, scans and tensor fields, and the record of how they were made."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._errors import InputError
from .._numerics import symmetric
from .gradients import GradientTable
from .grid import Grid

_PHASE_ENCODINGS = [axis + sense for axis in "ijk" for sense in ("", "+", "-")]
_LIKE_BASELINES = 0.75  # of the brightest image's mean; weighting takes a third of it or more


def require_shape(what: str, array: np.ndarray, expected: tuple[int, ...]) -> None:
    """Refuse an array that does not have the expected shape."""
    if np.shape(array) != expected:
        raise InputError(f"The {what} has shape {np.shape(array)}; expected {expected}.")


@dataclass(frozen=True, eq=False)
class Record:
    """How a result was made.

    Attributes
    ----------
    task, method
        Such as "regularize" and "coulon".
    options
        Every option's value, with those chosen from the data filled in.
    figures
        What the method counted or measured, such as "non_positive" or "energy".
    maps
        Volumes made on the way, such as "s0", "residual" or "noise".
    """

    task: str
    method: str
    options: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    maps: dict[str, Volume] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Volume:
    """A scalar map or label map (i, j, k), RGB (i, j, k, 3) as uint8, or vectors (i, j, k, n)."""

    grid: Grid
    data: np.ndarray
    record: Record | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", np.asarray(self.data))
        require_shape("volume", self.data, self.grid.shape + self.data.shape[3:4])


@dataclass(frozen=True, eq=False)
class DWI:
    """A diffusion-weighted scan: signal (i, j, k, volumes) of any real type and unit.

    Attributes
    ----------
    phase_encoding
        The voxel axis of phase encoding, if known: "i", "j" or "k", and after it "+" or "-" if
        the sense is known too.
    echo_time, readout_time
        In seconds, if known. The second is BIDS's TotalReadoutTime, and 0 once unwarped.
    record
        What `correct` did to it.
    """

    grid: Grid
    signal: np.ndarray
    gradients: GradientTable
    phase_encoding: str | None = field(default=None, kw_only=True)
    echo_time: float | None = field(default=None, kw_only=True)
    readout_time: float | None = field(default=None, kw_only=True)
    record: Record | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.phase_encoding not in (None, *_PHASE_ENCODINGS):
            raise InputError(
                f"The phase encoding is {self.phase_encoding!r}; give one of "
                f"{', '.join(_PHASE_ENCODINGS)}, or None."
            )
        object.__setattr__(self, "signal", np.asarray(self.signal))
        require_shape("signal", self.signal, (*self.grid.shape, len(self.gradients)))
        if self.signal.dtype.kind not in "iuf":
            raise InputError(
                f"The signal has the type {self.signal.dtype}; give real numbers. For complex "
                "data, give the magnitude."
            )


class Baselines(DWI):
    """Images that came without a gradient table. Beside a scan, they are its reversed run."""

    @classmethod
    def of(cls, volume: Volume) -> Baselines | None:
        """None if a volume is a mask, or its images are not about equally bright."""
        signal = volume.data.reshape(*volume.grid.shape, -1)
        levels = np.nanmean(signal, axis=(0, 1, 2))
        is_mask = len(np.unique(signal[::2, ::2, ::2, 0])) < 3
        if is_mask or not levels.min() > _LIKE_BASELINES * levels.max():
            return None
        return cls(volume.grid, signal, GradientTable(0 * levels, np.zeros((len(levels), 3))))


class Offered(Baselines):
    """Reversed baselines that nobody asked for. If they do not fit, the job goes on without."""

    @classmethod
    def among(cls, run: DWI) -> Offered:
        """A run's baselines."""
        table, chosen = run.gradients, run.gradients.baselines
        own = GradientTable(table.bvals[chosen], table.directions[chosen])
        return cls(**vars(replace(run, signal=run.signal[..., chosen], gradients=own)))


@dataclass(frozen=True, eq=False)
class TensorField:
    """Diffusion tensors in RAS and mm²/s.

    Attributes
    ----------
    components
        (i, j, k, 6) float32, in the order xx, xy, xz, yy, yz, zz.
    mask
        (i, j, k) bool: the voxels that were computed, if known. It is the default mask of
        whatever is done with these tensors next.
    """

    grid: Grid
    components: np.ndarray
    mask: np.ndarray | None = None
    record: Record | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "components", np.asarray(self.components, np.float32))
        require_shape("array of tensor components", self.components, (*self.grid.shape, 6))
        if self.mask is not None:
            object.__setattr__(self, "mask", np.asarray(self.mask, bool))
            require_shape("mask", self.mask, self.grid.shape)

    @classmethod
    def from_matrices(cls, grid: Grid, matrices: np.ndarray) -> TensorField:
        """Make a field from symmetric matrices (i, j, k, 3, 3) in RAS and mm²/s."""
        require_shape("array of matrices", matrices, (*grid.shape, 3, 3))
        return cls(grid, symmetric.from_matrices(matrices))

    def matrices(self) -> np.ndarray:
        """The tensors as (i, j, k, 3, 3)."""
        return symmetric.to_matrices(self.components)
