"""Tracking against MRtrix, enhancement against DIPY, and each of them without numba.

    DTREG_DATA=FOLDER python Testing/benchmarks/fiber_speed.py [SECTION ...]

DIPY builds its kernels in the first run, which takes minutes, and keeps them among the temporary
files. That time is not counted.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from timing import data_folder, seconds, show

import DTRegularizationLib as dtr
from DTRegularizationLib._enhancement import flow
from DTRegularizationLib._numerics.threads import thread_count

SEEDS, STEP = 100_000, 0.875
D33, D44, TIME = 1.0, 0.02, 1.0
DIPY_ORIENTATIONS, DIPY_BLOCK = (100, 162), 16
# A small parent, because a child's peak memory starts from what its parent holds.
PEAK_MEMORY = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def runner(name):
    return mock.patch.dict(os.environ, DTREG_RUNNER=name)


def dtreg(*words):
    return [sys.executable, "-m", "DTRegularizationLib", *map(str, words), "--quiet"]


def tracking(dwi, tensors, folder):
    """The same seed region, step, limits and mask. Each side writes a .tck file."""
    import nibabel

    white = dtr.maps(tensors, names="fa")["fa"].data > 0.3
    dtr.save(dwi, folder / "dwi.nii")
    for name, mask in (("mask", tensors.mask), ("white", white)):
        dtr.save(dtr.Volume(tensors.grid, mask), folder / f"{name}.nii")
    limits = {"step": STEP, "min_fa": 0.15, "max_angle": 35, "min_length": 10, "max_length": 250}
    peer = (
        f"tckgen -algorithm Tensor_Det dwi.nii peer.tck -fslgrad dwi.bvec dwi.bval -mask mask.nii "
        f"-seed_image white.nii -seeds {SEEDS} -select 0 -step {STEP} -cutoff 0.15 -angle 35 "
        f"-minlength 10 -maxlength 250 -quiet -force -nthreads {thread_count()}"
    )
    ours = dtreg("track", "tensors.nrrd", "ours.tck", "--seeds", "white.nii", "--mask", "mask.nii")
    for name, value in (limits | {"seed_count": SEEDS}).items():
        ours += [f"--{name.replace('_', '-')}", str(value)]

    def rate(command, output):
        elapsed = seconds(lambda: subprocess.run(command, cwd=folder, check=True), 2, warm=False)
        return nibabel.streamlines.load(folder / output).streamlines.total_nb_rows / elapsed

    theirs = rate(peer.split(), "peer.tck")
    print(f"tckgen: {theirs / 1e6:.2f} million points a second")
    track = partial(dtr.track, tensors, seeds=white, seed_count=SEEDS, **limits)
    for name in ("numba", "numpy"):
        with runner(name):
            points = len(track().points)
            show(
                f"track, {name}, per point",
                seconds(track, 2, warm=False),
                "tckgen",
                points / theirs,
            )
            whole = points / rate(ours, "ours.tck")
            show(f"dtreg track, {name}, whole process, per point", whole, "tckgen", points / theirs)


def flow_seconds(job):
    """The part of an enhancement that DIPY's convolution does: no lifting, tuning or peaks."""
    evolve, times = flow.evolve, []

    def timed(*arguments, **options):
        start = time.perf_counter()
        result = evolve(*arguments, **options)
        times.append(time.perf_counter() - start)
        return result

    with mock.patch.object(flow, "evolve", timed):
        job(), job()
    return min(times)


def enhancement(dwi, tensors, folder):
    """Ours on the whole brain; DIPY's convolution on a block."""
    from dipy.denoise.enhancement_kernel import EnhancementKernel
    from dipy.denoise.shift_twist_convolution import convolve_sf

    ours = {}
    for method in ("linear", "perona-malik"):
        job = partial(dtr.enhance, tensors, method=method, d33=D33, d44=D44, time=TIME)
        for name in ("numba", "numpy"):
            with runner(name):
                ours[f"{method}, {name}"] = seconds(job, 2, warm=False)
                ours[f"{method}, {name}, flow alone"] = flow_seconds(job)
    for count in DIPY_ORIENTATIONS:
        kernel = EnhancementKernel(D33, D44, TIME, orientations=count, verbose=False)
        block = np.random.default_rng(0).random((*[DIPY_BLOCK] * 3, count))
        job = partial(convolve_sf, block, kernel, num_threads=thread_count())
        theirs = seconds(job, 1, warm=False) / DIPY_BLOCK**3 * tensors.mask.sum()
        for label, elapsed in ours.items():
            peer = f"convolve_sf at {count} orientations, per voxel"
            show(f"enhance at 162 orientations, {label}", elapsed, peer, theirs)


def without_numba(dwi, tensors, folder):
    peaks = dtr.enhance(tensors).peaks
    for label, job in (
        ("track on tensors", partial(dtr.track, tensors, seed_count=SEEDS)),
        ("track on peaks", partial(dtr.track, peaks, seed_count=SEEDS)),
        ("enhance, perona-malik", partial(dtr.enhance, tensors)),
        ("enhance, linear", partial(dtr.enhance, tensors, method="linear")),
        ("texture", partial(dtr.texture, tensors)),
    ):
        with runner("numba"):
            compiled = seconds(job, 2)
        with runner("numpy"):
            show(f"{label}, numba", compiled, "NumPy", seconds(job, 1, warm=False))


def memory(dwi, tensors, folder):
    for task, output in (("enhance", "enhanced"), ("track", "a.vtp"), ("texture", "a.nrrd")):
        command = [sys.executable, "-c", PEAK_MEMORY, *dtreg(task, "tensors.nrrd", output)]
        kibibytes = int(subprocess.check_output(command, cwd=folder))
        print(f"dtreg {task}: {kibibytes * 1024 / 1e9:.2f} GB at most", flush=True)


SECTIONS = {job.__name__: job for job in (tracking, enhancement, without_numba, memory)}


def main(names=()):
    dwi = dtr.load(data_folder() / "philips-32dir" / "dwi.nii.gz")
    tensors = dtr.fit(dwi, method="wls")
    with tempfile.TemporaryDirectory() as scratch:
        dtr.save(tensors, Path(scratch) / "tensors.nrrd")
        for name in names or SECTIONS:
            SECTIONS[name](dwi, tensors, Path(scratch))


if __name__ == "__main__":
    main(sys.argv[1:])
