"""A run's tensors before and after, and the few numbers that describe them."""

from __future__ import annotations

import numpy as np

from .._correction.doubts import replaced_count
from .._numerics.eigen import non_positive
from .._numerics.maps import WHITE_MATTER_FA, compute_maps, degrees_between
from .._tasks.result import RunResult
from .._volumes.domain import Domain


class Comparison:
    """Maps as rows over the mask, `before` and `after`, and the `turn` of each direction in °."""

    def __init__(self, result: RunResult) -> None:
        self.result = result
        self.domain = Domain(result.tensors.grid, np.asarray(result.tensors.mask))
        plain = result._plain or result.before
        given, made = (self.domain.gather(field.components) for field in (plain, result.tensors))
        self.as_scanned = None
        """The maps of the plain fit before the correction, if that changed the scan."""
        if plain is not result.before:
            rows = self.domain.gather(result.before.components)
            self.as_scanned = dict(compute_maps(rows, ("fa", "md", "color")))
        self.before, self.after = (
            dict(compute_maps(tensors, ("fa", "md", "color", "v1"))) for tensors in (given, made)
        )
        self.non_positive_before, self.non_positive_after = non_positive(given), non_positive(made)
        self.turn = degrees_between(self.before["v1"], self.after["v1"])
        self.white = self.after["fa"] > WHITE_MATTER_FA
        maps = result.tensors.record.maps if result.tensors.record else {}
        self.noise = self.domain.gather(maps["noise"].data) if "noise" in maps else None
        cones = maps.get("uncertainty")
        self.uncertainty = self.domain.gather(cones.data) if cones else None
        self._signal = self.domain.gather(maps["s0"].data) if "s0" in maps else self.after["md"]

    def summary(self) -> dict[str, float | int | None]:
        """Counts and medians over the mask. MD is in mm²/s, and the noise as in its map.

        "snr" is S0 over the noise of a scan, or MD over that of tensors, so it has no unit.
        """
        noise = _median(self.noise)
        correction = self.result.correction
        cones = None if self.uncertainty is None else self.uncertainty[self.white]
        voxel_volume = abs(np.linalg.det(self.domain.grid.affine[:3, :3]))
        return {
            "voxels": self.domain.count,
            "mask_ml": float(self.domain.count * voxel_volume / 1000),
            "fa_before": _median(self.before["fa"]),
            "fa": _median(self.after["fa"]),
            "md_before": _median(self.before["md"]),
            "md": _median(self.after["md"]),
            "turn_degrees": _median(self.turn[self.white]),
            "uncertainty_degrees": _median(cones),
            "motion_mm": correction.figures["motion_mm"] if correction else None,
            "replaced_slices": replaced_count(correction.figures) if correction else None,
            "noise": noise,
            "snr": float(np.median(self._signal)) / noise if noise else None,
            "non_positive_before": int(self.non_positive_before.sum()),
            "non_positive": int(self.non_positive_after.sum()),
            "repaired": int((self.non_positive_before & ~self.non_positive_after).sum()),
            "fibers": len(self.result.fibers),
        }


def _median(values: np.ndarray | None) -> float | None:
    return float(np.median(values)) if values is not None and len(values) else None
