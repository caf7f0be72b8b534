"""How much of a lesion's true contrast `auto` keeps, by size, as the table of auto.md.

DTREG_DATA=FOLDER python Testing/benchmarks/lesions.py [SCAN]
"""

import sys
import warnings

import numpy as np
from accuracy_cases import Lesions, head
from timing import data_folder

import DTRegularizationLib as dtr

SIZES = 1, 2, 3, 5


def main(scan="prisma/ortho.nii.gz"):
    warnings.simplefilter("ignore", dtr.DataWarning)
    truth, s0 = head(data_folder() / scan)
    print("| Lesion | Method | " + " | ".join(map(str, SIZES)) + " |")
    print("|---" * (len(SIZES) + 2) + "|")
    methods = {"`auto`": {}, "`untrained`": {"untrained": True}, "`wls`": {"method": "wls"}}
    healthy = {}
    for kind in Lesions.KINDS:
        cases = [Lesions(truth, s0, 12, 20, size=size, kind=kind) for size in SIZES]
        for name, options in methods.items():
            if name not in healthy:
                healthy[name] = dtr.fit(cases[0].healthy.scan, mask=truth.mask, **options)
            fits = (dtr.fit(case.ill.scan, mask=truth.mask, **options) for case in cases)
            kept = np.array(
                [case.kept(healthy[name], fit) for case, fit in zip(cases, fits, strict=True)]
            )
            print(
                f"| {kind} | {name} | " + " | ".join(f"{each:.0%}" for each in kept) + " |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
