"""Streamlines, enhancement and textures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .common import CREUSEN_2011, STRENGTH, TENSOR_NOISE, TSCHUMPERLE_2003
from .declaration import Method, Option
from .published import PUBLISHED, TIME_STEP, PaperMethod

BASSER_2000 = (
    "Basser PJ, Pajevic S, Pierpaoli C, Duda J, Aldroubi A. In vivo fiber tractography using "
    "DT-MRI data. Magnetic Resonance in Medicine 44(4):625–632, 2000."
)
TOURNIER_2007 = (
    "Tournier JD, Calamante F, Connelly A. Robust determination of the fibre orientation "
    "distribution in diffusion MRI: non-negativity constrained super-resolved spherical "
    "deconvolution. NeuroImage 35(4):1459–1472, 2007."
)

BASES = ("mrtrix", "descoteaux07", "descoteaux07-new", "tournier07", "tournier07-new")
"""Of spherical harmonics: MRtrix3's, then DIPY's, with `legacy` as by default and without."""

PLACES = ("seeds", "seed_points", "include", "exclude")
"""The options of tracking that lie in the template's space, if there is one."""

ENDS = Option(
    "start",
    "choice",
    None,
    "The end of a bundle at which its profile starts. By default the left, posterior or inferior.",
    choices=("left", "posterior", "inferior", "right", "anterior", "superior"),
)

_TRACKING = (
    Option("seeds", "labels", None, "Start fibers in this label map, not in all white matter."),
    Option("seed_points", "points", None, "Start fibers at these points.", unit="mm"),
    Option(
        "seed_count",
        "int",
        None,
        "About how many seeds to spread. By default one in each voxel, and at most 15,000 "
        "(200,000 with seeds or include).",
        minimum=1,
        maximum=100_000_000,
    ),
    Option(
        "seed_fa",
        "float",
        0.3,
        "Without seeds or seed points, start where FA (or a peak's strength) reaches this.",
        minimum=0,
        maximum=1,
    ),
    Option(
        "min_fa",
        "float",
        0.15,
        "Stop where FA (or the peak's strength) falls below this.",
        minimum=0,
        maximum=1,
    ),
    Option(
        "max_angle",
        "float",
        35.0,
        "Stop at a turn of more than this in one step.",
        unit="degrees",
        minimum=1,
        maximum=90,
    ),
    Option(
        "step",
        "float",
        None,
        "Distance between a fiber's points. By default half the shortest side of a voxel.",
        unit="mm",
        minimum=0.0001,
        maximum=100,
    ),
    Option(
        "min_length",
        "float",
        None,
        "Drop shorter fibers. By default five times the shortest side of a voxel.",
        unit="mm",
        minimum=0,
        maximum=10_000,
    ),
    Option(
        "max_length",
        "float",
        None,
        "Stop at this length. By default 1.5 times the diagonal of the box around the mask.",
        unit="mm",
        minimum=0.001,
        maximum=10_000,
    ),
    Option("include", "labels", None, "Keep only fibers that touch every label in this map."),
    Option("exclude", "labels", None, "Drop fibers that touch any label in this map."),
    Option(
        "template",
        "map",
        None,
        "An FA map in whose space the seeds and regions lie. They are carried onto the scan.",
    ),
    Option("point_tensors", "bool", False, "Store the tensor at each point of each fiber."),
)

_ENHANCEMENT = (
    STRENGTH,
    PUBLISHED,
    Option(
        "basis",
        "choice",
        None,
        "The basis of an input of spherical harmonics: by default MRtrix3's. For DIPY's, give its "
        "basis_type, with -new added if legacy was False.",
        choices=BASES,
    ),
    TENSOR_NOISE,
    Option(
        "d33",
        "float",
        1.0,
        "Diffusion along each orientation.",
        unit="voxels²",
        minimum=0,
        maximum=100,
    ),
    Option(
        "d11",
        "float",
        0.0,
        "Diffusion across each orientation.",
        unit="voxels²",
        minimum=0,
        maximum=100,
    ),
    Option(
        "d44",
        "float",
        None,
        "Diffusion between orientations. By default 0.01; for tensors it grows with the noise.",
        unit="radians²",
        minimum=0,
        maximum=10,
    ),
    Option(
        "time",
        "float",
        None,
        "How long the enhancement runs: by default 4 for tensors, else 1. Strength multiplies it.",
        minimum=0,
        maximum=100,
    ),
    TIME_STEP,
    Option(
        "orientations",
        "choice",
        None,
        "How many orientations the field has: 162 by default.",
        choices=("42", "162", "642"),
    ),
    Option(
        "sharpening",
        "float",
        None,
        "The power to which lifted tensors are raised: 2 by default.",
        minimum=1,
        maximum=8,
    ),
)
_CONTRAST = Option(
    "contrast",
    "float",
    None,
    "Perona and Malik's K: a change of the orientation field over one voxel that counts as an "
    "edge. Chosen from the data if not given.",
    minimum=1e-6,
    maximum=1e15,
)
_LEAST_CONTRAST = Option(
    "least_contrast",
    "float",
    None,
    "K where the tensor shows one fiber or none. By default it follows the noise, or equals "
    "contrast if that is given.",
    minimum=1e-6,
    maximum=1e15,
)
_ANCHORING = Option(
    "anchoring",
    "float",
    None,
    "How far each voxel is moved back to its measured tensor after the flow, keeping the finer "
    "angular detail. By default 1, or 0 if contrast is given.",
    minimum=0,
    maximum=1,
)

_TEXTURE = (
    PUBLISHED,
    Option("region", "labels", None, "Draw the texture in this label map, not in a slab."),
    Option(
        "slab",
        "choice",
        None,
        "The plane of the slab. By default that of the slices, if they are thick, else axial.",
        choices=("axial", "coronal", "sagittal"),
    ),
    Option(
        "slab_position",
        "float",
        None,
        "The S, A or R coordinate of the slab's middle. By default that of the mask's centre.",
        unit="mm",
        minimum=-10_000,
        maximum=10_000,
    ),
    Option(
        "slab_thickness",
        "float",
        None,
        "The slab's thickness. By default three times the shortest side of a voxel.",
        unit="mm",
        minimum=0.001,
        maximum=10_000,
    ),
    Option("scale", "int", 5, "How many times finer the texture's grid is.", minimum=1, maximum=20),
    Option(
        "passes",
        "int",
        30,
        "Steps of the texture's flow. More give longer strokes.",
        minimum=0,
        maximum=1000,
    ),
    Option("color", "bool", False, "Colour the texture by direction."),
    Option("seed", "int", 0, "Of the random numbers.", minimum=0, maximum=2**31 - 1),
)
_TEXTURE_PROSE = (
    "Fiber textures were made by diffusing noise along the tensors on a finer grid, and weighted "
    "by FA (Tschumperlé and Deriche 2003)."
)

METHODS: tuple[Method, ...] = (
    Method(
        "track",
        "streamlines",
        "Deterministic streamlines along tensors or peaks.",
        "_fibers.tracking:streamlines",
        _TRACKING,
        "Deterministic streamlines were traced with trilinear interpolation and a second-order "
        "Runge-Kutta step (Basser et al. 2000).",
        (BASSER_2000,),
    ),
    PaperMethod(
        "enhance",
        "perona-malik",
        "Contour enhancement that stops at edges, such as those of the ventricles.",
        "_enhancement.flow:evolve",
        (*_ENHANCEMENT, _CONTRAST, _LEAST_CONTRAST, _ANCHORING),
        "Fiber distributions from spherical deconvolution (Tournier et al. 2007), or lifted "
        "tensors, were enhanced by a variant of Perona-Malik contour enhancement (Creusen et al. "
        "2011).",
        (CREUSEN_2011, TOURNIER_2007),
        paper_values={"time": 1.0, "d44": 0.015},
        paper_prose="Crossings were inferred by Perona-Malik contour enhancement, with the finite "
        "differences of Creusen et al. (2011).",
        additions=("least_contrast", "anchoring"),
    ),
    PaperMethod(
        "enhance",
        "linear",
        "Linear contour enhancement.",
        "_enhancement.flow:evolve",
        _ENHANCEMENT,
        "Fiber distributions from spherical deconvolution (Tournier et al. 2007), or lifted "
        "tensors, were enhanced by linear contour enhancement (Creusen et al. 2011).",
        (CREUSEN_2011, TOURNIER_2007),
        paper_values={"time": 1.0, "d44": 0.04},
        paper_prose="Crossings were inferred by linear contour enhancement, with the finite "
        "differences of Creusen et al. (2011).",
    ),
    PaperMethod(
        "texture",
        "flow",
        "Noise smeared along the fibers, on a finer grid.",
        "_fibers.texture:draw",
        _TEXTURE,
        _TEXTURE_PROSE,
        (TSCHUMPERLE_2003,),
        paper_prose=_TEXTURE_PROSE,
    ),
)


def has_places(options: Mapping[str, Any]) -> bool:
    """Whether options of tracking hold anything that a template would move."""
    return any(options.get(name) is not None for name in PLACES)
