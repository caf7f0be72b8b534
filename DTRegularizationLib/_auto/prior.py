"""Filter a measurement with Gaussian priors that are learned from its own patches."""

from __future__ import annotations

import numpy as np

from .._noise.measurement import Measurement
from .._progress import Progress
from .classes import Classes
from .patches import Patches, learn_priors
from .wiener import Wiener

_VOXELS_PER_CLASS, _MOST_CLASSES = 3000, 14  # more classes cost time and gain next to nothing


def wiener_estimate(measurement: Measurement, strength: float, progress: Progress) -> np.ndarray:
    """The estimate (n, channels) of the truth (Yu, Sapiro and Mallat 2012).

    `strength` multiplies the noise's variance.
    """
    lattice = measurement.lattice
    field = lattice.extended(measurement.values)
    count = min(max(lattice.count // _VOXELS_PER_CLASS, 1), _MOST_CLASSES)
    progress(0.05)
    patches = Patches(lattice, field, Classes(lattice, field, count))
    progress(0.15)
    priors = learn_priors(patches, measurement, progress.part(0.15, 0.4))
    wiener = Wiener(priors, measurement, strength)
    progress(0.55)
    return wiener(patches, progress.part(0.55, 1))
