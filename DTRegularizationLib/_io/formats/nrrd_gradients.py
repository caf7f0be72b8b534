"""The DWMRI keys of NA-MIC's convention for diffusion scans in NRRD."""

from __future__ import annotations

import re

import numpy as np

from ..._errors import InputError, warn
from ..._numerics.symmetric import to_matrices
from ..._volumes import GradientTable
from ..gradients.scans import numbered
from ..gradients.tables import Table
from ..marks import OWNER
from .nrrd_header import Header

_B_VALUE = "DWMRI_b-value"


def is_scan(header: Header) -> bool:
    """Whether the header says that it describes a diffusion scan."""
    keys = header.keys
    return keys.get("modality") == "DWMRI" or any(key.startswith("DWMRI_") for key in keys)


def gradient_count(header: Header) -> int:
    """How many gradients the header lists."""
    return len(_numbered(header, "gradient") or _numbered(header, "B-matrix"))


def read_gradients(header: Header, frame: np.ndarray, volumes: int, absolute: bool) -> Table:
    """The table, with vectors whose squared length scales the b-value.

    The nominal b-value belongs to the longest gradient, or if `absolute`, to length 1.
    """
    gradients, matrices = _numbered(header, "gradient"), _numbered(header, "B-matrix")
    if _B_VALUE not in header.keys or not (gradients or matrices):
        raise InputError(
            f"The header marks a diffusion scan, but lacks {_B_VALUE} or the DWMRI_gradient keys. "
            "Convert the scan again, or give a table with --bval and --bvec, or --grad."
        )
    keys = _for_each_volume(header, gradients or matrices, volumes)
    width = 3 if gradients else 6
    skipped = np.array([header.keys[key].lower() == "n/a" for key in keys])
    rows = np.zeros((volumes, width))
    for number in np.flatnonzero(~skipped).tolist():
        rows[number] = header.numbers(keys[number], width)
    rows[np.isnan(rows).any(axis=1)] = 0
    if (wild := np.abs(rows).max(axis=1) > 1e12).any():
        raise header.wrong(keys[wild.argmax()], "finite numbers")
    vectors = rows if gradients else _principal_vectors(rows)
    longest = np.linalg.norm(vectors, axis=1).max()
    (nominal,) = header.numbers(_B_VALUE, 1)
    if longest > 0 and not absolute:
        if longest < 0.98:
            warn(
                f"The longest gradient has length {longest:.3g}. It was given the header's b = "
                f"{nominal:g}, as in Slicer; with --length-encodes-b, length 1 has that b."
            )
        vectors = vectors / longest
    for number, key in _numbered(header, "skip").items():
        skipped[number : number + 1] |= header.keys[key].lower() == "true"
    if skipped.any():
        warn(f"Left out {numbered('volume', skipped)}, which the header marks to be skipped.")
    left_out = tuple(np.flatnonzero(skipped).tolist())
    even = np.zeros(volumes)
    for number, key in _numbered(header, "even_b", OWNER).items():
        even[number : number + 1] = header.numbers(key, 1)
    return Table(np.full(volumes, nominal), vectors, frame, header.path.name, left_out, even)


def gradient_keys(gradients: GradientTable) -> dict[str, str]:
    """The keys of a table, in RAS.

    A baseline without a direction has b = 0 in NA-MIC's keys, so its b-value gets a key of ours.
    """
    bvals = gradients.bvals * gradients.directions.any(axis=1)
    vectors = gradients.directions * np.sqrt(bvals / (bvals.max() or 1))[:, None]
    keys = {"modality": "DWMRI", _B_VALUE: repr(float(bvals.max()))}
    for number, vector in enumerate(vectors.tolist()):
        keys[f"DWMRI_gradient_{number:04d}"] = " ".join(map(repr, vector))
    for number in np.flatnonzero(gradients.b_matrices.any(axis=1) & (bvals == 0)).tolist():
        keys[f"{OWNER}_even_b_{number:04d}"] = repr(float(gradients.bvals[number]))
    return keys


def _numbered(header: Header, what: str, owner: str = "DWMRI") -> dict[int, str]:
    matches = (re.fullmatch(f"{owner}_{what}_([0-9]{{1,9}})", key) for key in header.keys)
    return {int(match[1]): match[0] for match in matches if match}


def _for_each_volume(header: Header, given: dict[int, str], volumes: int) -> list[str]:
    """Each volume's key. DWMRI_NEX makes one key stand for several volumes in a row."""
    keys = dict(given)
    for first, key in _numbered(header, "NEX").items():
        (repeats,) = header.numbers(key, 1)
        if first not in given or not 1 <= repeats <= volumes or repeats % 1:
            raise header.wrong(key, f"the number of volumes, up to {volumes}, with that gradient")
        for number in range(first + 1, first + int(repeats)):
            keys.setdefault(number, given[first])
    if len(keys) != volumes or max(keys) != volumes - 1:
        raise InputError(
            f"The scan has {volumes} volumes, but the header has gradients for {len(keys)}, "
            f"numbered {min(keys)} to {max(keys)}; expected 0 to {volumes - 1}. Mend the header, "
            "or give a table with --bval and --bvec, or --grad."
        )
    return [keys[number] for number in range(volumes)]


def _principal_vectors(rows: np.ndarray) -> np.ndarray:
    """For B-matrices (n, 6), the gradients g with g·gᵀ nearest to them and of the same trace."""
    values, vectors = np.linalg.eigh(to_matrices(rows))
    largest = values.max()
    if (negative := values[:, 0] < -0.05 * abs(largest)).any():
        raise InputError(
            f"The B-matrix of {numbered('volume', negative)} has a negative eigenvalue; expected "
            "xx xy xz yy yz zz, with the off-diagonal entries not doubled. Mend the header."
        )
    if (broad := values[:, 1] > 0.05 * largest).any():
        warn(
            f"The B-matrix of {numbered('volume', broad)} weights more than one direction. Only "
            "its main direction and its trace were used."
        )
    return vectors[:, :, 2] * np.sqrt(np.maximum(values.sum(axis=1), 0))[:, None]
