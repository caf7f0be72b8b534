"""How the words of a command are taken: repeated flags, wildcards, and short and long help."""

from __future__ import annotations

import argparse
import glob
import os
import sys
import textwrap
from pathlib import Path
from typing import Any, NoReturn

from .._errors import InputError, warn
from .terminal import show

_WIDTH = 79


class Parser(argparse.ArgumentParser):
    """Raises `InputError`, and keeps its help for -h to one screen.

    Attributes
    ----------
    examples, essentials, commands
        What -h shows: command lines, and a few words for each command or most needed flag.
    """

    def __init__(self, **settings: Any) -> None:
        # An abbreviated flag would stop working when a later release adds one that starts alike.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, add_help=False, formatter_class=formatter, **settings)
        self.register("action", None, Store)
        self.examples: tuple[str, ...] = ()
        self.essentials: dict[str, str] = {}
        self.commands: dict[str, str] = {}
        self.add_argument("-h", action=_ShortHelp, nargs=0, help="Show the short help.")
        self.add_argument("--help", action="help", help="Show every option.")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")

    def short_help(self) -> str:
        """What it does, examples, and the essential flags."""
        parts = [self.format_usage().rstrip(), textwrap.fill(self.description or "", _WIDTH)]
        parts.append("\n".join(f"  {self.prog} {example}" for example in self.examples))
        if self.commands:
            parts.append("\n".join(f"  {name:12}{text}" for name, text in self.commands.items()))
            return "\n\n".join([*parts, f"More: {self.prog} COMMAND -h"]) + "\n"
        flags = []
        for flag, text in self.essentials.items():
            action = self._option_string_actions[flag]
            value = "" if action.nargs == 0 else action.metavar
            flags.append(f"  {f'{flag} {value}':22}{text}")
        parts += ["\n".join(flags), f"Every option: {self.prog} --help"]
        return "\n\n".join(filter(None, parts)) + "\n"

    def _print_message(self, message: str, file: Any = None) -> None:
        show(message.removesuffix("\n"), file or sys.stdout)


class _ShortHelp(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        show(parser.short_help().removesuffix("\n"), sys.stdout)
        parser.exit()


class Store(argparse.Action):
    """Keeps a flag's value. With `many` every value counts; else the user is told which does."""

    def __init__(self, *names: Any, many: bool = False, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self._many = many

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        given = vars(namespace).setdefault("given", {})
        if self.nargs == 0:
            values = self.const
        elif self._many:
            values = [*given.get(self.dest, ()), *([values] if self.nargs == 3 else values)]
        elif self.dest in given and given[self.dest] != values:
            warn(
                f"{flag} was given more than once, and takes one value. {values} was used, and "
                f"{given[self.dest]} ignored."
            )
        given[self.dest] = values
        self._keep(namespace, values)

    def _keep(self, namespace: argparse.Namespace, value: Any) -> None:
        setattr(namespace, self.dest, value)


class Collect(Store):
    """Keeps in ``options`` only those that were given, so that each method applies its defaults."""

    def _keep(self, namespace: argparse.Namespace, value: Any) -> None:
        namespace.options = {**namespace.options, self.dest: value}


def files(text: str) -> list[Path]:
    """The file, or those that a pattern matches. Windows's shells leave that to the program."""
    if os.path.lexists(text) or not set(text) & set("*?["):
        return [Path(text)]
    if matches := sorted(glob.glob(text)):  # noqa: PTH207, which takes no absolute pattern
        return [Path(match) for match in matches]
    if "*" in text:
        raise argparse.ArgumentTypeError(f"no file matches {text}")
    return [Path(text)]


def one_file(text: str) -> Path:
    """As `files`, where there is room for one."""
    first, *others = files(text)
    if others:
        raise argparse.ArgumentTypeError(f"{text} matches {len(others) + 1} files; name one")
    return first
