"""Regions over FA: as a section of the report, and as a cohort's thumbnail."""

from __future__ import annotations

import colorsys
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .._volumes import Volume
from .._volumes.domain import Domain
from .._volumes.regions import Regions
from .._volumes.resampling import resample
from .markup import Html, note, tag
from .pictures import PLANES, Camera, Plane, grey, picture_source, strip

MEASURED = '<section id="measured">', "</section>"
"""Around the part of a report that a cohort fills, and fills anew for other regions."""
# Of a probability map's greatest value.
_LEAST_SHOWN = 0.25
_OPACITY = 0.55
_THUMBNAIL_STEP = 3


class Overlay:
    """FA with each region in a colour of its own."""

    def __init__(self, fa: Volume, regions: Mapping[str, Volume]) -> None:
        grid, self._fa, self._names = fa.grid, fa, list(regions)
        numbers = np.zeros(grid.shape, np.int32)
        masks = regions.on(grid) if isinstance(regions, Regions) else regions
        for number, mask in enumerate(masks.values(), 1):
            values = resample(mask, grid)
            is_weighted = values.dtype.kind == "f"
            numbers[values > (_LEAST_SHOWN * values.max() if is_weighted else 0)] = number
        self._numbers = Volume(grid, numbers)
        self._camera = Camera(Domain(grid, (fa.data > 0) | (not fa.data.any())))
        if len(points := grid.to_world(np.argwhere((numbers > 0) & (fa.data > 0)))):
            self._camera.look_at(points)
        # Steps of the golden ratio keep neighbours' hues apart.
        hues = 0.618 * np.arange(len(regions) + 1) % 1
        self._colors = 255 * np.array([colorsys.hsv_to_rgb(hue, 0.85, 1) for hue in hues])

    def draw(self, plane: Plane) -> np.ndarray:
        """RGB (rows, columns, 3)."""
        numbers = self._camera.slice(self._numbers, plane)
        image, cover = grey(self._camera.slice(self._fa, plane), 0.8), _OPACITY * (numbers > 0)
        return (image + (self._colors[numbers] - image) * cover[..., None]).astype(np.uint8)

    def thumbnail(self) -> str:
        """The axial picture as a data URL, in few shades so that a thousand make a small page."""
        return picture_source(self.draw(PLANES[0])[::_THUMBNAIL_STEP, ::_THUMBNAIL_STEP] & 0xF0)

    def section(
        self, title: str, fit: float | None, warnings: Sequence[str] = ()
    ) -> Iterator[Html]:
        """The pictures and their legend, with the `fit` of the template if there was one."""
        yield tag("h2", title)
        yield from (tag("p", text, class_="warning") for text in warnings)
        if fit is not None:
            yield note(
                f"They were carried from a template, which fits with {fit:.2f} of 1. Each should "
                "lie on its bright tract, and not in the fluid beside it."
            )
        yield strip("Over FA", self.draw)
        keys = (
            tag(
                "span", tag("b", "■ ", style="color:rgb({:.0f},{:.0f},{:.0f})".format(*color)), name
            )
            for name, color in zip(self._names, self._colors[1:], strict=True)
        )
        yield tag("p", *keys, class_="legend")
