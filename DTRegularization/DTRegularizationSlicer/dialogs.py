"""What the panel asks of its user and of the desktop: files, packages and the browser."""

from __future__ import annotations

import importlib
import importlib.metadata
import importlib.util
import tempfile
from pathlib import Path

import qt
import slicer

from .kinds import DWI, Node

_FILTERS = "Diffusion volumes (*.nii.gz *.nii *.nrrd *.nhdr);;All files (*)"


def askFile(caption: str, filters: str = _FILTERS) -> str:
    """A file to read; empty if the user backs out."""
    return qt.QFileDialog.getOpenFileName(slicer.util.mainWindow(), caption, "", filters)


def askDestination(node: Node) -> Path | None:
    """Where to export a node; None if the user backs out."""
    from DTRegularizationLib import _io, _volumes

    stem = "".join(letter if letter.isalnum() else "_" for letter in node.GetName() or "")
    text = qt.QFileDialog.getSaveFileName(
        slicer.util.mainWindow(), "Export", f"{stem}.nii.gz", _FILTERS
    )
    if not text:
        return None
    path = Path(text).absolute()
    # The dialog has asked about the file itself, but not about those that go with it.
    files = _io.output_files(path, _volumes.DWI if node.IsA(DWI) else _volumes.TensorField)
    others = ", ".join(file.name for file in files if file != path and file.exists())
    if others and not _confirm(f"This also replaces {others}. Go on?"):
        return None
    return path


def isInstalled(package: str) -> bool:
    """Whether Slicer's Python has a package."""
    return importlib.util.find_spec(package) is not None


def offerPackage(package: str, why: str) -> bool:
    """Install a package if the user agrees. Returns whether they did."""
    if not _confirm(f"{why} Download {package} and install it into Slicer's Python?"):
        return False
    # Pinned, or pip might replace the NumPy that Slicer was built with.
    slicer.util.pip_install([package, f"numpy=={importlib.metadata.version('numpy')}"])
    importlib.invalidate_caches()
    return True


def _confirm(text: str) -> bool:
    return slicer.util.confirmOkCancelDisplay(text, textFormat=qt.Qt.PlainText)


class Browser:
    """Shows reports. Their files last until `close`, or until the application ends."""

    def __init__(self) -> None:
        self._folders: list[tempfile.TemporaryDirectory[str]] = []

    def open(self, report: Node) -> None:
        """Open a report's node as report.html."""
        folder = tempfile.TemporaryDirectory(
            prefix="DTRegularization-", dir=slicer.app.temporaryPath, ignore_cleanup_errors=True
        )
        self._folders.append(folder)
        path = Path(folder.name) / "report.html"
        path.write_text(report.GetText(), "utf-8")
        if not qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path))):
            raise OSError(f"No browser opened the report. Until Slicer closes, it is in {path}.")

    def close(self) -> None:
        """Remove the files."""
        while self._folders:
            self._folders.pop().cleanup()
