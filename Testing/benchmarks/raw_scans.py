"""Six directions of real, uncorrected scans against their others: the README's table and picture.

    DTREG_DATA=FOLDER python Testing/benchmarks/raw_scans.py [CACHE]

DIPY's motion correction takes most of the time; its results are kept in the folder CACHE. There
are two references, in DIPY's poses and in ours, both resampled by SciPy's cubic splines so that
neither is blurred more. Each method is scored against the one that it comes nearer to.
"""

import dataclasses
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from accuracy import mrtrix_denoised, plain, show
from accuracy_cases import Case, halves, real_scan, volumes_of
from scipy import ndimage
from timing import data_folder

import DTRegularizationLib as dtr
from DTRegularizationLib._pipeline.job import Job
from DTRegularizationLib._volumes.grid import nearest_orthogonal

SCANS = {
    "Philips, moving": "philips-32dir/dwi.nii.gz",
    "Siemens, eddy currents": "siemens-sagittal/sag_ap.nii.gz",
    "Prisma, still": "prisma/axis.nii.gz",
}
PICTURE = Path(__file__).resolve().parents[2] / "docs/images/before-after.png"


def dipy_corrected(scan, file):
    """DIPY's defaults, with the gradients turned by its affines; and its poses."""
    from dipy.align import motion_correction
    from dipy.core.gradients import gradient_table

    table = scan.gradients
    if not file.exists():
        image, affines = motion_correction(
            scan.signal.astype(float),
            gradient_table(table.bvals, bvecs=table.directions),
            affine=scan.grid.affine,
        )
        signal = image.get_fdata(dtype=np.float32)
        np.savez(file, signal=signal, affines=affines)
    stored = np.load(file)
    poses = np.moveaxis(stored["affines"], 2, 0)
    return dtr.DWI(scan.grid, stored["signal"], turned(table, poses)), poses


def turned(table, poses):
    turns = np.array([nearest_orthogonal(each[:3, :3]) for each in poses])
    return dtr.GradientTable(table.bvals, np.einsum("na,nab->nb", table.directions, turns))


def reference(scan, poses, volumes, mask):
    """The plain fit of some volumes, put back by RAS poses (n, 4, 4)."""
    scan, poses = volumes_of(scan, volumes), np.asarray(poses)[volumes]
    mappings = np.linalg.inv(scan.grid.affine) @ poses @ scan.grid.affine
    signal = [
        np.linalg.det(mapping)
        * ndimage.affine_transform(volume, mapping, output=np.float32, mode="nearest")
        for volume, mapping in zip(np.moveaxis(scan.signal, 3, 0), mappings, strict=True)
    ]
    return plain(dtr.DWI(scan.grid, np.stack(signal, -1), turned(scan.gradients, poses)), mask)


def clean(scan, **options):
    """The tensors of `dtreg run`."""
    return Job(scan, options).make("tensors")["tensors"]


def compare(path, cache):
    """Each method's tensors and error, and our reference."""
    scan, mask = real_scan(path)
    kept, others = halves(scan.gradients, 6)
    short, name = volumes_of(scan, kept), path.parent.name
    by_dipy, dipy_poses = dipy_corrected(scan, cache / f"{name}.npz")
    # Without the mask, as its background would otherwise be zero when it is aligned.
    denoised = dataclasses.replace(short, signal=mrtrix_denoised(short, np.ones_like(mask)))
    both = dipy_corrected(denoised, cache / f"{name}-denoised.npz")[0]
    results = {
        "Plain fit": plain(short, mask),
        "MRtrix3 `dwidenoise` (MP-PCA)": plain(denoised, mask),
        "DIPY `motion_correction`": plain(volumes_of(by_dipy, kept), mask),
        "`dwidenoise`, then `motion_correction`": plain(both, mask),
        "DTRegularization, `--no-correct`": clean(short, mask=mask, correct=False),
        "**DTRegularization**": clean(short, mask=mask),
    }
    our_poses = dtr.correct(scan, mask=mask).record.figures["poses"]
    references = [reference(scan, poses, others, mask) for poses in (dipy_poses, our_poses)]
    # The outermost slices leave the field of view when the head moves.
    inner = ndimage.binary_erosion(mask, iterations=2)
    cases = [Case(short, dataclasses.replace(each, mask=inner)) for each in references]
    errors = {key: min(case.score(fit)[0] for case in cases) for key, fit in results.items()}
    return results, errors, references[1]


def draw(fields):
    """The scan's i axis runs to the left and j forward, so the right is on the screen's left."""
    figure, panels = plt.subplots(
        1, len(fields), figsize=(11, 3.6), facecolor="black", layout="constrained"
    )
    for panel, (title, field) in zip(panels, fields.items(), strict=True):
        color = dtr.maps(field, names="color")["color"].data[22:106, 116:20:-1, 34] / 255
        panel.imshow(np.minimum(1.3 * color.swapaxes(0, 1), 1))
        panel.set_title(title, color="white", fontsize=10)
        panel.axis("off")
    credit = "Scan: G. Venkatasubramanian and B. Holla, neurolabusc/dcm_qa_philips"
    figure.supxlabel(credit, color="0.7", fontsize=8)
    figure.savefig(PICTURE, dpi=100)


def main(cache):
    warnings.simplefilter("ignore", dtr.DataWarning)
    cache.mkdir(exist_ok=True)
    found = [compare(data_folder() / name, cache) for name in SCANS.values()]
    show(["Method", *SCANS])
    show(["---"] * (len(SCANS) + 1))
    for method in found[0][1]:
        show([method, *(f"{errors[method]:.1f}°" for _, errors, _ in found)])
    results, _, others = found[0]
    fields = [*results.values(), others]
    titles = (
        "Plain fit, 6 directions",
        "MP-PCA and DIPY, the same 6",
        "DTRegularization, the same 6",
    )
    draw(dict(zip((*titles, "The other 26"), (fields[n] for n in (0, 3, 5, 6)), strict=True)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
