"""The tables of auto.md: how much of a lesion's contrast is kept, and what the cones hold.

DTREG_DATA=FOLDER python Testing/benchmarks/lesions.py
"""

import warnings

import numpy as np
from accuracy_cases import Lesions, head, rescanned
from timing import data_folder

import DTRegularizationLib as dtr

SIZES = 1, 2, 3, 5


def main():
    warnings.simplefilter("ignore", dtr.DataWarning)
    truth, s0 = head(data_folder() / "prisma/ortho.nii.gz")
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


def cones():
    print("\n| Head | Directions | Narrowest fifth | 2 | 3 | 4 | Widest |\n" + "|---" * 7 + "|")
    for name in "prisma/ortho", "siemens-sagittal/sag_ap", "siemens-aniso/supine":
        truth = head(data_folder() / f"{name}.nii.gz")
        for directions in 6, 30:
            case = rescanned(*truth, directions, 20)
            held = case.coverage(dtr.fit(case.scan, mask=case.truth.mask, uncertainty=True))
            print(f"| `{name}` | {directions} | " + " | ".join(f"{x:.0%}" for x in held) + " |")


if __name__ == "__main__":
    main()
    cones()
