"""One step in space, for one orientation.

`ahead` and `behind` hold six rows of neighbours each, and the other tuples a number for each link.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._numerics.primitives import (
    HALF,
    ONE,
    ZERO,
    Index,
    Value,
    as_index,
    exp,
    maximum,
    minimum,
    take,
)

# An exponent past which nothing flows. Larger ones would give denormals, which are slow.
CLOSED = np.float32(30)


def _six(values: np.ndarray, links: Any, i: Index, here: Value, weights: Any) -> Value:
    """The weighted sum of the differences along six links."""
    return (
        weights[0] * (take(values, as_index(links[0][i])) - here)
        + weights[1] * (take(values, as_index(links[1][i])) - here)
        + weights[2] * (take(values, as_index(links[2][i])) - here)
        + weights[3] * (take(values, as_index(links[3][i])) - here)
        + weights[4] * (take(values, as_index(links[4][i])) - here)
        + weights[5] * (take(values, as_index(links[5][i])) - here)
    )


def linear_step(i: Index, values: np.ndarray, ahead: Any, behind: Any, weights: Any) -> Any:
    """Creusen et al. (2011), Eq. 9, in space. The weights include the time step."""
    here = values[i]
    return (here + _six(values, ahead, i, here, weights) + _six(values, behind, i, here, weights),)


def conductance(i: Index, values: np.ndarray, ahead: Any, behind: Any, slopes: Any) -> Any:
    """Half of exp(−max(|A₃ᶠW|, |A₃ᵇW|)² / K²), from section 3. The slopes include 1/K."""
    here = values[i]
    forward, backward = _six(values, ahead, i, here, slopes), _six(values, behind, i, here, slopes)
    return (HALF * exp(-minimum(maximum(forward * forward, backward * backward), CLOSED)),)


def _flux(field: Any, here: Value, open_here: Value, other: Index, gate: Value) -> Value:
    change = take(field[0], other) - here
    slope = change * gate
    own = maximum(ONE - slope * slope, ZERO)
    return change * minimum(open_here + take(field[1], other), own)


def _fluxes(field: Any, links: Any, i: Index, weights: Any, gate: Value) -> Value:
    here, open_here = field[0][i], field[1][i]
    return (
        weights[0] * _flux(field, here, open_here, as_index(links[0][i]), gate)
        + weights[1] * _flux(field, here, open_here, as_index(links[1][i]), gate)
        + weights[2] * _flux(field, here, open_here, as_index(links[2][i]), gate)
        + weights[3] * _flux(field, here, open_here, as_index(links[3][i]), gate)
        + weights[4] * _flux(field, here, open_here, as_index(links[4][i]), gate)
        + weights[5] * _flux(field, here, open_here, as_index(links[5][i]), gate)
    )


def adaptive_step(i: Index, field: Any, ahead: Any, behind: Any, weights: Any, gates: Any) -> Any:
    """Eq. 12. `field` is the values and their `conductance`; a link shuts at a jump of 1/gate."""
    flow = _fluxes(field, ahead, i, weights, gates[i]) + _fluxes(
        field, behind, i, weights, gates[i]
    )
    return (field[0][i] + flow,)
