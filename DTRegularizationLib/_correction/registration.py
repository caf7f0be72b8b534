"""What the images say about the poses, and how surely.

Volumes of like b-value are moved towards their mean by Gauss-Newton steps. Their differences are
split in two: the part that a tensor could explain, and the rest. Each part is weighed by its own
local variance, so anisotropic tissue counts only where the tensor model predicts it (after Bai
and Alexander 2008). A group's mean is linked to the group below by local regression, since fluid
is bright in one and dark in the other.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._numerics.threads import parallel_map
from .levels import Level
from .poses import RIGID
from .series import contrast_terms

_LEAST_TERM = 0.15  # a contrast term with a smaller singular value is not spanned by the group
_LEAST_VARIANCE = 1e-6  # of images whose brightness is 1
_VARIANCE_WIDTH, _REGRESSION_WIDTH = 3, 5  # voxels
# Contrast is not noise, and does not average out. It is counted as this many independent samples,
# and as fewer for strains, which a ring of fibers or of fluid mimics.
_CONTRAST_SAMPLES, _STRAIN_SAMPLES, _LINK_SAMPLES = 300.0, 30.0, 100.0
_DAMPING = 3.0**-2  # per mm²: a step is expected to be a few mm at most


@dataclass(frozen=True)
class Evidence:
    """Measurements of mixtures (m, volumes) of the poses' coordinates, with variances (12,)."""

    mixtures: np.ndarray
    variance: np.ndarray


class Comparison:
    """A group's volumes at one level, with their poses undone."""

    def __init__(self, level: Level, group: np.ndarray, poses: np.ndarray) -> None:
        self.level, self.group = level, group
        self.mean = np.zeros(level.shape, np.float32)
        self.values = np.empty((len(group), len(level.places)), np.float32)
        self.seen = np.empty(self.values.shape, bool)

        def show(row: int) -> np.ndarray:
            number = group[row]
            image = level.shown(level.images[number], poses[number])
            self.values[row], self.seen[row] = (
                image.take(level.places),
                level.seen(number, poses[number]),
            )
            return image

        for image in parallel_map(show, range(len(group))):
            self.mean += image / np.float32(len(group))
        counts = self.seen.sum(axis=0, dtype=np.float32)
        self.shared = counts > 0.6 * len(group)
        centre = np.einsum("vn,vn->n", self.values, self.seen) / np.maximum(counts, 1)
        self.differences = (self.values - centre) * (self.seen & self.shared)

        gradients = level.series.gradients
        turned = replace(gradients, directions=level.frame.turned(gradients.directions, poses))
        terms = np.column_stack([np.full(len(group), 10), contrast_terms(turned, group)])
        vectors, sizes, _ = np.linalg.svd(terms)
        self._parts = np.split(vectors.T[1:], [np.count_nonzero(sizes > _LEAST_TERM) - 1])

    def steps(self) -> tuple[np.ndarray, list[Evidence]]:
        """The coordinates (group, 12) by which the volumes are off their mean, and the evidence."""
        level, steps, evidence = self.level, np.zeros((len(self.group), 12)), []
        sensitivity = level.sensitivity(self.mean)
        samples = np.where(RIGID, _CONTRAST_SAMPLES, _STRAIN_SAMPLES), np.full(12, np.inf)
        for part, independent in zip(self._parts, samples, strict=True):
            if len(part):
                errors = part.astype(np.float32) @ self.differences
                weights = self._weights(np.square(errors).mean(axis=0), _VARIANCE_WIDTH)
                step, variance = _fit(level, sensitivity, weights, errors, independent)
                steps += part.T @ step
                mixtures = np.zeros((len(part), len(level.series)))
                mixtures[:, self.group] = part
                evidence.append(Evidence(mixtures, variance))
        return steps, evidence

    def link(self, below: Comparison, rounds: int) -> tuple[np.ndarray, Evidence]:
        """The rigid pose that brings this group's mean onto that of the group `below`."""
        level, pose = self.level, np.eye(4)
        shared = self.shared & below.shared
        target = below.mean.take(level.places) * shared
        sensitivity = level.sensitivity(below.mean) * RIGID[level.frame.free, None]
        power = level.local_mean(target * target, _REGRESSION_WIDTH) + np.float32(_LEAST_VARIANCE)
        for _ in range(rounds):
            own = level.shown(self.mean, pose).take(level.places) * shared
            slope = level.local_mean(own * target, _REGRESSION_WIDTH) / power
            errors = own - slope * target
            weights = self._weights(np.square(errors), _REGRESSION_WIDTH) * shared
            step, variance = _fit(level, slope * sensitivity, weights, errors[None], _LINK_SAMPLES)
            pose = pose @ level.frame.poses(-1.5 * step[0])
        mixture = np.zeros((1, len(level.series)))
        mixture[0, self.group], mixture[0, below.group] = 1 / len(self.group), -1 / len(below.group)
        return pose, Evidence(mixture, variance)

    def likeness(self) -> np.ndarray:
        """The correlation (group,) of each volume with the mean of the others."""
        values = self.values * self.seen
        others = (values.sum(axis=0) - values) * self.seen
        own, cross, other = (
            np.einsum("vn,vn->v", *pair)
            for pair in ((values, values), (values, others), (others, others))
        )
        return cross / np.maximum(np.sqrt(own * other), 1e-20)

    def disagreement(self, where: np.ndarray) -> float:
        """The volumes' mean absolute difference from their mean, at some of the places."""
        return float(np.abs(self.differences[:, where]).mean()) if where.any() else 0.0

    def _weights(self, squares: np.ndarray, width: int) -> np.ndarray:
        share = np.maximum(self.level.local_mean(self.shared, width), 1e-3)
        variance = self.level.local_mean(squares, width) / share
        # A background that the scanner set to zero must not count as perfect agreement.
        return self.shared / (variance + 0.2 * np.median(variance) + np.float32(_LEAST_VARIANCE))


def _fit(
    level: Level,
    sensitivity: np.ndarray,
    weights: np.ndarray,
    errors: np.ndarray,
    independent: float | np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates (m, 12) that explain errors (m, places), and their variance (12,).

    The variance is that between the tissue's cells, so it takes in whatever is not a pose.
    """
    free, weighted = level.frame.free, sensitivity * weights
    normal = (weighted @ sensitivity.T).astype(float)
    unseen = np.diag(normal) == 0
    inverse = np.linalg.inv(normal + _DAMPING * np.eye(len(normal)))
    shares = np.array([errors[:, cell] @ weighted[:, cell].T for cell in level.cells]) @ inverse
    steps, variance = np.zeros((len(errors), 12)), np.full(12, 1 / _DAMPING)
    steps[:, free] = shares.sum(axis=0)
    samples = np.broadcast_to(independent, 12)[free]
    # Blurring leaves about a quarter of the places independent.
    least = np.diag(inverse) * np.maximum(np.count_nonzero(weights) / samples, 4)
    between = np.square(shares).mean(axis=1).sum(axis=0)
    variance[free] = np.where(unseen, 1e4, between + least)
    return steps, variance


def align(
    level: Level, groups: list[np.ndarray], poses: np.ndarray, rounds: int, tolerance: float
) -> tuple[list[Evidence], list[Comparison]]:
    """Improve the poses (volumes, 4, 4) in place, until steps are under `tolerance` mm."""
    frame, evidence = level.frame, []
    comparisons: list[Comparison] = []
    for group in groups:
        for _ in range(rounds):
            comparison = Comparison(level, group, poses)
            steps, found = comparison.steps()
            poses[group] = poses[group] @ frame.poses(-steps)
            if np.linalg.norm(steps, axis=1).max() < tolerance:
                break
        evidence += found
        if comparisons:
            pose, link = comparison.link(comparisons[-1], rounds)
            poses[group] = poses[group] @ pose
            comparison.mean = level.shown(comparison.mean, pose)
            evidence.append(link)
        comparisons.append(comparison)
    return evidence, comparisons
