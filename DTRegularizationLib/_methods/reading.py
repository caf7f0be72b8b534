"""The options that say how to read a file."""

from __future__ import annotations

from .declaration import Option

LAYOUTS = ("fsl", "mrtrix", "ants")

READ_OPTIONS: tuple[Option, ...] = (
    Option("bval", "file", None, "The b-values of a NIfTI scan, if not in NAME.bval."),
    Option("bvec", "file", None, "FSL b-vectors of a NIfTI scan, if not in NAME.bvec."),
    Option("grad", "file", None, "MRtrix's four-column gradient table."),
    Option("layout", "choice", None, "How a NIfTI file stores tensors.", choices=LAYOUTS),
)
