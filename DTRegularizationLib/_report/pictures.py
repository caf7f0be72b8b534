"""Slices and fibers as pixels, in anatomical planes. Needs no display."""

from __future__ import annotations

import base64
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._numerics.maps import direction_color
from .._numerics.threads import parallel_map
from .._volumes import Fibers, Volume
from .._volumes.domain import Domain
from .._volumes.resampling import values_at
from .markup import Html, tag

_PIXELS = 384
_MOST_FIBER_POINTS = 500_000


@dataclass(frozen=True)
class Plane:
    """A view: the RAS directions of the screen's right and top, and the letters at its sides."""

    name: str
    right: tuple[int, int, int]
    up: tuple[int, int, int]
    left_letter: str
    right_letter: str


# As Slicer shows them: the patient's right is on the screen's left.
PLANES = (
    Plane("axial", (-1, 0, 0), (0, 1, 0), "R", "L"),
    Plane("coronal", (-1, 0, 0), (0, 0, 1), "R", "L"),
    Plane("sagittal", (0, -1, 0), (0, 0, 1), "A", "P"),
)


class Camera:
    """Square views of one size that hold all of a domain."""

    def __init__(self, domain: Domain) -> None:
        points = domain.grid.to_world(domain.indices.T)
        low, high = points.min(axis=0), points.max(axis=0)
        self.centre = (low + high) / 2
        self.pixel = (1.1 * (high - low).max() + domain.grid.spacing.max()) / _PIXELS
        self.look_at(points)

    def look_at(self, points: np.ndarray) -> None:
        """Put the planes through one of these RAS points (n, 3), near their middle."""
        # Beside the midline, where a sagittal slice would show little but fluid.
        wanted = points.mean(axis=0) + np.ptp(points, axis=0) * [0.04, 0, 0.1]
        self.focus = points[np.argmin(((points - wanted) ** 2).sum(axis=1))]

    def slice(self, volume: Volume, plane: Plane) -> np.ndarray:
        """The volume's values (rows, columns, ...) in a plane through the focus."""
        return values_at(volume, self.points(plane))

    def points(self, plane: Plane) -> np.ndarray:
        """The RAS points (rows, columns, 3) of that plane's pixels."""
        right, up = np.array(plane.right), np.array(plane.up)
        middle = np.where(np.cross(right, up), self.focus, self.centre)
        steps = (np.arange(_PIXELS) - (_PIXELS - 1) / 2) * self.pixel
        return middle + steps[:, None] * right - steps[:, None, None] * up

    def fibers(self, fibers: Fibers, plane: Plane) -> np.ndarray:
        """RGB (rows, columns, 3) of the fibers, coloured by direction; nearer ones are brighter."""
        image = np.zeros((_PIXELS, _PIXELS, 3), np.uint8)
        lengths = np.diff(fibers.offsets)
        # The longer half shows the bundles, which short fibers at the surface would hide.
        chosen = np.flatnonzero(lengths >= max(2, np.median(lengths) if len(lengths) else 0))
        if not len(chosen):
            return image
        chosen = chosen[:: 1 + min(lengths[chosen].sum() // 150_000, len(chosen) // 1000)]
        starts = np.concatenate([np.arange(*fibers.offsets[f : f + 2])[:-1] for f in chosen])
        steps = fibers.points[starts + 1] - fibers.points[starts]
        sizes = np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-9)
        samples = int(
            np.clip(sizes.mean() / self.pixel + 1, 1, 1 + _MOST_FIBER_POINTS // len(steps))
        )
        along = np.arange(samples)[:, None, None] / samples
        view = np.array([plane.right, np.negative(plane.up), np.cross(plane.right, plane.up)])
        seen = (fibers.points[starts] + along * steps - self.centre).reshape(-1, 3) @ view.T
        column, row = np.clip(seen[:, :2] / self.pixel + _PIXELS / 2, 0, _PIXELS - 1).astype(int).T
        order = np.argsort(seen[:, 2])
        light = np.linspace(0.3, 1.15, len(order))[:, None]
        image[row[order], column[order]] = direction_color(
            (steps / sizes)[order % len(steps)], light
        )
        return image


def strip(label: str, draw: Callable[[Plane], np.ndarray]) -> Html:
    """A labelled row with the RGB picture of each plane."""
    sources = parallel_map(lambda plane: picture_source(draw(plane)), PLANES)
    figures = (
        tag(
            "figure",
            tag("img", src=source, alt=f"{label}, {plane.name}"),
            tag("span", plane.left_letter),
            tag("span", plane.right_letter),
        )
        for plane, source in zip(PLANES, sources, strict=True)
    )
    return tag("div", tag("b", label), *figures, class_="planes")


def picture_source(image: np.ndarray) -> str:
    """The data URL of RGB (rows, columns, 3)."""
    return "data:image/png;base64," + base64.b64encode(png(image)).decode()


def grey(values: np.ndarray, white: float) -> np.ndarray:
    """RGB from black at zero to white at `white`."""
    level = np.clip(np.nan_to_num(values) / (white or 1), 0, 1)
    return np.repeat(np.rint(255 * level).astype(np.uint8)[..., None], 3, axis=-1)


def signed(values: np.ndarray, limit: float) -> np.ndarray:
    """RGB that is black at zero, orange at `limit` and blue at its negative."""
    level = np.clip(np.nan_to_num(values) / (limit or 1), -1, 1)[..., None]
    return (np.abs(level) * np.where(level > 0, [255, 160, 40], [70, 160, 255])).astype(np.uint8)


def png(image: np.ndarray) -> bytes:
    """A PNG file of uint8 RGB (rows, columns, 3)."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    rows, columns = image.shape[:2]
    lines = np.pad(image.reshape(rows, -1), ((0, 0), (1, 0)))  # Each line starts with filter 0.
    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", columns, rows, 8, 2, 0, 0, 0))
        + chunk(b"IDAT", zlib.compress(lines.tobytes(), 4))
        + chunk(b"IEND", b"")
    )
