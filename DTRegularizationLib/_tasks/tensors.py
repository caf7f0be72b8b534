"""Fit tensors, regularize them, and make their maps."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Never

import numpy as np

from .._errors import InputError, warn
from .._estimation import linear
from .._estimation.scan import Scan, require_determined, warn_if_uneven
from .._methods import Method, find_method
from .._methods.plain import MAP_NAMES
from .._numerics.eigen import non_positive
from .._numerics.maps import compute_maps
from .._numerics.outcome import Outcome
from .._progress import Progress, ProgressCallback
from .._volumes import DWI, Record, TensorField, Volume
from .._volumes.domain import Domain
from .._volumes.recipes import RECIPE, recipe_after
from .common import (
    Mask,
    checked_options,
    domain_of,
    given_options,
    make_record,
    require_kind,
    warn_of_outcome,
    warn_of_signal,
)
from .correction import misalignment


def fit(
    dwi: DWI,
    *,
    method: str = "auto",
    mask: Mask = None,
    residual: bool = False,
    uncertainty: bool = False,
    progress: ProgressCallback | None = None,
    strength: float | None = None,
    noise: float | None = None,
    noise_map: Volume | np.ndarray | None = None,
    untrained: bool | None = None,
    project: bool | None = None,
    published: bool | None = None,
    smoothing: float | None = None,
    loss: str | None = None,
    penalty: str | None = None,
    edge_scale: float | None = None,
    iterations: int | None = None,
    tolerance: float | None = None,
    **unknown: Never,
) -> TensorField:
    """Estimate tensors from a diffusion-weighted scan. It never moves data; `correct` does.

    An option left at None has its default, and one that the method lacks is refused.

    Parameters
    ----------
    dwi : DWI
        The scan.
    method : {"auto", "direct", "ols", "wls", "variational"}
        "auto" also removes the noise, "wls" is the usual plain fit [1]_, and "variational" fits
        and smooths at once [2]_.
    mask : Volume, array or "none"
        A label map on any grid, an array on the scan's, or "none" for every voxel. By default
        the background is found and left out.
    residual : bool
        Also map the root-mean-square difference between the scan and the fitted signal.
    uncertainty : bool
        Also map the half-angle of each principal direction's 95% cone, in degrees. For "auto".
    progress : callable
        Called with the fraction done and the stage's name. Raise `Cancelled` in it to stop.
    strength : float
        More removes more: 1 is the automatic choice, and 0 gives the "wls" fit.
    noise : float
        The noise's standard deviation, in the signal's unit. By default it is measured.
    noise_map : Volume or array
        The same for each voxel.
    untrained : bool
        For "auto": leave out the trained network.
    project : bool
        For the plain fits: move each tensor that is not positive definite to the nearest that is.
    published : bool
        For "variational", like the options below: use the paper's own energy.
    smoothing : float
        The weight of the spatial term. By default it follows the noise.
    loss : {"lorentzian", "huber", "quadratic", "exponential"}
        How a residual of the signal is penalized.
    penalty : {"hypersurface", "tikhonov", "tv", "perona-malik"}
        How a difference between neighbours is penalized.
    edge_scale : float
        The difference, in noise levels, from which the penalty sees an edge.
    iterations : int
        The most steps to take.
    tolerance : float
        Stop when a step lowers the energy by less than this part of what all steps have.

    Returns
    -------
    TensorField
        In RAS and mm²/s, zero outside the mask. ``record.maps`` holds "s0", with "auto" also
        "noise", and "residual" and "uncertainty" on request.

    References
    ----------
    .. [1] Basser PJ, Mattiello J, LeBihan D. Estimation of the effective self-diffusion tensor
           from the NMR spin echo. Journal of Magnetic Resonance B 103:247–254, 1994.
    .. [2] Tschumperlé D, Deriche R. Variational frameworks for DT-MRI estimation, regularization
           and visualization. ICCV 2003.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> scan = dtr.simulate(dtr.phantom("ring", shape=(16, 16, 8)), gradients=6, snr=8)
    >>> dtr.fit(scan, method="wls").record.figures["non_positive"] > 100
    True
    >>> dtr.fit(scan).record.figures["non_positive"]
    0
    """
    arguments = dict(locals())
    require_kind("fit", dwi, DWI)
    chosen = find_method("fit", method)
    options = checked_options(chosen, given_options(chosen, arguments), dwi.grid)
    cones_asked(chosen, options, uncertainty)
    report = Progress(progress, "Fitting tensors")
    report(0)
    require_determined(dwi.gradients)
    warn_if_uneven(dwi.gradients)
    scan = Scan(dwi, domain_of(dwi, mask))
    warn_of_signal(dwi, scan.domain)
    if chosen.name == "auto" and (warning := misalignment(dwi, scan.domain.mask)):
        warn(warning)
    tensors = fit_scan(scan, chosen, options, report, residual=residual, uncertainty=uncertainty)
    warn_of_outcome(scan, tensors, mask)
    return tensors


def fit_scan(
    scan: Scan,
    method: Method,
    options: dict[str, Any],
    progress: Progress,
    *,
    residual: bool = False,
    uncertainty: bool = False,
) -> TensorField:
    """`fit`, once the input and the options have been checked."""
    outcome = method.load()(scan, progress, **options, **cones_asked(method, options, uncertainty))
    if residual:
        outcome.maps["residual"] = linear.residual(scan, outcome.tensors, outcome.maps["s0"])
    progress(1)
    return _field(outcome, scan.domain, method, options, scan.dwi)


def regularize(
    tensors: TensorField,
    *,
    method: str = "auto",
    mask: Mask = None,
    uncertainty: bool = False,
    progress: ProgressCallback | None = None,
    strength: float | None = None,
    tensor_noise: float | None = None,
    noise_map: Volume | np.ndarray | None = None,
    untrained: bool | None = None,
    published: bool | None = None,
    attachment: float | None = None,
    direction_energy: str | None = None,
    exponent: int | None = None,
    keep_swapped: bool | None = None,
    iterations: int | None = None,
    tolerance: float | None = None,
    diffusion_time: float | None = None,
    time_step: float | None = None,
    fa_edge: float | None = None,
    edge_slope: float | None = None,
    fa_blur: float | None = None,
    debias: bool | None = None,
    penalty: str | None = None,
    edge_scale: float | None = None,
    unaligned: bool | None = None,
    smooth_eigenvalues: bool | None = None,
    **unknown: Never,
) -> TensorField:
    """Take the noise out of a tensor field.

    An option left at None has its default, and one that the method lacks is refused.

    Parameters
    ----------
    tensors : TensorField
        The noisy field.
    method : str
        "auto"; "coulon", or its halves "directions" and "eigenvalues" [1]_; or one of the matrix
        flows "spd", "orthogonal", "isospectral" and "spectral" [2]_.
    mask, uncertainty, progress, untrained
        As in `fit`.
    strength : float
        More removes more: 1 is the automatic choice, and 0 changes nothing.
    tensor_noise : float
        The noise's standard deviation in a diagonal component, in mm²/s. By default it is measured.
    noise_map : Volume or array
        The same for each voxel.
    published : bool
        Use the paper's own model, values and scheme.
    attachment : float
        The weight that holds the result to the input; less smooths more.
    direction_energy : {"phi", "tv"}
        What Coulon's directions minimize.
    exponent : int
        m of the Φ-function. More keeps sharper turns.
    keep_swapped : bool
        Do not repair voxels whose first two axes the noise has swapped.
    iterations, tolerance, penalty, edge_scale
        As in `fit`, for the flows.
    diffusion_time, time_step : float
        How long Coulon's eigenvalues diffuse, in voxels², and in what steps.
    fa_edge, edge_slope, fa_blur : float
        The slope of FA at which that diffusion is halved, how abruptly, and FA's blur in voxels.
    debias : bool
        Remove the false anisotropy that noise leaves in sorted eigenvalues.
    unaligned, smooth_eigenvalues : bool
        For "orthogonal": leave out the alignment of signs, or smooth the eigenvalues too.

    Returns
    -------
    TensorField
        In RAS and mm²/s. Tensors outside the mask are as they came.

    References
    ----------
    .. [1] Coulon O, Alexander DC, Arridge S. Diffusion tensor magnetic resonance image
           regularization. Medical Image Analysis 8(1):47–67, 2004.
    .. [2] Chefd'hotel C, Tschumperlé D, Deriche R, Faugeras O. Constrained flows of matrix-valued
           functions: application to diffusion tensor regularization. ECCV 2002.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> truth = dtr.phantom("ring", shape=(16, 16, 8))
    >>> noisy = dtr.fit(dtr.simulate(truth), method="wls")
    >>> errors = [abs(t.components - truth.components) for t in (noisy, dtr.regularize(noisy))]
    >>> bool(errors[1].mean() < errors[0].mean() / 2)
    True
    """
    arguments = dict(locals())
    require_kind("regularize", tensors, TensorField)
    chosen = find_method("regularize", method)
    options = checked_options(chosen, given_options(chosen, arguments), tensors.grid)
    extra = cones_asked(chosen, options, uncertainty)
    report = Progress(progress, "Regularizing")
    report(0)
    domain = domain_of(tensors, mask)
    given = domain.gather(tensors.components)
    if options["strength"] == 0:
        outcome = Outcome(given)
    else:
        outcome = chosen.load()(given, domain, report, **options, **extra)
    report(1)
    return _field(outcome, domain, chosen, options, tensors)


def cones_asked(method: Method, options: Mapping[str, Any], uncertainty: bool) -> dict[str, bool]:
    """The keyword that asks a method for its cones. They hold for auto's own estimate alone."""
    if not uncertainty:
        return {}
    if method.name != "auto" or options.get("untrained") or options.get("strength", 1) != 1:
        raise InputError(
            "The uncertainty comes from the trained network of the method auto, at strength 1. "
            "Leave out method, strength and untrained, or leave out uncertainty."
        )
    return {"uncertainty": True}


def _field(
    outcome: Outcome,
    domain: Domain,
    method: Method,
    options: dict[str, Any],
    source: DWI | TensorField,
) -> TensorField:
    figures: dict[str, Any] = {
        "voxels": domain.count,
        "non_positive": non_positive(outcome.tensors).sum(),
    }
    figures[RECIPE] = recipe_after(source.record, method, options)
    outside = source.components if isinstance(source, TensorField) else None
    made = {name: Volume(domain.grid, domain.scatter(row)) for name, row in outcome.maps.items()}
    record = make_record(method, options | outcome.chosen, figures | outcome.figures, made)
    return TensorField(domain.grid, domain.scatter(outcome.tensors, outside), domain.mask, record)


def maps(
    tensors: TensorField,
    *,
    names: str | Iterable[str] | None = None,
    mask: Mask = None,
    progress: ProgressCallback | None = None,
) -> dict[str, Volume]:
    """Scalar maps, eigenvectors and colour FA of a tensor field.

    Parameters
    ----------
    tensors : TensorField
        The field to map.
    names : str or list of str
        Any of fa, md, trace, determinant, ra, mode, linear, planar, spherical, l1, l2, l3, ad,
        rd, v1, v2, v3 and color. All by default.
    mask, progress
        As in `fit`.

    Returns
    -------
    dict of Volume
        By name, zero outside the mask. Diffusivities are in mm²/s, eigenvectors (i, j, k, 3) in
        RAS, and colour is uint8 with red for left-right.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> round(float(dtr.maps(dtr.phantom("ring"), names="fa")["fa"].data.max()), 2)
    0.87
    """
    require_kind("maps", tensors, TensorField)
    wanted = list(MAP_NAMES) if names is None else [names] if isinstance(names, str) else [*names]
    if unknown := [name for name in wanted if name not in MAP_NAMES]:
        raise InputError(f"There is no map {unknown[0]!r}; choose from {', '.join(MAP_NAMES)}.")
    report = Progress(progress, "Making maps")
    report(0)
    domain = domain_of(tensors, mask)
    made = {}
    for name, values in compute_maps(domain.gather(tensors.components), wanted):
        made[name] = Volume(tensors.grid, domain.scatter(values), Record("maps", name))
        report(len(made) / len(wanted))
    return made
