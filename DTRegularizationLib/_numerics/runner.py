"""Run one kernel source over many voxels, under NumPy or numba.

A kernel is a function ``kernel(i, *arguments)`` without branches that returns a tuple of values
for voxel ``i``. NumPy calls it with a slice; numba calls it with an integer in a compiled loop.

    def _mean_along_i(i, tensors, neighbours):
        ahead = take_tensor(tensors, as_index(neighbours[0, i]))
        behind = take_tensor(tensors, as_index(neighbours[1, i]))
        return scale_tensor(add_tensor(ahead, behind, ONE), HALF)

    means = run(_mean_along_i, rows(6, domain.count), tensors, domain.neighbours)

In a kernel:

- Use `select`, `minimum`, `maximum`, `exp` and `take` from `primitives`. They have a form for each
  runner.
- Import helpers by name, not through their module. The compiler finds them by name.
- Write constants as ``f32(0.5)``. A bare number widens the arithmetic to float64.
- Avoid loops, `np.log`, `np.sin` and ``**`` with a fraction. They stop the loop from vectorizing.
- Never change a value in place (``x += …``). Under NumPy it may be a view of the input.

Work that is a matrix product, such as the plain fits, needs no kernel and goes to BLAS in chunks.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .._errors import InputError, warn
from .._progress import SILENT, Progress
from .threads import chunks, parallel_map, thread_count

Kernel = Callable[..., tuple[Any, ...]]

RUNNER_VARIABLE = "DTREG_RUNNER"
# Long enough that threads seldom wait for the interpreter, short enough to stay in cache.
_NUMPY_CHUNK = 32768
_SHORTEST_COMPILED_CHUNK = 4096
_failures: dict[str, Exception] = {}
"""Why numba was given up in this process, if it was."""


def runner_name() -> str:
    """ "numba" where it is installed, else "numpy". The variable DTREG_RUNNER overrides this."""
    chosen = os.environ.get(RUNNER_VARIABLE, "")
    if chosen not in ("", "numpy", "numba"):
        raise InputError(f"{RUNNER_VARIABLE} is {chosen!r}; set it to numpy or numba, or unset it.")
    if chosen == "numba" and not _numba_works():
        raise InputError(f"{RUNNER_VARIABLE} is 'numba', which is missing; install it or unset it.")
    return "numba" if chosen != "numpy" and _numba_works() and not _failures else "numpy"


@cache
def _numba_works() -> bool:
    try:
        import numba  # noqa: F401
    except Exception as error:
        if not (isinstance(error, ImportError) and error.name == "numba"):
            warn(f"numba is installed but does not load ({error}); using NumPy, which is slower.")
        return False
    return True


def run(
    kernel: Kernel,
    out: np.ndarray,
    *arguments: Any,
    brief: bool = False,
    progress: Progress = SILENT,
) -> np.ndarray:
    """Set ``out[:, i] = kernel(i, *arguments)`` for every column of `out`, and return `out`.

    Parameters
    ----------
    out
        (values, voxels). It must not be an array that the kernel reads.
    arguments
        Arrays, numbers and tuples of them. Python floats, also in tuples, arrive as float32.
    brief
        Set it for a kernel that a command runs only once or twice: NumPy then finishes
        before numba would have loaded.
    """
    arguments = _narrowed(arguments)
    use_numpy = (brief and RUNNER_VARIABLE not in os.environ) or runner_name() == "numpy"
    if use_numpy or not _run_compiled(kernel, out, arguments, progress):

        def run_part(part: slice) -> None:
            with np.errstate(all="ignore"):
                for row, values in zip(out, kernel(part, *arguments), strict=True):
                    row[part] = values

        parallel_map(run_part, chunks(out.shape[1], _NUMPY_CHUNK), progress)
    return out


def _run_compiled(kernel: Kernel, out: np.ndarray, arguments: Any, progress: Progress) -> bool:
    """Run a kernel under numba, without its cache if that is damaged. False if numba fails."""

    def run_part(part: slice) -> Exception | None:
        # numba compiles at the first call, and its failures have no common class.
        try:
            from .compiler import run_loop

            run_loop(kernel, part, out, arguments)
        except MemoryError:
            raise
        except Exception as error:
            return error
        return None

    size = max(_SHORTEST_COMPILED_CHUNK, -(-out.shape[1] // thread_count()))
    error = next(filter(None, parallel_map(run_part, chunks(out.shape[1], size), progress)), None)
    if error and _failures.setdefault("first", error) is error:
        reason = f"{type(error).__name__}: {error}".strip().splitlines()[0]
        warn(f"numba could not compile ({reason}); using NumPy, which is slower.")
    return error is None


def rows(values: int, voxels: int) -> np.ndarray:
    """An uninitialized float32 array (values, voxels) for a kernel's results."""
    return np.empty((values, voxels), np.float32)


def _narrowed(argument: Any) -> Any:
    if type(argument) is tuple:
        return tuple(_narrowed(entry) for entry in argument)
    return np.float32(argument) if isinstance(argument, float) else argument
