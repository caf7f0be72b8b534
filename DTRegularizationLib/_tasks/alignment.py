"""Carry regions from a template onto a scan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .._atlas.alignment import Alignment
from .._errors import InputError, warn
from .._io.formats.nifti import TEMPLATE_CODES
from .._io.label_names import read_names
from .._io.names import PathLike
from .._io.reading import as_path
from .._masking import tensor_mask
from .._measurement.regions import ORDINARY_CUT_SHARE, values_beyond
from .._numerics.maps import compute_maps
from .._progress import SILENT, Progress, ProgressCallback
from .._volumes import Grid, Peaks, Record, TensorField, Volume
from .._volumes.regions import Names, Regions, as_regions
from .._volumes.resampling import as_volume
from .common import Mask, domain_of, require_kind

Outlines: TypeAlias = Volume | np.ndarray | Mapping[str, Volume | np.ndarray]

# Ten public heads gave 0.55 and more, a spinal cord 0.47, and other contrasts 0.25 and less.
_LEAST_FIT = 0.5


def align(
    tensors: TensorField,
    *,
    template: Volume,
    regions: Outlines,
    names: Names | PathLike | None = None,
    mask: Mask = None,
    progress: ProgressCallback | None = None,
) -> Any:
    """Carry a template's regions onto the tensors' grid, by an affine map and a smooth warp [1]_.

    Parameters
    ----------
    tensors
        Of a brain without its scalp.
    template
        An FA map on any scale: an atlas's, or another result's. A poor fit is warned of.
    regions, names
        As in `measure`, in the template's space.
    mask, progress
        As in `fit`. The mask matters only for tensors that still have their background.

    Returns
    -------
    Volume, or a mapping of names to Volume
        For regions with names, a mask or a probability map for each. Else a label map or
        probability maps, whose record has the figure "fit", from 0 to 1.

    References
    ----------
    .. [1] Vercauteren T, Pennec X, Perchant A, Ayache N. Diffeomorphic demons: efficient
       non-parametric image registration. NeuroImage 45(1):S61–S72, 2009.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> tensors = dtr.phantom("ring")
    >>> fa = dtr.maps(tensors, names="fa")["fa"]
    >>> list(dtr.align(tensors, template=fa, regions={"white": fa.data > 0.5}))
    ['white']
    """
    require_kind("align", tensors, TensorField)
    if template is None:
        raise InputError("There is no template; give the FA map that the regions lie on.")
    given = regions_of(regions, names, tensors.grid, template)
    found = find_alignment(tensors, template, mask, Progress(progress))
    carried = regions_on_scan(given, tensors.grid, found)
    if cut := [name for name in carried if _cut_share(carried[name], tensors.grid)]:
        warn(f"The scan's edge cuts {len(cut)} of the {len(carried)} regions, such as {cut[0]}.")
    carried = carried.on(tensors.grid)
    if isinstance(regions, Mapping) or names is not None:
        return carried
    return replace(carried.as_volume()[0], record=Record("align", "demons", {}, {"fit": found.fit}))


def regions_of(given: Any, names: Any, grid: Grid, template: Any) -> Regions:
    """A user's regions and names. An array lies on the template's grid, or else on the scan's."""
    if not (names is None or isinstance(names, Mapping | list | tuple)):
        names = read_names(as_path(names, "option names"))
    regions = as_regions(given, grid_of(template, grid), names)
    if not regions:
        raise InputError("The label map is empty; give one with at least one voxel above zero.")
    return regions


def grid_of(template: Any, scan: Grid) -> Grid:
    """The grid that a call's arrays lie on."""
    if isinstance(template, Alignment):
        return template.template
    return scan if template is None else as_volume(template, scan, "template").grid


def find_alignment(
    source: TensorField | Peaks, template: Any, mask: Mask = None, progress: Progress = SILENT
) -> Alignment:
    """The scan's place in a template. As `template` of any task, it saves the registration."""
    if isinstance(template, Alignment):
        return template
    from .._atlas.registration import register

    progress(0, "Aligning the template")
    found = register(
        _anisotropy(source, mask),
        as_volume(template, source.grid, "template"),
        progress.part(0, 1, "Aligning the template"),
    )
    if not found.fit >= _LEAST_FIT:
        warn(
            f"The template fits the scan poorly ({found.fit:.2f}, where {_LEAST_FIT} or more is "
            "usual), so the regions may lie in the wrong places. Look at them. The template must "
            "be an FA map of the same kind of brain, and both must be without scalp."
        )
    return found


def _anisotropy(source: TensorField | Peaks, mask: Mask) -> Volume:
    if isinstance(source, Peaks):
        return Volume(
            source.grid, np.linalg.norm(np.nan_to_num(source.vectors), axis=4).max(axis=3)
        )
    # A mask may hold a part of the brain, and the whole fits better.
    tissue = tensor_mask(source) if source.mask is None else source.mask
    is_stripped = not source.components[~tissue].any()
    domain = domain_of(source, tissue if is_stripped else mask)
    ((_, fa),) = compute_maps(domain.gather(source.components), ("fa",))
    return Volume(source.grid, domain.scatter(fa))


def regions_on_scan(regions: Regions, grid: Grid, found: Alignment | None) -> Regions:
    """The regions in the scan's space. They may go on beyond its grid."""
    _warn_of_space(regions.layers, grid, found)
    if found is None:  # Without their headers, so that they are judged once.
        return regions.mapped(lambda x: Volume(Grid(x.grid.shape, x.grid.affine), x.data))
    return regions.mapped(lambda layer: found.carry(layer, mean=layer.data.dtype.kind == "f"))


def places_on_scan(options: dict[str, Any], grid: Grid, found: Alignment | None) -> dict[str, Any]:
    """The checked options of tracking, with their regions and points in the scan's space."""
    maps = {name: options[name] for name in ("include", "exclude") if options[name]}
    maps |= {"seeds": [options["seeds"]]} if options["seeds"] else {}
    _warn_of_space([each for some in maps.values() for each in some], grid, found)
    if found is None:
        return options
    placed: dict[str, Any] = {}
    for name, some in maps.items():
        carried = [found.carry(each, fine=True) for each in some]
        # Each voxel of the seeds starts a fiber, so those are split only if they would vanish.
        if name == "seeds" and (coarse := found.carry(some[0])).data.any():
            carried = [coarse]
        shares = [_cut_share(each, grid) for each in carried]
        if name == "exclude":  # No fiber goes beyond the scan anyway.
            carried = [each for each, share in zip(carried, shares, strict=True) if share < 1]
        elif 0 < max(shares) < 1:
            warn(f"The scan's edge cuts {max(shares):.0%} off a region of the option {name}.")
        placed[name] = carried[0] if name == "seeds" else carried or None
    if options["seed_points"] is not None:
        placed["seed_points"] = found.to_scan(options["seed_points"])
    return options | placed


def _cut_share(region: Volume, grid: Grid) -> float:
    """The share of a region that lies beyond a grid; 0 if that is only a rim."""
    whole = region.data.sum(dtype=float)
    share = values_beyond(region, grid).sum(dtype=float) / whole if whole else 0
    return share if share > ORDINARY_CUT_SHARE else 0


def _warn_of_space(layers: list[Volume], grid: Grid, found: Alignment | None) -> None:
    def is_templates(each: Grid) -> bool:
        codes = (getattr(each._stated, f"{name}_code", 0) for name in ("sform", "qform"))
        return any(code in TEMPLATE_CODES for code in codes)

    own = [layer.grid for layer in layers if layer.grid.matches(grid)]
    others = [layer.grid for layer in layers if layer.grid not in own]
    if found is None and any(map(is_templates, others)) and not is_templates(grid):
        warn(
            "The regions' header says that they lie in a template's space, and the scan's does "
            "not. Unless the two are in register, give that template's FA map with --template."
        )
    elif found is not None and own and not found.template.matches(grid):
        warn(
            "Some regions have the scan's own grid, but were carried from the template like the "
            "rest. If they lie on the scan already, leave out --template."
        )
