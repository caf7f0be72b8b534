"""Two bundles that cross, and how well they are resolved. Run it to print the docs' table."""

import numpy as np
from oracles import degrees_between

import DTRegularizationLib as dtr
from DTRegularizationLib._phantoms import even_gradients


class Crossing:
    """Bundles three voxels wide and high, with their mean tensor where they meet.

    The first is `turn` degrees off the voxel axes, and the second `angle` degrees further.
    `medium` is the diffusivity around them in 10⁻³ mm²/s.
    """

    def __init__(self, angle=90, turn=0, medium=0.7, snr=None, size=(27, 27, 9)):
        shape = np.array(size)
        self.places = np.moveaxis(np.indices(shape), 0, -1) - shape // 2
        self.axes = [np.array([np.cos(a), np.sin(a), 0]) for a in np.radians([turn, turn + angle])]
        self.bundles = [
            (np.abs(np.cross(self.places, axis)[..., 2]) < 1.5) & (np.abs(self.places[..., 2]) < 2)
            for axis in self.axes
        ]
        self.both, self.arms = np.logical_and(*self.bundles), np.logical_xor(*self.bundles)
        matrices = np.tile(medium * np.eye(3), (*shape, 1, 1))
        fibers = [0.3 * np.eye(3) + 1.4 * np.outer(axis, axis) for axis in self.axes]
        for inside, tensor in zip(self.bundles, fibers, strict=True):
            matrices[inside] = tensor
        matrices[self.both] = np.mean(fibers, axis=0)
        affine = np.diag([2.0, 2, 2, 1])
        affine[:3, 3] = -2 * (shape // 2)
        self.tensors = dtr.TensorField.from_matrices(dtr.Grid(shape, affine), matrices * 1e-3)
        grid = self.tensors.grid
        self.medium, *self._alone = (
            dtr.TensorField.from_matrices(grid, np.tile(each * 1e-3, (*shape, 1, 1)))
            for each in (medium * np.eye(3), *fibers)
        )
        if snr:
            scan = dtr.simulate(self.tensors, gradients=12, snr=snr)
            self.tensors = dtr.fit(scan, method="wls", mask="none")

    def scan(self, gradients, snr):
        """Where bundles meet, each gives half the signal. A number of directions has b = 2000."""
        table = even_gradients(gradients, 2000) if isinstance(gradients, int) else gradients
        signal, first, second = (
            dtr.simulate(each, gradients=table, snr=None).signal
            for each in (self.tensors, *self._alone)
        )
        signal[self.both] = (first + second)[self.both] / 2
        real, imaginary = np.random.default_rng(0).normal(0, 1000 / snr, (2, *signal.shape))
        return dtr.DWI(self.tensors.grid, np.hypot(signal + real, imaginary), table)

    def errors(self, peaks):
        """Degrees (i, j, k) between the bundles and two peaks; 90 unless there are just two."""
        first, second, third = np.moveaxis(peaks.vectors, -2, 0)
        worst = [
            np.maximum(degrees_between(first, a), degrees_between(second, b))
            for a, b in (self.axes, self.axes[::-1])
        ]
        return np.where(second.any(axis=-1) & ~third.any(axis=-1), np.minimum(*worst), 90)

    def error_at_centre(self, peaks):
        return self.errors(peaks)[tuple(size // 2 for size in self.both.shape)]

    def passing(self, source):
        """For each of the four arms, the share of its seeds that reach the opposite one."""
        shares = []
        for axis, inside in zip(self.axes, self.bundles, strict=True):
            for outward in (axis, -axis):
                seeds = inside & (np.abs(self.places @ outward - 9) < 2.5)
                count = 8 * int(seeds.sum())
                fibers = dtr.track(source, seeds=seeds, seed_count=count, min_length=0)
                beyond = fibers.points @ outward < -13
                beyond &= np.linalg.norm(np.cross(fibers.points, axis), axis=1) < 5
                arrived = np.logical_or.reduceat(beyond, fibers.offsets[:-1]).sum()
                shares.append(arrived / max(len(fibers), count))
        return np.array(shares)


if __name__ == "__main__":
    for case in (
        {},
        {"angle": 60},
        {"turn": 20},
        {"snr": 20},
        {"angle": 60, "snr": 20},
        {"medium": 3},
    ):
        crossing = Crossing(**case)
        peaks = dtr.enhance(crossing.tensors).peaks
        resolved = np.mean(crossing.errors(peaks)[crossing.both] < 10)
        print(
            f"{case!s:26} centre {crossing.error_at_centre(peaks):4.1f}°, resolved {resolved:.0%},",
            f"passing {crossing.passing(peaks).round(2)},",
            f"on tensors {crossing.passing(crossing.tensors).round(2)}",
        )
