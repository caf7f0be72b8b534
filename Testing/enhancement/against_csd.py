"""Compare our peaks with those of MRtrix's spherical deconvolution, and with themselves.

Needs DTREG_DATA and MRtrix3. One head was scanned twice, with the slices and the gradients tilted
by 30° the second time. We enhance the straight scan, and the reference is from the tilted one.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from oracles import degrees_between, fa

import DTRegularizationLib as dtr

DECONVOLVE = (
    "dwi2mask axis.mif mask.mif",
    "dwi2response tournier axis.mif response.txt -mask mask.mif -max_iters 3",
    "dwi2fod csd axis.mif response.txt fod.mif -mask mask.mif -lmax 8",
    "mrgrid fod.mif regrid -template white.nii moved.mif",
    "sh2peaks moved.mif peaks.nii -mask white.nii -num 3",
)


def measured_peaks(folder, white):
    """Those above 0.35 of their voxel's highest, as (voxels, 3, 3)."""
    scan = [str(folder / f"axis.{kind}") for kind in ("nii.gz", "bvec", "bval")]
    with tempfile.TemporaryDirectory() as scratch:
        dtr.save(white, Path(scratch) / "white.nii")
        convert = ["mrconvert", scan[0], "axis.mif", "-fslgrad", *scan[1:]]
        for command in (convert, *map(str.split, DECONVOLVE)):
            subprocess.run([*command, "-quiet"], cwd=scratch, check=True, capture_output=True)
        peaks = dtr.load(Path(scratch) / "peaks.nii", layout="mrtrix")
    assert peaks.grid.matches(white.grid)
    vectors = np.nan_to_num(peaks.vectors[white.data])
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors * (lengths > 0.35 * lengths[:, :1])


def confirmed(directions, peaks):
    """The share of the directions (voxels, 3) that are given and lie within 20° of a peak."""
    given = directions.any(axis=-1)
    near = (degrees_between(directions[:, None], peaks) < 20) & peaks.any(axis=-1)
    return near.any(axis=1)[given].mean()


def between_scans(first, second, white):
    """How many of one scan's first and second peaks the other's nearest voxel confirms."""
    places = first.grid.to_world(np.argwhere(white))
    voxels = np.rint(second.grid.to_index(places)).astype(int)
    inside = ((voxels >= 0) & (voxels < second.grid.shape)).all(axis=1)
    ours, others = first.vectors[white][inside], second.vectors[tuple(voxels[inside].T)]
    both = others.any(axis=(1, 2))
    return [confirmed(ours[both, rank], others[both]) for rank in (0, 1)]


if __name__ == "__main__":
    folder = Path(os.environ["DTREG_DATA"]).resolve() / "prisma"
    scan, tilted = (dtr.load(folder / f"{name}.nii.gz") for name in ("ortho", "axis"))
    tensors = dtr.fit(scan, method="wls")
    white = tensors.mask & (fa(tensors.matrices()) > 0.25)
    reference = measured_peaks(folder, dtr.Volume(tensors.grid, white))
    kept = np.linalg.norm(reference[:, 0], axis=-1) > 0.25
    reference = reference[kept]
    print(f"{kept.sum()} voxels, {reference[:, 1].any(axis=-1).mean():.0%} with a crossing")
    for name, source, options in (
        ("scan", scan, {}),
        ("scan", scan, {"method": "linear"}),
        ("scan", scan, {"strength": 0}),
        ("tensors", tensors, {}),
        ("tensors", tensors, {"published": True}),
    ):
        made = dtr.enhance(source, **options).peaks
        peaks = made.vectors[white][kept]
        print(
            f"{name} {options}: first peaks {confirmed(peaks[:, 0], reference):.1%} confirmed;",
            f"second peaks in {peaks[:, 1].any(axis=-1).mean():.1%} of the voxels,",
            f"{confirmed(peaks[:, 1], reference):.1%} confirmed,",
            f"{confirmed(reference[:, 1], peaks):.1%} of MRtrix's found",
        )
        if source is scan:
            shares = between_scans(made, dtr.enhance(tilted, **options).peaks, white)
            print("  our peaks of the other scan confirm {:.1%} and {:.1%}".format(*shares))
