"""Files that two programs write alike, but in mirrored frames. The anatomy tells which it was."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._errors import warn
from .._methods.reading import CURES
from .._numerics.symmetric import congruence
from .._volumes import DWI, TensorField
from .._volumes.coherence import DISTINCT, Coherence
from .._volumes.domain import Domain
from .._volumes.grid import voxel_frame
from .frames import cure_matrix, dsi_studio_frame, fsl_frame

# With fewer clear directions than this, a file holds no anatomy that could be mirrored.
_FEWEST_SEEDS = 200
_AIR = 0.2


def warn_if_dipy(tensors: TensorField, name: str, *, has_qform: bool) -> None:
    """Warn of tensors that were read in ANTs's frame, if they may be in DIPY's.

    Both write NIfTI's symmetric matrices, and the frames differ on a right-handed grid. ANTs
    always writes a qform, and DIPY does not.
    """
    mirror = fsl_frame(tensors.grid) @ np.linalg.inv(voxel_frame(tensors.grid))
    rows = tensors.components
    present = rows.any(axis=3) & (np.abs(rows) < 1e3).all(axis=3)
    if np.allclose(mirror, np.eye(3)) or not present.any():
        return
    domain = Domain(tensors.grid, present)
    coherence = Coherence(domain, lambda part: part.gather(rows), [np.eye(3), mirror])
    gain, sure = coherence.gain(1, 0)
    if coherence.beats(1, 0) or (sure > DISTINCT and not has_qform):
        verdict = f"DIPY's fits the anatomy, with fibers {gain:.0%} more coherent: give"
    elif sure > -DISTINCT and not has_qform and coherence.seed_count >= _FEWEST_SEEDS:
        verdict = "The anatomy does not tell. If DIPY wrote the file, give"
    else:
        return
    warn(
        f"The frame of {name} is in doubt: ANTs and DIPY write such files as mirror images, and it "
        f"was read in ANTs's. {verdict} --layout dipy. --layout ants keeps it as it is."
    )


def frame_of_b_table(as_written: DWI, name: str) -> np.ndarray:
    """The frame of a table with b first: DSI Studio's, unless FSL's fits the anatomy better.

    DSI Studio negates FSL's y, but such tables are also pasted together from a bval and a bvec.
    """
    own, pasted = dsi_studio_frame(as_written.grid), fsl_frame(as_written.grid)
    mean = np.nan_to_num(as_written.signal.mean(axis=3, dtype=np.float32), posinf=0)
    tissue = Domain(as_written.grid, mean > _AIR * np.quantile(mean, 0.999))
    sure = 0.0
    if tissue.count:
        changes = [np.eye(3), pasted @ own.T]
        sure = Coherence(tissue, _rough_fit(as_written, own), changes).gain(1, 0)[1]
    frame, other = (pasted, own) if sure > DISTINCT else (own, pasted)
    axes = "FSL's axes" if frame is pasted else "DSI Studio's axes (left, back, up)"
    if abs(sure) > DISTINCT:
        verdict = ", which fit the anatomy."
    else:
        change = frame.T @ other
        cure = next((c for c in CURES if abs((cure_matrix(c) * change).sum()) > 2.9), None)
        verdict = f". If they are FSL's b-vectors, give --fix-gradients {cure}." if cure else "."
    warn(f"In {name}, b comes first. Its columns were read as b, x, y, z, along {axes}{verdict}")
    return frame


def _rough_fit(dwi: DWI, frame: np.ndarray) -> Callable[[Domain], np.ndarray]:
    """Tensors good enough for their directions, of a scan whose table lies in `frame`."""
    solver = (congruence(frame) @ np.linalg.pinv(dwi.gradients.design)[:6]).astype(np.float32)
    return lambda part: solver @ np.log(np.maximum(part.gather(dwi.signal), 1e-30))
