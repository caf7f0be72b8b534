"""The correction of head motion and eddy currents."""

from __future__ import annotations

from .declaration import Method

CORRECTION = Method(
    "correct",
    "auto",
    "Aligns the volumes, turns the gradients, and mends dropped slices and changes of gain.",
    "_tasks.correction:correct",
    (),
    "Each volume's head pose and linear eddy-current distortion (Rohde et al. 2004) were estimated "
    "by affine registration, and kept as far as the data supported them. Volumes that had moved "
    "were resampled once with intensity modulation, and their gradients were rotated (Leemans and "
    "Jones 2009). Slices that had dropped out were replaced by a prediction, and changes of gain "
    "were evened out.",
    (
        "Rohde GK, Barnett AS, Basser PJ, Marenco S, Pierpaoli C. Comprehensive approach for "
        "correction of motion and distortion in diffusion-weighted MRI. Magnetic Resonance in "
        "Medicine 51(1):103–114, 2004.",
        "Leemans A, Jones DK. The B-matrix must be rotated when correcting for subject motion in "
        "DTI data. Magnetic Resonance in Medicine 61(6):1336–1349, 2009.",
    ),
)
