"""What the panel asks of its user and of the desktop: files, folders and the browser."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path

import qt
import slicer

from .. import MANUAL
from ..scene.kinds import DWI, MODEL, Node
from ..text import tr as _

_FOLDER_KEY = "DTRegularization/LastFolder"
_ALL = _("All files") + " (*)"
_VOLUMES = _("Diffusion volumes") + " (*.nrrd *.nhdr *.nii.gz *.nii)"
_FIBERS = _("Fibers") + " (*.vtp *.vtk *.trx *.trk *.tck)"


def askFile(caption: str, filters: str = f"{_VOLUMES};;{_FIBERS};;{_ALL}") -> Path | None:
    """A file to read; None if the user backs out."""
    window = slicer.util.mainWindow()
    return _remembered(qt.QFileDialog.getOpenFileName(window, caption, _lastFolder(), filters))


def askFolder(caption: str) -> Path | None:
    """A folder to read; None if the user backs out."""
    window = slicer.util.mainWindow()
    return _remembered(qt.QFileDialog.getExistingDirectory(window, caption, _lastFolder()))


def askReportFile(name: str) -> Path | None:
    """Where to save the report on the input of this name; None if the user backs out."""
    return _askNewFile(_("Save report"), f"{name} report", ".html", _("Web pages") + " (*.html)")


def askDestination(node: Node, nifti: bool) -> Path | None:
    """Where to export a node; None if the user backs out.

    It proposes a format that stock Slicer can write, unless `nifti` is known to be wanted.
    """
    import DTRegularizationLib as library
    from DTRegularizationLib._host import output_files

    ending, filters = (".vtp", _FIBERS) if node.IsA(MODEL) else (".nrrd", _VOLUMES)
    name = node.GetName() or ""
    path = _askNewFile(_("Export"), name, ".nii.gz" if nifti else ending, f"{filters};;{_ALL}")
    if path is None or node.IsA(MODEL):
        return path
    # The dialog has asked about the file itself, but not about those that go with it.
    files = output_files(path, library.DWI if node.IsA(DWI) else library.TensorField)
    others = ", ".join(file.name for file in files if file != path and file.exists())
    if others and not confirm(_("This also replaces {files}. Go on?").format(files=others)):
        return None
    return path


def askSeries(refusal: str) -> str:
    """The numbers that the user picks from a refusal that lists DICOM series; else nothing."""
    listed = re.findall(r"^ +((\d+): .*)$", refusal, re.MULTILINE)
    if not listed or "--series" not in refusal:
        return ""
    dialog, choices = qt.QDialog(slicer.util.mainWindow()), qt.QListWidget()
    dialog.windowTitle, dialog.minimumWidth = _("Open DICOM"), 560
    choices.selectionMode = qt.QAbstractItemView.ExtendedSelection
    choices.addItems([line for line, _number in listed])
    choices.setCurrentRow(0)
    buttons = qt.QDialogButtonBox()  # PythonQt would take buttons given here for an orientation.
    buttons.setStandardButtons(qt.QDialogButtonBox.Ok | qt.QDialogButtonBox.Cancel)
    buttons.connect("accepted()", dialog.accept)
    buttons.connect("rejected()", dialog.reject)
    choices.connect("itemDoubleClicked(QListWidgetItem*)", lambda _item: dialog.accept())
    text = _("Choose a diffusion series, or with Ctrl several that make up one scan.")
    layout = qt.QVBoxLayout(dialog)
    for widget in (qt.QLabel(text), choices, buttons):
        layout.addWidget(widget)
    rows = sorted(map(choices.row, choices.selectedItems())) if dialog.exec_() else []
    dialog.deleteLater()
    return ",".join(listed[row][1] for row in rows)


def showManual() -> None:
    """Open the manual in a window of its own."""
    window = qt.QTextBrowser(slicer.util.mainWindow())
    window.setWindowFlags(qt.Qt.Window)
    window.setAttribute(qt.Qt.WA_DeleteOnClose)
    window.windowTitle, window.openExternalLinks = _("DT Regularization"), True
    window.source = qt.QUrl.fromLocalFile(str(MANUAL))
    window.resize(1060, 800)
    window.show()


def confirm(text: str) -> bool:
    """Whether the user agrees."""
    return slicer.util.confirmOkCancelDisplay(text, textFormat=qt.Qt.PlainText)


def _askNewFile(caption: str, name: str, ending: str, filters: str) -> Path | None:
    stem = "".join(letter if letter.isalnum() else "_" for letter in name)
    proposal = str(Path(_lastFolder(), stem + ending))
    window = slicer.util.mainWindow()
    path = _remembered(qt.QFileDialog.getSaveFileName(window, caption, proposal, filters))
    # Qt's own dialog adds no ending, and has then asked about another file.
    if path is None or re.fullmatch(r"\.[A-Za-z]\w{1,3}", path.suffix):
        return path
    path = path.with_name(path.name + ending)
    question = _("This replaces {file}. Go on?").format(file=path.name)
    return None if path.exists() and not confirm(question) else path


def _lastFolder() -> str:
    return qt.QSettings().value(_FOLDER_KEY) or ""


def _remembered(text: str) -> Path | None:
    if not text:
        return None
    path = Path(text).absolute()
    qt.QSettings().setValue(_FOLDER_KEY, str(path.parent))
    return path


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
            raise OSError(
                _("No browser opened the report. Until Slicer closes, it is in {path}.").format(
                    path=path
                )
            )

    def close(self) -> None:
        """Remove the files."""
        while self._folders:
            self._folders.pop().cleanup()
