"""Refuse a job that would not fit in memory, before it starts."""

from __future__ import annotations

import ctypes
import os
import re
import sys
from pathlib import Path

from .._errors import InputError

# Each version of control groups: its folder, the files of its limit and its use, and the entry
# for cached files, which the kernel gives back on demand.
_CONTROL_GROUPS = (
    ("sys/fs/cgroup", "memory.max", "memory.current", "file"),
    ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache"),
)


def require_memory(needed: float, job: str, advice: str) -> None:
    """Refuse a job that needs more bytes than are free. `advice` says how to make it smaller."""
    if not fits(needed):
        raise InputError(
            f"{job} needs about {_in_words(needed)} of memory, and "
            f"{_in_words(available_memory() or 0)} is free. {advice}"
        )


def fits(needed: float) -> bool:
    """Whether so many more bytes can be had, as far as the system tells."""
    free = available_memory()
    return free is None or needed <= free


def available_memory(root: Path = Path("/")) -> int | None:
    """The bytes that this process can still take, within every cap on it; None if unknown."""
    if sys.platform == "win32":
        return _free_on_windows()
    limits = [_free_on_machine(root), *_free_in_control_groups(root), *_free_under_rlimits(root)]
    known = [limit for limit in limits if limit is not None]
    return max(min(known), 0) if known else None


def _in_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _entry(path: Path, name: str = "") -> int | None:
    """The bytes on the line of a kernel's file that starts with `name`."""
    found = re.search(rf"^{name}:?\s*(\d+)( kB)?$", _text(path), re.MULTILINE)
    return int(found[1]) * (1024 if found[2] else 1) if found else None


def _free_on_machine(root: Path) -> int | None:
    if (free := _entry(root / "proc/meminfo", "MemAvailable")) is not None:
        return free
    try:  # macOS compresses and swaps what is idle, so most of its memory can be had.
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 3 // 4
    except (ValueError, OSError):
        return None


def _free_in_control_groups(root: Path) -> list[int]:
    """A container's cap is at the top; a cluster's is on the process's group or one above it."""
    own = re.findall(r"^\d+:(?:|.*\bmemory\b.*?):/(.*)$", _text(root / "proc/self/cgroup"), re.M)
    groups = {Path()} | {group for name in own for group in (Path(name), *Path(name).parents)}
    free = []
    for mount, limit_file, usage_file, cache_entry in _CONTROL_GROUPS:
        for folder in (root / mount / group for group in groups):
            if (limit := _entry(folder / limit_file)) is not None:
                cached = _entry(folder / "memory.stat", cache_entry) or 0
                free.append(limit - max((_entry(folder / usage_file) or 0) - cached, 0))
    return free


def _free_under_rlimits(root: Path) -> list[int]:
    import resource

    free = []
    for kind, entry in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            free.append(limit - (_entry(root / "proc/self/status", entry) or 0))
    return free


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 5),
    )


def _free_on_windows() -> int | None:
    status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
    kernel = ctypes.windll.kernel32  # type: ignore[attr-defined]
    return status.free_physical if kernel.GlobalMemoryStatusEx(ctypes.byref(status)) else None
