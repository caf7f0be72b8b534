"""One function for each command. Each imports only what it needs, which keeps start-up short."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import DTRegularizationLib as library  # noqa: N813

from .._errors import InputError, warn, warnings_to
from .._io import input_files, load_labels, output_files, split_name, write
from .._io.bundles import read_bundles
from .._io.label_names import names_text
from .._io.names import NIFTI, beside, file_labels, find_beside, noise_gain_file
from .._io.segments import load_all_regions, paired, region_files
from .._io.storage.atomic import refuse_clashes, staged
from .._methods import find_method, methods_of
from .._methods.fibers import has_places
from .._methods.plain import MAP_NAMES
from .._pipeline.inputs import Inputs
from .._progress import Progress
from .._volumes import DWI, Fibers, Mesh, OrientationField, Peaks, TensorField, Volume
from .._volumes.measurements import Measurements
from .terminal import Terminal

# File: its kind, and how to get it from an Enhancement and the glyphs' region.
_ENHANCE_OUTPUTS: dict[str, tuple[type, Callable[[Any, Any], Any]]] = {
    "orientations.nrrd": (OrientationField, lambda made, _: made.field),
    "peaks.nrrd": (Peaks, lambda made, _: made.peaks),
    "peaks.nii.gz": (Peaks, lambda made, _: made.peaks),
    "harmonics.nii.gz": (Volume, lambda made, _: made.harmonics()),
    "fiber_count.nrrd": (Volume, lambda made, _: made.fiber_count()),
    "enhanced_tensors.nrrd": (TensorField, lambda made, _: made.tensors()),
    "glyphs.vtp": (Mesh, lambda made, region: made.glyphs(region)),
}


def _open(
    arguments: Namespace, outputs: Sequence[tuple[Path, type]], also: Sequence[Path] = ()
) -> tuple[Any, dict[str, Any]]:
    """The input and options, read only once the options and the outputs' names are known good."""
    inputs = Inputs(arguments.input, arguments.options)
    given = {name: value for name, value in inputs.working.items() if name != "mask"}
    if given and methods_of(arguments.command):
        find_method(arguments.command, given.pop("method", None)).resolve(given)
    _require_writable(outputs, [*inputs.files(), *also], getattr(arguments, "output_layout", None))
    return inputs.open()


def _require_writable(
    outputs: Sequence[tuple[Path, type]], inputs: Sequence[Path], layout: str | None
) -> None:
    if layout and not split_name(outputs[0][0])[1].startswith(".nii"):
        raise InputError(
            f"--output-layout is for NIfTI files, and the output is {outputs[0][0]}. Leave the "
            "flag out, or write a .nii or .nii.gz file."
        )
    refuse_clashes([file for path, kind in outputs for file in output_files(path, kind)], inputs)


def _save(items: Mapping[Path, Any], layout: str | None = None) -> None:
    """Write all the items or none."""
    with ExitStack() as stack:
        stages = {
            folder: stack.enter_context(staged(folder)) for folder in {p.parent for p in items}
        }
        for number, (path, item) in enumerate(items.items()):
            write(item, stages[path.parent] / path.name, layout=None if number else layout)


def _tell_tensors(
    tensors: TensorField, arguments: Namespace, terminal: Terminal, **summary: Any
) -> None:
    assert tensors.record is not None
    figures = tensors.record.figures | summary
    text = f"{figures['voxels']} tensors, {figures['non_positive']} not positive definite"
    if figures.get("repaired"):
        text += f" ({figures['repaired']} repaired)"
    if figures["non_positive"] and "project" in tensors.record.options:
        text += " (--project moves them to the nearest that are)"
    terminal.say(f"{arguments.output}: {text}.")


def correct(arguments: Namespace, terminal: Terminal) -> None:
    from .._io.gradients.scans import blank_volumes_kept
    from .._pipeline.folder import write_geometry
    from .._report.motion import describe_correction, pose_table

    output, poses = arguments.output, beside(arguments.output, "_poses.tsv")
    inputs = Inputs(arguments.input, arguments.options)
    geometry = [
        beside(output, end) for end in (f"_shift{split_name(output)[1]}", "_to_anatomy.tfm")
    ]
    optional = [*geometry, noise_gain_file(output)]
    refuse_clashes([*output_files(output, DWI), poses, *optional], inputs.files())
    _keep_other_table(output)
    if output.exists() and not poses.exists():
        _keep_other_scan(output)
    with blank_volumes_kept():
        runs, options = inputs.open(unwarps=True)
    corrected = library.correct(runs, progress=terminal.progress, **options)
    stale = [path for path in optional if poses.exists() and path.is_file()]
    with staged(output.parent) as stage:
        write(corrected, stage / output.name)
        (stage / poses.name).write_text(pose_table(corrected), "utf-8", newline="\n")
        write_geometry(corrected.record, *(stage / path.name for path in geometry))
        stale = [path for path in stale if not (stage / path.name).exists()]
    for path in stale:
        path.unlink()
    terminal.say(f"{output}: {describe_correction(corrected.record)} The poses are in {poses}.")


def _keep_other_scan(output: Path) -> None:
    """Where OUT was forgotten, the last run stands in its place."""
    try:
        with warnings_to(lambda _: None):
            is_scan = isinstance(library.load(output), DWI)
    except InputError:
        return
    if is_scan:
        raise InputError(
            f"The output {output} is a scan that correct did not write. If it is a run to join, "
            "add the output's name after it. To replace it, delete it first."
        )


def fit(arguments: Namespace, terminal: Terminal) -> None:
    names = ("s0", "residual", "uncertainty")
    extras = {name: path for name in names if (path := getattr(arguments, name))}
    outputs = [(arguments.output, TensorField), *((path, Volume) for path in extras.values())]
    dwi, options = _open(arguments, outputs)
    options |= {name: True for name in extras if name != "s0"}
    tensors = library.fit(dwi, progress=terminal.progress, **options)
    assert tensors.record is not None
    maps = {path: tensors.record.maps[name] for name, path in extras.items()}
    _save({arguments.output: tensors, **maps}, arguments.output_layout)
    _tell_tensors(tensors, arguments, terminal)


def regularize(arguments: Namespace, terminal: Terminal) -> None:
    paths = filter(None, (arguments.output, arguments.flow_tensor))
    given, options = _open(arguments, [(path, TensorField) for path in paths])
    tensors = library.regularize(given, progress=terminal.progress, **options)
    flow = {arguments.flow_tensor: library.flow_tensor(tensors)} if arguments.flow_tensor else {}
    _save({arguments.output: tensors, **flow}, arguments.output_layout)
    _tell_tensors(tensors, arguments, terminal)


def maps(arguments: Namespace, terminal: Terminal) -> None:
    names = arguments.names or MAP_NAMES
    paths = {name: arguments.output / f"{name}.{arguments.format}" for name in names}
    tensors, options = _open(arguments, [(path, Volume) for path in paths.values()])
    made = library.maps(tensors, names=paths, progress=terminal.progress, **options)
    _save({paths[name]: volume for name, volume in made.items()})
    terminal.say(f"{arguments.output}: {', '.join(path.name for path in paths.values())}.")


def track(arguments: Namespace, terminal: Terminal) -> None:
    output = arguments.output
    if arguments.bundles is None:
        source, options = _open(arguments, [(output, Fibers)])
        made = {output: library.track(source, progress=terminal.progress, **options)}
    else:
        from .._pipeline.outlines import Outlined, Outlines

        if has_places(arguments.options):
            raise InputError(
                "With --bundles, seeds and regions stand in that file. Put them there."
            )
        asked = Outlines(
            template=arguments.options.pop("template", None), bundles=arguments.bundles
        )
        labels = file_labels(read_bundles(arguments.bundles, {}).keys)
        paths = {k: beside(output, f"_{v}{split_name(output)[1]}") for k, v in labels.items()}
        source, options = _open(arguments, [(p, Fibers) for p in paths.values()], asked.files())
        work = Outlined(asked, source, options.pop("mask", None), options)
        work.progress = Progress(terminal.progress)
        made = {paths[name]: fibers for name, fibers in work.track().items()}
    _save(made)
    for path, fibers in made.items():
        terminal.say(f"{path}: {len(fibers)} fibers of {len(fibers.points)} points in all.")


def _outlines(arguments: Namespace) -> Any:
    from .._pipeline.outlines import Outlines

    pairs, template = paired(arguments.regions, arguments.names), arguments.options.get("template")
    return Outlines(pairs, arguments.fibers, template, arguments.bundles, arguments.start)


def measure(arguments: Namespace, terminal: Terminal) -> None:
    from .._measurement.rows import table_of
    from .._pipeline.outlines import Outlined

    asked = _outlines(arguments)
    arguments.options.pop("template", None)
    tensors, options = _open(arguments, [(arguments.output, Measurements)], asked.files())
    rows = [*Outlined(asked, tensors, **options, progress=Progress(terminal.progress)).rows({})]
    filled: list[Any] = [
        {key: cell for key, cell in row.items() if cell is not None} for row in rows
    ]
    table = table_of(filled) if rows else library.measure(tensors, **options)
    _save({arguments.output: table})
    kinds = [row["kind"] for row in table.rows]
    counts = {"region": kinds.count("region"), "bundle": kinds.count("bundle")}
    told = [f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items() if count]
    terminal.say(f"{arguments.output}: {' and '.join(told)}.")


def align(arguments: Namespace, terminal: Terminal) -> None:
    output, pairs = arguments.output, paired(arguments.regions, arguments.names)
    table, also = beside(output, ".tsv"), region_files(pairs)
    refuse_clashes([table], also)
    tensors, options = _open(arguments, [(output, Volume)], also)
    options["regions"] = load_all_regions(pairs)
    volume, names = library.align(tensors, progress=terminal.progress, **options).as_volume()
    with staged(output.parent) as stage:
        write(volume, stage / output.name)
        (stage / table.name).write_text(names_text(names), "utf-8", "replace", newline="\n")
    terminal.say(f"{output}: {len(names)} region{'s' * (len(names) > 1)}, named in {table}.")


def enhance(arguments: Namespace, terminal: Terminal) -> None:
    outputs = [(arguments.output / name, kind) for name, (kind, _) in _ENHANCE_OUTPUTS.items()]
    region_file = arguments.glyph_region
    source, options = _open(arguments, outputs, input_files(region_file) if region_file else ())
    region = load_labels(region_file) if region_file else None
    with staged(arguments.output) as stage:
        made = library.enhance(source, progress=terminal.progress, **options)
        terminal.progress(1, "Writing")
        for name, (_, get) in _ENHANCE_OUTPUTS.items():
            write(get(made, region), stage / name)
    terminal.say(f"{arguments.output}: {', '.join(_ENHANCE_OUTPUTS)}.")


def texture(arguments: Namespace, terminal: Terminal) -> None:
    tensors, options = _open(arguments, [(arguments.output, Volume)])
    volume = library.texture(tensors, progress=terminal.progress, **options)
    _save({arguments.output: volume})
    terminal.say(f"{arguments.output}: {' × '.join(map(str, volume.grid.shape))} voxels.")


def convert(arguments: Namespace, terminal: Terminal) -> None:
    inputs = Inputs(arguments.input, arguments.options)
    item, _ = inputs.open()
    files = inputs.files() + (input_files(arguments.reference) if arguments.reference else [])
    _require_writable([(arguments.output, type(item))], files, arguments.output_layout)
    if arguments.reference:
        item = _on_reference(item, arguments.reference)
    needs_grid = split_name(arguments.output)[1] in (".trk", ".trx")
    if needs_grid and item.grid is None:
        warn(
            f"{arguments.input.name} names no grid, so one of 1 mm was made up. The points are "
            "right, but DIPY will refuse them against the scan. Give the scan with --reference."
        )
    if isinstance(item, DWI):
        from .._tasks.common import warn_of_signal

        _keep_other_table(arguments.output)
        warn_of_signal(item)
    _save({arguments.output: item}, arguments.output_layout)
    terminal.say(f"{arguments.output}: written.")


def _on_reference(fibers: Any, reference: Path) -> Fibers:
    if not isinstance(fibers, Fibers):
        raise InputError("--reference is for fibers, and the input holds none. Leave it out.")
    with warnings_to(lambda _: None):
        grid = getattr(library.load(reference), "grid", None)
    if grid is None:
        raise InputError(f"The reference {reference} has no grid; give the scan or a map of it.")
    return replace(fibers, grid=grid)


def _keep_other_table(output: Path) -> None:
    """NAME.nii and NAME.nii.gz share NAME.bvec, so writing one would change the other."""
    extension = split_name(output)[1]
    if extension not in NIFTI:
        return
    other = find_beside(output, [beside(output, end).name for end in NIFTI if end != extension])
    if other and beside(output, ".bvec").exists():
        raise InputError(
            f"The output {output} would replace the gradient table of {other}. Give the output "
            "another name or folder."
        )


def check(arguments: Namespace, terminal: Terminal) -> None:
    dwi, options = _open(arguments, [])
    found = library.check(dwi, **options)
    terminal.say(str(found))
    for warning in found.warnings if terminal.quiet else ():
        terminal.warn(warning)


def run(arguments: Namespace, terminal: Terminal) -> None:
    _run(arguments.input, arguments, terminal)


def demo(arguments: Namespace, terminal: Terminal) -> None:
    from .._phantoms import distorted_session, mean_direction_error

    *scans, truth = distorted_session()
    scan, reverse, anatomy = (
        arguments.output / f"phantom_{n}.nrrd" for n in ("dwi", "reverse", "t1")
    )
    _save(dict(zip((scan, reverse, anatomy), scans, strict=True)))
    arguments.options |= {"reverse": reverse, "anatomy": anatomy}
    result = _run(scan, arguments, terminal)
    before, after = (
        mean_direction_error(field, truth) for field in (result.before, result.tensors)
    )
    terminal.say(f"Error of the fiber direction: {before:.1f}° in the plain fit, {after:.1f}° now.")


def _run(source: Any, arguments: Namespace, terminal: Terminal) -> Any:
    result = library.run(source, arguments.output, progress=terminal.progress, **arguments.options)
    if result.correction:
        from .._report.motion import describe_correction

        terminal.say(describe_correction(result.correction))
    # The report counts repairs against the plain fit, and the terminal should agree with it.
    summary = json.loads((arguments.output / "run.json").read_bytes())["summary"]
    _tell_tensors(result.tensors, arguments, terminal, repaired=summary["repaired"])
    terminal.say(f"{len(result.fibers)} fibers. See {arguments.output / 'report.html'}")
    return result


def batch(arguments: Namespace, terminal: Terminal) -> int:
    from .._batch import run_batch

    def tell(name: str, status: str, error: str) -> None:
        if error:
            terminal.fail(f"{name}: {error}")
        else:
            terminal.say(f"{name}: {status}")

    wants_table = arguments.measure or arguments.regions or arguments.fibers or arguments.bundles
    asked = _outlines(arguments)
    if asked.template and not (asked.pairs or asked.bundles or has_places(arguments.options)):
        raise InputError("--template has nothing to carry. Give --regions, --bundles or --seeds.")
    outcomes = run_batch(
        arguments.input,
        arguments.output,
        arguments.options,
        jobs=arguments.jobs,
        threads=arguments.threads,
        scheduler=arguments.scheduler,
        join_runs=arguments.join_runs,
        outlines=asked if wants_table else None,
        tell=tell,
    )
    statuses = [outcome.status for outcome in outcomes]
    counts = ", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
    terminal.say(f"{counts}. See {arguments.output / 'index.html'}")
    return 1 if "failed" in statuses else 2 if any(each.error for each in outcomes) else 0
