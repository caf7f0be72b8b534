"""Outputs that appear whole or not at all, and never in place of an input."""

from __future__ import annotations

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .._errors import InputError

# A header or a run's record vouches for other files, so it goes into place after them.
_LAST = (".nhdr", ".json")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`. Its files move into `folder` if the block succeeds."""
    folder = Path(folder)
    made: list[Path] = []
    try:
        made = [level for level in (folder, *folder.parents) if not level.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".dtreg-", dir=folder))
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"Cannot write into {folder}: {error.strerror}. Give a folder that you may write to."
        ) from None
    try:
        yield stage
        with _uninterrupted():
            _publish(stage, folder)
    finally:
        with _uninterrupted():
            shutil.rmtree(stage, ignore_errors=True)
            # Not its parents, which other jobs of a cohort may be about to use.
            for level in made[:1]:
                with suppress(OSError):
                    level.rmdir()


def refuse_overwrite(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse an output that is a folder, has an unusable name, or is an input under any name."""
    sources = [Path(path) for path in inputs if Path(path).exists()]
    for output in map(Path, outputs):
        real = Path(os.path.realpath(output))  # Also through a folder that does not exist yet.
        try:
            real.stat()
        except FileNotFoundError:
            continue
        except OSError as error:
            raise InputError(
                f"Cannot write into {output.parent} as {output.name}: {error.strerror}. Give "
                "another name, in a folder that you may write to."
            ) from None
        if real.is_dir():
            raise InputError(f"The output {output} is a folder; give a file's name.")
        for source in sources:
            if real.samefile(source):
                raise InputError(
                    f"The output {output} would replace the input {source}. Give the output "
                    "another name or folder."
                )


def refuse_clashes(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """As `refuse_overwrite`, for names that the user gave: two of them may also be one file."""
    refuse_overwrite(outputs, inputs)
    if len({file.resolve() for file in outputs}) < len(outputs):
        names = ", ".join(map(str, outputs))
        raise InputError(f"Two of the outputs {names} are one file; give each its own name.")


def _publish(stage: Path, folder: Path) -> None:
    """Move every file into place. If one will not go, put back what the others replaced."""
    files = sorted(stage.iterdir(), key=lambda file: (file.suffix.lower() in _LAST, file.name))
    refuse_overwrite([folder / file.name for file in files], [])
    earlier = Path(tempfile.mkdtemp(dir=stage))
    begun = []
    try:
        for file in files:
            target = folder / file.name
            if target.exists():
                try:
                    os.link(target, earlier / file.name)
                except OSError:  # A file system without links.
                    target.replace(earlier / file.name)
            begun.append(target)
            file.replace(target)
    except BaseException:
        for target in begun:
            with suppress(OSError):
                if (earlier / target.name).exists():
                    (earlier / target.name).replace(target)
                else:
                    target.unlink()
        raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the block ends."""
    held: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            # None is a handler of an application that embeds Python, which we could not restore.
            if signal.getsignal(number) is not None:
                handlers[number] = signal.signal(number, lambda got, _: held.append(got))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
