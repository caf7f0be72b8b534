"""ITK's text format for a linear transform, which Slicer and ANTs read too."""

from __future__ import annotations

import numpy as np

_FLIP = np.diag([-1.0, -1, 1, 1])  # between RAS and LPS


def transform_text(move: np.ndarray) -> str:
    """The file that moves an image by a 4×4 map of RAS. ITK stores its inverse, in LPS."""
    back = _FLIP @ np.linalg.inv(move) @ _FLIP
    numbers = " ".join(f"{value + 0:.9g}" for value in (*back[:3, :3].ravel(), *back[:3, 3]))
    return (
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        f"Parameters: {numbers}\nFixedParameters: 0 0 0\n"
    )
