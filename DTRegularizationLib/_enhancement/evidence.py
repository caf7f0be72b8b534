"""What the flow and the search for peaks ask of the data before the flow."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from .._volumes.domain import Domain
from .sphere import Sphere


class Maxima(NamedTuple):
    """Maxima (m,) of the field: their voxels, directions (m, 3) in RAS and heights.

    The last three describe all the values of each one's voxel.
    """

    voxels: np.ndarray
    directions: np.ndarray
    heights: np.ndarray
    lowest: np.ndarray
    means: np.ndarray
    highest: np.ndarray


class Evidence(Protocol):
    """The answers of lifted tensors (`tuning`), or of fiber distributions (`distributions`)."""

    domain: Domain

    def choose(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options that depend on the data, such as time, d44 and contrast."""

    def local_contrast(self, chosen: dict[str, Any]) -> np.ndarray:
        """Perona and Malik's K (n,) in each voxel."""

    def finish(self, values: np.ndarray, sphere: Sphere, chosen: dict[str, Any]) -> None:
        """Change the rows (d, n) in place after the flow."""

    def strengths(self, maxima: Maxima) -> np.ndarray:
        """The lengths (m,) of the peaks on FA's scale; 0 for a maximum that is no fiber."""
