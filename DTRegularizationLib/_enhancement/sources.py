"""The field that the flow starts from: of tensors, a scan, harmonics or an earlier field."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import InputError
from .._estimation.linear import least_squares
from .._estimation.scan import Scan
from .._numerics.memory import require_memory
from .._progress import Progress
from .._volumes import OrientationField
from .._volumes.domain import Domain
from .._volumes.orientations import HARMONIC_ORDERS
from . import bases, deconvolution, distributions, lifting
from .evidence import Evidence
from .sphere import Sphere
from .tuning import LiftedTensors

_ORIENTATIONS, _SHARPENING = "162", 2.0
_CONSTRAINED_ORIENTATIONS = 642  # Where the deconvolution looks for negative values.
_LARGEST_TENSOR = 1e6  # mm²/s: far above any tissue, and no product overflows.
# Besides the field: the links, peaks and scratch rows of each voxel in the mask, and the peaks
# and harmonics of each voxel of the grid.
_MASK_BYTES, _GRID_BYTES = 600, 220


@dataclass
class Start:
    """Rows (d, n) on a sphere, and what is known of them.

    Attributes
    ----------
    sharpening
        The power of lifted tensors, or None for fiber distributions.
    tensors
        Rows (6, n): those that were lifted, or that were fitted to the deconvolved scan.
    """

    domain: Domain
    sphere: Sphere
    values: np.ndarray
    sharpening: float | None = None
    tensors: np.ndarray | None = None
    figures: dict[str, Any] = field(default_factory=dict)

    def evidence(self, noise: float | None, strength: float) -> Evidence:
        """What guides the flow and the search for peaks."""
        if self.sharpening is None or self.tensors is None:
            return distributions.Distributions(self.values, self.sphere, self.domain)
        return LiftedTensors(self.tensors, self.domain, self.sharpening, noise, strength)


def from_tensors(components: np.ndarray, domain: Domain, options: dict[str, Any]) -> Start:
    """Lift the tensors of an array (i, j, k, 6)."""
    orientations, sharpening = _orientations(domain, options), options["sharpening"] or _SHARPENING
    tensors = np.clip(domain.gather(components), -_LARGEST_TENSOR, _LARGEST_TENSOR)
    sphere = Sphere(lifting.directions_for(tensors, domain, orientations))
    values = lifting.lift(tensors, sphere.directions, sharpening)
    return Start(domain, sphere, values, sharpening, tensors, {"source": "tensors"})


def from_scan(scan: Scan, options: dict[str, Any], progress: Progress) -> Start:
    """Deconvolve a scan with its own response."""
    domain, orientations = scan.domain, _orientations(scan.domain, options)
    fit = least_squares(scan, weighted=True, progress=progress.part(0, 0.1))
    tensors = np.clip(fit[:6], -_LARGEST_TENSOR, _LARGEST_TENSOR)
    responses = deconvolution.estimate_responses(scan, tensors)
    constraints = lifting.directions_for(tensors, domain, _CONSTRAINED_ORIENTATIONS)
    found = deconvolution.deconvolve(scan, fit, responses, constraints, progress.part(0.1, 1))
    sphere, values = distributions.sample(found, deconvolution.ORDER, domain, orientations)
    np.minimum(values, lifting.LARGEST_VALUE, out=values)
    described = [each.describe(scan.gradients) for each in responses]
    return Start(domain, sphere, values, None, tensors, {"source": "scan", "response": described})


def from_harmonics(
    data: np.ndarray, frame: np.ndarray, domain: Domain, options: dict[str, Any]
) -> Start:
    """Sample harmonics (i, j, k, c), whose frame has the RAS axes that are the columns given."""
    order, orientations = HARMONIC_ORDERS[data.shape[3]], _orientations(domain, options)
    stored = _finite(domain.gather(data), "The harmonics hold")
    bases.check_basis(stored, order, options["basis"])
    to_world = bases.turning(frame, order) @ bases.to_our_basis(options["basis"] or "", order)
    coefficients = to_world.astype(np.float32) @ stored
    sphere, values = distributions.sample(coefficients, order, domain, orientations)
    return Start(domain, sphere, values, figures={"source": "harmonics"})


def from_field(source: OrientationField, domain: Domain, options: dict[str, Any]) -> Start:
    """Copy the part of a field that lies in a domain."""
    sphere = Sphere(source.directions)
    orientations = len(sphere.vertices)
    for name, held in (("orientations", orientations), ("sharpening", source.sharpening)):
        if options[name] is not None and float(options[name]) != held:
            raise InputError(
                f"The option {name} is {options[name]}, but the orientation field was lifted with "
                f"{held:g}. Leave it out, or enhance the tensors."
            )
    covered = Domain(source.grid, source.mask)
    kept = covered.gather(domain.mask) > 0
    if not kept.any():
        raise InputError("The mask misses the orientation field; give one that covers part of it.")
    domain = Domain(source.grid, domain.mask & covered.mask)
    _require_room(domain, orientations)
    values = np.ascontiguousarray(source.values.compress(kept, axis=1), np.float32)
    start = Start(domain, sphere, _finite(values, "The orientation field holds"))
    start.figures["source"] = "field"
    if not source.distribution:
        start.sharpening = source.sharpening
        start.tensors = lifting.fit_tensors(values, sphere, source.sharpening)
    return start


def _finite(values: np.ndarray, subject: str) -> np.ndarray:
    if not -lifting.LARGEST_VALUE * 2 < values.min() <= values.max() < lifting.LARGEST_VALUE * 2:
        raise InputError(
            f"{subject} NaN, infinity or values beyond 10¹⁵; expected finite ones. Mask them out, "
            "or make the input again."
        )
    return values


def _orientations(domain: Domain, options: dict[str, Any]) -> int:
    orientations = int(options["orientations"] or _ORIENTATIONS)
    _require_room(domain, orientations)
    return orientations


def _require_room(domain: Domain, orientations: int) -> None:
    require_memory(
        domain.count * (2 * orientations + _MASK_BYTES) + domain.mask.size * _GRID_BYTES,
        f"Enhancing {domain.count:,} voxels at {orientations} orientations",
        "Give a smaller mask, crop the volume, or choose fewer orientations.",
    )
