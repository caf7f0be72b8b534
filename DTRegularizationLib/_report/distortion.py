"""What was done about distortion and the anatomy: in words, and as the report's section."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._numerics.maps import WHITE_MATTER_FA
from .._tasks.result import RunResult
from .._volumes import Volume
from .._volumes.domain import Domain
from .._volumes.resampling import values_at
from .markup import Html, note, tag
from .pictures import Camera, Plane, grey, signed, strip

_OUTLINE = 255, 200, 0
_INVERSIONS = 8  # steps towards the voxel whose signal a place showed


def describe_distortion(figures: dict[str, Any]) -> list[str]:
    """Sentences on the figures of a correction; none if it neither unwarped nor placed the scan."""
    parts = []
    if source := figures.get("unwarped_by"):
        median, peak = figures["distortion_mm"]
        parts.append(
            f"The {'reversed run' if source == 'reverse' else 'anatomy'} showed a distortion of a "
            f"median {median:.1f} mm, and over {peak:.1f} mm in 1% of the tissue, which was undone."
        )
    elif "reversed_volumes" in figures:
        parts.append("The reversed run showed no distortion to undo.")
    if "to_anatomy" in figures:
        parts.append(
            f"The results lie on the anatomy, {figures['anatomy_mm']:.1f} mm and "
            f"{figures['anatomy_degrees']:.1f}° from where the scan lay."
        )
        if not source and "reversed_volumes" not in figures:
            parts.append("Unwarping made no better match, so none was done.")
    return parts


def distortion_section(result: RunResult) -> Iterator[Html]:
    """The shifts, and the white matter's outline over the anatomy before and after."""
    if not result.correction or not (told := describe_distortion(result.correction.figures)):
        return
    grid, mask = result.tensors.grid, np.asarray(result.tensors.mask)
    figures, shift = result.correction.figures, result.correction.maps.get("shift")
    camera = Camera(Domain(grid, mask))
    yield from (tag("h2", "Distortion and anatomy"), tag("p", " ".join(told)))
    if shift:
        limit = max(float(np.ceil(figures["distortion_mm"][1])), 1)
        yield note(
            f"How far the scanner had moved each voxel along the axis {figures['phase_axis']}: "
            f"orange is {limit:g} mm up that axis, and blue as far down."
        )
        inside = Volume(grid, shift.data * mask)
        yield strip("Shift", lambda plane: signed(camera.slice(inside, plane), limit))
    anatomy = result._anatomy
    if anatomy is None or "to_anatomy" not in figures:
        return
    white = 1.2 * np.nanpercentile(values_at(anatomy, grid.to_world(np.argwhere(mask))), 98)

    def outlined(plane: Plane, as_scanned: bool) -> np.ndarray:
        points = camera.points(plane)
        image = grey(_between(anatomy.data, anatomy.grid.to_index(points)), white)
        if as_scanned:
            move = np.array(figures["to_anatomy"])
            points = points @ move[:3, :3].T + move[:3, 3]
        places = grid.to_index(points)
        if as_scanned and shift:
            axis = "ijk".index(figures["phase_axis"])
            shown = places[..., axis].copy()
            for _ in range(_INVERSIONS):
                source = shown - _between(shift.data, places) / grid.spacing[axis]
                places[..., axis] = (places[..., axis] + source) / 2
        inner = _between(result.maps["fa"].data, places) > WHITE_MATTER_FA
        image[(inner != np.roll(inner, 1, 0)) | (inner != np.roll(inner, 1, 1))] = _OUTLINE
        return image

    yield note(
        f"The outline of FA above {WHITE_MATTER_FA} over the anatomy: where the scanner put that "
        "tissue, and where it lies now."
    )
    yield strip("As scanned", lambda plane: outlined(plane, True))
    yield strip("Corrected", lambda plane: outlined(plane, False))


def _between(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    return ndimage.map_coordinates(values, np.moveaxis(places, -1, 0), np.float32, order=1)
