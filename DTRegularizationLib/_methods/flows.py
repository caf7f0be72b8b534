"""The regularizers and the estimator of the papers."""

from __future__ import annotations

from .declaration import Method

METHODS: tuple[Method, ...] = ()
