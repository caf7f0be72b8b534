"""The CLI's parameters, from the method table. Its parser and its XML are both made of these."""

from __future__ import annotations

from dataclasses import dataclass, replace

from DTRegularizationLib._methods import (
    MAP_NAMES,
    READ_OPTIONS,
    Method,
    Option,
    methods_of,
    options_of,
    run_methods,
)

from ..options import ANATOMY, ENDS, REVERSE
from ..text.labels import capitalized, defaultText, description, phrase, title

DEFAULT = "default"
"""Slicer always passes a choice. This one leaves it to the method."""


@dataclass(frozen=True)
class Parameter:
    """One flag.

    Attributes
    ----------
    tag, type
        The XML element and its type attribute.
    option
        How a value is checked, with the default that Slicer passes unasked. None for a file.
    """

    name: str
    tag: str
    label: str
    help: str
    type: str = ""
    channel: str = ""
    option: Option | None = None
    extensions: str = ""


@dataclass(frozen=True)
class Group:
    """Parameters that Slicer shows together."""

    label: str
    parameters: tuple[Parameter, ...]
    advanced: bool = True


@dataclass(frozen=True)
class Stage:
    """Methods to choose from. The prefix keeps their flags apart from those of other stages."""

    prefix: str
    methods: tuple[Method, ...]

    def parameters(self) -> list[Parameter]:
        """The choice of method, if there is one, and every option of any of the methods."""
        names = tuple(dict.fromkeys(method.name for method in self.methods))
        found = [self._ofOption(option, names) for option in options_of(self.methods)]
        if len(names) > 1:
            summaries = {method.name: method.summary for method in reversed(self.methods)}
            text = " ".join(f"{name}: {summaries[name]}" for name in names)
            choice = Option("method", "choice", names[0], text, choices=names)
            found.insert(0, _ofOption(choice, self.prefix))
        return found

    def _ofOption(self, option: Option, names: tuple[str, ...]) -> Parameter:
        own = {
            method.name: each
            for method in self.methods
            for each in method.options
            if each.name == option.name
        }
        text = option.help
        if len({each.default for each in own.values()}) > 1:
            defaults = ", ".join(f"{defaultText(each)} for {name}" for name, each in own.items())
            option, text = replace(option, default=None), f"{text} By default {defaults}."
        elif len(own) < len(names):
            text += f" For {', '.join(own)}."
        return _ofOption(replace(option, help=text), self.prefix)


def _ofOption(option: Option, prefix: str = "") -> Parameter:
    # A number is text where it may be left out, because Slicer always passes a number.
    tag, kind = {
        "float": ("string" if option.default is None else "double", ""),
        "int": ("string" if option.default is None else "integer", ""),
        "bool": ("boolean", ""),
        "choice": ("string-enumeration", ""),
        "text": ("string", ""),
        "labels": ("image", "label"),
        "map": ("image", "scalar"),
        "points": ("point", ""),
        "file": ("file", ""),
    }[option.kind]
    channel = "input" if tag in ("image", "file") else ""
    return Parameter(
        prefix + option.name, tag, title(option.name), description(option), kind, channel, option
    )


def _output(name: str, kind: str, label: str, text: str) -> Parameter:
    if kind.startswith("."):
        return Parameter(name, "file", label, text, channel="output", extensions=kind)
    if kind.startswith("table"):
        extension = kind.removeprefix("table")
        return Parameter(name, "table", label, text, channel="output", extensions=extension)
    return Parameter(name, "geometry" if kind == "model" else "image", label, text, kind, "output")


def _mapOutput(name: str) -> Parameter:
    kind = "vector" if name in ("v1", "v2", "v3", "color") else "scalar"
    flag = "output" + (phrase(name) if phrase(name).isupper() else name.capitalize())
    text = capitalized(MAP_NAMES[name])
    return _output(flag, kind, text, f"{text} of the result.")


def _switch(name: str, label: str, text: str) -> Parameter:
    return Parameter(name, "boolean", label, text, option=Option(name, "bool", False, text))


CLEANING = Stage("", tuple(dict.fromkeys((*run_methods(True), *run_methods(False)))))
TRACKING = Stage("", tuple(methods_of("track")))
ENHANCING = Stage("enhance_", tuple(methods_of("enhance")))
TEXTURING = Stage("texture_", tuple(methods_of("texture")))
MAP_OUTPUTS = {name: _mapOutput(name) for name in MAP_NAMES}

_FIRST = [each for each in CLEANING.parameters() if each.name in ("method", "strength")]
_MAIN = (
    Parameter("inputDWI", "image", "Input DWI", "A scan.", "diffusion-weighted", "input"),
    Parameter("inputTensors", "image", "Input DTI", "Or tensors.", "tensor", "input"),
    Parameter("mask", "image", "Mask", "By default the tissue is found.", "label", "input"),
    *_FIRST,
    _output("outputTensors", "tensor", "Output DTI", "The clean tensors."),
    _output("outputFibers", "model", "Output fibers", "A model, or a fiber bundle."),
    _output("outputReport", ".html", "Report", "What was done, as one web page."),
)
MORE_RUNS = tuple(f"inputDWI{number}" for number in (2, 3, 4))
_CORRECTION = (
    Parameter("reverse", "image", title("reverse"), REVERSE.help, "any", "input"),
    Parameter("anatomy", "image", title("anatomy"), ANATOMY.help, "scalar", "input"),
    _switch("noCorrect", "Skip motion correction", "Leave the volumes where they lie."),
    *(
        Parameter(
            name,
            "image",
            f"Run {name[-1]}",
            "Another run of the same session, to be joined to the input.",
            "diffusion-weighted",
            "input",
        )
        for name in MORE_RUNS
    ),
    _output("outputCorrectedDWI", "diffusion-weighted", "Corrected DWI", "The corrected scan."),
    _output("outputPoses", "table.tsv", "Head poses", "The head's pose in each volume."),
    _output("outputShift", "scalar", "Distortion", "The shift in mm that was undone."),
    _output("outputTransform", ".tfm", "Move", "The transform from the scan onto the anatomy."),
)
_TEMPLATE = next(each for each in TRACKING.parameters() if each.name == "template")
_MEASURING = (
    Parameter("regions", "image", "Regions", "Measure in each label or segment.", "label", "input"),
    _TEMPLATE,
    Parameter("names", "file", "Label names", "A table or list of their names.", "", "input"),
    Parameter("inputFibers", "geometry", "Bundle", "Measure along these fibers.", "model", "input"),
    _switch("measureFibers", "Measure the output fibers", "Measure along the fibers tracked here."),
    _ofOption(ENDS),
    _output("outputMeasurements", "table.csv", "Table", "FA, MD, AD and RD, and the profile."),
    _output("outputRegions", "label", "Carried regions", "The regions, from the template's space."),
)
_MORE_OUTPUTS = (
    _output("outputMask", "label", "Mask", "The voxels that were computed."),
    _output("outputPlainTensors", "tensor", "Plain fit", "The scan's plain weighted fit."),
    _output("outputS0", "scalar", "S0", "The fitted signal without diffusion weighting."),
    _output("outputResidual", "scalar", "Residual", "The RMS of the scan less the fitted signal."),
    _output("outputNoise", "scalar", "Noise", "The noise level that the method assumed."),
    _output("outputUncertainty", "scalar", "Uncertainty", "Each direction's 95% cone, in degrees."),
    _output("outputFlowTensor", "tensor", "Flow tensor", "Coulon's flow tensor of the result."),
)
_CROSSINGS = (
    _output("outputPeaks", ".nrrd,.nii.gz", "Peaks", "Up to three fiber directions a voxel."),
    _output("outputFiberCount", "label", "Fiber count", "The number of peaks in each voxel."),
    _output("outputEnhancedTensors", "tensor", "Enhanced DTI", "Tensors fitted to the field."),
    _output("outputGlyphs", "model", "Glyphs", "The field's glyphs."),
    _output("outputOrientations", ".nrrd", "Orientation field", "The enhanced field."),
    _output("outputHarmonics", ".nii.gz", "Harmonics", "The field in MRtrix's harmonics."),
)
_GLYPH_REGION = Parameter(
    "glyphRegion", "image", "Glyph region", "By default the middle slice.", "label", "input"
)
_TEXTURES = (
    _output("outputTexture", "scalar", "Texture", "The fiber texture in grey."),
    _output("outputColorTexture", "vector", "Colour texture", "The fiber texture in colour."),
)

RETURNED = (
    Parameter("summary", "string", "Summary", "What was made.", channel="output"),
    Parameter("warnings", "string", "Warnings", "What to know about the data.", channel="output"),
)
GROUPS = (
    Group("Input and output", _MAIN, advanced=False),
    Group("Motion, distortion and anatomy", _CORRECTION),
    Group(
        "Options of the methods",
        (
            _switch("noMask", "Use every voxel", "Do not leave out the background."),
            *(each for each in CLEANING.parameters() if each not in _FIRST),
        ),
    ),
    Group("Maps", (*MAP_OUTPUTS.values(), *_MORE_OUTPUTS)),
    Group(
        "Fibers",
        (
            _switch("trackPeaks", "Follow crossings", "Track the peaks, not the tensors."),
            _output("outputFiberFile", ".trx,.trk,.tck", "Fiber file", "The fibers as a file."),
            *(each for each in TRACKING.parameters() if each != _TEMPLATE),
        ),
    ),
    Group("Measure and atlases", _MEASURING),
    Group(
        "Crossings",
        (
            _switch("enhanceScan", "From the scan", "Deconvolve the scan in place of its tensors."),
            *_CROSSINGS,
            _GLYPH_REGION,
            *ENHANCING.parameters(),
        ),
    ),
    Group(
        "Texture",
        # Grey and colour need different nodes, so the output decides between them.
        (*_TEXTURES, *(each for each in TEXTURING.parameters() if each.name != "texture_color")),
    ),
    Group(
        "Files",
        (
            # Not a "directory", whose button in Slicer's form cannot be left empty.
            Parameter(
                "inputDICOM",
                "file",
                "DICOM folder",
                "Or a scan's folder, or a file in it.",
                "",
                "input",
            ),
            *map(_ofOption, READ_OPTIONS),
            _switch(
                "forAddData",
                "For Add Data",
                "Write tensor files that will be opened with Add Data. Leave it off for nodes.",
            ),
        ),
    ),
)
PARAMETERS = {each.name: each for group in GROUPS for each in group.parameters}
