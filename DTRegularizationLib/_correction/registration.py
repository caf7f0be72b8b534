"""Compare the volumes of a group, and find how far each is off.

Volumes of like b-value are moved towards their mean by Gauss-Newton steps. Their differences are
split in two: the part that a tensor could explain, and the rest. Each part is weighed by its own
local variance, so anisotropic tissue counts only where the tensor model predicts it (after Bai
and Alexander 2008).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._numerics.threads import parallel_map
from .evidence import LEAST_VARIANCE, Evidence, fit_steps, local_weights
from .levels import Level
from .poses import RIGID
from .series import contrast_terms

_LEAST_TERM = 0.15  # a contrast term with a smaller singular value is not spanned by the group
_VARIANCE_WIDTH = 3  # voxels
# Contrast is not noise, and does not average out. It is counted as this many independent samples,
# and as fewer for strains, which a ring of fibers mimics.
_CONTRAST_SAMPLES, _STRAIN_SAMPLES = 1500.0, 300.0
_LEAST_SEEN = 0.6  # of a group's volumes must show a place, or their mean there is another's
_MEAN_WEIGHT = 10  # larger than any contrast term, so that the mean is the first singular vector


class Comparison:
    """A group's volumes at one level, with their poses undone."""

    def __init__(self, level: Level, group: np.ndarray, poses: np.ndarray) -> None:
        self.level, self.group = level, group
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

        images = parallel_map(show, range(len(group)))
        self._halves = [
            np.asarray(sum(half)) / np.float32(len(half))
            for half in (images[::2], images[1::2])
            if half
        ]
        self.mean = np.asarray(sum(images)) / np.float32(len(group))
        counts = self.seen.sum(axis=0, dtype=np.float32)
        self.shared = counts > _LEAST_SEEN * len(group)
        centre = np.einsum("vn,vn->n", self.values, self.seen) / np.maximum(counts, 1)
        self.differences = (self.values - centre) * (self.seen & self.shared)

        gradients = level.series.gradients
        turned = replace(gradients, directions=level.frame.turned(gradients.directions, poses))
        terms = np.column_stack([np.full(len(group), _MEAN_WEIGHT), contrast_terms(turned, group)])
        vectors, sizes, _ = np.linalg.svd(terms)
        self._parts = np.split(vectors.T[1:], [np.count_nonzero(sizes > _LEAST_TERM) - 1])

    def steps(self) -> tuple[np.ndarray, list[Evidence]]:
        """The coordinates (group, 12) by which the volumes are off their mean, and the evidence."""
        level, steps = self.level, np.zeros((len(self.group), 12))
        evidence: list[Evidence] = []
        if len(self.group) == 1:
            return steps, evidence
        mean = self.mean.take(level.places)
        first, second = parallel_map(level.sensitivity, self._halves)
        samples = np.where(RIGID, _CONTRAST_SAMPLES, _STRAIN_SAMPLES), np.full(12, np.inf)
        for part, independent in zip(self._parts, samples, strict=True):
            if len(part):
                errors = part.astype(np.float32) @ self.differences
                weights = local_weights(
                    level, np.square(errors).mean(axis=0), self.shared, _VARIANCE_WIDTH
                )
                # An edge that is only stronger or weaker in a volume has not moved.
                strengths = errors @ (weights * mean) / (weights @ np.square(mean) + LEAST_VARIANCE)
                errors -= strengths[:, None] * mean
                step, variance = fit_steps(level, (first, second), weights, errors, independent)
                steps += part.T @ step
                mixtures = np.zeros((len(part), len(level.series)))
                mixtures[:, self.group] = part
                evidence.append(Evidence(mixtures, variance))
        return steps, evidence

    def likeness(self) -> np.ndarray:
        """The correlation (group,) of each volume with the mean of the others."""
        values = self.values * self.seen
        others = (values.sum(axis=0) - values) * self.seen
        own, cross, other = (
            np.einsum("vn,vn->v", *pair)
            for pair in ((values, values), (values, others), (others, others))
        )
        return cross / np.maximum(np.sqrt(own * other), 1e-20)

    def move(self, pose: np.ndarray, poses: np.ndarray) -> None:
        """Undo a further pose in `mean` and `shared`. `poses` are the volumes' whole ones."""
        self.mean = self.level.shown(self.mean, pose)
        seen = sum(self.level.seen(number, poses[number]) for number in self.group)
        self.shared = seen > _LEAST_SEEN * len(self.group)

    def unlikeness(self, other: Comparison, where: np.ndarray) -> float:
        """The share of `mean`'s spread, at some places, that another contrast does not explain."""
        own, theirs = (each.mean.take(self.level.places)[where] for each in (self, other))
        shared = max(own @ theirs, 0) ** 2 / max((own @ own) * (theirs @ theirs), 1e-20)
        return float(np.sqrt(max(1 - shared, LEAST_VARIANCE)))

    def disagreement(self, where: np.ndarray) -> float:
        """The volumes' mean absolute difference from their mean, at some of the places."""
        return float(np.abs(self.differences[:, where]).mean()) if where.any() else 0.0
