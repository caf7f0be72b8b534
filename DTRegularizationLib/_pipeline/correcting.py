"""The main job as far as the corrected scan."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._io.names import PathLike
from .._progress import ProgressCallback
from .._tasks.common import Mask, require_kind
from .._volumes import DWI, Volume
from .inputs import Inputs
from .job import Job


def correct(
    dwi: DWI | Sequence[DWI | Volume],
    *,
    mask: Mask = None,
    reverse: PathLike | DWI | Volume | Sequence[PathLike | DWI | Volume] | None = None,
    anatomy: Volume | PathLike | None = None,
    progress: ProgressCallback | None = None,
) -> DWI:
    """Undo head motion, eddy currents and distortion, and mend dropped slices and gains.

    The result lies where the first baseline lay. Its volumes keep their number and order, and
    its gradients are turned with the head. A scan that needs nothing keeps every sample.
    Undoing susceptibility distortion needs a reversed run or the anatomy.

    Parameters
    ----------
    dwi : DWI or a list of them
        A scan, or the runs of one session in the order of scanning, which are joined. Those of
        the opposite phase encoding are told by what they state, or else by their images.
    mask : Volume, array or "none"
        The tissue to align, as it lies in the first baseline. As in `fit`.
    reverse : path, DWI, Volume or a list of them
        Runs of the opposite phase encoding. A plain volume is taken for baselines. It has no
        sidecar, so give its path if that states a readout time.
    anatomy : path or Volume
        A T1 or T2 scan of the same head. The result keeps its voxels, and its affine and gradients
        move onto the anatomy.
    progress : callable
        As in `fit`.

    Returns
    -------
    DWI
        ``record.figures`` holds the "poses" and what else was done; see docs/motion.md.
        ``record.maps["missing"]`` counts each voxel's samples that had to be predicted, and
        ``record.maps["shift"]`` is the distortion in mm; see docs/distortion.md.

    References
    ----------
    .. [1] Rohde GK et al. Magnetic Resonance in Medicine 51(1):103–114, 2004.
    .. [2] Leemans A, Jones DK. Magnetic Resonance in Medicine 61(6):1336–1349, 2009.
    .. [3] Andersson JLR, Skare S, Ashburner J. NeuroImage 20(2):870–888, 2003.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> scan = dtr.simulate(dtr.phantom(shape=(20, 20, 10)))
    >>> max(dtr.correct(scan).record.figures["displacement_mm"])
    0.0
    """
    runs: list[Any] = list(dwi) if isinstance(dwi, list | tuple) else [dwi]
    for run in runs or [None]:
        require_kind("correct", run, DWI, *[Volume] * (len(runs) > 1))
    options = Inputs(runs[:1], {"reverse": reverse, "anatomy": anatomy}).open()[1]
    job = Job(runs, options | {"mask": mask})
    result: DWI = job.compute("corrected", progress=progress)["corrected"]
    return result
