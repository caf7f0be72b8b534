"""Read a volume's samples from raw, compressed or text data, trusting no size that it claims."""

from __future__ import annotations

import io
import math
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._errors import InputError, warn
from ..._numerics.memory import fits, require_memory

MOST_SAMPLES = 2**33
"""Eight times a Human Connectome Project scan."""
_BLOCK = 1 << 20
_MOST_LEADING_BYTES = 1 << 26
_COPY_AGAIN = "The file is cut short or its header is wrong; copy or export it again."


@dataclass(frozen=True)
class Stored:
    """Where and how `count` samples are stored.

    Attributes
    ----------
    encoding
        raw, gzip, bzip2, text or hex.
    start
        The byte of the file at which the encoded data begins.
    skip
        The decoded bytes before the samples; −1 if the samples are the last bytes.
    """

    path: Path
    dtype: np.dtype
    count: int
    encoding: str = "raw"
    start: int = 0
    skip: int = 0

    @property
    def size(self) -> int:
        """The samples' bytes."""
        return self.count * self.dtype.itemsize


def require_sizes(sizes: Sequence[int]) -> None:
    """Refuse sizes that no scan has."""
    shown = " × ".join(map(str, sizes))
    if not sizes or min(sizes) < 1:
        raise InputError(f"The header gives the size {shown}; expected 1 or more along each axis.")
    if math.prod(sizes) > MOST_SAMPLES:
        raise InputError(
            f"The header gives the size {shown}, past the limit of {MOST_SAMPLES:,} samples. If "
            "the header is right, crop the volume."
        )


def read_samples(
    parts: Sequence[Stored], *, narrow: bool = False, slope: float = 1.0, intercept: float = 0.0
) -> np.ndarray:
    """The samples (n,) of these files in their own type, or in float32 if they are scaled.

    With `narrow`, float64 becomes float32 too. The stored form is never in memory as a whole.
    """
    dtype = parts[0].dtype.newbyteorder("=")
    scaled = (slope, intercept) != (1, 0)
    if scaled or (narrow and dtype.kind == "f"):
        dtype = np.dtype(np.float32)
    count = sum(part.count for part in parts)
    for part in parts:
        _require_enough(part)
    require_room(parts, count * dtype.itemsize)
    samples = np.empty(count, dtype)
    done = 0
    with np.errstate(over="ignore", invalid="ignore"):
        for part in parts:
            for block in blocks(part):
                target = samples[done : done + len(block)]
                target[:] = block
                if slope != 1:
                    target *= np.float32(slope)
                if intercept:
                    target += np.float32(intercept)
                done += len(block)
    return samples


def require_room(parts: Sequence[Stored], needed: int) -> None:
    """Refuse files whose samples would take more bytes than are free."""
    if needed < _BLOCK or fits(needed):
        return
    # A false header is the likelier cause, and only unpacking finds it.
    for part in parts:
        for _ in blocks(part) if part.encoding != "raw" else ():
            pass
    require_memory(needed, "The volume", "Crop it, or use a machine with more memory.")


def blocks(stored: Stored, count: int | None = None) -> Iterator[np.ndarray]:
    """The samples in read-only pieces, of `count` each if the data is binary."""
    _require_enough(stored)
    if stored.encoding == "text":
        yield from _text_blocks(stored)
        return
    step = (count or _BLOCK // stored.dtype.itemsize) * stored.dtype.itemsize
    skip = stored.skip if stored.skip >= 0 else _leading_bytes(stored)
    with decoded(stored.path, stored.encoding, stored.start) as stream:
        stream.seek(skip, io.SEEK_CUR)
        for done in range(0, stored.size, step):
            wanted = min(step, stored.size - done)
            data = stream.read(wanted)
            if len(data) < wanted:
                raise _too_short(stored, done + len(data))
            yield np.frombuffer(data, stored.dtype)
        # Reading on also makes a compressed stream test its checksum.
        if rest := stream.read(16):
            if stored.encoding in ("gzip", "bzip2"):
                raise _too_long(stored)
            if rest.strip():
                warn(
                    f"{stored.path} holds more than the {stored.size:,} bytes that its header "
                    "describes. The rest was ignored; check the header's sizes and type."
                )


@contextmanager
def decoded(path: Path, encoding: str, start: int = 0) -> Iterator[IO[bytes]]:
    """The bytes of a file from `start` on, unpacked. A damaged stream is refused."""
    with path.open("rb") as file:
        file.seek(start)
        stream: Any = file
        if encoding == "gzip":
            import gzip

            stream = gzip.GzipFile(fileobj=file)
        elif encoding == "bzip2":
            import bz2

            stream = bz2.BZ2File(file)
        elif encoding == "hex":
            try:
                stream = io.BytesIO(bytes.fromhex(b"".join(file.read().split()).decode()))
            except ValueError:
                raise InputError(f"The hexadecimal data is damaged. {_COPY_AGAIN}") from None
        try:
            yield stream
        except (EOFError, zlib.error, OSError) as error:
            if getattr(error, "errno", None):
                raise
            raise InputError(
                f"The {encoding} data in {path.name} is damaged or truncated ({error}). Copy or "
                "export the file again."
            ) from None


def _require_enough(stored: Stored) -> None:
    """Refuse, before anything is allocated, a file too small for its samples."""
    held = max(stored.path.stat().st_size - stored.start, 0)
    needed = stored.size + max(stored.skip, 0)
    if stored.encoding == "raw" and held < needed:
        raise _too_short(stored, max(held - max(stored.skip, 0), 0))
    # Deflate expands by 1032 at the most, and a number in text takes a character.
    least = {"gzip": needed // 1032, "bzip2": needed >> 26, "text": stored.count, "hex": needed}
    if held < least.get(stored.encoding, 0):
        raise InputError(
            f"The header describes {stored.size:,} bytes of samples, more than the {held:,} bytes "
            f"of {stored.encoding} data in {stored.path.name} can hold. {_COPY_AGAIN}"
        )


def _leading_bytes(stored: Stored) -> int:
    if stored.encoding == "raw":
        return stored.path.stat().st_size - stored.start - stored.size
    with decoded(stored.path, stored.encoding, stored.start) as stream:
        total = 0
        while data := stream.read(_BLOCK):
            total += len(data)
            if total > stored.size + _MOST_LEADING_BYTES:
                raise _too_long(stored)
    if total < stored.size:
        raise _too_short(stored, total)
    return total - stored.size


def _text_blocks(stored: Stored) -> Iterator[np.ndarray]:
    left, unfinished = stored.count, b""
    with stored.path.open("rb") as file:
        file.seek(stored.start + stored.skip)
        while left:
            data = file.read(_BLOCK).replace(b",", b" ")
            words = (unfinished + data).split()
            unfinished = words.pop() if data[-1:].strip() and len(words[-1]) < 100 else b""
            if not data and not words:
                raise InputError(
                    f"The header describes {stored.count:,} samples, but {stored.path.name} holds "
                    f"only {stored.count - left:,}. {_COPY_AGAIN}"
                )
            if len(words) > left:
                warn(f"{stored.path} holds more numbers than its header describes; check it.")
            parse = float if stored.dtype.kind == "f" else int
            try:
                block = np.array([parse(word) for word in words[:left]], stored.dtype)
            except (ValueError, OverflowError) as error:
                raise InputError(
                    f"The text data is not all numbers of the type {stored.dtype.name} "
                    f"({str(error)[:80]}). Check the header's type and encoding."
                ) from None
            left -= len(block)
            yield block


def _too_short(stored: Stored, held: int) -> InputError:
    return InputError(
        f"The header describes {stored.size:,} bytes of samples, but {stored.path.name} holds "
        f"only {held:,}. {_COPY_AGAIN}"
    )


def _too_long(stored: Stored) -> InputError:
    return InputError(
        f"The compressed data in {stored.path.name} expands past the {stored.size:,} bytes that "
        "the header describes. Check the header's sizes and type, or export the file again."
    )
