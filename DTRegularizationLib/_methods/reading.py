"""The options that say how to read a file."""

from __future__ import annotations

from .declaration import Option

LAYOUTS = ("fsl", "mrtrix", "ants", "dipy")

REGION_OPTIONS = ("include", "exclude")
"""The options that take any number of label maps, all of which count."""

UNITS = {"mm2/s": 1.0, "um2/ms": 1e-3, "um2/s": 1e-6, "m2/s": 1e6}
"""Each unit of diffusivity in mm²/s."""

_ORDERS = {
    "": "xyz",
    "swap-xy": "yxz",
    "swap-xz": "zyx",
    "swap-yz": "xzy",
    "order-yzx": "yzx",
    "order-zxy": "zxy",
}
CURES = {
    "-".join(filter(None, (name, flip and f"flip-{flip}"))): (order, flip)
    for name, order in _ORDERS.items()
    for flip in ("", "x", "y", "z")
    if name or flip
}
"""Each cure for a gradient table: the new order of its axes, and the one then negated.

A gradient's sign does not matter, so negating two axes is the same as negating the third.
"""

READ_OPTIONS: tuple[Option, ...] = (
    Option("bval", "file", None, "The b-values of a NIfTI scan, if not in NAME.bval."),
    Option("bvec", "file", None, "FSL b-vectors of a NIfTI scan, if not in NAME.bvec."),
    Option("grad", "file", None, "MRtrix's or DSI Studio's four-column gradient table."),
    Option(
        "length_encodes_b", "bool", False, "Multiply each b-value by its vector's squared length."
    ),
    Option(
        "max_b",
        "float",
        None,
        "Leave out the shells above this b-value.",
        unit="s/mm²",
        minimum=1,
    ),
    Option(
        "skip_volumes",
        "text",
        None,
        "Leave out these volumes of the file, counted from 1, such as 14 or 2-7,14.",
    ),
    Option(
        "fix_gradients",
        "choice",
        None,
        "Flip or swap the gradient table's axes, as the gradient check suggests.",
        choices=tuple(CURES),
    ),
    Option(
        "series",
        "text",
        None,
        "The number of the series to read from a DICOM folder, or several to join, such as 3,4.",
    ),
    Option("layout", "choice", None, "How a NIfTI file stores tensors.", choices=LAYOUTS),
    Option(
        "tensor_unit",
        "choice",
        None,
        "The unit of a file's tensors, if it should not be told from their size.",
        choices=tuple(UNITS),
    ),
    Option(
        "transform",
        "choice",
        None,
        "Which of a NIfTI file's two transforms places it, if they disagree.",
        choices=("sform", "qform"),
    ),
)
