"""A small scan with known tensors, and writers that share no code with the library's."""

import bz2
import gzip
from contextlib import contextmanager

import nibabel
import numpy as np
import oracles
import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib._errors import warnings_to

SHAPE = (5, 4, 3)
_random = np.random.default_rng(0)
_frames = np.linalg.qr(_random.normal(size=(*SHAPE, 3, 3)))[0]
TENSORS = _frames * [1.6e-3, 0.5e-3, 0.3e-3] @ _frames.mT
DIRECTIONS = np.vstack([np.zeros(3), _random.normal(size=(12, 3))])
DIRECTIONS[1:] /= np.linalg.norm(DIRECTIONS[1:], axis=1, keepdims=True)
BVALS = np.r_[0, np.full(12, 1000.0)]
SPACES = {"RAS": [1, 1, 1], "LAS": [-1, 1, 1], "LPS": [-1, -1, 1]}


def make_affine(handedness=1, spacing=(1.5, 2, 3), seed=1):
    affine = np.eye(4)
    affine[:3, :3] = oracles.rotation(seed) * spacing * [handedness, 1, 1]
    affine[:3, 3] = 11, -7, 5
    return affine


AFFINE = make_affine()


def axes_of(affine):
    return affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)


def signal_of(bvals=BVALS, directions=DIRECTIONS, tensors=TENSORS):
    decay = np.einsum("va,...ab,vb->...v", directions, tensors, directions)
    return (20000 * np.exp(-bvals * decay)).astype(np.float32)


def fsl_vectors(affine=AFFINE, directions=DIRECTIONS):
    vectors = directions @ axes_of(affine)
    if np.linalg.det(affine) > 0:
        vectors[:, 0] *= -1
    return vectors


def write_nifti(folder, bvals=BVALS, directions=DIRECTIONS, affine=AFFINE, signal=None):
    """scan.nii, with scan.bval and scan.bvec."""
    signal = signal_of(bvals, directions) if signal is None else signal
    nibabel.save(nibabel.Nifti1Image(signal, affine), folder / "scan.nii")
    np.savetxt(folder / "scan.bval", [bvals], "%g")
    np.savetxt(folder / "scan.bvec", fsl_vectors(affine, directions).T, "%.8f")
    return folder / "scan.nii"


def _vectors(columns):
    return " ".join("none" if c is None else "({},{},{})".format(*c) for c in columns)


def gradient_keys(vectors, b=1000, name="gradient"):
    keys = {f"DWMRI_{name}_{n:04d}": " ".join(map(str, row)) for n, row in enumerate(vectors)}
    return {"modality": "DWMRI", "DWMRI_b-value": b, **keys}


def write_nrrd(
    path, data, *, kind="list", axis=3, space="RAS", frame=None, encoding="raw", endian="little",
    keys=None, fields=None, before=b"", inside=b"", affine=AFFINE,
):  # fmt: skip
    """Data (i, j, k, c) with a `frame` in RAS. `before` and `inside` the encoding are padding."""
    placed = np.diag(SPACES[space]) @ affine[:3]
    columns, kinds = list(placed.T[:3]), ["space"] * 3
    columns.insert(axis, None)
    kinds.insert(axis, kind)
    data = np.moveaxis(data, 3, axis)
    header = {
        "type": {"float32": "float", "float64": "double"}.get(data.dtype.name, data.dtype.name),
        "dimension": 4,
        "space": space,
        "sizes": " ".join(map(str, data.shape)),
        "space directions": _vectors(columns),
        "kinds": " ".join(kinds),
        "endian": endian,
        "encoding": encoding,
        "space origin": _vectors([placed[:, 3]]),
    }
    if frame is not None:
        header["measurement frame"] = _vectors(frame.T * SPACES[space])
    raw = inside + data.astype(data.dtype.newbyteorder(endian[0].upper())).tobytes("F")
    encoders = {
        "raw": bytes,
        "gzip": lambda raw: gzip.compress(raw, mtime=0),
        "bzip2": bz2.compress,
        "hex": lambda raw: raw.hex("\n", 35).encode(),
        "text": lambda _: " \n".join(map(str, data.ravel("F"))).encode(),
    }
    body = before + encoders[encoding](raw)
    if path.suffix.lower() == ".nhdr":
        header["data file"] = f"{path.stem}.data"
        path.with_suffix(".data").write_bytes(body)
        body = b""
    header |= fields or {}
    lines = [f"{name}: {value}" for name, value in header.items() if value is not None]
    lines += [f"{key}:={value}" for key, value in (keys or {}).items()]
    path.write_bytes("\n".join(["NRRD0005", "# A comment", *lines, "", ""]).encode() + body)
    return path


def write_nrrd_scan(path, **options):
    frame = oracles.rotation(2)
    options = {"frame": frame, "keys": gradient_keys(DIRECTIONS @ frame)} | options
    return write_nrrd(path, options.pop("signal", signal_of()), **options)


def assert_true_tensors(item, affine=AFFINE, tolerance=2e-7, tensors=TENSORS):
    """A scan's fit, or a tensor field, is the truth in RAS and mm²/s."""
    if isinstance(item, dtr.DWI):
        item = dtr.fit(item, method="ols", mask="none")
    np.testing.assert_allclose(item.grid.affine, affine, atol=1e-4)
    np.testing.assert_allclose(item.matrices(), tensors, atol=tolerance)


@contextmanager
def quietly():
    heard = []
    with warnings_to(heard.append):
        yield
    assert not heard


def load_clean(path, **options):
    """Load, and expect no warning."""
    with quietly():
        return dtr.load(path, **options)


def load_warned(path, match, **options):
    with pytest.warns(dtr.DataWarning, match=match):
        return dtr.load(path, **options)


def assert_refused(path, match, **options):
    with pytest.raises(dtr.InputError, match=match) as caught:
        dtr.load(path, **options)
    return str(caught.value)
