"""The accuracy of every method and of the peers on the same cases, as choosing.md shows it.

    DTREG_DATA=FOLDER python Testing/benchmarks/accuracy.py [PLOT.png]

Needs the extra `dev` and MRtrix3.
"""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from accuracy_cases import head, rescanned
from scipy import ndimage
from timing import data_folder

import DTRegularizationLib as dtr
from DTRegularizationLib._methods import methods_of

DIRECTIONS = 6, 12, 30


def plain(scan, mask, signal=None):
    signal = scan.signal if signal is None else signal
    return dtr.fit(dtr.DWI(scan.grid, signal, scan.gradients), method="wls", mask=mask)


def fitted(method, scan, mask):
    return dtr.fit(scan, method=method, mask=mask)


def regularized(method, scan, mask):
    return dtr.regularize(plain(scan, mask), method=method)


def mrtrix(scan, mask):
    return plain(scan, mask, mrtrix_denoised(scan, mask))


def mrtrix_denoised(scan, mask):
    import nibabel

    with tempfile.TemporaryDirectory() as folder:
        for name, array in ("dwi", scan.signal), ("mask", mask):
            image = nibabel.Nifti1Image(array.astype(np.float32), scan.grid.affine)
            nibabel.save(image, Path(folder, f"{name}.nii"))
        command = ["dwidenoise", "-quiet", "-mask", "mask.nii", "dwi.nii", "out.nii"]
        subprocess.run(command, cwd=folder, check=True)
        denoised = nibabel.load(Path(folder, "out.nii"), mmap=False)
        assert np.allclose(denoised.affine, scan.grid.affine, atol=0.01)
        return denoised.get_fdata(dtype=np.float32)


def dipy_mppca(scan, mask):
    from dipy.denoise.localpca import mppca

    signal = scan.signal.astype(np.float32)
    with np.errstate(invalid="ignore"):  # It divides by zero outside the mask.
        denoised = mppca(signal, mask=mask, patch_radius=2, suppress_warning=True)
    return plain(scan, mask, denoised)


def blurred(scan, mask):
    """A Gaussian of one voxel's full width at half maximum, on the signal."""
    signal = scan.signal.astype(np.float32)
    return plain(scan, mask, ndimage.gaussian_filter(signal, 0.425, axes=(0, 1, 2)))


def all_methods():
    ours = {
        f"`{method.task} {method.name}`": partial(
            fitted if method.task == "fit" else regularized, method.name
        )
        for method in methods_of("fit") + methods_of("regularize")
        if method.name != "direct"  # It takes six directions alone, and then equals `ols`.
    }
    ours["`fit auto --untrained`"] = lambda scan, mask: dtr.fit(scan, mask=mask, untrained=True)
    peers = {"MRtrix3 `dwidenoise`": mrtrix, "DIPY `mppca`": dipy_mppca, "Gaussian blur": blurred}
    return ours | peers


def show(cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def plot(scores, path):
    """Scores (directions, 3) by method, as dots in order of the direction's error."""
    from matplotlib import pyplot

    names = sorted(scores, key=lambda name: -scores[name][0, 0])
    figure, panels = pyplot.subplots(1, 2, figsize=(9, 5), sharey=True, layout="tight")
    titles = "Direction error in white matter (°)", "RMS error of FA"
    for column, (panel, title) in enumerate(zip(panels, titles, strict=True)):
        for row, (count, mark) in enumerate(zip(DIRECTIONS, "os^", strict=True)):
            values = [scores[name][row, column] for name in names]
            labels = [name.replace("`", "") for name in names]
            panel.plot(values, labels, mark, label=f"{count} directions")
        panel.set(title=title, xlim=0)
        panel.grid(color="0.9")
    panels[1].legend(loc="upper right")
    figure.savefig(path, dpi=100)


def main(paths):
    warnings.simplefilter("ignore", dtr.DataWarning)
    brain = head(data_folder() / "prisma/ortho.nii.gz")
    cases = [rescanned(*brain, count, 20) for count in DIRECTIONS]
    thick = rescanned(*head(data_folder() / "siemens-aniso/supine.nii.gz"), 6, 20)
    scores = {}
    show(["Method", *(f"{count} directions" for count in DIRECTIONS), "6, thick slices"])
    show(["---"] * 5)
    for name, method in all_methods().items():
        rows = [case.score(method(case.scan, case.truth.mask)) for case in (*cases, thick)]
        scores[name] = np.array(rows)
        show([name, *(f"{row[0]:.1f}°" for row in rows)])
    for path in paths:
        plot(scores, path)


if __name__ == "__main__":
    main(sys.argv[1:])
