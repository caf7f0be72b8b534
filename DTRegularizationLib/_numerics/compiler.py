"""Turn a kernel into a cached, vectorized numba loop. Only `runner` imports this."""

from __future__ import annotations

import hashlib
import math
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload, register_jitable
from numba.misc.appdirs import user_cache_dir

from . import primitives
from .primitives import HALF, ONE, f32

_BLOCK = 128
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz"}, "_nrt": False}
_INLINE = {**_OPTIONS, "forceinline": True}
_known: set[FunctionType] = set()
_uncached: set[FunctionType] = set()
_lock = threading.Lock()


def run_loop(kernel: Any, part: slice, out: np.ndarray, arguments: tuple[Any, ...]) -> None:
    """Run a kernel on a part of the voxels. A cache that fails is emptied, and then left alone."""
    if kernel not in _uncached:
        try:
            compiled_loop(kernel, len(out))(part.start, part.stop, out, arguments)
        except Exception:
            _uncached.add(kernel)
            # A new loop has nothing to recompile, so this only empties the cache for the next run.
            with suppress(Exception):
                compiled_loop.__wrapped__(kernel, len(out)).recompile()
        else:
            return
    compiled_loop(kernel, len(out), False)(part.start, part.stop, out, arguments)


@cache
def compiled_loop(kernel: FunctionType, count: int, cached: bool = True) -> Any:
    """``loop(start, stop, out, arguments)`` for a kernel that returns `count` values."""
    functions = _reached(kernel, set())
    with _lock:
        for function in functions - _known:
            register_jitable(**_INLINE)(function)
            _known.add(function)

    def loop(start: int, stop: int, out: np.ndarray, arguments: tuple[Any, ...]) -> None:
        # LLVM vectorizes only if it can prove that no store changes what the kernel reads.
        # Results therefore go to the stack first, a block of voxels at a time.
        block = _stack_block(out, count)
        for first in range(start, stop, _BLOCK):
            lanes = min(_BLOCK, stop - first)
            for lane in range(lanes):
                _store_lane(block, lane, count, kernel(np.uint64(first + lane), *arguments))
            for row in range(count):
                for lane in range(lanes):
                    out[row, np.uint64(first + lane)] = block[row * _BLOCK + lane]

    # numba checks only this file for changes, so the name carries every source that is inlined.
    sources = sorted({function.__code__.co_filename for function in functions})
    digest = hashlib.sha256(b"".join(Path(source).read_bytes() for source in sources))
    loop.__qualname__ = f"{kernel.__name__}_{count}_{digest.hexdigest()[:12]}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(loop)
    if cached:
        with suppress(OSError, RuntimeError):  # The folder cannot be written.
            _cache_outside_the_package(compiled)
    return compiled


def _cache_outside_the_package(compiled: Any) -> None:
    """numba prefers the package's own folder, where pip would leave its files behind."""
    with _lock:
        chosen = numba.config.CACHE_DIR
        folder = Path(chosen or user_cache_dir("DTRegularization", appauthor=False))
        # Tried here, since numba would fall back on the package's folder.
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        numba.config.CACHE_DIR = str(folder)
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = chosen


def _reached(function: FunctionType, found: set[FunctionType]) -> set[FunctionType]:
    """The function and every plain function that it names, directly or not."""
    found.add(function)
    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        if isinstance(callee, FunctionType) and callee not in found:
            _reached(callee, found)
    return found


@intrinsic(prefer_literal=True)
def _stack_block(_: Any, out: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        item = context.get_data_type(out.dtype)
        return cgutils.alloca_once(builder, item, size=count.literal_value * _BLOCK)

    return types.CPointer(out.dtype)(out, count), generate


@intrinsic(prefer_literal=True)
def _store_lane(_: Any, block: Any, lane: Any, count: Any, values: Any) -> Any:
    if len(values) != count.literal_value:
        raise TypeError(f"The kernel returns {len(values)} values for {count.literal_value} rows.")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, position, _, results = arguments
        for row, kind in enumerate(values):
            value = context.cast(builder, builder.extract_value(results, row), kind, block.dtype)
            offset = builder.add(position, position.type(row * _BLOCK))
            context.pack_value(builder, block.dtype, value, builder.gep(pointer, [offset]))
        return context.get_dummy_value()

    return types.none(block, lane, count, values), generate


@intrinsic
def _power_of_two(_: Any, exponent: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = ir.IntType(32)
        biased = builder.add(builder.fptosi(arguments[0], integer), integer(127))
        return builder.bitcast(builder.shl(biased, integer(23)), ir.FloatType())

    return types.float32(types.float32), generate


def _scalar_form(primitive: Any) -> Callable[[Any], Any]:
    def register(form: Any) -> Any:
        overload(primitive, jit_options=_INLINE, strict=False)(lambda *arguments: form)
        _known.add(primitive)
        return form

    return register


@_scalar_form(primitives.select)
def _select(condition: Any, if_true: Any, if_false: Any) -> Any:
    return if_true if condition else if_false


@_scalar_form(primitives.minimum)
def _minimum(first: Any, second: Any) -> Any:
    return first if first < second else second


@_scalar_form(primitives.maximum)
def _maximum(first: Any, second: Any) -> Any:
    return first if first > second else second


@_scalar_form(primitives.as_index)
def _as_index(value: Any) -> Any:
    # Unsigned, so that numba adds no branch for negative indices.
    return np.uint32(np.int32(value))


@_scalar_form(primitives.take)
def _take(row: Any, index: Any) -> Any:
    return _entry(row, index)


@intrinsic
def _entry(_: Any, row: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if row.layout != "C" or index.bitwidth != 32:
            return context.compile_internal(builder, lambda a, i: a[i], signature, arguments)
        data = context.make_array(row)(context, builder, arguments[0]).data
        # A 32-bit offset lets one gather fill a whole vector; a widened one takes two.
        return context.unpack_value(builder, row.dtype, builder.gep(data, [arguments[1]]))

    return row.dtype(row, index), generate


_LOG2_E, _LN2_HEAD, _LN2_TAIL = f32(1 / math.log(2)), f32(355 / 512), f32(math.log(2) - 355 / 512)


@_scalar_form(primitives.exp)
def _exp(exponent: Any) -> Any:
    # The C library's exponential would stop the loop from vectorizing.
    held = primitives.minimum(primitives.maximum(f32(exponent), f32(-87)), f32(87))
    twos = np.floor(held * _LOG2_E + HALF)
    rest = held - twos * _LN2_HEAD - twos * _LN2_TAIL
    series = f32(1 / 24) + rest * (f32(1 / 120) + rest * f32(1 / 720))
    series = ONE + rest * (ONE + rest * (HALF + rest * (f32(1 / 6) + rest * series)))
    return series * _power_of_two(twos)
