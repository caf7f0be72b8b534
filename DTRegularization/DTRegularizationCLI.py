#!/usr/bin/env python-real
"""The scripted CLI. DTRegularizationCLI.xml describes its parameters."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # Installed, the package is among the scripted modules; a build tree may add a level.
    here = Path(__file__).resolve().parent
    for folder in (here, *(above / "qt-scripted-modules" for above in here.parents[:2])):
        if (folder / "DTRegularizationSlicer").is_dir():
            sys.path.insert(0, str(folder))
            break

    from DTRegularizationSlicer.cli import main

    sys.exit(main(sys.argv[1:]))
