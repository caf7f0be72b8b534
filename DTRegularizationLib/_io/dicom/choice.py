"""Which of a folder's series to read. Only refusals, which go into no report, name a subfolder."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..._errors import InputError
from ..reading import Reading
from .listing import FEWEST_DIRECTIONS, Series


def choose(found: Sequence[Series], reading: Reading, folder: Path, reverse: bool) -> list[Series]:
    """The series that `reading` names, or else the one scan, and if asked its `reverse`."""
    scans = [series for series in found if series.kind == "scan"]
    # Some scanners and archives call every image derived.
    scans = [series for series in scans if "DERIVED" not in series.first.kinds] or scans
    if not reading.series:
        if reading.names_table and not scans:
            scans = [series for series in found if series.volumes > FEWEST_DIRECTIONS]
        if not scans:
            raise InputError(_why_none(found))
        if reverse and len(scans) == 2 and scans[1].is_opposite(scans[0]):
            return scans
        scan = _only(scans, folder)
        baselines = [series for series in found if reverse and series.kind == "baselines"]
        return [scan, *(series for series in baselines if series.is_opposite(scan))]
    chosen = []
    for number in reading.series:
        named = [series for series in found if series.number == number]
        fitting = (
            [series for series in named if series.kind == "scan"]
            or [series for series in named if series.kind == "baselines" or series.fault]
            or [series for series in named if series.volumes and reading.names_table]
        )
        if not fitting:
            usable = _listed([series for series in found if series.kind != "other"], folder)
            advice = f"Give --series one of:{usable}" if usable else _why_none(found)
            raise InputError(f"There is no diffusion series {number}. {advice}")
        chosen.append(_only(fitting, folder))
    return chosen


def lone_baselines(found: Sequence[Series], folder: Path) -> Series | None:
    """The one series of baselines in a folder that has no scan."""
    fitting = [
        series
        for series in found
        if series.kind == "baselines"
        or (series.first.is_unweighted and 0 < series.volumes <= FEWEST_DIRECTIONS)
    ]
    has_scan = any(series.kind == "scan" for series in found)
    return _only(fitting, folder) if fitting and not has_scan else None


def _only(fitting: Sequence[Series], folder: Path) -> Series:
    if len(fitting) == 1:
        return fitting[0]
    held = f"The folder holds {len(fitting)} diffusion series"
    if len({series.number for series in fitting}) == len(fitting):
        advice = "Choose one by its number, with --series"
    else:
        held += ", and some have one number, as in a folder of several studies or exports"
        advice = "Name the subfolder of the one to read, or put it in a folder of its own"
    raise InputError(f"{held}. {advice}:{_listed(fitting, folder)}")


def _listed(found: Sequence[Series], folder: Path) -> str:
    is_mixed = len({each.first.study for each in found}) > 1
    is_mixed |= len({each.number for each in found}) < len(found)
    lines = ""
    for series in found:
        shape = " × ".join(map(str, series.grid.shape)) if series.grid else ""
        size = f"{series.volumes} volume{'s' * (series.volumes != 1)} of {shape}"
        lines += f"\n  {series.number}: {series.first.description}, "
        lines += "not whole" if series.fault else size
        lines += f", from {series.first.file.relative_to(folder)}" * is_mixed
    return lines


def _why_none(found: Sequence[Series]) -> str:
    faults = "".join(f" {each.fault}" for each in found if each.fault)
    faults += "".join(
        f" To read the baselines of series {each.number}, give --series {each.number}."
        for each in found
        if each.kind == "baselines"
    )
    return (
        f"The folder holds no diffusion series: of its {len(found)} DICOM series, none has "
        f"{FEWEST_DIRECTIONS} or more gradient directions. ADC, FA and trace maps will not do; "
        "export the original series whole, with its private tags. If those were stripped, give "
        f"the table with --bval and --bvec.{faults}"
    )
