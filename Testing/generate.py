"""Rewrite the files that are made from the method table."""

from pathlib import Path

from slicer_side.cli_xml import cli_xml

from DTRegularizationLib._methods import METHODS, methods_of
from DTRegularizationLib._methods.reading import READ_OPTIONS

ROOT = Path(__file__).resolve().parent.parent


def _named(option):
    has_default = option.default is not None and option.kind != "bool"
    return f"`{option.name}`" + f" ({option.default})" * has_default


def _listed(options):
    return ", ".join(map(_named, options)) or "None"


def _task(methods):
    if len(methods) == 1:
        return [f"The options are {_listed(methods[0].options)}."]
    shared = [o for o in methods[0].options if all(o in method.options for method in methods)]
    lines = [f"Every method takes {_listed(shared)}.", ""] if shared else []
    lines += ["| Method | What it does | Its own options |", "|---|---|---|"]
    for method in methods:
        own = [option for option in method.options if option not in shared]
        lines.append(f"| `{method.name}` | {method.summary} | {_listed(own)} |")
    return lines


def options_page():
    lines = [
        "# Methods and their options",
        "",
        "An option is a keyword in Python (`min_fa=0.2`), a flag of `dtreg` (`--min-fa 0.2`) and a",
        "control in Slicer. `run` and `batch` take those of their method, `track` and reading.",
        "",
        "**`dtreg COMMAND --help` gives each option's meaning and unit.** This page shows which",
        "method takes which, with fixed defaults in brackets. Switches start off, and other values",
        "follow from the data or the method. `Testing/generate.py` writes the page.",
    ]
    for task in dict.fromkeys(method.task for method in METHODS):
        lines += ["", f"## {task}", "", *_task(methods_of(task))]
    return "\n".join(
        [*lines, "", "## Reading files", "", f"The options are {_listed(READ_OPTIONS)}.", ""]
    )


if __name__ == "__main__":
    (ROOT / "docs/options.md").write_text(options_page(), "utf-8")
    (ROOT / "DTRegularization/DTRegularizationCLI.xml").write_text(cli_xml(), "utf-8")
