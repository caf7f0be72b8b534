"""The φ-functions that penalize the difference between two neighbouring voxels.

With s the difference over the voxels' distance and K the edge scale:

    hypersurface   K²·(√(1 + s²/K²) − 1)
    tikhonov       s²/2
    tv             K·(√(s² + ε²) − ε), with ε = K/10
    perona-malik   K²·(1 − exp(−s²/2K²))

Each is concave in s². So the parabola with curvature φ′(s)/s, the conductance, that touches φ at
s lies above it everywhere, and whatever lowers the parabolas lowers the energy.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from .._numerics.primitives import HALF, ONE, Value, exp
from .._volumes.domain import Domain

Penalty: TypeAlias = tuple[bool | None, float, float]
"""Along one voxel axis: whether φ is bounded, the conductance at 0, and s²/K² per difference².

The first is True or None. Those differ in type, so only one of the two formulas is compiled.
"""
Penalties: TypeAlias = tuple[Penalty, Penalty, Penalty]

_TV_SHARPNESS = 10.0  # K/ε: the corner of the total variation is rounded well within the noise.


def make_penalties(name: str, scale: float, domain: Domain) -> Penalties:
    """A φ-function with edge scale `scale` along each voxel axis, for kernels.

    Distances are in units of the finest voxel spacing.
    """
    # Tikhonov and total variation are the hypersurface's limits for a large and a small scale.
    gain = _TV_SHARPNESS if name == "tv" else 1.0
    steepness = 0.0 if name == "tikhonov" else (gain / scale) ** 2
    first, second, third = (
        (name == "perona-malik" or None, gain * weight, steepness * weight)
        for weight in domain.axis_weights
    )
    return first, second, third


def finest(penalties: Penalties) -> Penalty:
    """The φ-function along the axis whose spacing is the unit of length."""
    return max(penalties, key=lambda penalty: penalty[1])


def conductance(square: Value, penalty: Penalty) -> Value:
    """Kernel arithmetic: the flux per unit of difference, from the squared difference."""
    bounded, weight, steepness = penalty
    if bounded is not None:
        return weight * exp(square * (-HALF * steepness))
    return weight / np.sqrt(ONE + steepness * square)


def cost(square: Value, conducts: Value, penalty: Penalty) -> Value:
    """Kernel arithmetic: φ, from the squared difference and its `conductance`."""
    bounded, weight, steepness = penalty
    if bounded is not None:
        return (weight - conducts) * (ONE / steepness)
    return weight * square * conducts / (weight + conducts)
