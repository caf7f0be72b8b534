"""Find crossing fibers in a scan or in harmonics, or infer them from tensors."""

from __future__ import annotations

from dataclasses import dataclass
from dataclasses import field as dataclass_field
from functools import cached_property
from typing import Any, Never

import numpy as np

from .._enhancement import distributions, glyphs, lifting, sources
from .._enhancement.deconvolution import FEWEST_DIRECTIONS, count_directions
from .._enhancement.peaks import find_peaks
from .._enhancement.sphere import Sphere, harmonics
from .._errors import InputError, warn
from .._estimation.scan import Scan
from .._io.frames import fsl_frame
from .._methods import find_method
from .._numerics.eigen import repair
from .._progress import Progress, ProgressCallback
from .._volumes import DWI, Mesh, OrientationField, Peaks, Record, TensorField, Volume
from .._volumes.domain import Domain
from .._volumes.orientations import HARMONIC_ORDERS, holds_harmonics
from .._volumes.recipes import RECIPE, recipe_after
from .._volumes.resampling import mask_on
from .common import Mask, checked_options, domain_of, make_record, require_kind, warn_of_signal
from .correction import misalignment
from .tensors import fit

_FOR_TENSORS = ("tensor_noise", "sharpening", "least_contrast", "anchoring")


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
    _measured: np.ndarray | None = dataclass_field(default=None, kw_only=True, repr=False)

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
        """Positive-definite tensors fitted to the field. They cannot hold its crossings.

        A fiber distribution gives only their axes. The eigenvalues are then those of the scan's
        plain fit or, without a scan, those of a mixture of typical fibers.
        """
        field = self.field
        if field.distribution:
            fitted = distributions.tensors_of(field.values, self._sphere, self._measured)
        else:
            fitted = lifting.fit_tensors(field.values, self._sphere, field.sharpening)
        fitted, _ = repair(fitted)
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
    source: DWI | Volume | TensorField | OrientationField,
    *,
    method: str = "perona-malik",
    mask: Mask = None,
    progress: ProgressCallback | None = None,
    strength: float | None = None,
    published: bool | None = None,
    basis: str | None = None,
    tensor_noise: float | None = None,
    d33: float | None = None,
    d11: float | None = None,
    d44: float | None = None,
    time: float | None = None,
    time_step: float | None = None,
    orientations: int | str | None = None,
    sharpening: float | None = None,
    contrast: float | None = None,
    least_contrast: float | None = None,
    anchoring: float | None = None,
    **unknown: Never,
) -> Enhancement:
    """Find crossing fibers, by letting each orientation diffuse along itself [1]_.

    A scan is first deconvolved into fiber distributions [2]_, so its crossings are measured.
    From tensors they are only inferred from the context. An option left at None has its default.

    Parameters
    ----------
    source : DWI, Volume, TensorField or OrientationField
        A scan, spherical harmonics (i, j, k, 15 or 28 or 45 …), tensors, or the `field` of an
        earlier enhancement. A scan with fewer than 15 directions is fitted with tensors.
    method : {"perona-malik", "linear"}
        Whether the flow stops at edges.
    mask, progress
        As in `fit`.
    strength : float
        Multiplies the time. 0 gives the field before the flow.
    published : bool
        Use the paper's finite differences and values. A scan is then fitted with tensors.
    basis : {"mrtrix", "descoteaux07", "descoteaux07-new", "tournier07", "tournier07-new"}
        Of harmonics. MRtrix3's, the default, are in RAS. The others are DIPY's, in the frame of
        FSL's b-vectors; "-new" stands for ``legacy=False``.
    tensor_noise : float
        For tensors: the noise of a component in mm²/s, if it should not be estimated.
    d33, d11 : float
        The diffusion along and across each orientation, in squared voxels: 1 and 0.
    d44 : float
        The diffusion between orientations, in squared radians. More gives blunter peaks.
    time, time_step : float
        How long the flow runs (4 for tensors, else 1), and in what steps.
    orientations : {42, 162, 642}
        How finely the sphere is sampled: 162.
    sharpening : float
        For tensors: the power of the lift U = (nᵀDn)ᵖ, 2.
    contrast : float
        Perona and Malik's K, on the field's scale. Less keeps more edges.
    least_contrast, anchoring : float
        For tensors: K where they show one fiber or none, and how far the result is moved back
        to them.

    Returns
    -------
    Enhancement
        The field and its peaks in RAS. ``record.figures["source"]`` says what was enhanced.

    References
    ----------
    .. [1] Creusen EJ, Duits R, Dela Haije TCJ. Numerical schemes for linear and non-linear
           enhancement of DW-MRI. SSVM 2011.
    .. [2] Tournier JD, Calamante F, Connelly A. Robust determination of the fibre orientation
           distribution in diffusion MRI. NeuroImage 35(4):1459–1472, 2007.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> crossing = dtr.phantom("crossing", shape=(15, 15, 7))
    >>> enhanced = dtr.enhance(crossing)
    >>> int(enhanced.fiber_count().data[7, 7, 3])
    2
    """
    given = {name: value for name, value in locals().items() if value is not None}
    for name in ("source", "method", "mask", "progress", "unknown"):
        given.pop(name, None)
    if not isinstance(source, Volume):
        require_kind("enhance", source, DWI, TensorField, OrientationField)
    chosen = find_method("enhance", method)
    options = checked_options(chosen, given | unknown, source.grid)
    report = Progress(progress, "Enhancing")
    report(0)
    begun = 0.5 if isinstance(source, DWI) else 0.03
    start = _start(source, mask, options, report.part(0, begun))
    domain, sphere, values = start.domain, start.sphere, start.values
    evidence = start.evidence(options["tensor_noise"], options["strength"])
    found, figures = chosen.load()(values, sphere, evidence, report.part(begun, 0.8), **options)
    peaks = find_peaks(values, sphere, evidence, report.part(0.8, 1, "Finding peaks"))
    figures |= {"voxels": domain.count, "crossings": np.count_nonzero(peaks[:, 1].any(axis=-1))}
    found |= {"orientations": str(len(sphere.vertices)), "sharpening": start.sharpening}
    figures[RECIPE] = recipe_after(getattr(source, "record", None), chosen, options)
    record = make_record(chosen, options | found, figures | start.figures)
    vectors = np.zeros((*domain.grid.shape, *peaks.shape[1:]), np.float32)
    vectors[tuple(domain.indices)] = peaks
    field = OrientationField(
        domain.grid,
        domain.mask,
        sphere.directions,
        values,
        record,
        start.sharpening or 1.0,
        distribution=start.sharpening is None,
    )
    report(1)
    return Enhancement(field, Peaks(domain.grid, vectors, record), record, _measured=start.tensors)


def _start(
    source: DWI | Volume | TensorField | OrientationField,
    mask: Mask,
    options: dict[str, Any],
    progress: Progress,
) -> sources.Start:
    if options["basis"] and not isinstance(source, Volume):
        raise InputError("The option basis is for an input of spherical harmonics; leave it out.")
    if isinstance(source, DWI):
        source = _deconvolvable(source, mask, options["published"], progress)
    if isinstance(source, TensorField):
        return sources.from_tensors(source.components, domain_of(source, mask), options)
    if not isinstance(source, OrientationField) or source.distribution:
        for name in _FOR_TENSORS:
            if options.get(name) is not None:
                raise InputError(
                    f"The option {name} is for tensors, and the input gives fiber distributions. "
                    "Leave it out, or enhance tensors."
                )
    if isinstance(source, OrientationField):
        return sources.from_field(source, domain_of(source, mask), options)
    if isinstance(source, DWI):
        scan = Scan(source, domain_of(source, mask))
        warn_of_signal(source, scan.domain)
        if warning := misalignment(source, scan.domain.mask):
            warn(warning)
        return sources.from_scan(scan, options, progress.part(0, 1, "Deconvolving"))
    domain = _domain_of_harmonics(source, mask)
    frame = np.eye(3) if options["basis"] in (None, "mrtrix") else fsl_frame(source.grid)
    return sources.from_harmonics(source.data, frame, domain, options)


def _deconvolvable(dwi: DWI, mask: Mask, published: bool, progress: Progress) -> DWI | TensorField:
    """The scan itself, or its tensors: for the paper's method, or if it has too few directions."""
    count = count_directions(dwi.gradients)
    if count >= FEWEST_DIRECTIONS and not published:
        return dwi
    method = "wls" if published else "auto"
    tensors = fit(dwi, method=method, mask=mask, progress=progress)
    if not published:
        warn(
            f"The scan has {count} directions in shells, and spherical deconvolution needs "
            f"{FEWEST_DIRECTIONS}. Its tensors were enhanced instead, so the crossings are "
            "inferred from their context, not measured."
        )
    return tensors


def _domain_of_harmonics(volume: Volume, mask: Mask) -> Domain:
    """The voxels in the mask that hold a function. Programs write zero or NaN elsewhere."""
    if not holds_harmonics(volume.data):
        counts = ", ".join(map(str, list(HARMONIC_ORDERS)[:4]))
        raise InputError(
            f"The input is a plain volume of shape {volume.data.shape}, and enhance takes a scan, "
            f"tensors, an orientation field, or spherical harmonics: {counts} or more volumes, "
            "the first positive and the others of either sign. Give another input."
        )
    held = np.isfinite(volume.data).all(axis=3) & volume.data.any(axis=3)
    # A mask applies to harmonics as it does to tensors that are zero where these are.
    stand_in = TensorField(volume.grid, held[..., None] * np.ones(6, np.float32), held)
    return domain_of(stand_in, mask)
