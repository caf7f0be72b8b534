"""Who a staging folder belongs to, so that one can be removed when its process is gone."""

from __future__ import annotations

import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

OWNER_FILE = ".owner"


@contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Hold a lock in `folder`, which the system drops however this process ends."""
    with (folder / OWNER_FILE).open("wb", buffering=0) as file:
        # Signed only once it is locked, so an unsigned one proves nothing and is left alone.
        with suppress(OSError, ImportError):
            _lock(file)
            file.write(f"{os.getpid()} ".encode() + _host())
        yield


def is_abandoned(folder: Path) -> bool:
    """Whether the folder's owner ran on this machine, and has provably ended.

    A shared disk may keep locks apart for each machine, and may not count this process's own.
    """
    try:
        with (folder / OWNER_FILE).open("r+b", buffering=0) as file:
            process, _, host = file.read(1000).partition(b" ")
            if host != _host() or process == str(os.getpid()).encode():
                return False
            _lock(file)
    except OSError:
        return False
    return True


def _host() -> bytes:
    return platform.node().encode("utf-8", "replace") or b"?"


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(0)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
