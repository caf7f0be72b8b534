"""Other programs' spherical harmonics, in the terms of `sphere.harmonics`."""

from __future__ import annotations

import numpy as np

from .._errors import InputError, warn
from .._methods.fibers import BASES
from .sphere import degrees_of, harmonics, icosahedral

_TRIED_VOXELS = 2000
# A deconvolved distribution has under a tenth of its mass below zero, and a misread one several
# times as much. Both must hold before another basis is suspected.
_MOST_NEGATIVE, _TIMES_WORSE = 0.05, 2.0


def to_our_basis(basis: str, order: int) -> np.ndarray:
    """The matrix (c, c) from coefficients in one of `BASES` to ours, in the same frame."""
    degrees = degrees_of(order)
    columns = np.arange(len(degrees))
    m = columns - degrees * (degrees + 1) // 2
    if basis.startswith("descoteaux07"):
        # The cosines stand where we have the sines. Without `legacy`, the odd ones change sign.
        signs = np.where((m < 0) & (m % 2 == 1) & (basis != "descoteaux07"), -1.0, 1.0)
        return np.eye(len(m))[:, columns - 2 * m] * signs
    # With `legacy`, the functions lack the factor √2 that makes them orthonormal.
    return np.diag(np.where((m != 0) & (basis == "tournier07"), 0.5**0.5, 1.0))


def turning(frame: np.ndarray, order: int) -> np.ndarray:
    """The matrix (c, c) from harmonics in a frame, whose columns are its axes in RAS, to RAS."""
    directions = icosahedral(642)
    return np.linalg.pinv(harmonics(directions, order)) @ harmonics(directions @ frame, order)


def check_basis(coefficients: np.ndarray, order: int, basis: str | None) -> None:
    """Object if harmonics (c, n) are far more negative in this basis than in another.

    A basis that the user named gets a warning. None, which is MRtrix's, gets a refusal.
    """
    tried = coefficients[:, :: -(-coefficients.shape[1] // _TRIED_VOXELS)].astype(float)
    sampled = harmonics(icosahedral(162), order)
    negative = {}
    for name in BASES:
        values = sampled @ to_our_basis(name, order) @ tried
        negative[name] = -np.minimum(values, 0).sum() / max(np.abs(values).sum(), 1e-300)
    # Scaling down most terms makes any function less negative, so that basis proves nothing.
    best = min((name for name in BASES if name != "tournier07"), key=negative.__getitem__)
    own = negative[basis or BASES[0]]
    if own > max(_MOST_NEGATIVE, _TIMES_WORSE * negative[best]):
        text = (
            f"In the basis {basis or BASES[0]}, {own:.0%} of the harmonics' mass is negative, "
            f"against {negative[best]:.0%} in {best}; a fiber distribution has next to none. "
        )
        if basis is None:
            raise InputError(text + f"Name the basis, as in --basis {best}.")
        warn(text + "Check the basis, since a wrong one gives wrong directions.")
