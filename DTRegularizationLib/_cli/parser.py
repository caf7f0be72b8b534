"""The command's words and flags, made from the method table."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .._errors import InputError
from .._methods import Method, Option, methods_of, options_of, run_methods
from .._methods.plain import MAP_NAMES
from .._methods.reading import LAYOUTS, READ_OPTIONS
from .._version import VERSION


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviated flag would stop working when a later release adds one that starts alike.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def build_parser() -> argparse.ArgumentParser:
    """The parser. The options that the library takes are collected in ``options``."""
    parser = _Parser(
        prog="dtreg", description="Trustworthy tensors and fibers from noisy diffusion MRI."
    )
    parser.add_argument("--version", action="version", version=f"dtreg {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *paths: str) -> argparse.ArgumentParser:
        usage = f"%(prog)s {' '.join(paths)} [options]"
        added = commands.add_parser(name, help=summary, description=summary, usage=usage)
        added.set_defaults(options={})
        for word in paths:
            is_output = word in ("OUT", "FOLDER", "FIBERS")
            many: dict[str, Any] = {"nargs": "+"} if word == "INPUTS" else {}
            added.add_argument("output" if is_output else "input", type=Path, metavar=word, **many)
        added.add_argument("--threads", type=int, metavar="N", help="Use at most N threads.")
        added.add_argument("-q", "--quiet", action="store_true", help="Show only what is wrong.")
        if len(paths) > 1 or name == "check":
            _add_options(added, "reading the input", READ_OPTIONS)
        if name not in ("demo", "convert"):
            _add_mask(added)
        return added

    command("demo", "Make a noisy phantom and do run on it.", "FOLDER")
    run = command(
        "run", "From a scan or tensors to tensors, maps, fibers and a report.", "INPUT", "FOLDER"
    )

    fit = command("fit", "Estimate tensors from a scan.", "DWI", "OUT")
    fit.add_argument("--s0", type=Path, metavar="FILE", help="Also write the fitted S0.")
    fit.add_argument("--residual", type=Path, metavar="FILE", help="Also write the RMS residual.")
    regularize = command("regularize", "Take the noise out of tensors.", "TENSORS", "OUT")

    maps = command("maps", "Write scalar maps, eigenvectors and colour FA.", "TENSORS", "FOLDER")
    maps.add_argument(
        "--names",
        type=lambda text: text.replace(",", " ").split(),
        help="The maps to write, with commas between. Default: all of "
        + ", ".join(MAP_NAMES)
        + ".",
    )
    maps.add_argument(
        "--format", choices=("nrrd", "nii", "nii.gz"), default="nrrd", help="Default: nrrd."
    )

    track = command("track", "Trace streamlines through tensors or peaks.", "INPUT", "FIBERS")
    enhance = command("enhance", "Infer crossings from their context.", "TENSORS", "FOLDER")
    enhance.add_argument(
        "--glyph-region",
        type=Path,
        metavar="FILE",
        help="A label map of the voxels to draw glyphs for. Default: a central slice.",
    )
    texture = command("texture", "Draw the fibers as a texture volume.", "TENSORS", "OUT")
    convert = command("convert", "Write a file in another format.", "IN", "OUT")
    command("check", "Summarize a gradient table and test it for flipped axes.", "DWI")

    batch = command("batch", "Do run for a cohort: files, or a BIDS data set.", "INPUTS", "FOLDER")
    batch.add_argument("--jobs", type=int, metavar="N", help="Scans at once in local processes.")
    batch.add_argument("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")

    for writes_tensors in (fit, regularize, convert):
        writes_tensors.add_argument(
            "--output-layout",
            choices=LAYOUTS,
            help="How to store tensors in a NIfTI output. Default: ants, which the header records.",
        )
    for task in (fit, regularize, track, enhance, texture):
        _add_methods(task, methods_of(task.prog.split()[-1]))
    for job in (run, batch):
        _add_methods(job, run_methods(True), methods_of("fit", "regularize"))
        _add_options(job, "tracking", options_of(methods_of("track")))
    return parser


class _Collect(argparse.Action):
    """Keeps only the options that were given, so that each method applies its own defaults."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        if self.nargs == 3:
            values = [*namespace.options.get(self.dest, ()), values]
        namespace.options = {**namespace.options, self.dest: True if self.nargs == 0 else values}


def _add_mask(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mask",
        action=_Collect,
        type=lambda text: text if text == "none" else Path(text),
        metavar="FILE",
        help="A label map of the voxels to use, or none for all. Default: the tissue is found.",
    )


def _add_methods(
    parser: argparse.ArgumentParser, methods: Sequence[Method], owners: Sequence[Method] = ()
) -> None:
    if len(methods) > 1:
        names = [method.name for method in methods]
        parser.add_argument(
            "--method", action=_Collect, choices=names, metavar="NAME", help=f"Default: {names[0]}."
        )
        parser.epilog = "methods:\n" + "\n".join(
            textwrap.fill(f"  {method.name:14}{method.summary}", 79, subsequent_indent=" " * 16)
            for method in methods
        )
    owners = owners or methods
    _add_options(parser, "options of the methods", options_of(owners), owners)


_ARGUMENTS: dict[str, dict[str, Any]] = {
    "float": {"type": float, "metavar": "X"},
    "int": {"type": int, "metavar": "N"},
    "bool": {"nargs": 0},
    "points": {"type": float, "nargs": 3, "metavar": ("R", "A", "S")},
}


def _add_options(
    parser: argparse.ArgumentParser,
    title: str,
    options: Sequence[Option],
    methods: Sequence[Method] = (),
) -> None:
    group = parser.add_argument_group(title)
    for option in options:
        settings = _ARGUMENTS.get(option.kind, {"type": Path, "metavar": "FILE"})
        if option.kind == "choice":
            settings = {"choices": option.choices, "metavar": "NAME"}
        text = _help(option, methods).replace("%", "%%")
        group.add_argument(option.flag, action=_Collect, help=text, **settings)


def _help(option: Option, methods: Sequence[Method]) -> str:
    own = {m.name: each.default for m in methods for each in m.options if each.name == option.name}
    defaults = set(own.values()) or {option.default}
    parts = [option.help]
    if option.kind == "points":
        parts.append("Repeat the flag for each point.")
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
