"""Readable names for the method table's entries, and for results.

An option or a choice that is not listed here gets a label made from its name.
"""

from __future__ import annotations

from .language import tr as _

METHODS = {
    "auto": _("Automatic"),
    "direct": _("Direct six-direction fit"),
    "ols": _("Least-squares fit"),
    "wls": _("Weighted least-squares fit"),
    "variational": _("Variational fit"),
    "coulon": _("Directions, then eigenvalues"),
    "directions": _("Directions only"),
    "eigenvalues": _("Eigenvalues only"),
    "spd": _("Positive-definite flow"),
    "orthogonal": _("Orthogonal flow"),
    "isospectral": _("Isospectral flow"),
    "spectral": _("Spectral flow"),
    "perona-malik": _("Edge-preserving"),
    "linear": _("Linear"),
}

OPTIONS = {
    "anchoring": _("Anchoring to the data"),
    "attachment": _("Attachment to the data"),
    "bval": _("b-values file"),
    "bvec": _("b-vectors file"),
    "color": _("Colour"),
    "contrast": _("Edge contrast (K)"),
    "d11": _("Diffusion across (D11)"),
    "d33": _("Diffusion along (D33)"),
    "d44": _("Angular diffusion (D44)"),
    "debias": _("Remove sorting bias"),
    "exclude": _("Must avoid"),
    "exponent": _("Exponent (m)"),
    "fa_blur": _("Blur of FA (σ)"),
    "fa_edge": _("FA slope at an edge"),
    "fix_gradients": _("Mend gradient table"),
    "grad": _("Gradient table file"),
    "include": _("Must pass through"),
    "iterations": _("Most iterations"),
    "keep_swapped": _("Keep swapped axes"),
    "least_contrast": _("Least edge contrast"),
    "length_encodes_b": _("Vector length encodes b"),
    "max_angle": _("Sharpest turn"),
    "max_b": _("Highest b-value"),
    "max_length": _("Maximum length"),
    "min_fa": _("Stopping FA"),
    "min_length": _("Minimum length"),
    "no_correct": _("Skip motion correction"),
    "noise": _("Noise level"),
    "point_tensors": _("Store tensors on fibers"),
    "project": _("Make positive definite"),
    "published": _("As published"),
    "scale": _("Magnification"),
    "seed": _("Random seed"),
    "seed_count": _("Number of seeds"),
    "seed_fa": _("Seeding FA"),
    "seeds": _("Seed region"),
    "series": _("DICOM series"),
    "skip_volumes": _("Leave out volumes"),
    "slab": _("Slab plane"),
    "step": _("Step length"),
    "tensor_noise": _("Tensor noise level"),
    "time": _("Duration"),
    "unaligned": _("Skip sign alignment"),
    "uncertainty": _("Map the uncertainty"),
    "untrained": _("No trained prior"),
}

CHOICES = {
    "ants": _("ANTs"),
    "dipy": _("DIPY"),
    "fsl": _("FSL"),
    "mrtrix": _("MRtrix3"),
    "mm2/s": _("mm²/s"),
    "um2/ms": _("µm²/ms"),
    "um2/s": _("µm²/s"),
    "m2/s": _("m²/s"),
    "huber": _("Huber"),
    "lorentzian": _("Lorentzian"),
    "perona-malik": _("Perona–Malik"),
    "phi": _("Φ-function"),
    "tikhonov": _("Tikhonov"),
    "tv": _("total variation"),
}

RESULTS = {
    "tensors": _("DTI"),
    "plain": _("Plain DTI"),
    "preview": _("Preview"),
    "plain_preview": _("Plain preview"),
    "corrected": _("Corrected DWI"),
    "poses": _("Head poses"),
    "color": _("Colour FA"),
    "enhanced": _("Enhanced DTI"),
}
"""The short names of nodes by role."""

UNSET = {"fix_gradients": _("no"), "max_b": _("no limit"), "skip_volumes": _("none")}
"""Where no value means that nothing is done, and not that the library chooses."""
