"""The parts of the Slicer module. Importing this puts the library that came with it on the path."""

import sys
from pathlib import Path

_MODULE_FOLDER = Path(__file__).resolve().parents[1]

ROOT = (
    _MODULE_FOLDER if (_MODULE_FOLDER / "DTRegularizationLib").is_dir() else _MODULE_FOLDER.parent
)
"""Holds the library and Resources: the module's folder if installed, its parent in a checkout."""

MANUAL = ROOT / "docs" / "slicer.md"

if str(ROOT) not in sys.path:
    sys.path.insert(0, str(ROOT))
