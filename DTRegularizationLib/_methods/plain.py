"""The plain fits and the maps."""

from __future__ import annotations

from .common import BASSER_1994, TSCHUMPERLE_2003
from .declaration import Method, Option

PROJECT = Option(
    "project",
    "bool",
    False,
    "Move each tensor that is not positive definite to the nearest one that is.",
)

MAP_NAMES = {
    "fa": "fractional anisotropy",
    "md": "mean diffusivity",
    "trace": "trace",
    "determinant": "determinant",
    "ra": "relative anisotropy",
    "mode": "mode",
    "linear": "Westin's linear measure",
    "planar": "Westin's planar measure",
    "spherical": "Westin's spherical measure",
    "l1": "largest eigenvalue",
    "l2": "middle eigenvalue",
    "l3": "smallest eigenvalue",
    "ad": "axial diffusivity",
    "rd": "radial diffusivity",
    "v1": "first eigenvector",
    "v2": "second eigenvector",
    "v3": "third eigenvector",
    "color": "colour FA",
}

METHODS = (
    Method(
        "fit",
        "direct",
        "The exact solution for six directions, by the dual basis.",
        "_estimation.linear:direct",
        (PROJECT,),
        "Tensors were computed from six directions by the dual tensor basis (Tschumperlé and "
        "Deriche 2003).",
        (TSCHUMPERLE_2003,),
    ),
    Method(
        "fit",
        "ols",
        "Ordinary least squares on the log signal.",
        "_estimation.linear:ols",
        (PROJECT,),
        "Tensors were fitted to the log signal by ordinary least squares (Basser et al. 1994).",
        (BASSER_1994,),
    ),
    Method(
        "fit",
        "wls",
        "Weighted least squares on the log signal: the usual plain fit.",
        "_estimation.linear:wls",
        (PROJECT,),
        "Tensors were fitted to the log signal by weighted least squares (Basser et al. 1994).",
        (BASSER_1994,),
    ),
)
