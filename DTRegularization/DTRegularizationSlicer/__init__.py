"""The parts of the Slicer module. Importing this puts the library that came with it on the path.

Imports point down these layers, as pyproject.toml states for import-linter:

    reader, sample, selftest   dropped files, the sample and the self-test
    panel, sniffing            the controls and their settings; telling a scan from other files
    logic                      the methods for scripts
    jobs                       a task from nodes to nodes: at once, in the background, or live
    scene, cli                 nodes in and out, and the views; the scripted CLI
    child, options             the process that computes; the options that only Slicer has
    text                       labels and summaries

Of the library's private modules they use `_host`, and three that load no numerics: `_errors`,
`_methods` and `_numerics.blas`.
"""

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
