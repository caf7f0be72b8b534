"""Starts an installed Slicer on the tests of at_the_desk.py."""

import os
import subprocess
from pathlib import Path

import pytest
from slicer_side.places import MODULE_FOLDER


def test_the_extension_works_in_the_application(monkeypatch):
    executable = os.environ.get("DTREG_SLICER") or pytest.skip(
        "needs DTREG_SLICER: the executable of an installed Slicer, and a screen"
    )
    for name in ("PYTHONPATH", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    others = filter(None, os.environ.get("DTREG_SLICER_MODULES", "").split(os.pathsep))
    folder = str(Path(__file__).parent)
    code = f"import slicer.testing; slicer.testing.runUnitTest({folder!r}, 'at_the_desk')"
    words = ["--no-splash", "--testing", "--python-code", code]
    words += ["--additional-module-paths", MODULE_FOLDER, *others]
    done = subprocess.run(
        [executable, *words], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=1800
    )
    said = done.stdout.decode(errors="replace")
    assert done.returncode == 0 and "OK" in said.split(), said
