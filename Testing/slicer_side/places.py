"""Where the extension is. Importing this puts its folder on the path, as Slicer does."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
MODULE_FOLDER = ROOT / "DTRegularization"
CLI = MODULE_FOLDER / "DTRegularizationCLI.py"

if str(MODULE_FOLDER) not in sys.path:
    sys.path.insert(0, str(MODULE_FOLDER))
