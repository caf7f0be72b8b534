"""The optional packages, which are installed only when the user agrees."""

from __future__ import annotations

import importlib
import importlib.metadata
import importlib.util
from pathlib import Path
from subprocess import CalledProcessError

import slicer

from DTRegularizationLib._errors import InputError

from ..text import tr as _
from .dialogs import confirm
from .forms import Form, Note, button, telling

# What pip is asked for, by the name that is imported, where the two differ.
_REQUIREMENTS = {"numba": "numba>=0.61", "trx": "trx-python"}
_NIBABEL_ENDINGS = (".mgz", ".mgh", ".trk", ".tck", ".trx")


def isInstalled(package: str) -> bool:
    """Whether Slicer's Python has a package."""
    return importlib.util.find_spec(package) is not None


def offerFor(path: Path) -> None:
    """Offer what reading or writing a file, or reading a DICOM folder, still needs."""
    name = path.name.lower()
    needed = ["nibabel"] * name.endswith(_NIBABEL_ENDINGS)
    needed += ["dcm2niix"] * path.is_dir() + ["trx"] * name.endswith(".trx")
    if missing := [package for package in needed if not isInstalled(package)]:
        offer(missing, _("This format needs more than Slicer comes with."))


def offer(packages: list[str], why: str) -> bool:
    """Install packages if the user agrees. Returns whether they did."""
    requirements = [_REQUIREMENTS.get(package, package) for package in packages]
    names = ", ".join(each.partition(">")[0] for each in requirements)
    question = _("Download {names} and install into Slicer's Python?").format(names=names)
    if not confirm(f"{why} {question}"):
        return False
    # Pinned, or pip might replace those that Slicer was built with.
    pins = [f"{name}=={importlib.metadata.version(name)}" for name in ("numpy", "scipy")]
    try:
        # Few users have a compiler, and a build would fail only after many minutes.
        slicer.util.pip_install([*requirements, *pins, "--only-binary=:all:"])
    except CalledProcessError:
        text = _(
            "{names} could not be installed. Either the network cannot be reached, or there is no "
            "ready-made package for this computer."
        ).format(names=names)
        if "numba" in packages:
            text += " " + _("Macs with an Intel processor have none. All methods work without it.")
        raise InputError(text) from None
    importlib.invalidate_caches()
    return True


class Speed:
    """The offer of numba."""

    def __init__(self, form: Form) -> None:
        tip = _("Optional. With it the methods run as compiled code, which is faster.")
        self._button = form.add(button("numba", _("Install numba for speed…"), tip, self._install))
        self._status = Note(form, "numba.status")

    def show(self) -> None:
        """Offer it unless it is there."""
        self._button.visible = not isInstalled("numba")

    def _install(self) -> None:
        with telling(self._status):
            if offer(["numba"], _("numba makes the methods faster.")):
                self._status.show(_("Installed. A method's first run takes longer, to compile it."))
        self.show()
