"""Every speed and memory ratio, from one run, with the peers on the same cores.

    DTREG_DATA=FOLDER python Testing/benchmarks/speed.py [SECTION ...]

Needs the extra `dev` and MRtrix3. Times are the shortest of several, with the compile cache warm.
"""

import compileall
import gzip
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import fiber_speed
import flow_speed
import numpy as np
from timing import data_folder, seconds, show

import DTRegularizationLib as dtr
from DTRegularizationLib._methods import METHODS
from DTRegularizationLib._numerics import compiler, symmetric
from DTRegularizationLib._numerics.eigen import decompose
from DTRegularizationLib._numerics.threads import thread_count
from DTRegularizationLib._volumes.domain import Domain

RUNNERS = ("numba", "numpy")
DTREG = [sys.executable, "-m", "DTRegularizationLib"]
# A small parent, because a child's peak memory starts from what its parent holds.
MEASURE = (
    "import resource, subprocess, sys, time; start = time.perf_counter();"
    "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def environment(**variables):
    return mock.patch.dict(os.environ, variables)


def process(line):
    """Seconds and peak gigabytes of a command."""
    words = line.split()
    if words[0] == "dtreg":
        words = [*DTREG, *words[1:]]
    else:
        words += ["-force", "-nthreads", str(thread_count())]
    elapsed, kibibytes = subprocess.check_output([sys.executable, "-c", MEASURE, *words]).split()
    return float(elapsed), int(kibibytes) * 1024 / 1e9


def best(*lines, repeats=3):
    return sum(min(process(line)[0] for _ in range(repeats)) for line in lines)


def commands():
    """Whole processes, from an uncompressed NIfTI file to a tensor file."""
    for label, ours, theirs in (
        ("same mask", "--mask mask.nii", "-mask mask.nii"),
        ("no mask given", "", ""),
    ):
        fit = f"dwi2tensor -fslgrad dwi.bvec dwi.bval {theirs} {{}} peer.nii"
        plain = best(fit.format("dwi.nii"))
        wls = best(f"dtreg fit dwi.nii out.nrrd --method wls {ours}", repeats=5)
        show(f"dtreg fit --method wls, {label} (uses no numba)", wls, "dwi2tensor", plain)
        denoised = best(f"dwidenoise {theirs} dwi.nii den.nii", fit.format("den.nii"), repeats=2)
        for name, variables in (("numba installed", {}), ("numpy", {"DTREG_RUNNER": "numpy"})):
            with environment(**variables):
                auto = best(f"dtreg fit dwi.nii out.nrrd {ours}")
            show(f"dtreg fit, {label}, {name}", auto, "dwidenoise + dwi2tensor", denoised)


def whole_run():
    """`dtreg run`: its memory, and what the first run spends on compiling."""
    with environment(NUMBA_CACHE_DIR=str(Path("empty-cache").resolve())):
        first, warm = (process("dtreg run dwi.nii run") for _ in range(2))
    with environment(DTREG_RUNNER="numpy"):
        plain = process("dtreg run dwi.nii run")
    for label, (elapsed, peak) in (("first", first), ("numba", warm), ("numpy", plain)):
        print(f"dtreg run, {label:6} {elapsed:6.1f} s {peak:5.2f} GB")
    peers = best(
        "dwi2mask -fslgrad dwi.bvec dwi.bval dwi.nii peer_mask.nii",
        "dwidenoise -mask peer_mask.nii dwi.nii den.nii",
        "dwi2tensor -fslgrad dwi.bvec dwi.bval -mask peer_mask.nii den.nii peer.nii",
        repeats=2,
    )
    show("dtreg run", best("dtreg run dwi.nii run"), "dwi2mask + dwidenoise + dwi2tensor", peers)
    if stock := os.environ.get("DTREG_STOCK_PYTHON"):
        with (
            environment(PYTHONPATH=str(Path(dtr.__file__).parents[1])),
            mock.patch(f"{__name__}.DTREG", [stock, *DTREG[1:]]),
        ):
            show(
                "dtreg run, on what Slicer bundles",
                best("dtreg run dwi.nii run"),
                "the same",
                peers,
            )
    print(f"dtreg fit peaks at {process('dtreg fit dwi.nii out.nrrd --mask mask.nii')[1]:.2f} GB")
    print(f"compiling in the first run: {first[0] - warm[0]:.1f} s")


def in_memory():
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    dwi, mask = dtr.load("dwi.nii"), dtr.load("mask.nii").data > 0
    signal = np.ascontiguousarray(dwi.signal)
    model = TensorModel(gradient_table(dwi.gradients.bvals, bvecs=dwi.gradients.directions))
    theirs = seconds(lambda: model.fit(signal, mask=mask), repeats=2, warm=False)
    ours = seconds(lambda: dtr.fit(dwi, method="wls", mask=mask), repeats=7)
    show("wls in memory (uses no numba)", ours, "DIPY's TensorModel", theirs)

    tensors = Domain(dwi.grid, mask).gather(dtr.fit(dwi, method="wls", mask=mask).components)
    matrices = symmetric.to_matrices(tensors.T)
    theirs = seconds(lambda: np.linalg.eigh(matrices))
    for runner in RUNNERS:
        with environment(DTREG_RUNNER=runner):
            ours = seconds(lambda: decompose(tensors), repeats=7)
        show(f"eigensolver, {runner}", ours, "numpy.linalg.eigh", theirs)


def vectorization():
    """Compile each kernel that the methods run afresh, and look at the code that comes out."""
    calls = {}
    cached_loop = compiler.compiled_loop

    def spy(kernel, count):
        def loop(start, stop, out, arguments):
            calls[kernel, count] = out, arguments
            cached_loop(kernel, count)(start, stop, out, arguments)

        return loop

    dwi = dtr.simulate(dtr.phantom(shape=(20, 20, 10)), gradients=6)
    tensors = dtr.fit(dwi, method="wls")
    with mock.patch.object(compiler, "compiled_loop", spy), environment(DTREG_RUNNER="numba"):
        for method in METHODS:
            named = {} if method.task in ("track", "texture") else {"method": method.name}
            made = getattr(dtr, method.task)(dwi if method.task == "fit" else tensors, **named)
            if method.task == "enhance":
                dtr.track(made.peaks)
    for (kernel, count), (out, arguments) in calls.items():
        loop = cached_loop(kernel, count, cached=False)
        loop(0, 0, out, arguments)
        code = loop.inspect_llvm(loop.signatures[0])
        lanes = max(
            map(int, re.findall(r"= f(?:mul|add|sub)[a-z ]* <(\d+) x float>", code)), default=1
        )
        print(f"{kernel.__module__.split('.', 1)[1]}.{kernel.__name__}: {lanes} lanes")


def correction():
    """`correct` in memory: here, on what Slicer bundles, and with fewer volumes."""
    script = (
        "import timeit, DTRegularizationLib as dtr; scan = dtr.load('dwi.nrrd');"
        "print(min(timeit.repeat(lambda: dtr.correct(scan), number=1, repeat=3)))"
    )
    scan = dtr.load("dwi.nii")
    dtr.save(scan, "dwi.nrrd")
    with environment(PYTHONPATH=str(Path(dtr.__file__).parents[1])):
        for python in filter(None, [sys.executable, os.environ.get("DTREG_STOCK_PYTHON")]):
            print(
                f"correct, {python}: {float(subprocess.check_output([python, '-c', script])):.2f} s"
            )
    from dipy.align import motion_correction
    from dipy.core.gradients import gradient_table

    # DIPY registers each volume to the baseline by itself, so three of them tell its time.
    some, table = [0, 8, 16, 24], scan.gradients
    peer_table = gradient_table(table.bvals[some], bvecs=table.directions[some])
    signal = scan.signal[..., some].astype(float)
    theirs = seconds(
        lambda: motion_correction(signal, peer_table, affine=scan.grid.affine), 1, warm=False
    )
    show("correct", seconds(lambda: dtr.correct(scan)), "DIPY's motion_correction", theirs * 32 / 3)
    for count in 9, 17, 33:
        table = dtr.GradientTable(scan.gradients.bvals[:count], scan.gradients.directions[:count])
        part = dtr.DWI(scan.grid, scan.signal[..., :count], table)
        print(
            f"{count} volumes: {seconds(lambda part=part: dtr.correct(part), 2, warm=False):.2f} s"
        )


def scale():
    """Ten times the voxels, and a research scan. Both are made from the real brain's tensors."""
    from scipy import ndimage

    fitted = dtr.fit(dtr.load("dwi.nii"))
    box = ndimage.find_objects(ndimage.binary_dilation(fitted.mask, iterations=6) * 1)[0]
    components = fitted.components[box]

    def rescan(shape, directions):
        zoom = np.divide(shape, components.shape[:3])
        grid = dtr.Grid(shape, fitted.grid.affine * [*1 / zoom, 1])
        truth = dtr.TensorField(grid, ndimage.zoom(components, [*zoom, 1], order=0))
        scan = dtr.simulate(truth, gradients=directions)
        # The head nods off by two voxels, so that every later volume must be resampled.
        for number in range(directions // 8, directions + 1):
            scan.signal[..., number] = np.roll(scan.signal[..., number], 2, axis=1)
        dtr.save(scan, "scaled.nii")
        print(f"{shape} × {directions + 1}: {truth.components.any(axis=-1).sum()} voxels of tissue")
        return process("dtreg run scaled.nii run")

    process("dtreg run dwi.nii run")
    small, large = rescan((67, 81, 67), 30), rescan((145, 174, 145), 30)
    print(f"ten times the voxels: {large[0] / small[0]:.1f} times the time ({large[0]:.1f} s), "
          f"{large[1] / small[1]:.1f} times the memory")  # fmt: skip
    elapsed, peak = rescan((145, 174, 145), 107)
    size = 145 * 174 * 145 * 108 * 4 / 1e9
    print(
        f"research scan: {elapsed:.0f} s, {peak:.2f} GB, {peak / size:.2f} times its float32 size"
    )


SECTIONS = {
    "commands": commands,
    "run": whole_run,
    "correction": correction,
    "memory": in_memory,
    "flows": flow_speed.main,
    "fibers": fiber_speed.main,
    "vectorization": vectorization,
    "scale": scale,
}


def main(names):
    # An installed copy has its bytecode, which a checkout may lack.
    compileall.compile_dir(Path(dtr.__file__).parent, quiet=1)
    source = data_folder() / "philips-32dir"
    os.environ["DTREG_DATA"] = str(source.parent)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        Path("dwi.nii").write_bytes(gzip.decompress((source / "dwi.nii.gz").read_bytes()))
        for kind in ("bval", "bvec"):
            shutil.copyfile(source / f"dwi.{kind}", f"dwi.{kind}")
        fitted = dtr.fit(dtr.load("dwi.nii"), method="wls")
        dtr.save(dtr.Volume(fitted.grid, fitted.mask), "mask.nii")
        print(f"{fitted.mask.sum()} voxels in the mask, {thread_count()} threads")
        for name in names or SECTIONS:
            print(f"\n== {name}", flush=True)
            SECTIONS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
