"""How much of the FA contrast within a real spinal cord is kept, and how much of that is anatomy.

    python Testing/benchmarks/cord.py FOLDER

FOLDER is single_subject/data/dmri of spinalcordtoolbox/sct_tutorial_data (NeuroPoly). The scan is
split into halves with independent noise. What one half's FA shares with the other's plain fit is
anatomy. Needs the extra `dev` and MRtrix3.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from accuracy import mrtrix, plain
from accuracy_cases import halves, volumes_of
from scipy import ndimage

import DTRegularizationLib as dtr

METHODS = {
    "wls": plain,
    "auto": lambda scan, mask: dtr.fit(scan, mask=mask),
    "untrained": lambda scan, mask: dtr.fit(scan, mask=mask, untrained=True),
    "MP-PCA": mrtrix,
}


def cord_of(scan):
    """The brightest blob of the mean weighted image in each slice, less its rim."""
    image = scan.signal[..., ~scan.gradients.baselines].mean(axis=3)
    cord = np.zeros(image.shape, bool)
    for number, plane in enumerate(np.moveaxis(image, 2, 0)):
        smooth = ndimage.gaussian_filter(plane, 2)
        blobs = ndimage.label(plane > 0.7 * smooth.max())[0]
        blob = ndimage.binary_fill_holes(blobs == blobs.flat[smooth.argmax()])
        cord[..., number] = ndimage.binary_erosion(blob)
    return cord


def main(folder):
    warnings.simplefilter("ignore", dtr.DataWarning)
    given = dtr.load(folder / "dmri.nii.gz", bval=folder / "bvals.txt", bvec=folder / "bvecs.txt")
    scan = dtr.correct(given)
    mask, cord = dtr.fit(scan, method="wls").mask, cord_of(scan)
    baselines, weighted = np.flatnonzero(scan.gradients.baselines), ~scan.gradients.baselines
    parts = [
        volumes_of(scan, np.r_[baselines[number::2], kept[1:]])
        for number, kept in enumerate(halves(scan.gradients, weighted.sum() // 2))
    ]

    def contrast(method, source):
        """FA less its mean in the slice."""
        fa = dtr.maps(method(source, mask), names="fa")["fa"].data
        return (fa - (fa * cord).sum((0, 1)) / np.maximum(cord.sum((0, 1)), 1))[cord]

    first, second = (contrast(plain, part) for part in parts)
    whole = contrast(plain, scan)
    print(
        f"{cord.sum()} voxels. {first @ second / (whole @ whole):.0%} of FA's variance is shared."
    )
    for name, method in METHODS.items():
        one, other = (contrast(method, part) for part in parts)
        spread = contrast(method, scan).std() / whole.std()
        shared = (one @ second + other @ first) / (2 * first @ second)
        print(f"{name:10} keeps {spread:.0%} of the spread; of a half's anatomy, {shared:.0%}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
