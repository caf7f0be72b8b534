"""Diffusion series in a folder of DICOM files, converted by dcm2niix. We parse no DICOM."""

from __future__ import annotations

import re
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._errors import InputError, warn
from ..gradients.sidecars import read_sidecar
from ..gradients.tables import read_numbers
from ..names import Item
from ..packages import import_package
from ..reading import Reading
from . import nifti

# Ignore the user's own defaults, search deep, describe each file, and name a series by its number.
_FLAGS = ("-g", "i", "-d", "9", "-v", "1", "-z", "n", "-b", "y", "-ba", "y", "-f", "%s")
_NO_DICOM_STATUS = 2
_DESCRIPTION = re.compile(
    r"^ patient position \(0020,0032\)(?P<position>.*)\n orient \(0020,0037\)(?P<axes>.*)\n"
    r" acq \S+ img (?P<instance>\d+) ser (?P<series>\d+) dim (?P<size>\d+x\d+x\d+)x.*"
    r"(?:\n DWI bxyz(?P<gradient>.*))?",
    re.MULTILINE,
)
_DAMAGED = re.compile(r"(?:not large enough to store [^:]*|due to corrupt file): (.*)")
_NOT_MAGNITUDE = {"PHASE", "REAL", "IMAGINARY"}
_FEWEST_DIRECTIONS = 6
# Positions are rounded in the files. A missing slice doubles a step.
_MOST_UNEVEN_STEP = 1.2


@dataclass(frozen=True)
class Series:
    """A diffusion series. As text, it is a line for a list to choose from."""

    number: int
    description: str
    sizes: tuple[int, ...]
    is_derived: bool
    file: Path

    def __str__(self) -> str:
        volumes = self.sizes[3] if len(self.sizes) > 3 else 1
        shape = " × ".join(map(str, self.sizes[:3]))
        return f"{self.number}: {self.description}, {volumes} volumes of {shape}"


def read(folder: Path, reading: Reading) -> Item:
    """The folder's one diffusion series, or the one that `reading` chooses."""
    with _converted(folder) as (found, done):
        series = _chosen(found, reading.series)
        _require_whole(series, done.stdout)
        if done.returncode and reading.series is None:
            warn(
                f"dcm2niix could not convert all of the DICOM folder. Series {series.number} is "
                "the only diffusion series that it found; check that this is the one you want."
            )
        return nifti.read(series.file, reading)


@contextmanager
def _converted(folder: Path) -> Iterator[tuple[list[Series], subprocess.CompletedProcess[str]]]:
    """The diffusion series as NIfTI files that last for the block, and what dcm2niix said."""
    program = import_package("dcm2niix", "Reading DICOM").bin
    with tempfile.TemporaryDirectory(prefix="dtreg-") as scratch:
        # From within the folder, since dcm2niix takes neither long paths nor every letter.
        done = subprocess.run(
            [program, *_FLAGS, "-o", scratch, "."],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        if done.returncode == _NO_DICOM_STATUS:
            raise InputError(
                "This folder holds no DICOM images. Name a folder of DICOM files, or a NRRD or "
                "NIfTI file. For a BIDS data set, use dtreg batch."
            )
        found = [_series(file) for file in sorted(Path(scratch).glob("*.bvec"))]
        scans = sorted(filter(None, found), key=lambda series: series.number)
        # Some scanners and archives call every image derived.
        scans = [series for series in scans if not series.is_derived] or scans
        if not scans:
            raise InputError(_why_none(done, len(list(Path(scratch).glob("*.nii")))))
        yield scans, done


def _series(bvec: Path) -> Series | None:
    """None for what has a gradient table but is no scan: a trace image, baselines, or phase."""
    file, sidecar = bvec.with_suffix(".nii"), bvec.with_suffix(".json")
    keys = read_sidecar(sidecar) if sidecar.exists() else {}
    kinds = set(keys.get("ImageType", ()))
    directions = np.unique(np.array(read_numbers(bvec)).T.round(2), axis=0).any(axis=1).sum()
    if not file.exists() or directions < _FEWEST_DIRECTIONS or kinds & _NOT_MAGNITUDE:
        return None
    number = re.match(r"\d+", file.name)
    return Series(
        int(number[0]) if number else 0,
        str(keys.get("SeriesDescription") or keys.get("ProtocolName") or "no name"),
        nifti.sizes(file),
        "DERIVED" in kinds,
        file,
    )


def _why_none(done: subprocess.CompletedProcess[str], converted: int) -> str:
    if damaged := _DAMAGED.search(done.stdout + done.stderr):
        return f"The DICOM file {damaged[1].strip()} is cut short. Copy or export the series again."
    if done.returncode:
        lines = (done.stderr.strip() or done.stdout.strip() or "no message").splitlines()
        return (
            f"dcm2niix could not convert the DICOM files ({lines[-1].strip()}). Slices may be "
            "missing; copy or export the series again."
        )
    return (
        f"The folder holds no diffusion series: of its {converted} DICOM series, none has "
        f"{_FEWEST_DIRECTIONS} or more gradient directions. ADC, FA and trace maps will not do; "
        "export the original series whole, with its private tags."
    )


def _chosen(found: Sequence[Series], number: int | None) -> Series:
    fitting = [series for series in found if number in (None, series.number)]
    if len(fitting) == 1:
        return fitting[0]
    listed = "".join(f"\n  {series}" for series in fitting or found)
    if not fitting:
        raise InputError(f"There is no diffusion series {number}. Give --series one of:{listed}")
    if len({series.number for series in fitting}) == 1:
        raise InputError(
            f"{len(fitting)} diffusion series have the same number, as in a folder of several "
            f"studies or echoes. Put the one to read in a folder of its own:{listed}"
        )
    raise InputError(
        f"The folder holds {len(fitting)} diffusion series. Choose one by its number, with "
        f"--series:{listed}"
    )


def _require_whole(series: Series, log: str) -> None:
    """Refuse slices that do not stack evenly. dcm2niix would close some gaps without a word."""
    images = {
        (int(image["instance"]), image["position"]): image
        for image in _DESCRIPTION.finditer(log)
        if int(image["series"]) == series.number
    }
    one_slice = "{}x{}x1".format(*series.sizes)
    slices = [image for image in images.values() if image["size"] == one_slice]
    numbers = sorted({number for number, _ in images})
    # Some scanners count in steps other than 1.
    step = np.diff(numbers).min() if len(numbers) > 1 else 1
    gaps = (numbers[-1] - numbers[0]) // step + 1 - len(numbers) if numbers else 0
    fault = _stacking_fault(slices) if slices else None
    if gaps and slices and not fault:
        fault = _gradient_fault(slices, series.sizes[2])
    if fault:
        raise InputError(
            f"Slices are missing from series {series.number}: {fault}. Copy or export it again."
        )
    if gaps:
        warn(
            f"DICOM series {series.number} has {len(numbers)} images, numbered from {numbers[0]} "
            f"to {numbers[-1]}, so {gaps} may be missing: whole volumes, or the outer slices of "
            "each. The rest was read. Check that the series was copied whole."
        )


def _gradient_fault(slices: Sequence[re.Match[str]], depth: int) -> str | None:
    counts = Counter(image["gradient"] for image in slices).values()
    if any(count % depth for count in counts):
        return f"some gradients have fewer than the volume's {depth}"
    return None


def _stacking_fault(slices: Sequence[re.Match[str]]) -> str | None:
    normal = np.cross(*np.array(slices[0]["axes"].split(), float).reshape(2, 3))
    heights = np.sort([np.array(image["position"].split(), float) @ normal for image in slices])
    steps = np.diff(heights)
    # Images of one slice may differ in their last digits.
    is_next = steps > max(0.01, 0.1 * steps.max(initial=0))
    counts = Counter(np.cumsum([0, *is_next]).tolist()).values()
    if min(counts) < max(counts):
        return f"some slices have {max(counts)} images, and others only {min(counts)}"
    steps = steps[is_next]
    if len(steps) and steps.max() > _MOST_UNEVEN_STEP * steps.min():
        return f"most lie {np.median(steps):.3g} mm apart, but two {steps.max():.3g} mm"
    return None
