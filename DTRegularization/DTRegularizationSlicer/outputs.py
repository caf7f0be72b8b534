"""The CLI's work: from its input files to the outputs that were asked for. Needs no Slicer."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import DTRegularizationLib as library
from DTRegularizationLib._errors import InputError, warn, warnings_to
from DTRegularizationLib._estimation.linear import residual
from DTRegularizationLib._estimation.scan import Scan, require_determined
from DTRegularizationLib._io import input_files, load_labels, output_files, write
from DTRegularizationLib._io.atomic import refuse_clashes, staged
from DTRegularizationLib._methods import Method, find_method, find_run_method
from DTRegularizationLib._methods.reading import READ_OPTIONS
from DTRegularizationLib._pipeline import clean, mask_volume, process
from DTRegularizationLib._progress import Progress, ProgressCallback
from DTRegularizationLib._report import render
from DTRegularizationLib._tasks.common import domain_of
from DTRegularizationLib._volumes import (
    DWI,
    Fibers,
    Mesh,
    OrientationField,
    Peaks,
    TensorField,
    Volume,
)

from .parameters import (
    CLEANING,
    CROSSING_OUTPUTS,
    ENHANCING,
    MAP_OUTPUTS,
    PARAMETERS,
    TEXTURING,
    TRACKING,
    Stage,
)
from .tasks import describeTensors

Values = Mapping[str, Any]

_KINDS = {
    "outputFibers": Fibers,
    "outputGlyphs": Mesh,
    "outputPeaks": Peaks,
    "outputOrientations": OrientationField,
}
_INPUTS = ("inputDWI", "inputTensors")


def produce(given: Values, callback: ProgressCallback) -> str:
    """Write all the outputs among `given`, or none. Returns a summary."""
    progress = Progress(callback)
    paths = {name: path for name, path in given.items() if PARAMETERS[name].channel == "output"}
    reading = _reading(given)
    inputPath = _checkedInput(given, paths)
    volumes = {
        name: path
        for name, path in given.items()
        if isinstance(path, Path) and PARAMETERS[name].tag == "image"
        if name not in (*paths, *_INPUTS)
    }
    read = input_files(inputPath, **reading)
    _requireWritable(
        paths, read + [file for path in volumes.values() for file in input_files(path)]
    )

    progress(0, "Reading")
    heard: list[str] = []
    with warnings_to(heard.append):
        source = library.load(inputPath, **reading)
        values = {**given, **{name: load_labels(path) for name, path in volumes.items()}}
    if not isinstance(source, DWI if "inputDWI" in given else TensorField):
        raise InputError(
            f"{inputPath} holds a {type(source).__name__}. Give a scan as --inputDWI, or tensors "
            "as --inputTensors."
        )
    folders = {path.parent for path in paths.values()}
    for folder in folders:
        # Tried now, but not held during the work: Slicer's Cancel kills without any cleanup.
        with staged(folder):
            pass
    items = _make(source, inputPath.name, values, heard, progress.part(0.03, 0.95))
    progress(0.95, "Writing")
    with ExitStack() as stack:
        stages = {folder: stack.enter_context(staged(folder)) for folder in folders}
        for name, path in paths.items():
            target = stages[path.parent] / path.name
            if name == "outputReport":
                target.write_text(items[name], "utf-8", errors="replace")
            else:
                write(items[name], target, for_node="forAddData" not in given)
    progress(1, "Done")
    fibers = f" and {len(items['outputFibers']):,} fibers" if "outputFibers" in paths else ""
    return f"Made {describeTensors(items['outputTensors'])}{fibers}."


def _checkedInput(given: Values, outputs: Values) -> Path:
    """The input's path, once the flags are known to go together."""
    inputs = [name for name in _INPUTS if name in given]
    if len(inputs) != 1:
        raise InputError(f"There are {len(inputs)} inputs; give --inputDWI or --inputTensors.")
    if not outputs:
        raise InputError("No output was asked for; give one, such as --outputTensors.")
    if "noMask" in given and "mask" in given:
        raise InputError("Both --mask and --noMask were given; give one of them.")
    method = find_run_method(given.get("method", "auto"), "inputDWI" in given)
    _options(CLEANING, method, given)
    _options(ENHANCING, find_method("enhance", given.get("enhance_method")), given)
    if "outputPlainTensors" in given and "inputDWI" not in given:
        raise InputError("--outputPlainTensors needs a scan; give --inputDWI, or leave it out.")
    for name in ("outputS0", "outputResidual"):
        if name in given and method.task != "fit":
            raise InputError(
                f"--{name} comes from fitting a scan, and {method.name} works on tensors here. "
                "Give --inputDWI with a method such as auto or wls, or leave it out."
            )
    return given[inputs[0]]


def _options(stage: Stage, method: Method, values: Values) -> dict[str, Any]:
    """The options that were given for a stage, as keywords. Those of other methods are refused."""
    options = {}
    for each in stage.parameters():
        if each.name in values and each.option is not None and each.option.name != "method":
            if not method.takes(each.option.name):
                raise InputError(
                    f"--{each.name} is not an option of the {method.task} method {method.name}. "
                    "Leave it at its default, or choose another method."
                )
            options[each.option.name] = values[each.name]
    return options


def _requireWritable(paths: Values, inputs: list[Path]) -> None:
    files: list[Path] = []
    for name, path in paths.items():
        kind = _KINDS.get(name, TensorField if PARAMETERS[name].type == "tensor" else Volume)
        files += [path] if name == "outputReport" else output_files(path, kind)
    refuse_clashes(files, inputs)


def _reading(values: Values) -> dict[str, Any]:
    return {each.name: values[each.name] for each in READ_OPTIONS if each.name in values}


def _make(
    source: Any, name: str, values: Values, heard: list[str], progress: Progress
) -> dict[str, Any]:
    """The outputs by parameter: those asked for, and some that came with them."""
    wanted = [step for step, asked in _LATER_STEPS if not asked.isdisjoint(values)]
    share = 0.5 if _crossings in wanted else 0.85
    items = _tensors(source, name, values, heard, progress.part(0, share))
    if "outputResidual" in values:
        tensors = items["outputTensors"]
        domain = domain_of(source, tensors.mask)
        fitted = domain.gather(tensors.components), domain.gather(items["outputS0"].data)
        difference = residual(Scan(source, domain), *fitted)
        items["outputResidual"] = Volume(source.grid, domain.scatter(difference))
    rest = progress.part(share, 1)
    for number, step in enumerate(wanted):
        step(items, values, rest.part(number / len(wanted), (number + 1) / len(wanted)))
    return items


def _tensors(
    source: Any, name: str, values: Values, heard: list[str], progress: Progress
) -> dict[str, Any]:
    method = find_run_method(values.get("method", "auto"), isinstance(source, DWI))
    options = {"method": method.name, **_options(CLEANING, method, values)}
    mask: Any = "none" if "noMask" in values else values.get("mask")
    items: dict[str, Any] = {}
    if "outputReport" in values:
        tracking = _options(TRACKING, find_method("track"), values)
        result = process(source, mask=mask, progress=progress.part(0, 0.9), **options, **tracking)
        result.warnings[:0] = heard
        progress(0.9, "Making the report")
        tensors = result.tensors
        report = render(result, name, reading=_reading(values))
        items = {"outputReport": report, "outputFibers": result.fibers}
    else:
        if isinstance(source, DWI):
            progress(0, "Checking the gradient table")
            require_determined(source.gradients)
            mask = domain_of(source, mask).mask
            if warning := library.check(source, mask=mask).warning:
                warn(warning)
        tensors = clean(source, mask=mask, progress=progress.part(0.1, 1), **options)
    if "outputPlainTensors" in values:
        items["outputPlainTensors"] = library.fit(source, method="wls", mask=tensors.mask)
    assert tensors.record is not None
    maps = tensors.record.maps
    if "outputNoise" in values and "noise" not in maps:
        raise InputError(f"{method.name} made no map of the noise; leave out --outputNoise.")
    return items | {
        "outputTensors": tensors,
        "outputMask": mask_volume(tensors),
        "outputS0": maps.get("s0"),
        "outputNoise": maps.get("noise"),
    }


def _maps(items: dict[str, Any], values: Values, progress: Progress) -> None:
    names = [name for name, each in MAP_OUTPUTS.items() if each.name in values]
    made = library.maps(items["outputTensors"], names=names, progress=progress)
    items |= {MAP_OUTPUTS[name].name: volume for name, volume in made.items()}


def _crossings(items: dict[str, Any], values: Values, progress: Progress) -> None:
    method = find_method("enhance", values.get("enhance_method"))
    options = _options(ENHANCING, method, values)
    made = library.enhance(items["outputTensors"], method=method.name, progress=progress, **options)
    items |= {"outputPeaks": made.peaks, "outputOrientations": made.field}
    makers: dict[str, Callable[[], Any]] = {
        "outputFiberCount": made.fiber_count,
        "outputEnhancedTensors": made.tensors,
        "outputHarmonics": made.harmonics,
        "outputGlyphs": lambda: made.glyphs(values.get("glyphRegion")),
    }
    items |= {name: make() for name, make in makers.items() if name in values}


def _fibers(items: dict[str, Any], values: Values, progress: Progress) -> None:
    if "trackPeaks" in values or "outputFibers" not in items:
        source = items["outputPeaks" if "trackPeaks" in values else "outputTensors"]
        options = _options(TRACKING, find_method("track"), values)
        items["outputFibers"] = library.track(source, progress=progress, **options)


def _textures(items: dict[str, Any], values: Values, progress: Progress) -> None:
    options = _options(TEXTURING, find_method("texture"), values)
    names = [name for name in ("outputTexture", "outputColorTexture") if name in values]
    for number, name in enumerate(names):
        part = progress.part(number / len(names), (number + 1) / len(names))
        color = name == "outputColorTexture"
        items[name] = library.texture(items["outputTensors"], progress=part, color=color, **options)


# Each step after the tensors, and the parameters that ask for it.
_LATER_STEPS = (
    (_maps, {each.name for each in MAP_OUTPUTS.values()}),
    (_crossings, {*CROSSING_OUTPUTS, "trackPeaks"}),
    (_fibers, {"outputFibers"}),
    (_textures, {"outputTexture", "outputColorTexture"}),
)
