"""Fit tensors, regularize them, and make their maps."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._errors import InputError, warn
from .._estimation import linear
from .._estimation.scan import Scan, require_determined, warn_if_uneven
from .._maps import compute_maps
from .._methods import Method, find_method
from .._methods.plain import MAP_NAMES
from .._numerics.domain import Domain
from .._numerics.eigen import non_positive
from .._numerics.outcome import Outcome
from .._progress import Progress, ProgressCallback
from .._volumes import DWI, Record, TensorField, Volume
from .common import Mask, checked_options, domain_of, make_record, require_kind
from .correction import misalignment


def fit(
    dwi: DWI,
    *,
    method: str = "auto",
    mask: Mask = None,
    residual: bool = False,
    uncertainty: bool = False,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> TensorField:
    """Estimate tensors from a diffusion-weighted scan.

    Parameters
    ----------
    method
        "auto", "direct", "ols", "wls" or "variational".
    mask
        A label `Volume` on any grid, an array on the scan's, or "none" for every voxel.
        By default the background is found and left out.
    residual
        Also map the root-mean-square difference between the scan and the fitted signal.
    progress
        Called with the fraction done and the stage's name. Raise `Cancelled` in it to stop.
    options
        The method's own options, such as ``strength``.

    Returns
    -------
    Tensors in RAS and mm²/s, zero outside the mask. ``record.maps`` holds "s0", and
    ``record.figures["non_positive"]`` counts the tensors that are not positive definite.
    """
    require_kind("fit", dwi, DWI)
    chosen = find_method("fit", method)
    options = checked_options(chosen, options, dwi.grid)
    extra = cones_asked(chosen, options, uncertainty)
    require_determined(dwi.gradients)
    warn_if_uneven(dwi.gradients)
    report = Progress(progress, "Fitting tensors")
    report(0)
    scan = Scan(dwi, domain_of(dwi, mask))
    if chosen.name == "auto" and (warning := misalignment(dwi, scan.domain.mask)):
        warn(warning)
    outcome = chosen.load()(scan, report, **options, **extra)
    if residual:
        outcome.maps["residual"] = linear.residual(scan, outcome.tensors, outcome.maps["s0"])
    report(1)
    return _field(outcome, scan.domain, chosen, options, None)


def regularize(
    tensors: TensorField,
    *,
    method: str = "auto",
    mask: Mask = None,
    uncertainty: bool = False,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> TensorField:
    """Take the noise out of a tensor field.

    Parameters
    ----------
    method
        "auto", "coulon", "directions", "eigenvalues", "spd", "orthogonal", "isospectral" or
        "spectral".
    mask, progress, options
        As in `fit`.

    Returns
    -------
    Tensors in RAS and mm²/s. Those outside the mask are as they came.
    """
    require_kind("regularize", tensors, TensorField)
    chosen = find_method("regularize", method)
    options = checked_options(chosen, options, tensors.grid)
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
    return _field(outcome, domain, chosen, options, tensors.components)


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
    outside: np.ndarray | None,
) -> TensorField:
    figures = {"voxels": domain.count, "non_positive": non_positive(outcome.tensors).sum()}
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
    names
        Any of fa, md, trace, determinant, ra, mode, linear, planar, spherical, l1, l2, l3, ad,
        rd, v1, v2, v3 and color. All by default.
    mask, progress
        As in `fit`.

    Returns
    -------
    Volumes by name, zero outside the mask. Diffusivities are in mm²/s, eigenvectors
    (i, j, k, 3) in RAS, and colour is uint8 with red for left-right.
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
