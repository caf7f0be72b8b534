"""How noisy a scan or a tensor field is, found from the data alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._estimation.scan import Scan
from .._progress import SILENT, Progress
from .._volumes.domain import Domain
from .measurement import given_noise
from .scan import ScanNoise, scan_regions
from .tensors import TensorNoise, tensor_regions

__all__ = ["given_noise", "noise_row", "signal_noise", "tensor_noise", "typical_noise"]


def tensor_noise(tensors: np.ndarray, domain: Domain) -> float:
    """The typical standard deviation, mm²/s, of the noise in tensor rows (6, n).

    It is that of one of the deviator's five coordinates in an orthonormal basis, in tissue.
    It is 0 without noise, or with too few voxels to tell.
    """
    return typical_noise(tensor_regions(tensors, domain))


def signal_noise(scan: Scan, plain: np.ndarray, progress: Progress = SILENT) -> np.ndarray:
    """The standard deviation (n,) of the noise in each voxel, in the signal's unit.

    It is that of the real and of the imaginary part. It is about 0 without noise, and 0 with too
    few voxels to tell. `plain` is the scan's weighted fit (7, n).
    """
    return noise_row(scan_regions(scan, plain, progress), scan.domain)


def typical_noise(regions: Sequence[ScanNoise | TensorNoise]) -> float:
    """The median noise of the first region, which is the tissue; 0 if there is none."""
    return float(np.median(regions[0].deviation)) * regions[0].unit if regions else 0.0


def noise_row(regions: Sequence[ScanNoise | TensorNoise], domain: Domain) -> np.ndarray:
    """The regions' noise (n,) over the domain, and the typical noise where there is no data."""
    row = np.full(domain.count, typical_noise(regions), np.float32)
    for region in regions:
        row[region.lattice.voxels] = region.deviation * np.float32(region.unit)
    return row
