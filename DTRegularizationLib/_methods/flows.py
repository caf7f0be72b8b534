"""The regularizers and the estimator of the papers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .common import (
    CHEFDHOTEL_2002,
    COULON_2004,
    NOISE,
    NOISE_MAP,
    STRENGTH,
    TENSOR_NOISE,
    TSCHUMPERLE_2003,
)
from .declaration import Option
from .published import PUBLISHED, TIME_STEP, PaperMethod

FEHRENBACH_2014 = (
    "Fehrenbach J, Mirebeau JM. Sparse non-negative stencils for anisotropic diffusion. "
    "Journal of Mathematical Imaging and Vision 49(1):123–147, 2014."
)

ATTACHMENT = Option(
    "attachment",
    "float",
    None,
    "Weight that holds the result to the input; less smooths more. Follows the noise if not given.",
    minimum=0,
)
PENALTY = Option(
    "penalty",
    "choice",
    "hypersurface",
    "How a difference between neighbours is penalized. All but tikhonov keep edges.",
    choices=("hypersurface", "tikhonov", "tv", "perona-malik"),
)
EDGE_SCALE = Option(
    "edge_scale",
    "float",
    1.0,
    "Difference between neighbours from which the penalty treats it as an edge. With published, it "
    "is in typical diffusivities.",
    unit="noise levels",
    minimum=0.01,
    maximum=1000,
)
ITERATIONS = Option("iterations", "int", 300, "The most steps to take.", minimum=1, maximum=100_000)
TOLERANCE = Option(
    "tolerance",
    "float",
    0.002,
    "Stop when a step lowers the energy by less than this part of what all steps have; 0 never.",
    minimum=0,
    maximum=1,
)
DIRECTION_ENERGY = Option(
    "direction_energy",
    "choice",
    "phi",
    "What the directions minimize: the FA-weighted Φ-function, or their total variation.",
    choices=("phi", "tv"),
)
EXPONENT = Option(
    "exponent",
    "int",
    3,
    "m in the Φ-function's conductance, cos²ᵐ of the angle between neighbours. More keeps edges.",
    minimum=0,
    maximum=15,
)
KEEP_SWAPPED = Option(
    "keep_swapped",
    "bool",
    False,
    "Do not repair the voxels whose first two axes the noise has swapped.",
)
DIFFUSION_TIME = Option(
    "diffusion_time",
    "float",
    None,
    "How long the eigenvalues diffuse. Follows the noise if not given.",
    unit="voxels²",
    minimum=0,
    maximum=1000,
)
FA_EDGE = Option(
    "fa_edge",
    "float",
    0.1,
    "Slope of FA at which the eigenvalues' diffusion is halved. Less keeps more edges.",
    unit="FA per voxel",
    minimum=0.001,
    maximum=1,
)
EDGE_SLOPE = Option(
    "edge_slope",
    "float",
    None,
    "Coulon's K: how abruptly the eigenvalues' diffusion stops at fa_edge. By default 3 / fa_edge.",
    unit="voxels per FA",
    minimum=0.001,
    maximum=100_000,
)
FA_BLUR = Option(
    "fa_blur",
    "float",
    None,
    "Coulon's σ: how much FA is blurred before its slope is taken. By default 0.71.",
    unit="voxels",
    minimum=0,
    maximum=10,
)
UNALIGNED = Option(
    "unaligned",
    "bool",
    False,
    "Run the published flow without aligning the eigenvectors' signs, to see it fail.",
)
DEBIAS = Option(
    "debias", "bool", False, "Remove the false anisotropy that noise leaves in sorted eigenvalues."
)
SMOOTH_EIGENVALUES = Option(
    "smooth_eigenvalues", "bool", False, "Diffuse the eigenvalues too, keeping their edges."
)
SMOOTHING = Option(
    "smoothing",
    "float",
    None,
    "Weight of the spatial term against the signal. Follows the noise if not given.",
    minimum=0,
    maximum=10_000,
)
LOSS = Option(
    "loss",
    "choice",
    "lorentzian",
    "How a residual of the signal is penalized. Lorentzian and huber resist outliers.",
    choices=("lorentzian", "huber", "quadratic", "exponential"),
)

_STOP = (ITERATIONS, TOLERANCE)
_NOISE = (TENSOR_NOISE, NOISE_MAP)
_DIRECTIONS = (ATTACHMENT, DIRECTION_ENERGY, EXPONENT, KEEP_SWAPPED, *_STOP)
_DIFFUSION = (DIFFUSION_TIME, TIME_STEP, FA_EDGE, EDGE_SLOPE, FA_BLUR, DEBIAS)
_FLOW = (STRENGTH, PUBLISHED, ATTACHMENT, PENALTY, EDGE_SCALE, *_STOP, *_NOISE)

# Coulon et al., sections 4.1.1 and 4.1.2. Their λ depends on the energy, and is in `coulon`.
_PAPER_DIRECTIONS = {"keep_swapped": True}
_PAPER_DIFFUSION = {"diffusion_time": 8.0, "time_step": 0.2}
_NOISE_ADDITIONS = ("tensor_noise", "noise_map", "debias")


def _method(
    task: str,
    name: str,
    summary: str,
    function: str,
    options: tuple[Option, ...],
    prose: str,
    references: tuple[str, ...],
    **paper: Any,
) -> PaperMethod:
    """A method whose prose holds for the published form too, unless that has its own."""
    paper.setdefault("paper_prose", prose.removesuffix(".") + ", in the form that was published.")
    paper.setdefault("additions", ("noise_map", "debias"))
    return PaperMethod(task, name, summary, function, options, prose, references, **paper)


METHODS = (
    _method(
        "regularize",
        "coulon",
        "Restore the principal directions, then smooth the eigenvalues along them.",
        "_regularization.coulon:coulon",
        (STRENGTH, PUBLISHED, *_DIRECTIONS, *_DIFFUSION, *_NOISE),
        "Principal directions were restored by variational regularization, and eigenvalues were "
        "then smoothed by anisotropic diffusion (Coulon et al. 2004) on a non-negative stencil "
        "(Fehrenbach and Mirebeau 2014).",
        (COULON_2004, FEHRENBACH_2014),
        paper_values=_PAPER_DIRECTIONS | _PAPER_DIFFUSION,
        paper_prose="Principal directions were restored by variational regularization, and "
        "eigenvalues were then smoothed by anisotropic diffusion, as published by Coulon et al. "
        "(2004).",
        additions=_NOISE_ADDITIONS,
    ),
    _method(
        "regularize",
        "directions",
        "Restore the principal directions; keep the eigenvalues.",
        "_regularization.coulon:directions",
        (STRENGTH, PUBLISHED, *_DIRECTIONS, *_NOISE),
        "Principal directions were restored by variational regularization, and the tensors were "
        "reoriented with their eigenvalues unchanged (Coulon et al. 2004).",
        (COULON_2004,),
        paper_values=_PAPER_DIRECTIONS,
        additions=_NOISE_ADDITIONS,
    ),
    _method(
        "regularize",
        "eigenvalues",
        "Smooth the eigenvalues along the tissue; keep the directions.",
        "_regularization.coulon:eigenvalues",
        (STRENGTH, PUBLISHED, *_DIFFUSION, TENSOR_NOISE),
        "Eigenvalues were smoothed by anisotropic diffusion along the tissue (Coulon et al. 2004) "
        "on a non-negative stencil (Fehrenbach and Mirebeau 2014).",
        (COULON_2004, FEHRENBACH_2014),
        paper_values=_PAPER_DIFFUSION,
        paper_prose="Eigenvalues were smoothed by anisotropic diffusion along the tissue, as "
        "published by Coulon et al. (2004).",
        additions=_NOISE_ADDITIONS,
    ),
    _method(
        "regularize",
        "spd",
        "Smooth whole tensors, which stay positive definite.",
        "_regularization.flows:spd",
        # Its first steps flatten the wildest tensors, and gain far more than the later ones.
        tuple(replace(each, default=1e-4) if each is TOLERANCE else each for each in _FLOW),
        "Tensors were regularized by a gradient flow constrained to positive-definite matrices "
        "(Chefd'hotel et al. 2002).",
        (CHEFDHOTEL_2002,),
    ),
    _method(
        "regularize",
        "orthogonal",
        "Smooth the frames of eigenvectors, and the eigenvalues on request.",
        "_regularization.flows:orthogonal",
        (
            STRENGTH,
            PUBLISHED,
            UNALIGNED,
            ATTACHMENT,
            replace(PENALTY, default="perona-malik"),
            replace(EDGE_SCALE, default=4.0),
            SMOOTH_EIGENVALUES,
            *_STOP,
            *_NOISE,
        ),
        "Eigenvector frames were regularized by a gradient flow constrained to orthogonal "
        "matrices, with local sign alignment (Chefd'hotel et al. 2002).",
        (CHEFDHOTEL_2002,),
        paper_values={"penalty": PENALTY.default, "edge_scale": EDGE_SCALE.default},
        paper_prose="Eigenvector frames were regularized by a gradient flow constrained to "
        "orthogonal matrices, as published by Chefd'hotel et al. (2002).",
        variants=("unaligned",),
    ),
    _method(
        "regularize",
        "isospectral",
        "Smooth the tensors' orientations; keep the eigenvalues.",
        "_regularization.flows:isospectral",
        _FLOW,
        "Tensor orientations were regularized by an isospectral flow, which keeps the eigenvalues "
        "(Chefd'hotel et al. 2002).",
        (CHEFDHOTEL_2002,),
    ),
    _method(
        "regularize",
        "spectral",
        "Smooth the orientations and the eigenvalues, each by its own flow.",
        "_regularization.flows:spectral",
        (*_FLOW, DEBIAS),
        "Tensor orientations were regularized by an isospectral flow, and eigenvalues by coupled "
        "diffusion (Chefd'hotel et al. 2002; Tschumperlé and Deriche 2003).",
        (CHEFDHOTEL_2002, TSCHUMPERLE_2003),
    ),
    _method(
        "fit",
        "variational",
        "Fit and smooth at once, resisting outliers; always positive definite.",
        "_variational.estimator:variational",
        (
            STRENGTH,
            PUBLISHED,
            SMOOTHING,
            LOSS,
            PENALTY,
            EDGE_SCALE,
            ITERATIONS,
            replace(TOLERANCE, default=0.02),
            NOISE,
            NOISE_MAP,
        ),
        "Positive-definite tensors were estimated by minimizing a noise-weighted loss on the log "
        "signal together with a spatial penalty (Tschumperlé and Deriche 2003).",
        (TSCHUMPERLE_2003,),
        paper_prose="Positive-definite tensors were estimated by minimizing a loss on the log "
        "signal together with a spatial penalty, as published by Tschumperlé and Deriche (2003).",
    ),
)
