"""Time the deconvolution against MRtrix3's, and our stencils against Creusen's own scheme.

Needs DTREG_DATA and MRtrix3.
"""

import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from timing import data_folder, seconds, show

import DTRegularizationLib as dtr
from DTRegularizationLib._enhancement.sphere import icosahedral


def against_mrtrix(folder, mask):
    """Whole processes, on one mask. MRtrix is given its response; ours has to find it."""
    scan = [str(folder / f"ortho.{kind}") for kind in ("nii.gz", "bvec", "bval")]
    with tempfile.TemporaryDirectory() as scratch:

        def run(*commands):
            for command in commands:
                words = command.split() if isinstance(command, str) else command
                subprocess.run(words, cwd=scratch, check=True, capture_output=True)

        dtr.save(mask, f"{scratch}/mask.nii")
        run(["mrconvert", scan[0], "dwi.mif", "-fslgrad", *scan[1:]])
        run("dwi2response fa dwi.mif response.txt -mask mask.nii")
        theirs = partial(
            run,
            "dwi2fod csd dwi.mif response.txt fod.mif -mask mask.nii -lmax 8 -force",
            "sh2peaks fod.mif peaks.mif -mask mask.nii -num 3 -force",
        )
        peer = seconds(theirs, repeats=1, warm=False)
        ours = [sys.executable, "-m", "DTRegularizationLib", "enhance", scan[0], "out"]
        for job, flags in (("deconvolution and peaks", ["--strength", "0"]), ("with the flow", [])):
            took = seconds(partial(run, [*ours, "--mask", "mask.nii", *flags]), repeats=1)
            show(f"dtreg enhance, {job}", took, "dwi2fod and sh2peaks", peer)


def leaks(**options):
    """For each orientation, the variance that a point gains to each side over 2·D33·t."""
    directions, size = icosahedral(162), 15
    values = np.zeros((len(directions), size**3), np.float32)
    values[:, size**3 // 2] = 1
    grid = dtr.Grid((size,) * 3, np.eye(4))
    field = dtr.OrientationField(grid, np.ones(grid.shape, bool), directions, values)
    spread = dtr.enhance(field, method="linear", d44=0, time=0.5, **options).field.values
    points = np.indices(grid.shape).reshape(3, -1)[::-1] - size // 2
    return (spread * ((points**2).sum(axis=0) - (directions @ points) ** 2)).sum(axis=1) / 2


def against_the_paper(tensors):
    """The same flow to t = 1: on our stencils, and at the paper's step and at its bound."""
    for name, published in (("ours", False), ("the paper's", True)):
        found = leaks(published=published)
        print(f"leak of {name}: mean {found.mean():.1%}, at worst {found.max():.1%}")
    for options in ({"method": "linear"}, {"contrast": 0.5}):
        job = partial(dtr.enhance, tensors, time=1, d44=0.04, **options)
        bound = job(published=True, strength=0).record.figures["stability_bound"]
        ours = seconds(job)
        for step in (bound, 0.01):
            theirs = seconds(partial(job, published=True, time_step=step), 1, warm=step == bound)
            show(f"enhance {options}", ours, f"the paper's scheme at Δt = {step:.2f}", theirs)


if __name__ == "__main__":
    prisma = data_folder() / "prisma"
    fitted = dtr.fit(dtr.load(prisma / "ortho.nii.gz"), method="wls")
    against_mrtrix(prisma, dtr.Volume(fitted.grid, fitted.mask))
    against_the_paper(fitted)
