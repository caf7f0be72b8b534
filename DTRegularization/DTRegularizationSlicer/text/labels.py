"""Readable names for the method table's entries, and for results.

An option or a choice that is not listed here gets a label made from its name.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from DTRegularizationLib._methods import METHODS, READ_OPTIONS, Method, Option, options_of

from . import tr as _

_METHODS = {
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

_OPTIONS = {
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
    "names": _("Label names"),
    "no_correct": _("Skip motion correction"),
    "no_mask": _("Use every voxel"),
    "noise": _("Noise level"),
    "point_tensors": _("Store tensors on fibers"),
    "project": _("Make positive definite"),
    "published": _("As published"),
    "reverse": _("Reversed scan"),
    "scale": _("Magnification"),
    "seed": _("Random seed"),
    "seed_count": _("Number of seeds"),
    "seed_fa": _("Seeding FA"),
    "seeds": _("Seed region"),
    "series": _("DICOM series"),
    "skip_volumes": _("Leave out volumes"),
    "slab": _("Slab plane"),
    "start": _("Profile starts at"),
    "step": _("Step length"),
    "template": _("Template FA"),
    "tensor_noise": _("Tensor noise level"),
    "time": _("Duration"),
    "unaligned": _("Skip sign alignment"),
    "uncertainty": _("Map the uncertainty"),
    "untrained": _("No trained prior"),
}

_CHOICES = {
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

_RESULTS = {
    "tensors": _("DTI"),
    "plain": _("Plain DTI"),
    "preview": _("Preview"),
    "plain_preview": _("Plain preview"),
    "corrected": _("Corrected DWI"),
    "poses": _("Head poses"),
    "color": _("Colour FA"),
    "enhanced": _("Enhanced DTI"),
    "shift": _("Distortion (mm)"),
    "regions": _("Carried regions"),
}
"""The short names of nodes by role."""

DIFFUSIVITY = re.compile(r"(md|ad|rd)_(mean|median|sd)")
"""The columns of measurements that are in mm²/s."""
_HEADINGS = {"outside": _("Volume outside the scan")}
_UNITS = {"_mm": "mm", "_mm3": "mm³", "_deg": "°", "_um2_ms": "10⁻³ mm²/s", "_percent": "%"}

_UNSET = {"fix_gradients": _("no"), "max_b": _("no limit"), "skip_volumes": _("none")}
"""Where no value means that nothing is done, and not that the library chooses."""

OUT_OF_MEMORY = _("Out of memory. Use a smaller mask, or close other programs.")

_WORDS = {"min": "minimum", "max": "maximum", "color": "colour", "grad": "gradient table"}
_CAPITALS = re.compile(r"fa|md|ra|ad|rd|sd|[ras]|[a-z]\d+")
_NAMES = {option.name for option in (*options_of(METHODS), *READ_OPTIONS)}
_NAMES |= {"no_correct", "no_mask", "mask", "method", "regions", "names", "fibers", "uncertainty"}
_NAMES |= {"reverse", "anatomy"}
# A keyword that is also an English word counts only after these, or in a list with one that does.
_CUE = r"(?i:option|raise|lower|leave out|longer|shorter|smaller|larger) (?:\w+(?:,| or| and) )*"
# The first branch passes over the user's own names, and the look-arounds over those of files.
_MENTION = re.compile(r"“.*?”|(?<![\w/\\.'\"-])(?:--[\w-]+|[a-z]\w*)(?![\w/\\-]|\.\w)")


def phrase(name: str) -> str:
    """A name in words: "minimum FA" for min_fa."""
    words = (_WORDS.get(word, word) for word in name.split("_"))
    return " ".join(word.upper() if _CAPITALS.fullmatch(word) else word for word in words)


def capitalized(text: str) -> str:
    """The text with a capital first letter, and its other capitals kept."""
    return text[:1].upper() + text[1:]


def title(name: str) -> str:
    """An option's label."""
    return _OPTIONS.get(name) or _(capitalized(phrase(name)))


def resultTitle(role: str) -> str:
    """A result's short name."""
    return _RESULTS.get(role) or _(capitalized(phrase(role)))


def bundleTitle(seeds: str) -> str:
    """The name of the fibers from the seeds of this name."""
    return _("{seeds} fibers").format(seeds=seeds)


def heading(column: str) -> tuple[str, str]:
    """A column's heading and unit, from its name: "Length SD" and "mm" for length_sd_mm."""
    ending = next((each for each in _UNITS if column.endswith(each)), "")
    unit = "mm²/s" if DIFFUSIVITY.fullmatch(column) else _UNITS.get(ending, "")
    name = column.removesuffix(ending)
    return _HEADINGS.get(name) or _(capitalized(phrase(name))), unit


def choiceTitle(choice: str) -> str:
    """A choice's label."""
    return _CHOICES.get(choice) or _(choice)


def methodTitle(method: Method) -> str:
    """A method's name with its paper: "Linear (Creusen 2011)"."""
    name = _METHODS.get(method.name) or title(method.name)
    if method.name == "auto" or not method.references:
        return name
    citation = method.references[0]
    year = re.findall(r"\b(?:19|20)\d\d\b", citation)[-1]
    return f"{name} ({citation.split()[0]} {year})"


def defaultText(option: Option) -> str:
    """What a number or a choice is when it is left alone."""
    if option.default is None:
        return _UNSET.get(option.name) or _("automatic")
    return f"{option.default:.12g}" if option.kind == "float" else str(option.default)


def description(option: Option) -> str:
    """An option's help, with its range and unit."""
    if option.kind not in ("int", "float"):
        return _(option.help)
    values = _(option.allowed) + (f" ({_(option.unit)})" if option.unit else "")
    return _("{help} Give {values}.").format(help=_(option.help), values=values)


def withLabels(message: str) -> str:
    """A message of the library, with the panel's labels in place of flags and keywords."""
    return _withNames(message, lambda name: f"“{title(name)}”")


def withFlags(message: str) -> str:
    """A message of the library, with the scripted CLI's flags in place of flags and keywords."""
    own = {"no_correct": "noCorrect", "no_mask": "noMask", "fibers": "inputFibers"}
    own["uncertainty"] = "outputUncertainty"
    return _withNames(message, lambda name: f"--{own.get(name, name)}")


def _withNames(message: str, spell: Callable[[str], str]) -> str:
    def replaced(found: re.Match[str]) -> str:
        name = found[0].removeprefix("--").replace("-", "_")
        meant = not found[0].isalpha() or re.search(_CUE + "$", message[: found.start()])
        return spell(name) if name in _NAMES and meant else found[0]

    return _MENTION.sub(replaced, message)


def parse(option: Option, text: str) -> object:
    """The checked value of an option from its text. No text gives the default."""
    text = text.strip()
    value: object = text or None
    if option.kind == "bool":
        value = {"true": True, "false": False}.get(text, value)
    elif option.kind in ("int", "float") and re.fullmatch(r"[-+]?\d{1,18}", text):
        value = int(text)
    elif option.kind in ("int", "float") and re.fullmatch(
        r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text
    ):
        value = float(text)
    return option.checked(value)
