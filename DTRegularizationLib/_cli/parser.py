"""The command's words and flags, made from the method table."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._methods import Method, Option, methods_of, options_of, run_methods
from .._methods.fibers import ENDS
from .._methods.plain import MAP_NAMES
from .._methods.reading import LAYOUTS, READ_OPTIONS, REGION_OPTIONS
from .._version import VERSION
from .arguments import Collect, Parser, files, one_file
from .short_help import SHORT_HELP

_OUTPUT_WORDS = ("OUT", "OUT.csv", "FOLDER", "FIBERS")
_ARGUMENTS: dict[str, dict[str, Any]] = {
    "float": {"type": float, "metavar": "X"},
    "int": {"type": int, "metavar": "N"},
    "text": {"type": str, "metavar": "TEXT"},
    "bool": {"nargs": 0, "const": True},
    "points": {"type": float, "nargs": 3, "metavar": ("R", "A", "S"), "many": True},
}
_REGIONS = "A label map, a segmentation or probability maps"
_FILE: dict[str, Any] = {"type": one_file, "metavar": "FILE"}
_FILES: dict[str, Any] = {"type": files, "metavar": "FILE", "many": True}
_OUTPUT: dict[str, Any] = {"type": Path, "metavar": "FILE"}


def build_parser() -> argparse.ArgumentParser:
    """The parser. The options that the library takes are collected in ``options``."""
    parser = Parser(
        prog="dtreg",
        description="Trustworthy tensors and fibers from noisy diffusion MRI.",
    )
    parser.examples = ("run dwi.nii.gz results",)
    parser.add_argument("--version", action="version", version=f"dtreg {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *paths: str) -> argparse.ArgumentParser:
        usage = f"%(prog)s {' '.join(paths)} [options]"
        added: Parser = commands.add_parser(name, help=summary, description=summary, usage=usage)
        added.examples, added.essentials = SHORT_HELP[name]
        parser.commands[name] = summary
        added.set_defaults(options={})
        _add_paths(added, paths)
        added.add_argument("--threads", type=int, metavar="N", help="Use at most N threads.")
        added.add_argument("-q", "--quiet", action="store_true", help="Show only what is wrong.")
        if name != "demo":
            _add_options(added, "reading the input", READ_OPTIONS)
        if name not in ("demo", "convert"):
            _add_mask(added)
        return added

    command("demo", "Make a noisy, distorted scan of a moving head, and do run on it.", "FOLDER")
    run = command("run", "From a scan to tensors, maps, fibers and a report.", "INPUT...", "FOLDER")
    command("check", "Test a scan and its gradient table for faults.", "DWI")
    correct = command("correct", "Correct motion and distortion; join runs.", "DWI...", "OUT")
    fit = command("fit", "Estimate tensors from a scan.", "DWI", "OUT")
    regularize = command("regularize", "Take the noise out of tensors.", "TENSORS", "OUT")
    maps = command("maps", "Write scalar maps, eigenvectors and colour FA.", "TENSORS", "FOLDER")
    enhance = command(
        "enhance", "Find crossings in a scan, harmonics or tensors.", "INPUT", "FOLDER"
    )
    track = command("track", "Trace streamlines through tensors or peaks.", "INPUT", "FIBERS")
    measure = command(
        "measure", "Tabulate FA, MD, AD and RD by region or bundle.", "TENSORS", "OUT.csv"
    )
    align = command("align", "Carry a template's regions onto a scan.", "TENSORS", "OUT")
    texture = command("texture", "Draw the fibers as a texture volume.", "TENSORS", "OUT")
    convert = command("convert", "Write a file in another format.", "IN", "OUT")
    batch = command(
        "batch", "Do run for a study: a folder for each group, or BIDS.", "INPUT...", "FOLDER"
    )

    fit.add_argument("--s0", **_OUTPUT, help="Also write the fitted S0.")
    fit.add_argument("--residual", **_OUTPUT, help="Also write the RMS residual.")
    fit.add_argument(
        "--uncertainty",
        **_OUTPUT,
        help="Also write the half-angle of each direction's 95%% cone, in degrees.",
    )
    regularize.add_argument(
        "--flow-tensor",
        **_OUTPUT,
        help="Also write Coulon's flow tensor M of the result, to view as glyphs.",
    )
    maps.add_argument(
        "--names",
        type=lambda text: text.replace(",", " ").split(),
        many=True,
        metavar="A,B",
        help=f"The maps to write, with commas between. Default: all of {', '.join(MAP_NAMES)}.",
    )
    maps.add_argument(
        "--format",
        choices=("nrrd", "nii", "nii.gz"),
        default="nrrd",
        metavar="NAME",
        help="nrrd, nii or nii.gz. Default: nrrd.",
    )
    enhance.add_argument(
        "--glyph-region",
        **_FILE,
        help="A label map of the voxels to draw glyphs for. Default: a central slice.",
    )
    convert.add_argument(
        "--reference", **_FILE, help="For fibers: a scan or volume whose grid they should carry."
    )
    for job in (run, batch):
        _add_job_flags(job)
    for unwarps in (run, correct, batch):
        _add_distortion_flags(unwarps)
    _add_cohort_flags(batch)
    for measuring in (measure, batch):
        _add_measured(measuring)
    align.add_argument("--regions", **_FILES, required=True, help=_REGIONS + ".")
    for named in (measure, batch, align):
        named.add_argument(
            "--names",
            **_FILES,
            default=[],
            help="The labels' names, one file for each of --regions: a dseg.tsv, a colour table, "
            "FSL's XML or a list. Default: the table beside the labels.",
        )
    for tracking in (track, measure, batch):
        tracking.add_argument(
            "--bundles",
            **_FILE,
            help="A file of named bundles, each with its regions to seed in, pass and avoid.",
        )
    for carrying in (measure, align):
        carrying.add_argument(
            "--template",
            action=Collect,
            **_FILE,
            required=carrying is align,
            help="An FA map in whose space the regions lie. They are carried onto the scan.",
        )
    for writes_tensors in (fit, regularize, convert):
        writes_tensors.add_argument(
            "--output-layout",
            choices=LAYOUTS,
            metavar="NAME",
            help=f"How to store tensors in a NIfTI output: {', '.join(LAYOUTS)}. Default: ants, "
            "which the header records.",
        )
    for task in (fit, regularize, track, enhance, texture):
        _add_methods(task, methods_of(task.prog.split()[-1]))
    for job in (run, batch):
        _add_methods(job, run_methods(True), methods_of("fit", "regularize"))
        _add_options(job, "tracking", options_of(methods_of("track")))
    return parser


def _add_paths(parser: argparse.ArgumentParser, words: Sequence[str]) -> None:
    for word in words:
        if word in _OUTPUT_WORDS:
            parser.add_argument("output", type=Path, metavar=word)
        elif word.endswith("..."):
            parser.add_argument("input", action=_Inputs, type=files, nargs="+", metavar=word[:-3])
        else:
            parser.add_argument("input", type=one_file, metavar=word)


class _Inputs(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        namespace.input = [path for matches in values for path in matches]


def _add_mask(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mask",
        action=Collect,
        type=lambda text: None if text == "auto" else text if text == "none" else one_file(text),
        metavar="FILE",
        help="A label map of the voxels to use, none for all, or auto to find the tissue.",
    )


def _add_job_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-correct",
        action=Collect,
        dest="correct",
        nargs=0,
        const=False,
        help="Do not correct head motion and eddy currents.",
    )
    parser.add_argument(
        "--uncertainty",
        action=Collect,
        **_ARGUMENTS["bool"],
        help="Also write the half-angle of each direction's 95%% cone, in degrees.",
    )
    parser.add_argument(
        "--format",
        action=Collect,
        choices=("nrrd", "nii.gz"),
        metavar="NAME",
        help="The volumes' format: nrrd or nii.gz. Default: nrrd.",
    )


def _add_distortion_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--reverse",
        action=Collect,
        **_FILES,
        help="A run or baseline of the opposite phase encoding, to undo the distortion with. In "
        "batch, BIDS's own are used unless this is none.",
    )
    parser.add_argument(
        "--anatomy",
        action=Collect,
        **_FILE,
        help="A T1 or T2 scan of the same head, to put the results on. Without a reversed run, "
        "it also shows the distortion. In batch, auto takes each subject's BIDS T1w.",
    )


def _add_cohort_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="Scans at once in local processes.")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
    parser.add_argument(
        "--join-runs", action="store_true", help="Fit the runs of each session as one scan."
    )
    parser.add_argument(
        "--measure",
        action="store_true",
        help="Gather measurements.csv for the cohort, as --regions, --fibers and --bundles also "
        "do. In any file's name, {subject}, {session} and {folder} stand for each scan's own.",
    )


def _add_measured(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--regions",
        **_FILES,
        default=[],
        help=_REGIONS + ", each of whose regions gets a row. May be repeated.",
    )
    parser.add_argument(
        "--fibers",
        **_FILES,
        default=[],
        help="A bundle, which gets a row and a profile of 100 more. May be repeated.",
    )
    parser.add_argument(
        "--start", choices=ENDS.choices, metavar="END", help=f"{ENDS.help} Give {ENDS.allowed}."
    )


def _add_methods(
    parser: argparse.ArgumentParser, methods: Sequence[Method], owners: Sequence[Method] = ()
) -> None:
    if len(methods) > 1:
        names = [method.name for method in methods]
        parser.add_argument(
            "--method", action=Collect, choices=names, metavar="NAME", help=f"Default: {names[0]}."
        )
        parser.epilog = "methods:\n" + "\n".join(
            textwrap.fill(f"  {method.name:14}{method.summary}", 79, subsequent_indent=" " * 16)
            for method in methods
        )
    owners = owners or methods
    _add_options(parser, "options of the methods", options_of(owners), owners)


def _add_options(
    parser: argparse.ArgumentParser,
    title: str,
    options: Sequence[Option],
    methods: Sequence[Method] = (),
) -> None:
    group = parser.add_argument_group(title)
    for option in options:
        settings = _ARGUMENTS.get(option.kind, _FILES if option.name in REGION_OPTIONS else _FILE)
        if option.kind == "choice":
            settings = {"choices": option.choices, "metavar": "NAME"}
        text = _help(option, methods).replace("%", "%%")
        group.add_argument(option.flag, action=Collect, help=text, **settings)


def _help(option: Option, methods: Sequence[Method]) -> str:
    own = {m.name: each.default for m in methods for each in m.options if each.name == option.name}
    defaults = set(own.values()) or {option.default}
    parts = [option.help]
    if option.kind == "points":
        parts.append("Repeat the flag for each point.")
    elif option.name in REGION_OPTIONS:
        parts.append("May be repeated.")
    elif option.kind == "choice":
        parts.append(f"Give {option.allowed}.")
    elif option.unit:
        parts.append(f"Unit: {option.unit}.")
    if len(defaults) > 1:
        parts.append("The default depends on the method.")
    elif option.default is not None and option.kind != "bool":
        parts.append(f"Default: {option.default}.")
    if len(own) < len({method.name for method in methods}):
        parts.append(f"For {', '.join(own)}.")
    return " ".join(parts)
