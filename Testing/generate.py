"""Rewrite the files that are made from the method table."""

from pathlib import Path

from slicer_side.cli_xml import cli_xml

from DTRegularizationLib._methods import METHODS, methods_of, options_of
from DTRegularizationLib._methods.declaration import DATA_KINDS
from DTRegularizationLib._methods.reading import READ_OPTIONS

ROOT = Path(__file__).resolve().parent.parent


def _default(option):
    if option.default is None:
        return "–" if option.kind in DATA_KINDS else "automatic"
    return "off" if option.default is False else f"{option.default}"


def _table(options, methods=()):
    yield "| Option | Meaning | Values | Default |" + " Methods |" * (len(methods) > 1)
    yield "|---|---|---|---|" + "---|" * (len(methods) > 1)
    for option in options:
        own = {m.name: _default(o) for m in methods for o in m.options if o.name == option.name}
        default = _default(option)
        if len(set(own.values())) > 1:
            default = ", ".join(f"{value} ({name})" for name, value in own.items())
        values = option.allowed + (f" ({option.unit})" if option.unit else "")
        cells = [f"`{option.name}`", option.help, values, default]
        if len(methods) > 1:
            cells.append("all" if len(own) == len(methods) else ", ".join(own))
        yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def options_page():
    lines = [
        "# Options",
        "",
        "An option is a keyword in Python (`min_fa=0.2`), a flag of `dtreg` (`--min-fa 0.2`) and a",
        "control in Slicer. `run` and `batch` take those of their method, `track` and reading.",
        "`Testing/generate.py` writes this page from the method table.",
    ]
    for task in sorted({method.task for method in METHODS}):
        methods = methods_of(task)
        lines += ["", f"## {task}", ""]
        if len(methods) > 1:
            lines += ["| Method | What it does |", "|---|---|"]
            lines += [f"| `{method.name}` | {method.summary} |" for method in methods] + [""]
        lines += _table(options_of(methods), methods)
    return "\n".join([*lines, "", "## Reading files", "", *_table(READ_OPTIONS), ""])


if __name__ == "__main__":
    (ROOT / "docs/options.md").write_text(options_page(), "utf-8")
    (ROOT / "DTRegularization/DTRegularizationCLI.xml").write_text(cli_xml(), "utf-8")
