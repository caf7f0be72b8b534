"""The self-tuning default."""

from __future__ import annotations

from .common import NOISE, NOISE_MAP, STRENGTH, TENSOR_NOISE
from .declaration import Method

_PRIOR = (
    "Patches of 3×3×3 voxels were Wiener-filtered with Gaussian priors learned from the same "
    "data (after Yu et al. 2012), and a correction was fitted by minimizing Stein's unbiased "
    "risk estimate (Blu and Luisier 2007). The anisotropic part of each tensor was then rescaled "
    "to offset the shrinkage of FA, and the tensors were kept positive definite."
)
_REFERENCES = (
    "Yu G, Sapiro G, Mallat S. Solving inverse problems with piecewise linear estimators: from "
    "Gaussian mixture models to structured sparsity. IEEE Transactions on Image Processing "
    "21(5):2481–2499, 2012.",
    "Blu T, Luisier F. The SURE-LET approach to image denoising. IEEE Transactions on Image "
    "Processing 16(11):2778–2786, 2007.",
)

METHODS = (
    Method(
        "fit",
        "auto",
        "Learns the noise and the anatomy from the scan itself. Nothing to tune.",
        "_auto.estimator:fit",
        (STRENGTH, NOISE, NOISE_MAP),
        "Tensors and their noise covariance were estimated by weighted least squares on the log "
        f"signal, allowing for Rician noise and outliers. {_PRIOR}",
        _REFERENCES,
    ),
    Method(
        "regularize",
        "auto",
        "Learns the noise and the anatomy from the tensors themselves. Nothing to tune.",
        "_auto.estimator:regularize",
        (STRENGTH, TENSOR_NOISE, NOISE_MAP),
        f"The tensors were denoised as follows. {_PRIOR}",
        _REFERENCES,
    ),
)
