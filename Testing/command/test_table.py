import dataclasses
import doctest
import inspect
import json
import subprocess
import sys
from pathlib import Path

import generate
import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib._cli.parser import build_parser
from DTRegularizationLib._methods import METHODS, methods_of, options_of
from DTRegularizationLib._methods.reading import READ_OPTIONS

RELEASES = sorted(Path(__file__).parent.glob("surface-*.json"))
OPTIONS = [*READ_OPTIONS, *(option for method in METHODS for option in method.options)]


def test_an_option_name_has_one_meaning():
    first = {}
    for option in OPTIONS:
        bare = dataclasses.replace(option, default=None)
        assert first.setdefault(option.name, bare) == bare


def test_defaults_are_allowed_values_and_switches_start_off():
    for option in OPTIONS:
        assert option.checked(option.default) == option.default
        assert option.kind != "bool" or option.default is False


def test_every_method_can_be_cited_and_every_regularizer_has_a_strength():
    assert all(callable(method.load()) and method.prose for method in METHODS)
    assert all(method.takes("strength") for method in methods_of("regularize", "enhance"))


def test_load_takes_the_declared_read_options():
    declared = {option.name for option in READ_OPTIONS}
    assert set(inspect.signature(dtr.load).parameters) == {"path", *declared}


def test_run_names_every_option_that_it_takes():
    declared = {
        option.name
        for option in (*options_of(methods_of("fit", "regularize", "track")), *READ_OPTIONS)
    }
    own = {"source", "folder", "method", "mask", "correct", "uncertainty", "format", "progress"}
    own |= {"reverse", "anatomy"}
    assert set(inspect.signature(dtr.run).parameters) == {*own, *declared, "options"}


@pytest.mark.parametrize("task", ["fit", "regularize", "enhance", "track", "texture"])
def test_a_task_names_every_option_of_its_methods_and_no_other(task):
    _, *parameters = inspect.signature(getattr(dtr, task)).parameters.values()
    named = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
    own = {"method", "mask", "progress", "residual", "uncertainty"}
    assert named - own == {option.name for option in options_of(methods_of(task))}
    assert all(name in getattr(dtr, task).__doc__ for name in named)


@pytest.mark.parametrize("name", [n for n in dtr.__all__ if inspect.isfunction(getattr(dtr, n))])
def test_every_public_function_has_an_example_that_runs(name):
    (test,) = doctest.DocTestFinder().find(getattr(dtr, name), globs={})
    failed, tried = doctest.DocTestRunner().run(test)
    assert (failed, tried > 0) == (0, True)


def test_imports_point_one_way():
    command = "import sys; sys.path.append('DTRegularization'); "
    command += "from importlinter.cli import lint_imports; exit(lint_imports(no_cache=True))"
    done = subprocess.run([sys.executable, "-c", command], cwd=generate.ROOT, capture_output=True)
    assert done.returncode == 0, done.stdout.decode()


def test_the_options_page_is_current():
    assert (generate.ROOT / "docs/options.md").read_text("utf-8") == generate.options_page()


def public_surface():
    """Every name that a program may rely on."""
    for name in dtr.__all__:
        yield name
        item = getattr(dtr, name)
        if inspect.isfunction(item) or dataclasses.is_dataclass(item):
            for position, parameter in enumerate(inspect.signature(item).parameters.values()):
                place = position if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else "*"
                if not parameter.name.startswith("_"):
                    yield f"{name}({place}: {parameter.name})"
        if inspect.isclass(item):
            yield from (f"{name}.{member}" for member in vars(item) if not member.startswith("_"))
    for method in METHODS:
        yield f"{method.task} {method.name}"
        yield from (f"{method.task} {method.name} {option.name}" for option in method.options)
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        yield from (f"dtreg {command} {flag}" for flag in parser._option_string_actions)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_that_was_released_has_gone(release):
    # No program can name a function's **options, and each of them is listed under its method.
    released = {name for name in json.loads(release.read_text()) if "(*: options)" not in name}
    assert released <= set(public_surface())
