"""The accuracy of every method and of the peers on the same cases, as the table of choosing.md.

    DTREG_DATA=FOLDER python Testing/benchmarks/accuracy.py [WORD ...]

With words, only the rows whose names hold one of them. Needs the extra `dev` and MRtrix3.
"""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from accuracy_cases import Lesions, head, held_out, rescanned, ring
from scipy import ndimage
from timing import data_folder

import DTRegularizationLib as dtr
from DTRegularizationLib._methods import methods_of


def plain(scan, mask, signal=None):
    signal = scan.signal if signal is None else signal
    return dtr.fit(dtr.DWI(scan.grid, signal, scan.gradients), method="wls", mask=mask)


def fitted(method, scan, mask):
    if method == "direct" and len(scan.gradients) != 7:
        return None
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
    }
    ours["`fit auto --untrained`"] = lambda scan, mask: dtr.fit(scan, mask=mask, untrained=True)
    peers = {"MRtrix3 `dwidenoise`": mrtrix, "DIPY `mppca`": dipy_mppca, "Gaussian blur": blurred}
    return ours | peers


def all_cases(data):
    brain = head(data / "prisma/ortho.nii.gz")
    other = head(data / "philips-15dir/dwi.nii.gz")
    thick = head(data / "siemens-aniso/supine.nii.gz")
    lesions = Lesions(*brain, 12, 20)
    return lesions, {
        "brain 6": rescanned(*brain, 6, 20),
        "brain 12": lesions.healthy,
        "brain 30": rescanned(*brain, 30, 20),
        "clean 30": rescanned(*brain, 30, 80),
        "uneven 12": rescanned(*other, 12, 15, uneven=True),
        "two shells 24": rescanned(*other, 24, 20, shells=(700, 2500)),
        "thick 6": rescanned(*thick, 6, 20),
        "ring 12": ring(12, 12),
        "real 6": held_out(data / "siemens-sagittal/sag_ap.nii.gz", 6),
    }


def show(cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def main(words):
    warnings.simplefilter("ignore", dtr.DataWarning)
    lesions, cases = all_cases(data_folder())
    mask = lesions.ill.truth.mask
    show(["Method", *cases, "FA bias", "Lesions"])
    show(["---"] * (len(cases) + 3))
    for name, method in all_methods().items():
        if words and not any(word in name for word in words):
            continue
        cells, last = [name], ["–", "–"]
        for case in cases.values():
            result = method(case.scan, case.truth.mask)
            if result is None:
                cells.append("–")
                continue
            angle, error, bias = case.score(result)
            cells.append(f"{angle:.1f} / " + f"{error:.3f}".lstrip("0"))
            if case is lesions.healthy:
                kept = lesions.kept(result, method(lesions.ill.scan, mask))
                last = [f"{bias:+.3f}", f"{kept:.0%}"]
        show(cells + last)


if __name__ == "__main__":
    main(sys.argv[1:])
