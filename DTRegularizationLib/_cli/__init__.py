"""The dtreg command. Numerics load only once there is work to do."""

from __future__ import annotations

import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from types import FrameType

from .._errors import InputError, warnings_to
from .._numerics.blas import BLAS_THREAD_VARIABLES
from .._numerics.threads import set_threads
from .parser import build_parser
from .terminal import Terminal

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_OBJECTS_PER_COLLECTION = 100_000


def main(words: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 when done, 2 for refused input, and 1 for anything else."""
    terminal = Terminal()
    try:
        with warnings_to(terminal.warn):
            arguments = build_parser().parse_args(words)
            if words is None:
                _own_the_process()
            terminal.quiet = arguments.quiet
            set_threads(arguments.threads)
            from . import commands

            return getattr(commands, arguments.command)(arguments, terminal) or 0
    except InputError as error:
        terminal.fail(str(error))
        return 2
    except KeyboardInterrupt:
        terminal.fail("Interrupted. What was not finished has replaced nothing.")
    except MemoryError:
        terminal.fail("Out of memory. Use a smaller mask, or a machine with more memory.")
    except OSError as error:
        terminal.fail(str(error))
    finally:
        terminal.close()
    return 1


def _own_the_process() -> None:
    # Our pool supplies the threads. BLAS reads this when NumPy loads, and then starts none.
    os.environ.update(dict.fromkeys(BLAS_THREAD_VARIABLES, "1"))
    _keep_freed_memory()
    # Loading libraries makes many objects and no garbage, and at the exit none is worth collecting.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    # A job scheduler ends a job with SIGTERM, which should tidy up as Ctrl-C does.
    signal.signal(signal.SIGTERM, _interrupt)


def _keep_freed_memory() -> None:
    """glibc would hand each chunk's arrays back to the system, and fault them in again."""
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            mallopt(_M_TRIM_THRESHOLD, 128 << 20)
            mallopt(_M_ARENA_MAX, 1)  # Or each thread would keep that much to itself.


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt
