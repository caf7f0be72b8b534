"""Infer crossings from their context."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._enhancement import glyphs, lifting
from .._enhancement.peaks import find_peaks
from .._enhancement.sphere import Sphere, harmonics
from .._enhancement.tuning import Evidence
from .._errors import InputError
from .._methods import find_method
from .._numerics.domain import Domain
from .._numerics.eigen import repair
from .._numerics.memory import require_memory
from .._progress import Progress, ProgressCallback
from .._volumes import Mesh, OrientationField, Peaks, Record, TensorField, Volume
from .._volumes.resampling import mask_on
from .common import Mask, checked_options, domain_of, make_record, require_kind

_ORIENTATIONS, _SHARPENING = "162", 2.0
_LARGEST_TENSOR = 1e6  # mm²/s: far above any tissue, and no product overflows.
# Besides the field: the links, peaks and scratch rows of each voxel in the mask, and the peaks
# and harmonics of each voxel of the grid.
_MASK_BYTES, _GRID_BYTES = 600, 220


@dataclass(frozen=True, eq=False)
class Enhancement:
    """What `enhance` made.

    Attributes
    ----------
    field
        The enhanced function of position and orientation. It can be enhanced again.
    peaks
        Up to three fiber directions in each voxel, for `track`. A peak's length is on FA's scale.
    """

    field: OrientationField
    peaks: Peaks
    record: Record

    @cached_property
    def _domain(self) -> Domain:
        return Domain(self.field.grid, self.field.mask)

    @cached_property
    def _sphere(self) -> Sphere:
        return Sphere(self.field.directions)

    def harmonics(self) -> Volume:
        """The field in MRtrix's spherical harmonics in RAS: (i, j, k, 45), for order 8.

        42 orientations determine only order 4, with 15 coefficients.
        """
        sphere = self._sphere
        fitter = sphere.fitter(harmonics(sphere.directions, sphere.order)).astype(np.float32)
        return Volume(
            self.field.grid, self._domain.scatter(fitter @ self.field.values), self.record
        )

    def fiber_count(self) -> Volume:
        """The number of peaks in each voxel, from 0 to 3, as uint8."""
        counts = self.peaks.vectors.any(axis=-1).sum(axis=-1, dtype=np.uint8)
        return Volume(self.field.grid, counts, self.record)

    def tensors(self) -> TensorField:
        """Positive-definite tensors fitted to the field. They cannot hold its crossings."""
        field = self.field
        fitted, _ = repair(lifting.fit_tensors(field.values, self._sphere, field.sharpening))
        return TensorField(field.grid, self._domain.scatter(fitted), field.mask, self.record)

    def glyphs(self, region: Volume | np.ndarray | None = None) -> Mesh:
        """The field's min-max glyphs, coloured by direction, in a label map or a central slice."""
        domain = self._domain
        if region is None:
            voxels = glyphs.central_slice(domain, len(self._sphere.vertices))
        else:
            voxels = np.flatnonzero(domain.gather(mask_on(region, domain.grid, "glyphs' region")))
            if not len(voxels):
                raise InputError(
                    "The glyphs' region lies outside the mask; give one that covers tissue."
                )
        return glyphs.glyph_mesh(self.field.values, self._sphere, domain, voxels)


def enhance(
    source: TensorField | OrientationField,
    *,
    method: str = "perona-malik",
    mask: Mask = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Enhancement:
    """Infer crossing fibers from the tensors around them (Creusen et al. 2011).

    Parameters
    ----------
    source
        Tensors, or the `field` of an earlier enhancement.
    method
        "perona-malik" or "linear".
    mask, progress
        As in `fit`.
    options
        ``strength``; the flow's ``d33``, ``d11``, ``d44``, ``time``, ``time_step``,
        ``contrast``, ``least_contrast`` and ``anchoring``; ``tensor_noise``; and for tensors,
        ``orientations`` and ``sharpening``.
    """
    require_kind("enhance", source, TensorField, OrientationField)
    chosen = find_method("enhance", method)
    options = checked_options(chosen, options, source.grid)
    report = Progress(progress, "Enhancing")
    report(0)
    domain = domain_of(source, mask)
    if isinstance(source, TensorField):
        orientations = int(options["orientations"] or _ORIENTATIONS)
        sharpening = options["sharpening"] or _SHARPENING
        _require_room(domain, orientations)
        tensors = np.clip(domain.gather(source.components), -_LARGEST_TENSOR, _LARGEST_TENSOR)
        sphere = Sphere(lifting.directions_for(tensors, domain, orientations))
        values = lifting.lift(tensors, sphere.directions, sharpening)
    else:
        sphere, sharpening = Sphere(source.directions), source.sharpening
        orientations = len(sphere.vertices)
        domain, values = _copied(source, domain, options)
        tensors = lifting.fit_tensors(values, sphere, sharpening)
    evidence = Evidence(tensors, domain, sharpening, options["tensor_noise"], options["strength"])
    found, figures = chosen.load()(values, sphere, evidence, report.part(0.03, 0.8), **options)
    peaks = find_peaks(values, sphere, evidence, report.part(0.8, 1, "Finding peaks"))
    figures |= {"voxels": domain.count, "crossings": np.count_nonzero(peaks[:, 1].any(axis=-1))}
    found |= {"orientations": str(orientations), "sharpening": sharpening}
    record = make_record(chosen, options | found, figures)
    vectors = np.zeros((*domain.grid.shape, *peaks.shape[1:]), np.float32)
    vectors[tuple(domain.indices)] = peaks
    field = OrientationField(
        domain.grid, domain.mask, sphere.directions, values, record, sharpening
    )
    report(1)
    return Enhancement(field, Peaks(domain.grid, vectors, record), record)


def _require_room(domain: Domain, orientations: int) -> None:
    require_memory(
        domain.count * (2 * orientations + _MASK_BYTES) + domain.mask.size * _GRID_BYTES,
        f"Enhancing {domain.count:,} voxels at {orientations} orientations",
        "Give a smaller mask, crop the volume, or choose fewer orientations.",
    )


def _copied(
    field: OrientationField, domain: Domain, options: dict[str, Any]
) -> tuple[Domain, np.ndarray]:
    """The part of a domain that a field covers, and a copy of its rows there."""
    orientations = 2 * len(field.directions)
    for name, held in (("orientations", orientations), ("sharpening", field.sharpening)):
        if options[name] is not None and float(options[name]) != held:
            raise InputError(
                f"The option {name} is {options[name]}, but the orientation field was lifted with "
                f"{held:g}. Leave it out, or enhance the tensors."
            )
    covered = Domain(field.grid, field.mask)
    kept = covered.gather(domain.mask) > 0
    if not kept.any():
        raise InputError("The mask misses the orientation field; give one that covers part of it.")
    domain = Domain(field.grid, domain.mask & covered.mask)
    _require_room(domain, orientations)
    values = np.ascontiguousarray(field.values.compress(kept, axis=1), np.float32)
    if not -lifting.LARGEST_VALUE * 2 < values.min() <= values.max() < lifting.LARGEST_VALUE * 2:
        raise InputError(
            "The orientation field holds NaN, infinity or values beyond 10¹⁵; expected finite "
            "ones. Mask them out, or enhance the tensors again."
        )
    return domain, values
