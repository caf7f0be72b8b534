"""The main job from files to a folder."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._errors import warn
from .._io.names import PathLike
from .._io.reading import as_path
from .._methods.fibers import has_places
from .._progress import Progress, ProgressCallback
from .._tasks.common import Mask
from .._tasks.result import RunResult
from .._volumes import DWI, TensorField, Volume
from .folder import listed_results, output_names, run_into, without_defaults
from .inputs import Inputs

Image: TypeAlias = Volume | np.ndarray | PathLike


def run(
    source: PathLike | DWI | TensorField | Sequence[PathLike | DWI],
    folder: PathLike,
    *,
    method: str = "auto",
    mask: Mask | PathLike = None,
    correct: bool = True,
    reverse: PathLike | DWI | Volume | Sequence[PathLike | DWI | Volume] | None = None,
    anatomy: Volume | PathLike | None = None,
    uncertainty: bool = False,
    format: str = "nrrd",
    progress: ProgressCallback | None = None,
    strength: float | None = None,
    noise: float | None = None,
    noise_map: Image | None = None,
    untrained: bool | None = None,
    tensor_noise: float | None = None,
    project: bool | None = None,
    published: bool | None = None,
    attachment: float | None = None,
    direction_energy: str | None = None,
    exponent: int | None = None,
    keep_swapped: bool | None = None,
    iterations: int | None = None,
    tolerance: float | None = None,
    diffusion_time: float | None = None,
    time_step: float | None = None,
    fa_edge: float | None = None,
    edge_slope: float | None = None,
    fa_blur: float | None = None,
    debias: bool | None = None,
    penalty: str | None = None,
    edge_scale: float | None = None,
    unaligned: bool | None = None,
    smooth_eigenvalues: bool | None = None,
    smoothing: float | None = None,
    loss: str | None = None,
    seeds: Image | None = None,
    seed_points: ArrayLike | None = None,
    seed_count: int | None = None,
    seed_fa: float | None = None,
    min_fa: float | None = None,
    max_angle: float | None = None,
    step: float | None = None,
    min_length: float | None = None,
    max_length: float | None = None,
    include: Image | Sequence[Image] | None = None,
    exclude: Image | Sequence[Image] | None = None,
    template: Image | None = None,
    point_tensors: bool | None = None,
    bval: PathLike | None = None,
    bvec: PathLike | None = None,
    grad: PathLike | None = None,
    length_encodes_b: bool | None = None,
    max_b: float | None = None,
    skip_volumes: str | None = None,
    fix_gradients: str | None = None,
    series: str | int | Sequence[int] | None = None,
    layout: str | None = None,
    tensor_unit: str | None = None,
    transform: str | None = None,
    **options: Any,
) -> RunResult:
    """Turn a scan or tensors into clean tensors, maps, fibers and a report.

    Writes tensors.nrrd, fa.nrrd, md.nrrd, color.nrrd, mask.nrrd, fibers.vtp, report.html and
    run.json into `folder`, and baseline.nrrd, shift.nrrd and to_anatomy.tfm where there are such.
    Nothing there changes unless all of them were made.

    Parameters
    ----------
    source : path, DWI, TensorField, or a list of paths or DWI
        A file, a folder of DICOM, or what `load` gives. A list holds the runs of one session.
    folder : path
        Where the results go.
    method : str
        Any method of `fit` or `regularize`. A regularizer gets a scan's wls fit.
    mask, progress
        As in `fit`. The mask, like any volume among the options, may also be a file.
    correct : bool
        Correct a scan's head motion and eddy currents first, as `correct` does.
    reverse, anatomy
        As in `correct`, or files. The mask and a noise map lie on the scan as it came; seeds and
        regions lie on the results.
    uncertainty : bool
        Also write uncertainty.nrrd: the half-angle of each direction's 95% cone, in degrees.
    format : {"nrrd", "nii.gz"}
        The volumes' format.
    strength, ..., loss
        The method's options, as in `fit` and `regularize`. One left at None has its default.
    seeds, ..., point_tensors
        As in `track`.
    bval, ..., transform
        As in `load`, for each run.
    **options
        Refused with an `InputError` that lists the method's options.

    Returns
    -------
    RunResult
        The tensors before and after, their maps, the fibers, and the record of each step.

    Examples
    --------
    >>> import tempfile
    >>> import DTRegularizationLib as dtr
    >>> scan = dtr.simulate(dtr.phantom("ring", shape=(16, 16, 8)))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = dtr.run(scan, folder, method="wls", seed_count=50)
    >>> sorted(result.maps)
    ['color', 'fa', 'md']
    """
    given = dict(locals())
    for name in ("source", "folder", "method", "mask", "progress", "options"):
        del given[name]
    inputs = Inputs(source, {"method": method, "mask": mask, **without_defaults(given | options)})
    folder, names = as_path(folder, "folder"), output_names(inputs.options)
    if template is not None and not has_places(given):
        warn("The template was not used, since no seeds or regions were given to carry from it.")
    earlier = listed_results(folder / names["run"]).values()
    result = run_into(inputs, folder, names, Progress(progress))
    written = listed_results(folder / names["run"]).values()
    if left := [file.name for file in earlier if file not in written and file.exists()]:
        warn(f"{folder} still holds {', '.join(left)} from an earlier run, beside the new results.")
    return result
