"""The scripted CLI's command line, and its side of Slicer's protocol. Needs no Slicer."""

from __future__ import annotations

import argparse
import html
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from DTRegularizationLib._errors import InputError, warnings_to
from DTRegularizationLib._numerics.blas import BLAS_THREAD_VARIABLES

from ..text.labels import OUT_OF_MEMORY, parse, withFlags
from .parameters import DEFAULT, GROUPS, PARAMETERS, Parameter


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See --help.")


def main(words: Sequence[str]) -> int:
    """Run the CLI. The status is 0 when done, 2 for refused input, and 1 for anything else."""
    # The library's pool supplies the threads. BLAS reads this when NumPy loads.
    os.environ.update(dict.fromkeys(BLAS_THREAD_VARIABLES, "1"))
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        arguments = _parser().parse_args(_joined(words))
        if arguments.xml:
            print(Path(sys.argv[0]).with_suffix(".xml").read_text("utf-8"), end="")
        else:
            _run(givenValues(vars(arguments)), arguments.returnparameterfile)
    except InputError as error:
        print(withFlags(str(error)), file=sys.stderr)
        return 2
    except (MemoryError, OSError) as error:
        print(OUT_OF_MEMORY if isinstance(error, MemoryError) else error, file=sys.stderr)
        return 1
    return 0


def _run(given: dict[str, Any], returnFile: str | None) -> None:
    from ..child.tasks import onChange
    from .outputs import produce

    print("<filter-start><filter-name>DT Regularization</filter-name></filter-start>", flush=True)
    heard: list[str] = []
    with warnings_to(heard.append):
        summary = produce(given, onChange(_tell))
    print("<filter-end><filter-name>DT Regularization</filter-name></filter-end>")
    # Slicer logs all that is on stderr as an error, so warnings go to stdout.
    warnings = [" ".join(withFlags(text).split()) for text in dict.fromkeys(heard)]
    print(summary, *(f"Warning: {text}" for text in warnings), sep="\n")
    if returnFile:
        text = f"summary = {summary}\nwarnings = {' '.join(warnings) or 'None.'}\n"
        Path(returnFile).write_text(text, "utf-8", errors="replace")


def _tell(fraction: float, stage: str) -> None:
    print(f"<filter-comment>{html.escape(stage, quote=False)}</filter-comment>")
    print(f"<filter-progress>{fraction:.2f}</filter-progress>", flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(description="Clean tensors, maps and fibers.", allow_abbrev=False)
    parser.add_argument("--xml", action="store_true", help="Print the module's description.")
    parser.add_argument("--returnparameterfile", help="Where to write the summary and warnings.")
    for group in GROUPS:
        section = parser.add_argument_group(group.label)
        for each in group.parameters:
            action = {"boolean": "store_true", "point": "append"}.get(each.tag, "store")
            section.add_argument(f"--{each.name}", action=action, help=each.help.replace("%", "%%"))
    return parser


def _joined(words: Sequence[str]) -> list[str]:
    """Each value joined to its flag, or argparse would take the point -1,2,3 for a flag."""
    valued = {f"--{name}" for name, each in PARAMETERS.items() if each.tag != "boolean"}
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in valued and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def givenValues(texts: dict[str, Any]) -> dict[str, Any]:
    """The checked values that differ from what Slicer passes unasked, by parameter."""
    given = {}
    for name, each in PARAMETERS.items():
        if texts.get(name):
            value = _value(each, texts[name])
            if each.option is None or value != each.option.default:
                given[name] = value
    return given


def _value(parameter: Parameter, text: Any) -> Any:
    option = parameter.option
    if parameter.name == "inputDICOM" and Path(text).is_file():
        return Path(text).parent
    if option is None or parameter.channel:
        return text if text == "none" and parameter.name == "mask" else Path(text)
    if option.kind == "bool":
        return True
    try:
        if option.kind == "points":
            return [(float(r), float(a), float(s)) for r, a, s in (p.split(",") for p in text)]
        return parse(option, "" if text == DEFAULT else text)
    except ValueError:
        allowed = "R,A,S in mm" if option.kind == "points" else option.allowed
        raise InputError(f"--{parameter.name} is {text!r}; give {allowed}.") from None
