"""The CLI's work: from its input files to the outputs that were asked for. Needs no Slicer."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import DTRegularizationLib as library
from DTRegularizationLib import DWI, Fibers, Mesh, OrientationField, Peaks, TensorField, Volume
from DTRegularizationLib._errors import InputError, warnings_to
from DTRegularizationLib._host import (
    OF_ONE_FILE,
    MainJob,
    Progress,
    ProgressCallback,
    describe_correction,
    input_files,
    load_labels,
    load_regions,
    load_run,
    mask_volume,
    output_files,
    pose_table,
    refuse_clashes,
    regions_on_scan,
    staged,
    transform_text,
    write,
)
from DTRegularizationLib._methods import READ_OPTIONS, Method, find_method, find_run_method

from ..text.summaries import describeFibers, describeTensors, sayMade
from .parameters import (
    CLEANING,
    ENHANCING,
    MAP_OUTPUTS,
    MORE_RUNS,
    PARAMETERS,
    TEXTURING,
    TRACKING,
    Stage,
)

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
_TEXTS = ("outputReport", "outputPoses", "outputTransform")
_INPUTS = ("inputDWI", "inputDICOM", "inputTensors")
# By flag: the others, of which it needs one.
_NEEDS = (
    ("regions", ("outputMeasurements", "outputRegions")),
    ("inputFibers", ("outputMeasurements",)),
    ("measureFibers", ("outputMeasurements",)),
    ("names", ("regions",)),
    ("outputTransform", ("anatomy",)),
    ("outputRegions", ("regions",)),
    ("outputRegions", ("template",)),
)
_OF_CORRECTION = {"outputCorrectedDWI", "outputPoses", "outputShift", "outputTransform"}
_OF_CORRECTION |= {"reverse", "anatomy"}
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
    read += [given["names"]] if "names" in given else []
    _requireWritable(paths, read + [file for path in others.values() for file in input_files(path)])

    progress(0, "Reading")
    heard: list[str] = []
    with warnings_to(heard.append):
        found = [load_run(path, alone=True, **reading) for path in inputs]
        sources = [runs[0] for runs in found]
        shared = {name: value for name, value in reading.items() if name not in OF_ONE_FILE}
        readers: dict[str, Any] = {"inputFibers": library.load}
        readers["reverse"] = partial(load_run, alone=False, **shared)
        readers["regions"] = partial(load_regions, names=given.get("names"))
        loaded = {name: readers.get(name, load_labels)(path) for name, path in others.items()}
    # A DICOM folder's reversed series follow its scan.
    loaded["reverse"] = [*loaded.get("reverse", ()), *(run for runs in found for run in runs[1:])]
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
    items, summary = _make(sources, title, {**given, **loaded}, heard, progress.part(0.03, 0.95))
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
    return summary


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
    for name, needed in _NEEDS:
        if name in given and not any(each in given for each in needed):
            raise InputError(f"--{name} is of no use alone; give --{' or --'.join(needed)} too.")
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
) -> tuple[dict[str, Any], str]:
    """The outputs that were asked for, by parameter, and a summary."""
    asked = [name for name in values if PARAMETERS[name].channel == "output"]
    wanted = {"correction", *(_OUTPUTS[name][0] for name in asked)}
    wanted |= {"tensors"} if wanted - {"correction", "corrected"} else set()
    textures = [name for name in asked if name in _TEXTURES]
    share = 0.7 if textures else 1
    made = _jobOf(sources, name, values, heard).make(*wanted, progress=progress.part(0, share))
    items = {name: _OUTPUTS[name][1](made[_OUTPUTS[name][0]], values) for name in asked}
    options = _options(TEXTURING, find_method("texture"), values)
    for number, name in enumerate(textures):
        part = progress.part(share, 1).part(number / len(textures), (number + 1) / len(textures))
        color = name == "outputColorTexture"
        items[name] = library.texture(made["tensors"], progress=part, color=color, **options)
    things = [describeTensors(made["tensors"])] if "tensors" in made else []
    things += [describeFibers(made["fibers"])] if "fibers" in made else []
    summary = f"{sayMade(*things) if things else ''} {describe_correction(made['correction'])}"
    return items, summary.strip()


def _jobOf(sources: list[Any], name: str, values: Values, heard: list[str]) -> MainJob:
    method = find_run_method(values.get("method", "auto"), isinstance(sources[0], DWI))
    enhancing = find_method("enhance", values.get("enhance_method"))
    options = {
        "method": method.name,
        "mask": "none" if "noMask" in values else values.get("mask"),
        "correct": "noCorrect" not in values,
        "reverse": values["reverse"] or None,
        "anatomy": values.get("anatomy"),
        "uncertainty": "outputUncertainty" in values,
        **_options(CLEANING, method, values),
        **_options(TRACKING, find_method("track"), values),
    }
    return MainJob(
        sources,
        options,
        residual="outputResidual" in values,
        map_names=[name for name, each in MAP_OUTPUTS.items() if each.name in values],
        enhancing={"method": enhancing.name, **_options(ENHANCING, enhancing, values)},
        measuring={name: values.get(name) for name in ("regions", "start")}
        | {"fibers": values.get("inputFibers")},
        enhances_scan="enhanceScan" in values,
        tracks_peaks="trackPeaks" in values,
        measures_fibers="measureFibers" in values,
        title=name,
        reading=_reading(values),
        warnings=heard,
    )


def _itself(value: Any, values: Values) -> Any:
    return value


def _recordedMap(name: str, tensors: Any, values: Values) -> Volume:
    if name not in tensors.record.maps:
        raise InputError(
            f"{tensors.record.method} made no map of the {name}; leave out --output{name.title()}."
        )
    return tensors.record.maps[name]


def _shift(correction: Any, values: Values) -> Volume:
    if "shift" not in correction.maps:
        raise InputError("No distortion was undone; give --reverse, or leave out --outputShift.")
    return correction.maps["shift"]


def _transform(correction: Any, values: Values) -> str:
    if "to_anatomy" not in correction.figures:
        raise InputError("The scan could not be put on the anatomy; leave out --outputTransform.")
    return transform_text(np.array(correction.figures["to_anatomy"]))


def _carried(found: Any, values: Values) -> Volume:
    return regions_on_scan(values["regions"], found.grid, found).on(found.grid).as_volume()[0]


def _namedMap(name: str, made: Values, values: Values) -> Volume:
    return made[name]


_TEXTURES = ("outputTexture", "outputColorTexture")
# By parameter: the main job's value that an output comes from, and how.
_OUTPUTS: dict[str, tuple[str, Callable[[Any, Values], Any]]] = {
    "outputCorrectedDWI": ("corrected", _itself),
    "outputPoses": ("corrected", lambda scan, _: pose_table(scan)),
    "outputShift": ("correction", _shift),
    "outputTransform": ("correction", _transform),
    "outputPlainTensors": ("before", _itself),
    **dict.fromkeys(("outputTensors", *_TEXTURES), ("tensors", _itself)),
    "outputMask": ("tensors", lambda tensors, _: mask_volume(tensors)),
    "outputFlowTensor": ("tensors", lambda tensors, _: library.flow_tensor(tensors)),
    **{
        f"output{name.title()}": ("tensors", partial(_recordedMap, name))
        for name in ("s0", "residual", "noise", "uncertainty")
    },
    **{each.name: ("maps", partial(_namedMap, name)) for name, each in MAP_OUTPUTS.items()},
    "outputPeaks": ("enhanced", lambda made, _: made.peaks),
    "outputOrientations": ("enhanced", lambda made, _: made.field),
    "outputFiberCount": ("enhanced", lambda made, _: made.fiber_count()),
    "outputEnhancedTensors": ("enhanced", lambda made, _: made.tensors()),
    "outputHarmonics": ("enhanced", lambda made, _: made.harmonics()),
    "outputGlyphs": ("enhanced", lambda made, values: made.glyphs(values.get("glyphRegion"))),
    **dict.fromkeys(("outputFibers", "outputFiberFile"), ("fibers", _itself)),
    "outputRegions": ("alignment", _carried),
    "outputMeasurements": ("table", _itself),
    "outputReport": ("report", _itself),
}
