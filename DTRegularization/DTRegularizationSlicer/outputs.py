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
from DTRegularizationLib._io.segments import load_regions
from DTRegularizationLib._methods import Method, find_method, find_run_method
from DTRegularizationLib._methods.reading import READ_OPTIONS
from DTRegularizationLib._pipeline import clean, corrected, mask_volume, process
from DTRegularizationLib._progress import Progress, ProgressCallback
from DTRegularizationLib._report import render
from DTRegularizationLib._tasks.check import check_scan
from DTRegularizationLib._tasks.common import domain_of
from DTRegularizationLib._tasks.correction import describe_figures, pose_table
from DTRegularizationLib._tasks.flow_tensor import flow_tensor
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
    MORE_RUNS,
    PARAMETERS,
    TEXTURING,
    TRACKING,
    Stage,
)
from .summaries import describeFibers, describeTensors, sayMade

Values = Mapping[str, Any]

_KINDS = {
    "outputFibers": Fibers,
    "outputFiberFile": Fibers,
    "outputCorrectedDWI": DWI,
    "outputMeasurements": library.Measurements,
    "outputGlyphs": Mesh,
    "outputPeaks": Peaks,
    "outputOrientations": OrientationField,
}
_TEXTS = ("outputReport", "outputPoses")
_INPUTS = ("inputDWI", "inputDICOM", "inputTensors")
_READERS = {"regions": load_regions, "inputFibers": library.load}
_OF_CORRECTION = {"outputCorrectedDWI", "outputPoses"}
_CONTRADICTIONS = (
    ("mask", "noMask"),
    ("inputFibers", "measureFibers"),
    *(("noCorrect", name) for name in sorted(_OF_CORRECTION)),
)
_NEED_SCAN = (*sorted(_OF_CORRECTION), *MORE_RUNS, "outputPlainTensors", "enhanceScan")


def produce(given: Values, callback: ProgressCallback) -> str:
    """Write all the outputs among `given`, or none. Returns a summary."""
    progress = Progress(callback)
    paths = {name: path for name, path in given.items() if PARAMETERS[name].channel == "output"}
    reading = _reading(given)
    inputs = _checkedInputs(given, paths)
    others = {
        name: path
        for name, path in given.items()
        if isinstance(path, Path) and PARAMETERS[name].tag in ("image", "geometry")
        if name not in (*paths, *_INPUTS, *MORE_RUNS)
    }
    read = [file for path in inputs for file in input_files(path, **reading)]
    _requireWritable(paths, read + [file for path in others.values() for file in input_files(path)])

    progress(0, "Reading")
    heard: list[str] = []
    with warnings_to(heard.append):
        sources = [library.load(path, **reading) for path in inputs]
        loaded = {name: _READERS.get(name, load_labels)(path) for name, path in others.items()}
    for path, source in zip(inputs, sources, strict=True):
        if not isinstance(source, TensorField if "inputTensors" in given else DWI):
            raise InputError(
                f"{path} holds a {type(source).__name__}. Give a scan as --inputDWI, or tensors "
                "as --inputTensors."
            )
    folders = {path.parent for path in paths.values()}
    for folder in folders:
        # Tried now, but not held during the work: Slicer's Cancel kills without any cleanup.
        with staged(folder):
            pass
    # A folder's name may be the patient's, and must not reach a report.
    title = "DICOM series" if inputs[0].is_dir() else inputs[0].name
    items = _make(sources, title, {**given, **loaded}, heard, progress.part(0.03, 0.95))
    progress(0.95, "Writing")
    with ExitStack() as stack:
        stages = {folder: stack.enter_context(staged(folder)) for folder in folders}
        for name, path in paths.items():
            target = stages[path.parent] / path.name
            if name in _TEXTS:
                target.write_text(items[name], "utf-8", errors="replace")
            else:
                write(items[name], target, for_node="forAddData" not in given)
    progress(1, "Done")
    things = [describeTensors(items["outputTensors"])] if "outputTensors" in items else []
    if not paths.keys().isdisjoint(("outputFibers", "outputFiberFile")):
        things.append(describeFibers(items["outputFibers"]))
    motion = describe_figures(items["correction"].figures) if items["correction"] else ""
    return f"{sayMade(*things) if things else ''} {motion}".strip()


def _checkedInputs(given: Values, outputs: Values) -> list[Path]:
    """The input's path and those of its other runs, once the flags are known to go together."""
    inputs = [name for name in _INPUTS if name in given]
    if len(inputs) != 1:
        raise InputError(
            f"There are {len(inputs)} inputs; give --inputDWI, --inputDICOM or --inputTensors."
        )
    if not outputs:
        raise InputError("No output was asked for; give one, such as --outputTensors.")
    for first, second in _CONTRADICTIONS:
        if first in given and second in given:
            raise InputError(f"Both --{first} and --{second} were given; give one of them.")
    for name in ("regions", "inputFibers", "measureFibers"):
        if name in given and "outputMeasurements" not in given:
            raise InputError(f"--{name} is for measuring; give --outputMeasurements too.")
    isScan = "inputTensors" not in given
    method = find_run_method(given.get("method", "auto"), isScan)
    _options(CLEANING, method, given)
    _options(ENHANCING, find_method("enhance", given.get("enhance_method")), given)
    for name in _NEED_SCAN:
        if name in given and not isScan:
            raise InputError(f"--{name} needs a scan; give --inputDWI, or leave it out.")
    if "outputUncertainty" in given and method.name != "auto":
        raise InputError("--outputUncertainty needs the method auto; choose it, or leave this out.")
    for name in ("outputS0", "outputResidual"):
        if name in given and method.task != "fit":
            raise InputError(
                f"--{name} comes from fitting a scan, and {method.name} works on tensors here. "
                "Give --inputDWI with a method such as auto or wls, or leave it out."
            )
    return [given[name] for name in (*inputs, *MORE_RUNS) if name in given]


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
        files += [path] if name in _TEXTS else output_files(path, kind)
    refuse_clashes(files, inputs)


def _reading(values: Values) -> dict[str, Any]:
    return {each.name: values[each.name] for each in READ_OPTIONS if each.name in values}


def _make(
    sources: list[Any], name: str, values: Values, heard: list[str], progress: Progress
) -> dict[str, Any]:
    """The outputs by parameter: those asked for, and some that came with them."""
    mask: Any = "none" if "noMask" in values else values.get("mask")
    asked = {name for name in values if PARAMETERS[name].channel == "output"}
    items: dict[str, Any] = {}
    # The main job corrects by itself, but keeps no scan.
    if "outputReport" not in values or values.keys() & {*_NEED_SCAN, "outputResidual"}:
        share = 1 if asked <= _OF_CORRECTION else 0.25
        scan = corrected(sources, mask, "noCorrect" not in values, progress.part(0, share))
        progress = progress.part(share, 1)
        record = scan.record if isinstance(scan, DWI) else None
        items = {"outputCorrectedDWI": scan, "correction": record}
        if isinstance(scan, DWI) and record:
            items["outputPoses"] = pose_table(scan)
        if asked <= _OF_CORRECTION:
            return items
    wanted = [step for step, names in _LATER_STEPS if not names.isdisjoint(values)]
    share = 0.5 if _crossings in wanted else 0.85
    given = items.get("outputCorrectedDWI")
    items |= _tensors(sources, given, mask, name, values, heard, progress.part(0, share))
    rest = progress.part(share, 1)
    for number, step in enumerate(wanted):
        step(items, values, rest.part(number / len(wanted), (number + 1) / len(wanted)))
    return items


def _tensors(
    sources: list[Any],
    scan: Any,
    mask: Any,
    name: str,
    values: Values,
    heard: list[str],
    progress: Progress,
) -> dict[str, Any]:
    """`scan` is the corrected one, or the tensors that were given."""
    method = find_run_method(values.get("method", "auto"), isinstance(sources[0], DWI))
    options = {"method": method.name, **_options(CLEANING, method, values)}
    options |= {"uncertainty": True} if "outputUncertainty" in values else {}
    asScanned = sources[0] if len(sources) == 1 else scan
    items: dict[str, Any] = {}
    if "outputReport" in values:
        options |= _options(TRACKING, find_method("track"), values)
        options["correct"] = "noCorrect" not in values
        result = process(sources, mask=mask, progress=progress.part(0, 0.9), **options)
        result.warnings[:0] = heard
        progress(0.9, "Making the report")
        tensors = result.tensors
        report = render(result, name, reading=_reading(values))
        items = {"outputReport": report, "outputFibers": result.fibers}
        items["correction"] = result.correction
    else:
        if isinstance(scan, DWI):
            progress(0, "Checking the gradient table")
            require_determined(scan.gradients)
            mask = domain_of(asScanned, mask).mask
            if warning := check_scan(scan, mask=mask).axes_warning:
                warn(warning)
        tensors = clean(scan, mask=mask, progress=progress.part(0.1, 1), **options)
    if "outputPlainTensors" in values:
        items["outputPlainTensors"] = library.fit(asScanned, method="wls", mask=tensors.mask)
    assert tensors.record is not None
    maps = tensors.record.maps
    if "outputNoise" in values and "noise" not in maps:
        raise InputError(f"{method.name} made no map of the noise; leave out --outputNoise.")
    return items | {
        "outputTensors": tensors,
        "outputMask": mask_volume(tensors),
        "outputS0": maps.get("s0"),
        "outputNoise": maps.get("noise"),
        "outputUncertainty": maps.get("uncertainty"),
    }


def _residual(items: dict[str, Any], values: Values, progress: Progress) -> None:
    scan, tensors = items["outputCorrectedDWI"], items["outputTensors"]
    domain = domain_of(scan, tensors.mask)
    fitted = domain.gather(tensors.components), domain.gather(items["outputS0"].data)
    difference = residual(Scan(scan, domain), *fitted)
    items["outputResidual"] = Volume(scan.grid, domain.scatter(difference))


def _flow(items: dict[str, Any], values: Values, progress: Progress) -> None:
    items["outputFlowTensor"] = flow_tensor(items["outputTensors"])


def _maps(items: dict[str, Any], values: Values, progress: Progress) -> None:
    names = [name for name, each in MAP_OUTPUTS.items() if each.name in values]
    made = library.maps(items["outputTensors"], names=names, progress=progress)
    items |= {MAP_OUTPUTS[name].name: volume for name, volume in made.items()}


def _crossings(items: dict[str, Any], values: Values, progress: Progress) -> None:
    method = find_method("enhance", values.get("enhance_method"))
    options = _options(ENHANCING, method, values)
    source = items["outputTensors"]
    if "enhanceScan" in values:
        source, options["mask"] = items["outputCorrectedDWI"], source.mask
    made = library.enhance(source, method=method.name, progress=progress, **options)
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
    items["outputFiberFile"] = items["outputFibers"]


def _measurements(items: dict[str, Any], values: Values, progress: Progress) -> None:
    fibers = items["outputFibers"] if "measureFibers" in values else values.get("inputFibers")
    items["outputMeasurements"] = library.measure(
        items["outputTensors"], regions=values.get("regions"), fibers=fibers, progress=progress
    )


def _textures(items: dict[str, Any], values: Values, progress: Progress) -> None:
    options = _options(TEXTURING, find_method("texture"), values)
    names = [name for name in ("outputTexture", "outputColorTexture") if name in values]
    for number, name in enumerate(names):
        part = progress.part(number / len(names), (number + 1) / len(names))
        color = name == "outputColorTexture"
        items[name] = library.texture(items["outputTensors"], progress=part, color=color, **options)


# Each step after the tensors, and the parameters that ask for it.
_LATER_STEPS = (
    (_residual, {"outputResidual"}),
    (_flow, {"outputFlowTensor"}),
    (_maps, {each.name for each in MAP_OUTPUTS.values()}),
    (_crossings, {*CROSSING_OUTPUTS, "trackPeaks"}),
    (_fibers, {"outputFibers", "outputFiberFile", "measureFibers"}),
    (_measurements, {"outputMeasurements"}),
    (_textures, {"outputTexture", "outputColorTexture"}),
)
