"""The self-tuning default."""

from __future__ import annotations

from .declaration import Method

METHODS: tuple[Method, ...] = ()
