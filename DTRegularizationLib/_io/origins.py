"""The method that made stored tensors, as a word of our mark."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from .._volumes import Record, TensorField

# NIfTI's description has room for no more.
_WORD = re.compile(r"by=(?=.{3,23}$)([a-z_]+):([a-z_]+)")


def origin_words(tensors: TensorField) -> list[str]:
    """Such as ["by=fit:auto"]; none if the method is not known."""
    word = f"by={tensors.record.task}:{tensors.record.method}" if tensors.record else ""
    return [word] if _WORD.fullmatch(word) else []


def with_origin(tensors: TensorField, mark: Sequence[str]) -> TensorField:
    """The tensors with a record of the task and method that their mark names."""
    match = next(filter(None, map(_WORD.fullmatch, mark)), None)
    return replace(tensors, record=Record(match[1], match[2])) if match else tensors
