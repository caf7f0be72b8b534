"""The correction of head motion, eddy currents and distortion."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .declaration import Method

CORRECTION = Method(
    "correct",
    "auto",
    "Aligns the volumes, turns the gradients, and mends dropped slices and changes of gain.",
    "_pipeline.correcting:correct",
    (),
    "Each volume's head pose and linear eddy-current distortion (Rohde et al. 2004) were estimated "
    "by affine registration, and kept as far as the data supported them. Volumes were resampled "
    "once with intensity modulation, and their gradients were rotated (Leemans and Jones 2009).",
    (
        "Rohde GK, Barnett AS, Basser PJ, Marenco S, Pierpaoli C. Comprehensive approach for "
        "correction of motion and distortion in diffusion-weighted MRI. Magnetic Resonance in "
        "Medicine 51(1):103–114, 2004.",
        "Leemans A, Jones DK. The B-matrix must be rotated when correcting for subject motion in "
        "DTI data. Magnetic Resonance in Medicine 61(6):1336–1349, 2009.",
    ),
)

_ANDERSSON = (
    "Andersson JLR, Skare S, Ashburner J. How to correct susceptibility distortions in spin-echo "
    "echo-planar images: application to diffusion tensor imaging. NeuroImage 20(2):870–888, 2003."
)
_BHUSHAN = (
    "Bhushan C, Haldar JP, Choi S, Joshi AA, Shattuck DW, Leahy RM. Co-registration and distortion "
    "correction of diffusion and anatomical images based on inverse contrast normalization. "
    "NeuroImage 115:269–280, 2015."
)


def geometry_prose(figures: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    """Sentences on the unwarping and placing that a correction did, each with its references."""
    source = figures.get("unwarped_by")
    sentences = [
        (
            source == "reverse",
            "Susceptibility distortion was estimated from images of opposite phase encodings "
            "(Andersson et al. 2003), and undone in that one resampling, with its Jacobian.",
            (_ANDERSSON,),
        ),
        (
            figures.get("reverse_joined"),
            "The runs of both encodings were joined, with each sample weighted by its Jacobian.",
            (),
        ),
        (
            "to_anatomy" in figures,
            "The data were aligned rigidly to an anatomical scan, which they were made to predict "
            "by regression, without further resampling.",
            (),
        ),
        (
            source == "anatomy",
            "Susceptibility distortion was estimated from that match, along the phase-encoding "
            "axis (after Bhushan et al. 2015), and undone with its Jacobian.",
            (_BHUSHAN,),
        ),
    ]
    return {text: references for is_done, text, references in sentences if is_done}
