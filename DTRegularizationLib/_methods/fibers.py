"""Streamlines, enhancement and textures."""

from __future__ import annotations

from .declaration import Method

METHODS: tuple[Method, ...] = ()
