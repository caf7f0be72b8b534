"""How noisy a scan or a tensor field is, found from the data alone."""

from __future__ import annotations

import numpy as np

from .._estimation.linear import least_squares
from .._estimation.scan import Scan
from .._numerics.domain import Domain
from .._progress import SILENT, Progress
from .measurement import given_noise
from .scan import ScanNoise, usable_voxels
from .tensors import TensorNoise, holds_data

__all__ = ["given_noise", "signal_noise", "tensor_noise"]


def tensor_noise(tensors: np.ndarray, domain: Domain) -> float:
    """The typical standard deviation, mm²/s, of the noise in tensor rows (6, n).

    It is that of one coordinate in an orthonormal basis, so the expected squared Frobenius error
    is six times its square. It is 0 without noise, or with too few voxels to tell.
    """
    if not holds_data(tensors).any():
        return 0.0
    noise = TensorNoise(tensors, domain)
    return noise.typical * noise.lattice.unit


def signal_noise(scan: Scan, progress: Progress = SILENT) -> np.ndarray:
    """The standard deviation (n,) of the noise in each voxel, in the signal's unit.

    It is that of the real and of the imaginary part. It is about 0 without noise, and 0 with too
    few voxels to tell.
    """
    plain = least_squares(scan, weighted=True, progress=progress.part(0, 0.2))
    usable = usable_voxels(plain)
    if usable.any():
        noise = ScanNoise(scan, plain, usable)
        if spectrum := noise.estimate(progress.part(0.2, 1)):
            deviation = np.sqrt(spectrum.variance) * np.exp(noise.log_unit)
            return noise.lattice.on_domain(deviation, np.median(deviation))
    return np.zeros(scan.domain.count, np.float32)
