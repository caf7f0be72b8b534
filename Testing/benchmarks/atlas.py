"""The JHU atlas on public heads, by `dtreg align` and by ANTsPy's SyN: the table of atlases.md.

    DTREG_DATA=FOLDER python Testing/benchmarks/atlas.py PYTHON_WITH_ANTSPY

Each is timed as a whole command. A warp that chases bright voxels can raise the labels' FA, so the
score is the share of voxels whose direction, which FA does not hold, runs as their tract does.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import data_folder, seconds

import DTRegularizationLib as dtr

SCANS = "prisma/ortho prisma/axis siemens-sagittal/sag_ap philips-32dir/dwi siemens-aniso/supine"
# For each RAS axis, the labels of the large tracts that run along it.
TRACTS = [(3, 4, 5), (29, 30, 31, 32, 35, 36), (15, 16, 19, 20, 25, 26)]
FEWEST_VOXELS = 30
SYN = """
import ants, sys
fa, template, labels = map(ants.image_read, sys.argv[1:4])
warp = ants.registration(fa, template, "SyN")["fwdtransforms"]
ants.apply_transforms(fa, labels, warp, "genericLabel").to_file(sys.argv[4])
"""


def scored(result, labels):
    """The share of voxels that run as their tract does, and each label's mean FA."""
    fa, labels = result.maps["fa"].data, labels * result.tensors.mask
    axes = np.abs(np.linalg.eigh(result.tensors.matrices())[1][..., -1]).argmax(axis=-1)
    share = np.mean([np.mean(axes[np.isin(labels, x)] == axis) for axis, x in enumerate(TRACTS)])
    inside = (fa[labels == label] for label in range(1, 49))
    return share, [each.mean() if len(each) >= FEWEST_VOXELS else np.nan for each in inside]


def main(peer, folder):
    data, out = data_folder(), folder / "labels.nii"
    template, atlas = (data / f"jhu-atlas/JHU-ICBM-{x}.nii.gz" for x in ("FA-2mm", "labels-1mm"))
    ours = [sys.executable, "-m", "DTRegularizationLib", "align", folder / "tensors.nii.gz", out]
    commands = {
        "align": [*ours, "--template", template, "--regions", atlas],
        "SyN": [peer, "-c", SYN, folder / "fa.nii.gz", template, atlas, out],
    }
    means = {name: [] for name in commands}
    for scan in SCANS.split():
        (folder / "run.json").unlink(missing_ok=True)
        result = dtr.run(data / f"{scan}.nii.gz", folder, format="nii.gz")
        cells, times = [], []
        for name, words in commands.items():
            times.append(
                seconds(
                    lambda w=words: subprocess.run(w, check=True, capture_output=True), 2, False
                )
            )
            share, own = scored(result, dtr.load(out).data)
            means[name].append(own)
            cells.append(f"{name} {share:.1%} in {times[-1]:.1f} s")
        print(f"{scan:24} {'; '.join(cells)}; ratio {times[0] / times[1]:.2f}", flush=True)
    for name, (straight, tilted, *_) in means.items():
        rms = np.sqrt(np.nanmean(np.subtract(straight, tilted) ** 2))
        print(f"{name}: the labels' FA in the two prisma scans differs by an RMS {rms:.4f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(sys.argv[1], Path(name))
