"""Noisy scans whose tensors are known, made from the public scans."""

import dataclasses
import warnings
from functools import cache
from typing import ClassVar

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import DTRegularizationLib as dtr
from DTRegularizationLib._numerics.symmetric import MULTIPLICITY, quadratic_form
from DTRegularizationLib._phantoms import even_gradients

LEAST_EIGENVALUE = 5e-5
WHITE_MATTER_FA, TISSUE_MD = 0.3, 1.2e-3
REGION_MM, FEWEST_VOXELS = 24, 40


@dataclasses.dataclass
class Case:
    scan: dtr.DWI
    truth: dtr.TensorField  # with the mask

    def score(self, tensors):
        """Mean direction error in white matter, RMS error of FA, and FA's bias in white matter."""
        mask = self.truth.mask
        found, true = (
            {name: volume.data[mask] for name, volume in maps_of(each, mask).items()}
            for each in (tensors, self.truth)
        )
        white, errors = true["fa"] > WHITE_MATTER_FA, found["fa"] - true["fa"]
        cosines = np.abs(np.sum(found["v1"] * true["v1"], axis=1, dtype=float))
        angle = np.degrees(np.arccos(cosines.clip(max=1)))[white].mean()
        return angle, np.sqrt(np.mean(errors**2)), errors[white].mean()

    def coverage(self, tensors):
        """The share of true directions inside their cones, by fifths from narrow to wide."""
        mask = self.truth.mask
        found, true = (maps_of(each, mask)["v1"].data[mask] for each in (tensors, self.truth))
        cones = tensors.record.maps["uncertainty"].data[mask]
        inside = np.abs(np.sum(found * true, axis=1, dtype=float)) > np.cos(np.radians(cones))
        return np.array([inside[each].mean() for each in np.array_split(np.argsort(cones), 5)])


def regional(tensors, reference, mask, drawn_on=None):
    """Rows (regions, 4) of FA, the reference's, and MD and the reference's, in two tissues.

    Regions are cubes, split into white matter and other tissue by the FA around each voxel. They
    are drawn on the reference, or on the mean of the fields in `drawn_on`.
    """

    def fa_and_md(field):
        return [each.data for each in dtr.maps(field, names=("fa", "md"), mask=mask).values()]

    (fa, md), (true_fa, true_md) = fa_and_md(tensors), fa_and_md(reference)
    drawn_fa, drawn_md = np.mean([fa_and_md(each) for each in drawn_on or [reference]], axis=0)
    tissue = ndimage.binary_erosion(mask, iterations=2, border_value=1) & (drawn_md < TISSUE_MD)
    white = ndimage.uniform_filter(drawn_fa, 3) > WHITE_MATTER_FA
    places = np.moveaxis(np.indices(mask.shape), 0, -1) * reference.grid.spacing
    cubes, found = places // REGION_MM @ [1, 100, 10_000], []
    for inside in tissue & white & (fa > 0), tissue & ~white & (fa > 0):
        labels, sizes = np.unique(cubes[inside], return_counts=True)
        means = [
            ndimage.mean(each[inside], cubes[inside], labels[sizes >= FEWEST_VOXELS])
            for each in (fa, true_fa, md, true_md)
        ]
        found.append(np.transpose(means))
    return found


def differences(regions):
    """The differences (regions, 2) of FA, and of MD in percent, in rows from `regional`."""
    return np.c_[regions[:, 0] - regions[:, 1], 100 * (regions[:, 2] / regions[:, 3] - 1)]


def maps_of(tensors, mask):
    return dtr.maps(tensors, names=("fa", "v1"), mask=mask)


@cache
def real_scan(path):
    """A scan, and its mask without the rim, which is part skull."""
    with warnings.catch_warnings(action="ignore", category=dtr.DataWarning):
        scan = dtr.load(path)
    mask = dtr.fit(scan, method="wls").mask
    return scan, ndimage.binary_erosion(mask, iterations=2, border_value=1)


def with_eigenvalues(tensors, voxels, change):
    """The field with `change` applied to the rising eigenvalues (n, 3) of some voxels."""
    matrices = tensors.matrices()
    values, vectors = np.linalg.eigh(matrices[voxels])
    matrices[voxels] = vectors * change(values)[:, None] @ vectors.mT
    return dataclasses.replace(
        dtr.TensorField.from_matrices(tensors.grid, matrices), mask=tensors.mask
    )


def head(path):
    """A real scan's tensors, to serve as the truth, and its S0."""
    scan, mask = real_scan(path)
    plain = dtr.fit(scan, method="wls", mask=mask)
    truth = with_eigenvalues(plain, mask, lambda values: values.clip(LEAST_EIGENVALUE))
    return truth, plain.record.maps["s0"].data


def rescanned(truth, s0, directions, snr, *, shells=(1000,), uneven=False, moves=0):
    """The truth with Rician noise. Uneven noise doubles towards the middle, and is correlated.

    The head drifts and jerks by about `moves` mm and degrees.
    """
    table = even_gradients(directions)
    table = dtr.GradientTable(np.r_[0, np.resize(shells, directions)], table.directions)
    clean = moving(truth, s0, table, moves) if moves else still(truth, s0, table)
    noise = np.random.default_rng(7).standard_normal((2, *clean.shape), np.float32)
    if uneven:
        taps = np.array([0.2, 1, 0.2]) / np.sqrt(1.08)
        noise = ndimage.correlate1d(ndimage.correlate1d(noise, taps, 1), taps, 2)
        places = np.indices(truth.grid.shape).T / truth.grid.shape - 0.5
        noise *= 0.7 * (1 + np.exp(-np.square(places).sum(axis=-1).T / 0.06))[..., None]
    noise *= np.median(s0[truth.mask]) / snr
    return Case(dtr.DWI(truth.grid, np.hypot(clean + noise[0], noise[1]), table), truth)


def still(truth, s0, table):
    return dtr.simulate(truth, gradients=table, s0=s0, snr=None).signal


def moving(truth, s0, table, size):
    random, count, affine = np.random.default_rng(8), len(table), truth.grid.affine
    path = np.cumsum(random.normal(0, size / count**0.5, (count, 6)), axis=0)
    path += random.normal(0, 0.3 * size, path.shape)
    path -= path[0]
    turns = Rotation.from_rotvec(path[:, :3], degrees=True).as_matrix()
    seen = dtr.GradientTable(table.bvals, np.einsum("na,nab->nb", table.directions, turns))
    signal, centre = still(truth, s0, seen), truth.grid.to_world(np.argwhere(truth.mask)).mean(0)
    for number in range(1, count):
        pose = np.eye(4)
        pose[:3] = np.c_[turns[number], centre - turns[number] @ centre + path[number, 3:]]
        back = np.linalg.solve(pose @ affine, affine)
        signal[..., number] = ndimage.affine_transform(
            signal[..., number], back, order=5, mode="nearest"
        )
    return signal


def ring(directions, snr):
    truth = dtr.phantom()
    truth = dataclasses.replace(truth, mask=np.ones(truth.grid.shape, bool))
    return rescanned(truth, np.full(truth.grid.shape, 1000.0), directions, snr)


def halves(table, directions):
    """The volumes of a short scan, and the others. Both start with the first baseline."""
    forms = quadratic_form(table.directions) / np.sqrt(MULTIPLICITY)
    random, weighted = np.random.default_rng(7), np.flatnonzero(~table.baselines)
    splits = [np.split(random.permutation(weighted), [directions]) for _ in range(2000)]
    best = min(splits, key=lambda split: max(np.linalg.cond(forms[half]) for half in split))
    return [np.r_[table.baselines.argmax(), np.sort(half)] for half in best]


def volumes_of(scan, kept):
    table = dtr.GradientTable(scan.gradients.bvals[kept], scan.gradients.directions[kept])
    return dtr.DWI(scan.grid, scan.signal[..., kept], table)


def held_out(path, directions):
    """Some directions of a real scan. A plain fit of the others stands in for the truth."""
    scan, mask = real_scan(path)
    short, rest = (volumes_of(scan, kept) for kept in halves(scan.gradients, directions))
    return Case(short, dtr.fit(rest, method="wls", mask=mask))


def _mean(values):
    return values.mean(axis=1, keepdims=True)


class Lesions:
    """Balls `size` voxels across in white matter, scanned with and without them in one noise."""

    KINDS: ClassVar = {
        "FA lowered": lambda values: (values + values[:, 2:]) / 2,
        "FA raised": lambda values: np.maximum(
            1.5 * values - 0.5 * _mean(values), 0.1 * _mean(values)
        ),
        "MD lowered": lambda values: 0.65 * values,
        "MD raised": lambda values: 1.4 * values,
    }

    def __init__(self, truth, s0, directions, snr, *, size=3, kind="FA lowered"):
        fa = maps_of(truth, truth.mask)["fa"].data
        offsets = np.argwhere(np.ones((size,) * 3))
        offsets = (
            offsets[np.linalg.norm(offsets - (size - 1) / 2, axis=1) <= size / 2 + 0.25] - size // 2
        )
        whole = ndimage.minimum_filter(truth.mask, size + 2, mode="constant")
        places = np.argwhere((ndimage.uniform_filter(fa, size) > 1.2 * WHITE_MATTER_FA) & whole)
        self.inside, self.measure, gap = np.zeros(fa.shape, bool), kind[:2].lower(), size + 3
        for place in np.random.default_rng(7).permutation(places):
            if not self.inside[tuple(slice(max(at - gap, 0), at + gap + 1) for at in place)].any():
                self.inside[tuple((place + offsets).T)] = True
        ill = with_eigenvalues(truth, self.inside, self.KINDS[kind])
        self.healthy, self.ill = (rescanned(each, s0, directions, snr) for each in (truth, ill))

    def kept(self, healthy, ill):
        """The share of the lesions' true change that two results show."""
        before, after, true_before, true_after = (
            dtr.maps(each, names=self.measure, mask=self.inside)[self.measure].data.sum()
            for each in (healthy, ill, self.healthy.truth, self.ill.truth)
        )
        return (after - before) / (true_after - true_before)
