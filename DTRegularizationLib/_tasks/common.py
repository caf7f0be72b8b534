"""What every task does before and after its method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np

from .._checks.outcome import judge
from .._checks.signal import empty_slices, examine
from .._errors import InputError, warn
from .._estimation.scan import Scan
from .._masking import scan_mask, tensor_mask
from .._methods import Method
from .._methods.reading import REGION_OPTIONS
from .._volumes import DWI, Fibers, Grid, Mesh, OrientationField, Peaks, Record, TensorField, Volume
from .._volumes.domain import Domain
from .._volumes.resampling import as_label_maps, as_volume, mask_on, resample

Mask: TypeAlias = Volume | np.ndarray | Literal["none"] | None
Source: TypeAlias = DWI | TensorField | Peaks | OrientationField

_KIND_NAMES: dict[type, str] = {
    DWI: "a diffusion-weighted scan",
    TensorField: "a tensor volume",
    Peaks: "a peaks volume",
    OrientationField: "an orientation field",
    Volume: "a plain volume",
    Fibers: "a set of fibers",
    Mesh: "a mesh",
}


def require_kind(task: str, source: object, *kinds: type) -> None:
    """Refuse an input that is none of the kinds that a task takes."""
    if isinstance(source, kinds):
        return
    if isinstance(source, DWI):
        advice = "Fit tensors to it first."
    elif isinstance(source, TensorField) and task == "fit":
        advice = "Use regularize for tensors."
    elif type(source) in _KIND_NAMES:
        advice = "Give another input."
    else:
        advice = "Read a file with load()."
    arrived = _KIND_NAMES.get(type(source), f"a {type(source).__name__}")
    expected = " or ".join(_KIND_NAMES[kind] for kind in kinds)
    raise InputError(f"The input is {arrived}, and {task} takes {expected}. {advice}")


def warn_of_signal(dwi: DWI, domain: Domain | None = None) -> None:
    """Warn if a scan's signal contradicts its table, in a domain or else in all its tissue.

    A scan that was just corrected was examined before. A record from a file has no figures.
    """
    if dwi.record and dwi.record.figures:
        return
    domain = domain or Domain(dwi.grid, np.ones(dwi.grid.shape, bool))
    for fault in filter(None, (examine(dwi, domain).fault, empty_slices(dwi, domain))):
        warn(fault)


def warn_of_outcome(scan: Scan, tensors: TensorField, mask: Mask) -> None:
    """Warn if tensors do not explain the scan that they came from, with the user's `mask`."""
    for fault in judge(scan.dwi, scan.domain, tensors, keeps_air=isinstance(mask, str)):
        warn(fault)


def domain_of(source: Source, mask: Mask) -> Domain:
    """The voxels to work on: the user's mask, all for "none", or else the tissue.

    Voxels without signal, or whose tensor is zero or not finite, are always left out.
    """
    grid = source.grid
    if isinstance(mask, str):
        if mask != "none":
            raise InputError(
                f"The mask is the text {mask!r}; give a Volume from load(), an array, or 'none'."
            )
        chosen = np.ones(grid.shape, bool)
    else:
        chosen = _default_mask(source) if mask is None else mask_on(mask, grid)
    if isinstance(source, TensorField):
        components = source.components
        finite = np.isfinite(components).all(axis=-1)
        if damaged := np.count_nonzero(chosen & ~finite):
            warn(f"{damaged} tensors hold NaN or infinity and were left out.")
        chosen = chosen & finite & (components != 0).any(axis=-1)
    if isinstance(source, DWI) and mask is not None:
        chosen = _with_signal(source, chosen, counted=not (isinstance(mask, str) or source.record))
    if not chosen.any():
        raise InputError(
            "No voxel in the mask holds data; expected tissue. Check the input, or give a mask."
        )
    _warn_of_shear(grid)
    return Domain(grid, chosen)


def tissue_in(region: Volume, tissue: Volume) -> np.ndarray:
    """The part (i, j, k) of a mask that lies in a region on any grid. It must not be empty."""
    both = tissue.data & (resample(region, tissue.grid) > 0)
    if not both.any():
        raise InputError("There is no tissue here. Move the slice or the region onto the scan.")
    return both


def _with_signal(dwi: DWI, chosen: np.ndarray, *, counted: bool) -> np.ndarray:
    """The chosen voxels (i, j, k) that have a sample above zero."""
    blank = np.nonzero((chosen & ~(dwi.signal[..., 0] > 0)).T)[::-1]
    for volume in range(1, len(dwi.gradients)):
        still = ~(dwi.signal[..., volume][blank] > 0)
        blank = tuple(indices[still] for indices in blank)
    count, total = len(blank[0]), np.count_nonzero(chosen)
    if count == total:
        raise InputError(
            "No sample in the mask is above zero; expected the signal of tissue. Check the scan "
            "and the mask."
        )
    if count and counted:
        warn(
            f"{count} of the mask's {total} voxels hold no signal in any volume, and were left "
            "out. If they are many, check that --mask belongs to this scan."
        )
    kept = chosen.copy("K")
    kept[blank] = False
    return kept


def _default_mask(source: Source) -> np.ndarray:
    if isinstance(source, DWI):
        return scan_mask(source)
    if isinstance(source, Peaks):
        return (np.nan_to_num(source.vectors) != 0).any(axis=(3, 4))
    if isinstance(source, TensorField):
        return _tissue_of(source) if source.mask is None else source.mask
    return source.mask


def _tissue_of(tensors: TensorField) -> np.ndarray:
    tissue = tensor_mask(tensors)
    if background := np.count_nonzero(tensors.components.any(axis=-1) & ~tissue):
        warn(
            f"{background} tensors look like background noise and were left out. In a head, scalp "
            "and skull remain; they raise the estimate of the noise, and fibers can enter them. "
            "A brain mask gives a better result."
        )
    return tissue


def _warn_of_shear(grid: Grid) -> None:
    skew = np.degrees(np.arcsin(np.abs(grid.axes.T @ grid.axes - np.eye(3)).max()))
    if skew > 2:
        warn(
            f"The voxel axes are {skew:.0f}° off perpendicular. Directions stay right, but "
            "smoothing weighs neighbours as if the grid had no shear."
        )


def given_options(method: Method, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """From a task's `locals()`: the options that were set, and its `unknown` keywords."""
    names = [name for name in arguments if method.takes(name) and arguments[name] is not None]
    return {name: arguments[name] for name in names} | arguments["unknown"]


def checked_options(method: Method, given: Mapping[str, Any], grid: Grid) -> dict[str, Any]:
    """Every option of a method: label maps and maps as `Volume`, points as an array (n, 3).

    Each of `REGION_OPTIONS` becomes a list of label maps.
    """
    options = method.resolve(given)
    for option in method.options:
        value = options[option.name]
        if value is not None and option.name in REGION_OPTIONS:
            options[option.name] = as_label_maps(value, grid, f"option {option.name}") or None
        elif value is not None and option.kind in ("labels", "map"):
            options[option.name] = as_volume(value, grid, f"option {option.name}")
        elif value is not None and option.kind == "points":
            options[option.name] = _points(value, option.name)
    return options


def _points(value: Any, name: str) -> np.ndarray:
    try:
        points = np.atleast_2d(np.array(value, float))
        if points.shape[1:] == (3,) and len(points) and np.isfinite(points).all():
            return points
    except (TypeError, ValueError):
        pass
    raise InputError(f"The option {name} is {value!r}; give RAS points in mm, of shape (n, 3).")


def make_record(
    method: Method,
    options: Mapping[str, Any],
    figures: dict[str, Any],
    maps: dict[str, Volume] | None = None,
) -> Record:
    """The record of a result. Its options and figures are plain values, ready for JSON."""
    return Record(method.task, method.name, _plain(dict(options)), _plain(figures), maps or {})


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        if value and all(isinstance(entry, Volume) for entry in value):
            return "given"
        return [_plain(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return "given" if isinstance(value, Volume) else value
