"""Whether a series' images make whole volumes. dcm2niix would close some gaps without a word."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from .headers import Image, is_magnitude

# Positions are rounded in the files. A missing slice doubles a step.
_MOST_UNEVEN_STEP = 1.2


@dataclass
class Stack:
    """A series' usable images, volume after volume.

    `expected` counts their frames, and any of another size. With `renumber`, their own numbers
    or identifiers would mislead dcm2niix.
    """

    images: list[Image]
    expected: int = 0
    renumber: bool = False
    doubts: list[str] = field(default_factory=list)
    fault: str | None = None


def stack(series: Sequence[Image]) -> Stack:
    """The series' magnitude images, without the maps that the scanner added to them."""
    wanted = [image for image in series if is_magnitude(image.kinds)] or list(series)
    wanted = [image for image in wanted if "DERIVED" not in image.kinds] or wanted
    size = Counter(image.size for image in wanted).most_common(1)[0][0]
    images = [image for image in wanted if image.size == size]
    numbers = {image.number for image in images}
    is_numbered = None not in numbers and len(numbers) == len(images)
    images.sort(key=lambda image: (image.number,) if is_numbered else _moment(image))
    if any(image.is_cut for image in images):
        return Stack(images, fault=f"A file of series {images[0].series} is cut short")
    slices, steps = _by_slice(images)
    if len(steps) and steps.max() > _MOST_UNEVEN_STEP * steps.min():
        return _lacking(images, f"some lie {steps.min():.3g} mm apart, and two {steps.max():.3g}")
    made, counts = Stack([]), [len(each) for each in slices]
    slices = [each[: min(counts)] for each in slices]
    weightings = [Counter(image.weighting for image in each) for each in slices]
    agree = all(each == weightings[0] for each in weightings)
    if max(counts) > min(counts):
        # Without gradients to compare, only the numbers can show that it is the last volume.
        last = max(image.number or 0 for each in slices for image in each)
        is_last = len(weightings[0]) > 1 or (is_numbered and last == min(counts) * len(slices))
        if not (agree and is_last and max(counts) == min(counts) + 1):
            return _lacking(images, f"some have {max(counts)} images, and others {min(counts)}")
        made.doubts.append(
            f"ends within volume {max(counts)}, which has {counts.count(max(counts))} of its "
            f"{len(slices)} slices, as when a scan is stopped early. The {min(counts)} whole "
            "volumes were read."
        )
    elif gaps := _gaps(series, slices, is_numbered):
        made.doubts.append(gaps)
    if agree:
        slices = [_matched(each, slices[0]) for each in slices]
    elif made.doubts or not is_numbered:
        return _lacking(images, "they do not all have the same gradients")
    if not is_numbered and len({(_moment(i), i.weighting) for i in slices[0]}) < min(counts):
        made.doubts.append(
            "has volumes that no number, time or gradient tells apart. Their slices were put "
            "together in the order of the files' names; check that they belong together."
        )
    volumes = list(zip(*slices, strict=True))
    made.images = [image for volume in volumes for image in volume]
    made.expected = sum(i.frames for i in (*made.images, *(i for i in wanted if i.size != size)))
    spans = [[image.number or 0 for image in volume] for volume in volumes]
    # Philips counts through each slice's volumes, and dcm2niix sorts those by their index.
    is_sorted = images[0].is_indexed or all(max(a) < min(b) for a, b in pairwise(spans))
    is_one = len({image.identity for image in images}) == 1
    made.renumber = len(images) > 1 and not (is_numbered and is_sorted and is_one)
    return made


def _lacking(images: list[Image], why: str) -> Stack:
    return Stack(images, fault=f"Slices are missing from series {images[0].series}: {why}")


def _moment(image: Image) -> tuple[int, int, str, int]:
    return image.series, image.acquisition, image.time, image.number or 0


def _by_slice(images: Sequence[Image]) -> tuple[list[list[Image]], np.ndarray]:
    """The images at each height, in their order, and the steps between the heights."""
    heights = np.sort([image.height for image in images])
    steps = np.diff(heights)
    # Images of one slice may differ in their last digits.
    is_next = steps > max(0.01, 0.1 * steps.max(initial=0))
    starts = heights[1:][is_next]
    slices: list[list[Image]] = [[] for _ in range(len(starts) + 1)]
    for image in images:
        slices[np.searchsorted(starts, image.height, "right")].append(image)
    return slices, steps[is_next]


def _matched(images: Sequence[Image], model: Sequence[Image]) -> list[Image]:
    """The images in the order of the model's gradients. Repeats keep their order."""
    waiting: dict[object, list[Image]] = {}
    for image in images:
        waiting.setdefault(image.weighting, []).append(image)
    return [waiting[image.weighting].pop(0) for image in model]


def _gaps(series: Sequence[Image], slices: list[list[Image]], is_numbered: bool) -> str | None:
    """A doubt if numbers are left out: the images' own, or else those of the acquisitions."""
    runs = [{image.number or 0 for image in each} for each in slices]
    numbers = {(image.number or 0) if is_numbered else image.acquisition for image in series}
    # Philips skips as many numbers after each slice.
    if is_numbered and len(runs[0]) > 1 and all(max(run) - min(run) < len(run) for run in runs):
        numbers = set(map(min, runs))
    # Some scanners count in steps other than 1.
    steps = np.diff(sorted(numbers))
    if len(set(steps)) < 2:
        return None
    return (
        f"has gaps in its numbers, so {np.ceil(steps / steps.min() - 1).sum():.0f} may be missing: "
        "whole volumes, or the outer slices of each. The rest was read. Check that the series was "
        "copied whole."
    )
