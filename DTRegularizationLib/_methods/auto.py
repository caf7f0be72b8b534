"""The self-tuning default."""

from __future__ import annotations

from .common import NOISE, NOISE_MAP, STRENGTH, TENSOR_NOISE
from .declaration import Method, Option

UNTRAINED = Option(
    "untrained",
    "bool",
    False,
    "Leave out the trained network, so that nothing but this scan shapes the result.",
)
NETWORK_PROSE = (
    "A small convolutional network, trained on simulations and on scans of other people, "
    "then corrected the filtered tensors."
)
_PRIOR = (
    "Patches of 3×3×3 voxels were Wiener-filtered with Gaussian priors learned from the same "
    "data (after Yu et al. 2012), and the tensors were kept positive definite."
)
_REFERENCES = (
    "Yu G, Sapiro G, Mallat S. Solving inverse problems with piecewise linear estimators: from "
    "Gaussian mixture models to structured sparsity. IEEE Transactions on Image Processing "
    "21(5):2481–2499, 2012.",
)

METHODS = (
    Method(
        "fit",
        "auto",
        "Learns the noise and the anatomy from the scan itself. Nothing to tune.",
        "_auto.estimator:fit",
        (STRENGTH, NOISE, NOISE_MAP, UNTRAINED),
        "Tensors and their noise covariance were estimated by weighted least squares on the log "
        f"signal, allowing for the noise floor and outliers. {_PRIOR}",
        _REFERENCES,
    ),
    Method(
        "regularize",
        "auto",
        "Learns the noise and the anatomy from the tensors themselves. Nothing to tune.",
        "_auto.estimator:regularize",
        (STRENGTH, TENSOR_NOISE, NOISE_MAP, UNTRAINED),
        f"The tensors were denoised as follows. {_PRIOR}",
        _REFERENCES,
    ),
)
