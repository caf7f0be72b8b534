"""Score candidate weights on the training heads that `train.py --hold-out` leaves out.

DTREG_DATA=FOLDER PYTHONPATH=Testing python Testing/training/validate.py WEIGHTS.npz ...
"""

import os
import sys
import warnings
from pathlib import Path

from anatomy import HELD_OUT, corrected_heads
from benchmarks import accuracy_cases as cases
from scipy import ndimage

import DTRegularizationLib as dtr
from DTRegularizationLib._auto import network


def split(scan, mask):
    """Six directions of a corrected scan, against its others."""
    mask = ndimage.binary_erosion(mask, iterations=2, border_value=1)
    short, rest = (cases.volumes_of(scan, kept) for kept in cases.halves(scan.gradients, 6))
    return cases.Case(short, dtr.fit(rest, method="wls", mask=mask))


def main(paths):
    warnings.simplefilter("ignore", dtr.DataWarning)
    data = Path(os.environ["DTREG_DATA"])
    head = cases.head(data / f"{HELD_OUT[0]}.nii.gz")
    lesions = cases.Lesions(*head, 12, 20, kind="FA raised")
    trials = {f"{n} at {snr}": cases.rescanned(*head, n, snr) for n, snr in [(6, 10), (6, 20)]}
    trials |= {"12 at 20": lesions.healthy, "30 at 20": cases.rescanned(*head, 30, 20)}
    trials |= {"60 at 10": cases.rescanned(*head, 60, 10), "ring": cases.ring(12, 12)}
    trials |= {"uneven": cases.rescanned(*head, 12, 15, uneven=True)}
    trials |= dict(zip(HELD_OUT, (split(*h) for h in corrected_heads(data, HELD_OUT)), strict=True))
    for path in paths:
        network.WEIGHTS = Path(path)
        network._weights.cache_clear()
        print(f"{path:22} angle  FA's RMS  bias of FA, MD% in white and other   cones")
        for name, case in trials.items():
            mask = case.truth.mask
            fit = dtr.fit(case.scan, mask=mask, uncertainty=True)
            biases = [
                cases.differences(each).mean(0) for each in cases.regional(fit, case.truth, mask)
            ]
            cells = ["{:6.3f}  {:.4f}".format(*case.score(fit)[:2])]
            cells += ["{:+.4f} {:+.1f}".format(*each) for each in biases]
            print(f"{name:22}", *cells, case.coverage(fit).round(3), sep="  ")
            if case is lesions.healthy:
                kept = lesions.kept(fit, dtr.fit(lesions.ill.scan, mask=mask))
        print(f"A raised FA keeps {kept:.1%}.")


if __name__ == "__main__":
    main(sys.argv[1:])
