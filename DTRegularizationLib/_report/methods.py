"""The methods paragraph, which says only what was done."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, TypeAlias

from .._methods import find_method
from .._methods.auto import NETWORK_PROSE
from .._methods.correction import CORRECTION, geometry_prose
from .._methods.published import prose_of
from .._tasks.result import RunResult
from .._version import VERSION
from .markup import Html, tag

Prose: TypeAlias = Mapping[str, Sequence[str]]
"""Sentences in order, each with its references."""

TEMPLATE_PROSE: Prose = {
    "Regions were carried from a template by registering FA with an affine map and symmetric "
    "demons (Vercauteren et al. 2009), in SimpleITK.": (
        "Vercauteren T, Pennec X, Perchant A, Ayache N. Diffeomorphic demons: efficient "
        "non-parametric image registration. NeuroImage 45(1):S61–S72, 2009.",
    )
}
PROFILE_PROSE: Prose = {
    "Each bundle's profile was sampled at 100 points along its fibers (Yeatman et al. 2012).": (
        "Yeatman JD, Dougherty RF, Myall NJ, Wandell BA, Feldman HM. Tract profiles of white "
        "matter properties: automating fiber-tract quantification. PLoS ONE 7(11):e49790, 2012.",
    )
}


def prose_on(result: RunResult) -> Prose:
    """What was done to the data, after the sentence that says what they were."""
    prose = dict(_of_correction(result.correction.figures)) if result.correction else {}
    for step in result.steps:
        method, strength = find_method(step.task, step.method), step.options.get("strength", 1)
        if strength == 0 and (step.task, step.method) == ("fit", "auto"):
            prose[method.prose.partition(". ")[0] + "."] = ()
        elif strength or step.task == "fit":
            prose |= TEMPLATE_PROSE if "template_fit" in step.figures else {}
            prose[prose_of(method, step.options)] = method.references
            prose |= {NETWORK_PROSE: ()} if step.options.get("untrained") is False else {}
            if strength != 1:
                prose[f"The strength was {strength:g} times the automatic one."] = ()
    return prose


def _of_correction(figures: Mapping[str, Any]) -> Iterator[tuple[str, Sequence[str]]]:
    if any(figures["displacement_mm"]):
        yield CORRECTION.prose, CORRECTION.references
    elif figures["verdict"] in ("still", "no better"):
        yield "Affine registration found no head motion to correct.", ()
    if figures["replaced_slices"]:
        yield "Slices that had dropped out were replaced by a prediction.", ()
    if max(figures["gains"]) > min(figures["gains"]):
        yield "Changes of gain were evened out.", ()
    yield from geometry_prose(figures).items()


def data_sentence(result: RunResult) -> str:
    """What the data were."""
    size = " × ".join(f"{spacing:.3g}" for spacing in result.tensors.grid.spacing)
    if result.gradients is None:
        data = f"Diffusion tensors ({size} mm voxels)"
    else:
        weighted = result.gradients.bvals[~result.gradients.baselines]
        low, high = round(weighted.min()), round(weighted.max())
        data = (
            f"Diffusion data ({size} mm voxels; {len(weighted)} weighted volumes at b = "
            f"{low if low == high else f'{low} to {high}'} s/mm², and "
            f"{len(result.gradients) - len(weighted)} without weighting)"
        )
    return f"{data} were processed with DTRegularization {VERSION}."


def methods_section(first: str, prose: Prose) -> Iterator[Html]:
    """The paragraph and its references."""
    yield from (tag("h2", "Methods"), tag("p", " ".join([first, *prose])))
    yield tag("ul", *(tag("li", each) for each in sorted({*chain(*prose.values())})))
