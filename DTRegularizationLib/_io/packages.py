"""Packages that only some formats need."""

from __future__ import annotations

import importlib
from types import ModuleType

from .._errors import InputError


def import_package(module: str, purpose: str, package: str = "") -> ModuleType:
    """A module of a package that may be missing. The refusal says how to install it."""
    package = package or module
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the Python package {package}, which is not installed. Install it "
            f"with: pip install {package} (in Slicer, slicer.util.pip_install('{package}'))."
        ) from None
