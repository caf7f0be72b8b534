"""Compare inferred crossings with those that MRtrix's spherical deconvolution measures.

Needs DTREG_DATA and MRtrix3. The tensors come from one scan of a head, and the reference from
another.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from oracles import degrees_between, fa, principal

import DTRegularizationLib as dtr

COMMANDS = (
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
        for command in (convert, *map(str.split, COMMANDS)):
            subprocess.run([*command, "-quiet"], cwd=scratch, check=True)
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


if __name__ == "__main__":
    folder = Path(os.environ["DTREG_DATA"]).resolve() / "prisma"
    tensors = dtr.fit(dtr.load(folder / "ortho.nii.gz"), method="wls")
    white = tensors.mask & (fa(tensors.matrices()) > 0.25)
    reference = measured_peaks(folder, dtr.Volume(tensors.grid, white))
    kept = np.linalg.norm(reference[:, 0], axis=-1) > 0.25
    reference = reference[kept]
    axes = principal(tensors.matrices()[white][kept])
    print(f"{kept.sum()} voxels, {reference[:, 1].any(axis=-1).mean():.0%} with a crossing")
    print(f"tensors: {confirmed(axes, reference):.0%} confirmed")
    for options in ({}, {"anchoring": 0}, {"method": "linear"}):
        peaks = dtr.enhance(tensors, **options).peaks.vectors[white][kept]
        print(
            f"{options}: first peaks {confirmed(peaks[:, 0], reference):.0%} confirmed,",
            f"second peaks in {peaks[:, 1].any(axis=-1).mean():.0%} of the voxels and",
            f"{confirmed(peaks[:, 1], reference):.0%} confirmed",
        )
