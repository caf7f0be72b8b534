"""Place a group of volumes on the group below it, whose contrast is another.

Coarse levels match the outlines. The finest explains one mean image by the other's tissue and
fluid, with slopes of its own in each neighbourhood, since fluid turns from bright to dark.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics.threads import parallel_map
from .evidence import LEAST_VARIANCE, Evidence, fit_steps, local_weights
from .poses import RIGID
from .registration import Comparison

_WIDTH = 5  # voxels of a neighbourhood
_RIDGE = 0.01  # keeps a slope small where its image has no detail
_ROUNDS = 10
_STRIDE = 1.5  # local slopes take up part of a shift, so steps fall short
# What the slopes leave is contrast, and does not average out.
_INDEPENDENT_SAMPLES, _PLACES_PER_SAMPLE = 1000.0, 8
_CLEARLY_BETTER = 0.01  # in mean log variance
_LEAST_ERROR = 0.03  # voxels: in simulation, two contrasts never match better
_OUTLINE_VARIANCE = 2.0**2  # mm²: the fluid around a brain is uneven
_MUCH_SURER = 2.0  # in variance


class _Match(NamedTuple):
    pose: np.ndarray
    variance: np.ndarray
    quality: float


def link(own: Comparison, below: Comparison, poses: np.ndarray) -> tuple[np.ndarray, Evidence]:
    """The rigid pose that brings one group's mean onto another's, and the evidence of it."""
    level, shared = own.level, own.shared & below.shared
    fluids = [level.shown(level.fluid[n], poses[n]) for n in below.group if n in level.fluid]
    fluid = np.mean(fluids, axis=0) if fluids else np.zeros_like(below.mean)
    images = below.mean - fluid, fluid
    if level.is_finest:
        # A head moves little between two volumes in a row, so they give the first start.
        one, other = np.unravel_index(
            np.abs(own.group[:, None] - below.group).argmin(), (len(own.group), len(below.group))
        )
        offset = np.linalg.inv(poses[own.group[one]]) @ poses[below.group[other]]
        in_time = level.frame.poses(level.frame.coordinates(offset)[0] * RIGID)
        # Fluid around a brain makes its baseline look larger, so the outline counts only where
        # it is much surer than the interior, and stays where the coarse levels put it.
        inner = _Regression(own, images, shared & level.interior)
        match, second = parallel_map(inner.descend, [in_time, np.eye(4)])
        match = second if second.quality > match.quality + _CLEARLY_BETTER else match
        whole = _Regression(own, images, shared).descend(np.eye(4))
        surer = np.median((match.variance / whole.variance)[RIGID & level.frame.free])
        if surer > _MUCH_SURER and level.frame.displacement(whole.pose) < level.size:
            match = whole
    else:
        match = _Regression(own, images, shared).descend(np.eye(4))
        match = match._replace(variance=match.variance + _OUTLINE_VARIANCE)
    mixture = np.zeros((1, len(level.series)))
    mixture[0, own.group], mixture[0, below.group] = 1 / len(own.group), -1 / len(below.group)
    return match.pose, Evidence(mixture, match.variance + (_LEAST_ERROR * level.size) ** 2)


class _Regression:
    """A group's mean on two images, at some of a level's places."""

    def __init__(self, own: Comparison, images: tuple[np.ndarray, ...], used: np.ndarray) -> None:
        self.level, self.image, self.used = own.level, own.mean, used
        level = self.level
        self.parts = tissue, fluid = [image.take(level.places) * used for image in images]
        self.rigid = RIGID[level.frame.free, None]
        self.sensitivities = [level.sensitivity(image) * self.rigid for image in images]
        first, both, second = (
            level.local_mean(product, _WIDTH) for product in (tissue**2, tissue * fluid, fluid**2)
        )
        ridge = _RIDGE * first + LEAST_VARIANCE
        first, second = first + ridge, second + ridge
        self.inverse = np.array([[second, -both], [-both, first]]) / (first * second - both**2)

    def descend(self, pose: np.ndarray) -> _Match:
        level, used, (tissue, fluid) = self.level, self.used, self.parts
        independent = min(_INDEPENDENT_SAMPLES, 1 + used.sum() / _PLACES_PER_SAMPLE)
        for _ in range(_ROUNDS):
            image = level.shown(self.image, pose)
            own = image.take(level.places) * used
            if level.is_finest:
                products = [level.local_mean(own * part, _WIDTH) for part in self.parts]
                slopes = self.inverse[0] * products[0] + self.inverse[1] * products[1]
            else:
                slopes = np.sqrt([own @ own / (tissue @ tissue + LEAST_VARIANCE), np.float32(0)])
            errors = own - slopes[0] * tissue - slopes[1] * fluid
            sensitivity = slopes[0] * self.sensitivities[0] + slopes[1] * self.sensitivities[1]
            both = sensitivity, level.sensitivity(image) * self.rigid
            # Local weights would match one side of an outline whose size differs, and not both.
            squares = np.square(errors) if level.is_finest else np.full_like(errors, errors.var())
            weights = local_weights(level, squares, used, _WIDTH)
            step, variance = fit_steps(level, both, weights, errors[None], independent, _STRIDE)
            pose = pose @ level.frame.poses(-step[0])
            if np.abs(step).max() < level.tolerance:
                break
        return _Match(pose, variance, float(np.log(weights[used]).sum() / max(used.sum(), 1)))
