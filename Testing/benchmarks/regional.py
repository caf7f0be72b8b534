"""How regional FA and MD depend on a scan's noise and length: the figures and plot of choosing.md.

    DTREG_DATA=FOLDER python Testing/benchmarks/regional.py [PLOT.png]

Needs the extra `dev` and MRtrix3.
"""

import itertools
import sys
import warnings

import numpy as np
from accuracy import mrtrix, plain
from accuracy_cases import differences, halves, head, real_scan, regional, rescanned, volumes_of
from timing import data_folder

import DTRegularizationLib as dtr

HEADS = "prisma/ortho", "siemens-sagittal/sag_ap"
DIRECTIONS, SNRS, MOVES = (6, 12, 30, 60), (10, 20, 40), 2
REAL = (
    ("prisma/axis", 6),
    ("siemens-sagittal/sag_ap", 6),
    ("philips-32dir/dwi", 6),
    ("philips-32dir/dwi", 12),
)
TISSUES = "White matter", "Other tissue"


def auto(scan, mask):
    return dtr.fit(scan, mask=mask)


METHODS = {"auto": auto, "wls": plain, "MP-PCA": mrtrix}


def errors(method, case, is_moving=False):
    """The mean error (tissues, 2) over regions of FA, and of MD in percent."""
    mask = case.truth.mask
    found = method(dtr.correct(case.scan, mask=mask) if is_moving else case.scan, mask)
    return [differences(each).mean(axis=0) for each in regional(found, case.truth, mask)]


def simulated(data):
    """By method, the errors (heads, directions, SNRs, tissues, 2) in still scans."""
    found = {name: [] for name in [*METHODS, "auto, moving"]}
    for name, count, snr in itertools.product(HEADS, DIRECTIONS, SNRS):
        truth = head(data / f"{name}.nii.gz")
        case = rescanned(*truth, count, snr)
        for label, method in METHODS.items():
            found[label].append(errors(method, case))
        found["auto, moving"].append(errors(auto, rescanned(*truth, count, snr, moves=MOVES), True))
    print("| Method | FA, white matter | FA, other tissue | MD |\n" + "|---" * 4 + "|")
    for label, rows in found.items():
        fa, md = np.moveaxis(rows, 2, 0)
        spans = [f"{each.min():+.3f} to {each.max():+.3f}" for each in fa.T]
        print(f"| {label}", *spans, f"{md.min():+.1f} to {md.max():+.1f}%", sep=" | ", end=" |\n")
    shape = len(HEADS), len(DIRECTIONS), len(SNRS), 2, 2
    return {label: np.reshape(found[label], shape) for label in METHODS}


def real(data):
    """FA from a few directions of a scan less FA from all: the mean and deviation over regions."""
    print("\n| Scan | Directions | Method |", " | ".join(TISSUES), "|\n" + "|---" * 5 + "|")
    for name, count in REAL:
        scan, mask = real_scan(data / f"{name}.nii.gz")
        short = volumes_of(scan, halves(scan.gradients, count)[0])
        corrected = [dtr.correct(each) for each in (short, scan)]
        for label, method in METHODS.items():
            both = [method(each, mask) for each in corrected]
            gaps = [differences(each)[:, 0] for each in regional(*both, mask, both)]
            cells = [f"{each.mean():+.3f} ± {each.std():.3f}" for each in gaps]
            print(f"| `{name}`", count, label, *cells, sep=" | ", end=" |\n", flush=True)


def plot(found, path):
    from matplotlib import pyplot

    figure, panels = pyplot.subplots(2, 3, figsize=(9, 5), sharex=True, sharey=True, layout="tight")
    for (tissue, column), panel in np.ndenumerate(panels):
        panel.axhline(0, color="black", linewidth=0.6)
        for (label, values), style in zip(found.items(), ("o-", "s--", "^:"), strict=True):
            panel.plot(DIRECTIONS, values[:, :, column, tissue, 0].mean(axis=0), style, label=label)
        panel.set(xscale="log", title=f"{TISSUES[tissue]}, SNR {SNRS[column]}")
        panel.set_xticks(DIRECTIONS, map(str, DIRECTIONS))
        panel.minorticks_off()
    figure.supxlabel("Directions")
    figure.supylabel("Regional FA less the true FA")
    panels[0, 2].legend()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dtr.DataWarning)
    results = simulated(data_folder())
    real(data_folder())
    for target in sys.argv[1:]:
        plot(results, target)
