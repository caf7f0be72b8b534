"""What the flow and the search for peaks ask of the data before the flow."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from .._numerics.domain import Domain
from .sphere import Sphere


class Evidence(Protocol):
    """The answers of lifted tensors (`tuning`), or of fiber distributions (`distributions`).

    Attributes
    ----------
    least_height
        Of a peak, as a share of the range of its voxel's values.
    """

    domain: Domain
    least_height: float

    def choose(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options that depend on the data, such as time, d44 and contrast."""

    def local_contrast(self, chosen: dict[str, Any]) -> np.ndarray:
        """Perona and Malik's K (n,) in each voxel."""

    def finish(self, values: np.ndarray, sphere: Sphere, chosen: dict[str, Any]) -> None:
        """Change the rows (d, n) in place after the flow."""

    def strengths(
        self,
        voxels: np.ndarray,
        directions: np.ndarray,
        heights: np.ndarray,
        lowest: np.ndarray,
        means: np.ndarray,
    ) -> np.ndarray:
        """The lengths (m,) on FA's scale of maxima in `voxels`; 0 for one that is no fiber.

        Each has a direction (m, 3) in RAS, a height, and its voxel's lowest and mean value.
        """
