"""Test a scan's gradient table for flipped and swapped axes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._estimation.coherence import coherence_gains
from .._estimation.scan import require_determined
from .._io.frames import cure_matrix, fsl_frame
from .._methods.reading import CURES
from .._progress import Progress, ProgressCallback
from .._volumes import DWI
from .common import Mask, domain_of, require_kind


@dataclass(frozen=True)
class GradientCheck:
    """What `check` found."""

    cure: str | None
    warning: str | None

    def __str__(self) -> str:
        return self.warning or "No flipped or swapped axes were found."


def check(
    dwi: DWI, *, mask: Mask = None, progress: ProgressCallback | None = None
) -> GradientCheck:
    """Test whether flipping or swapping the gradients' axes makes the fibers more coherent."""
    require_kind("check", dwi, DWI)
    require_determined(dwi.gradients)
    frame = fsl_frame(dwi.grid) if dwi.gradients.frame is None else dwi.gradients.frame
    changes = [frame @ cure_matrix(cure) @ np.linalg.inv(frame) for cure in CURES]
    gains = coherence_gains(dwi, domain_of(dwi, mask), changes, Progress(progress, "Checking"))
    cure, gain = max(zip(CURES, gains, strict=True), key=lambda pair: pair[1].ratio)
    if gain.ratio < 0.05 or gain.significance < 6:
        return GradientCheck(None, None)
    return GradientCheck(
        cure,
        f"The gradient table looks wrong: the fibers are {gain.ratio:.0%} more coherent with "
        f"--fix-gradients {cure}. Nothing was changed.",
    )
