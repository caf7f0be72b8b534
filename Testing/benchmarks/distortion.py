"""How well a real pair's runs agree once each is unwarped, and what that costs.

    DTREG_DATA=FOLDER python Testing/benchmarks/distortion.py [accuracy] [speed]

The speed needs PyHySCO's command on the PATH.
"""

import subprocess
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage
from speed import process
from timing import data_folder, seconds, show

import DTRegularizationLib as dtr
from DTRegularizationLib._correction.poses import Frame
from DTRegularizationLib._distortion.field import Field
from DTRegularizationLib._distortion.pair import Side, fit_pair
from DTRegularizationLib._numerics.blas import single_threaded_blas
from DTRegularizationLib._phantoms import mean_direction_error
from DTRegularizationLib._tasks.common import domain_of


def baseline(run):
    table = dtr.GradientTable([0], [[0, 0, 0]])
    return replace(run, signal=run.signal[..., :1], gradients=table)


def disagreement(runs, options):
    """The mean angle in white matter between the two runs' own results, at the same places."""
    one, two = (dtr.fit(dtr.correct(run, **options(other))) for run, other in (runs, runs[::-1]))
    mapping = np.linalg.solve(two.grid.affine, one.grid.affine)
    parts = [*np.moveaxis(two.components, -1, 0), np.float32(two.mask)]
    *components, inside = (ndimage.affine_transform(part, mapping, order=1) for part in parts)
    both = (one.mask & (inside > 0.99))[..., None]
    fields = np.stack(components, axis=-1), one.components
    return mean_direction_error(*(dtr.TensorField(one.grid, each * both) for each in fields))


def accuracy():
    for name in "siemens-xa30", "canon-pair":
        folder = data_folder() / name
        runs = [dtr.load(folder / f"{sense}.nii.gz") for sense in ("ap", "pa")]
        ways = {"motion alone": lambda _: {}, "reversed": lambda run: {"reverse": baseline(run)}}
        if (t1 := folder / "t1.nii.gz").exists():
            ways["T1"] = lambda _, t1=t1: {"anatomy": dtr.load(t1)}
        for way, options in ways.items():
            print(f"{name:14}{way:14}{disagreement(runs, options):5.1f}°", flush=True)


def speed():
    data = data_folder()
    scan, reverse = (dtr.load(data / f"philips-16dir/{n}.nii.gz") for n in ("dwi", "reverse"))
    tissue, first = domain_of(scan, None).mask, np.float32(scan.signal[..., 0])
    sides = Side([first], scan.grid, 1), Side([np.float32(reverse.data)], reverse.grid, -1)
    with single_threaded_blas():
        ours = seconds(
            lambda: fit_pair(Field(Frame(scan.grid, tissue), tissue, 1), *sides, np.eye(4))
        )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        dtr.save(dtr.Volume(scan.grid, first), folder / "first.nii.gz")
        peer = ["pyhysco", folder / "first.nii.gz", data / "philips-16dir/reverse.nii.gz", "2"]
        peer += ["--output_dir", f"{folder}/", "--correction", "jac"]
        # Its start-up, which loads PyTorch, is not counted.
        whole, start = (
            seconds(lambda w=words: subprocess.run(w, check=True, capture_output=True), 1, False)
            for words in (peer, ["pyhysco", "--help"])
        )
        show("The field of philips-16dir", ours, "PyHySCO", whole - start)
        for name, flag in (
            ("philips-16dir/dwi", f"--reverse {data}/philips-16dir/reverse.nii.gz"),
            ("siemens-xa30/ap", f"--anatomy {data}/siemens-xa30/t1.nii.gz"),
            ("siemens-aniso/supine", f"--anatomy {data}/siemens-aniso/t1.nii.gz"),
        ):
            line = f"dtreg run {data}/{name}.nii.gz {folder}/out"
            plain, more = (
                np.min([process(f"{line} {f}") for _ in range(3)], 0) for f in ("", flag)
            )
            copy = 4 * dtr.load(data / f"{name}.nii.gz").signal.size / 1e9
            print(
                f"run {name} {flag.split()[0]}: {more[0] / plain[0]:.2f} times the time, and "
                f"{(more[1] - plain[1]) / copy:.1f} float copies of the scan more memory"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", dtr.DataWarning)
    for section in accuracy, speed:
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
