"""How bright the tissue is in each volume, which is what the tests of the signal compare."""

from __future__ import annotations

import numpy as np

from .._volumes import DWI
from .tissue import Tissue

FEWEST_VOXELS = 20
"""The median of fewer says too little."""
BASELINES_DIFFER = 0.14
"""In log signal. Drift, and a first volume short of its steady state, stay below 0.1."""
NO_CONTRAST = 0.06
"""A fall of the log signal that drift alone can make."""
FASTEST = 4e-3
"""In mm²/s: a little above water at 37 °C."""

# Samples at or below zero count as this share of their volume's usual magnitude.
_FLOOR = 0.02
# Imaging gradients add to a baseline's b. Within this factor and s/mm², baselines count as one.
_LIKE_B_FACTOR, _LIKE_B_OFFSET = 1.3, 20
# The log of pure noise scatters by 0.64. Well before that, the noise floor raises a level.
_FLOOR_SCATTER = 0.35
# Few scans measure a tenth of the baseline's signal without bias, and all measure a half.
_FAINT, _DIM = 2.3, 0.8
_LEAST_WHOLE_PERCENT = 0.02  # a smaller share would be rounded away


class Levels:
    """The tissue's log signal (volumes, voxels), and each volume's level (volumes,) in it."""

    def __init__(self, dwi: DWI, tissue: Tissue) -> None:
        self.table = table = dwi.gradients
        self.signal, self.air = tissue.signal, tissue.air
        self.baselines, self.shells = table.baselines, table.shells
        self.bvals = table.b_matrices[:, [0, 3, 5]].sum(axis=1)
        self.logs = floored_logs(self.signal)
        self.weighted = self.logs[~self.baselines].mean(axis=0)
        # Medians of differences within a voxel, so that neither anatomy nor outliers count.
        relative = self.logs - self.weighted
        self.levels = np.median(relative, axis=1)
        self.medians = self.levels.copy()
        for shell in self.shells:
            # Between directions only means obey the equation: a median jumps between tissues.
            means = relative[shell].mean(axis=1)
            self.levels[shell] = means + np.median(self.levels[shell]) - np.median(means)
        least = self.baselines & (self.bvals <= _LIKE_B_FACTOR * self.bvals.min() + _LIKE_B_OFFSET)
        self.references = np.flatnonzero(least) if least.any() else self.shells[0]
        self.reference = float(np.median(self.levels[self.references]))
        self.reference_b = float(np.median(self.bvals[self.references]))
        self.above = [shell for shell in self.shells if shell is not self.references]
        """The shells that have a fall against the reference."""

    def fall(self, volumes: np.ndarray) -> float:
        """The log of the reference's signal over that of some volumes."""
        return self.reference - float(self.levels[volumes].mean())

    def b(self, volumes: np.ndarray) -> float:
        """The b-value of some volumes, above the reference's."""
        return float(self.bvals[volumes].mean()) - self.reference_b

    def scatter(self, shell: np.ndarray) -> float:
        """How widely a usual voxel's log signal scatters about a shell's levels."""
        logs = self.logs[shell] - self.levels[shell, None]
        return float(np.median(logs.std(axis=0, ddof=len(shell) > 1)))

    def is_faint(self, shell: np.ndarray) -> bool:
        """Whether a shell may lie on the noise floor, and so be brighter than its b-value says."""
        return self.fall(shell) > (_DIM if self.scatter(shell) > _FLOOR_SCATTER else _FAINT)

    def name(self, volumes: np.ndarray | list[int]) -> str:
        return f"volume{'s' * (len(volumes) > 1)} {self.table.named(volumes).replace(',', ', ')}"

    def skip(self, volumes: np.ndarray | list[int]) -> str:
        return f"--skip-volumes {self.table.named(volumes)}"


def floored_logs(signal: np.ndarray) -> np.ndarray:
    """Finite logs of samples (volumes, voxels)."""
    return np.log(np.maximum(signal, _FLOOR * np.abs(signal).mean(axis=1, keepdims=True) + 1e-300))


def as_share(fall: float) -> str:
    """A fall of the log signal as what is left."""
    left = float(np.exp(np.clip(-fall, -50, 50)))
    return f"{left:,.0%}" if left > _LEAST_WHOLE_PERCENT else f"{100 * left:.1g}%"
