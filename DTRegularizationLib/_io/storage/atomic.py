"""Outputs that appear whole or not at all, and never in place of an input."""

from __future__ import annotations

import errno
import os
import shutil
import signal
import sys
import threading
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import combinations
from pathlib import Path

from ..._errors import InputError
from .ownership import OWNER_FILE, is_abandoned, owning

_PREFIX, _EARLIER = ".dtreg-", ".earlier"
# A header or a run's record vouches for other files, so it goes into place after them.
_LAST = (".nhdr", ".json")
# In seconds. On Windows, virus scanners and indexers hold a new file for a moment.
_PAUSES = (0.05, 0.1, 0.25, 0.6)


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`. Its files move into `folder` if the block succeeds."""
    folder = Path(folder)
    made: list[Path] = []
    try:
        made = [level for level in (folder, *folder.parents) if not level.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        _sweep(folder)
        stage = _new_folder(folder)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise _failure(error, folder, folder) from None
        raise InputError(
            f"Cannot write into {folder}: {error.strerror}. Give a folder that you may write to."
        ) from None
    try:
        with owning(stage):
            yield stage
            files = _synced(stage)
            with uninterrupted():
                _publish(files, stage, folder)
    except OSError as error:
        if name := _culprit(error, stage):
            raise _failure(error, folder / name, folder) from None
        raise
    finally:
        with uninterrupted():
            if not _holds_backups(stage):
                shutil.rmtree(stage, ignore_errors=True)
            # Not its parents, which other jobs of a cohort may be about to use.
            for level in made[:1]:
                with suppress(OSError):
                    level.rmdir()


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name into a failure to write it, which the system leaves out."""
    try:
        yield
    except OSError as error:
        if not error.filename and not isinstance(error, _Explained):
            raise OSError(error.errno, error.strerror or str(error), str(path)) from error
        raise


class _Explained(OSError):  # noqa: N818
    """A failure whose text is a whole message for the user."""


class _HeldError(_Explained, PermissionError):
    pass


def _new_folder(parent: Path) -> Path:
    # Not by mkdtemp. On Windows it gives the files inside an owner-only ACL, which they keep when
    # they move, and it retries 2³¹ times where writing is denied.
    folder = parent / f"{_PREFIX}{os.urandom(6).hex()}"
    folder.mkdir()
    return folder


def _sweep(folder: Path) -> None:
    """Remove what killed runs left, but for earlier results that may have no other copy."""
    for stage in folder.glob(f"{_PREFIX}*"):
        if not stage.is_symlink() and is_abandoned(stage) and not _holds_backups(stage):
            shutil.rmtree(stage, ignore_errors=True)


def _holds_backups(stage: Path) -> bool:
    return any((stage / _EARLIER).glob("*"))


def _contents(stage: Path) -> list[Path]:
    return [file for file in stage.iterdir() if file.name not in (OWNER_FILE, _EARLIER)]


def _culprit(error: OSError, stage: Path) -> str | None:
    """The name of the staged file that a failure is about, if it is about one."""
    if isinstance(error.filename, str | Path):
        file = Path(error.filename)
        if file.parent != stage:
            return None
        return "." if file.name == OWNER_FILE else file.name
    if isinstance(error, _Explained) or error.errno not in (
        errno.ENOSPC,
        errno.EDQUOT,
        errno.EFBIG,
    ):
        return None
    newest = max(_contents(stage), key=lambda file: file.stat().st_mtime_ns, default=None)
    return newest.name if newest else "."


def _failure(error: OSError, target: Path, folder: Path, outcome: str = "") -> OSError:
    outcome = outcome or f"Nothing in {folder} was replaced."
    failure: OSError
    if isinstance(error, PermissionError):
        failure = _HeldError(
            f"Cannot replace {target}: it is open in another program, or protected. {outcome} "
            "Close it there, or give another output."
        )
    else:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        reason = "the disk is full" if full else (error.strerror or str(error)).rstrip(".")
        advice = " Free some space, or give a folder on another disk." * full
        failure = _Explained(f"Cannot write {target}: {reason}. {outcome}{advice}")
    failure.errno = error.errno
    return failure


def _patiently(move: Callable[[Path], object], target: Path) -> None:
    for pause in _PAUSES:
        try:
            move(target)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    move(target)


def refuse_overwrite(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse an output that is a folder, has an unusable name, or is an input under any name.

    One that another program holds fails here too, before the work and not after it.
    """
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
        try:
            # Renaming a file to itself does nothing, but Windows denies it while the file is open.
            _patiently(output.rename, output)
        except PermissionError as error:
            raise _failure(error, output, output.parent) from None
        except OSError:
            continue


def refuse_clashes(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """As `refuse_overwrite`, for names that the user gave: two of them may also be one file."""
    refuse_overwrite(outputs, inputs)
    for first, second in combinations(outputs, 2):
        one, other = first.resolve(), second.resolve()
        if one == other:
            raise InputError(
                f"The outputs {first} and {second} are one file; give each its own name."
            )
        if _folded(one) == _folded(other) and _ignores_case(one):
            raise InputError(
                f"The outputs {first} and {second} are one file on this disk, which ignores the "
                "case of letters; give each its own name."
            )


def _folded(path: Path) -> str:
    return unicodedata.normalize("NFD", str(path)).casefold()


def _ignores_case(path: Path) -> bool:
    """As macOS and Windows do by default, and their disks under Linux."""
    if sys.platform in ("darwin", "win32"):
        return True
    try:
        probe = _new_folder(next(level for level in path.parents if level.is_dir()))
    except OSError:
        return False
    try:
        return probe.with_name(probe.name.upper()).exists()
    finally:
        probe.rmdir()


def _synced(stage: Path) -> list[Path]:
    """The staged files in the order to publish them, once they are on the disk itself."""
    files = sorted(_contents(stage), key=lambda file: (file.suffix.lower() in _LAST, file.name))
    for file in filter(Path.is_file, files):
        try:
            # Windows syncs only a file that is open for writing.
            with naming(file), file.open("r+b") as stream:
                os.fsync(stream.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES):
                raise
    return files


def _publish(files: Sequence[Path], stage: Path, folder: Path) -> None:
    """Move every file into place. If one will not go, put back what the others replaced."""
    refuse_overwrite([folder / file.name for file in files], [])
    earlier = stage / _EARLIER
    target, changed = folder, []
    try:
        earlier.mkdir()
        for file in files:
            target = folder / file.name
            if target.exists():
                try:
                    os.link(target, earlier / file.name)
                except OSError:  # A file system without links.
                    _patiently(target.replace, earlier / file.name)
                    changed.append(target)
            _patiently(file.replace, target)
            changed.append(target)
    except BaseException as error:
        stuck = _roll_back(list(dict.fromkeys(changed)), earlier)
        if isinstance(error, OSError):
            raise _failure(error, target, folder, stuck) from None
        raise
    shutil.rmtree(earlier, ignore_errors=True)
    # Windows cannot open a folder, and needs no sync of it.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _roll_back(changed: Sequence[Path], earlier: Path) -> str:
    """Undo the moves. If some cannot be undone, the backups stay, and the text says where."""
    stuck = []
    for target in changed:
        try:
            if (earlier / target.name).exists():
                _patiently((earlier / target.name).replace, target)
            else:
                _patiently(Path.unlink, target)
        except OSError:
            stuck.append(target.name)
    if not any((earlier / name).exists() for name in stuck):
        shutil.rmtree(earlier, ignore_errors=True)
        return f"The new {', '.join(stuck)} could not be removed." if stuck else ""
    return (
        f"The change to {', '.join(stuck)} could not be undone, so the folder mixes two runs. The "
        f"earlier files are kept in {earlier}."
    )


@contextmanager
def uninterrupted() -> Iterator[None]:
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
