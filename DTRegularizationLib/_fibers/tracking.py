"""Deterministic streamlines along tensors or peaks."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import InputError, warn
from .._numerics import symmetric
from .._numerics.memory import fits, require_memory
from .._numerics.primitives import Value
from .._numerics.runner import rows, run, runner_name
from .._numerics.threads import chunks, parallel_map, thread_count
from .._progress import Progress
from .._volumes import Fibers, Peaks, TensorField, Volume
from .._volumes.domain import Domain
from .._volumes.resampling import values_at
from . import stepping
from .interpolation import Interpolator
from .seeding import spread
from .selection import Regions, marked_voxels
from .tracer import Batch, Tracer

_WHOLE_BRAIN_SEEDS, _SELECTIVE_SEEDS = 15_000, 200_000
_MOST_STEPS = 100_000
# NumPy pays for each call, and numba for each miss of the cache.
_BATCH_SEEDS = {"numpy": 16384, "numba": 8192}
_PILOT_SEEDS = 256
_FEW_FIBERS = 20
# The seed_fa and min_fa to suggest, as shares of the FA that a hundredth of the mask exceeds.
_SUGGESTED_SHARES = (0.7, 0.4)
_SEED_BYTES, _POINT_BYTES, _TENSOR_BYTES, _GROWING_BYTES = 200, 38, 48, 64
_SMALLER = "Lower seed_count, or give a longer step or a smaller region of seeds."


def streamlines(
    source: TensorField | Peaks, domain: Domain, progress: Progress, **options: Any
) -> tuple[Fibers, dict[str, Any], dict[str, Any]]:
    """The fibers, the values chosen for options left at None, and what was counted."""
    return trace(source, domain, *prepare(source, domain), progress, **options)


def prepare(source: TensorField | Peaks, domain: Domain) -> tuple[Interpolator, np.ndarray]:
    """The field as `trace` follows it, and each voxel's FA or longest peak (n,)."""
    values, strength = _field(source, domain)
    return Interpolator(domain, values), strength


def trace(
    source: TensorField | Peaks,
    domain: Domain,
    interpolator: Interpolator,
    strength: np.ndarray,
    progress: Progress,
    **options: Any,
) -> tuple[Fibers, dict[str, Any], dict[str, Any]]:
    """`streamlines` on a field that `prepare` made, which can be traced any number of times."""
    on_peaks = isinstance(source, Peaks)
    if on_peaks and options["point_tensors"]:
        raise InputError("The input is a peaks volume, with no tensors; leave out point_tensors.")
    lengths = _lengths(domain.grid.spacing.min(), interpolator.diagonal, options)
    step = lengths["step"]
    tracer = Tracer(
        interpolator,
        stepping.step_on_peaks if on_peaks else stepping.step_on_tensors,
        step,
        (options["min_fa"], float(np.cos(np.radians(options["max_angle"])))),
        max(int(np.ceil(lengths["min_length"] / step - 1e-4)), 1),
        int(lengths["max_length"] / step + 1e-4),
        Regions(options["include"], options["exclude"], domain.grid),
    )
    starts = _starts(source, interpolator, _seed_points(domain, strength, options), options)
    count = starts.shape[1]
    size = max(min(_BATCH_SEEDS[runner_name()], -(-count // thread_count())), 1024)
    _require_room(tracer, starts, size, options["point_tensors"])

    def trace_part(part: slice) -> Batch:
        batch = tracer.trace(starts[:, part])
        if options["point_tensors"]:
            points = interpolator.local(batch["points"])
            out = rows(6, points.shape[1])
            batch["tensors"] = run(
                stepping.tensor_at, out, points, interpolator.table, interpolator.frame
            ).T
        return batch

    batches = parallel_map(trace_part, chunks(count, size) or [slice(0)], progress)
    made = {name: np.concatenate([b.pop(name) for b in batches]) for name in list(batches[0])}
    points, offsets = made.pop("points"), np.r_[0, np.cumsum(made.pop("counts"))]
    made = {"strength" if on_peaks else "FA": made.pop("strength"), **made}
    fibers = Fibers(points, offsets, made, domain.grid)
    if not len(fibers):
        reason = _why_none(count, tracer.regions, lengths["min_length"])
        warn(f"No fibers were found: {reason} {_limits_advice(strength, on_peaks, options)}")
    elif len(fibers) < _FEW_FIBERS and _seeds_are_strays(strength, options):
        advice = _limits_advice(strength, on_peaks, options)
        warn(f"Only {len(fibers)} fibers were found, from {count} seeds. {advice}")
    mean_length = step * (len(points) / len(fibers) - 1) if len(fibers) else 0.0
    return fibers, lengths, {"seeds": count, "fibers": len(fibers), "mean_length": mean_length}


def _field(source: TensorField | Peaks, domain: Domain) -> tuple[np.ndarray, Value]:
    """The rows to interpolate, and each voxel's FA or longest peak."""
    if isinstance(source, TensorField):
        # Far above any tissue, yet low enough that the kernel's squares cannot overflow.
        tensors = np.clip(domain.gather(source.components), -1e9, 1e9)
        every = symmetric.load_tensor(tensors, slice(None))
        anisotropy = symmetric.fractional_anisotropy(every)
        return tensors, np.where(symmetric.trace(every) > 0, anisotropy, -1)
    peaks = _strongest(source.vectors[tuple(domain.indices)])
    if source.vectors[..., stepping.PEAKS :, :].any():
        warn(f"Only the {stepping.PEAKS} strongest peaks of each voxel are followed.")
    return peaks.reshape(domain.count, -1).T, np.linalg.norm(peaks[:, 0], axis=-1)


def _strongest(peaks: np.ndarray) -> np.ndarray:
    """Exactly three peaks (n, 3, 3), from any number. MRtrix marks a missing one with NaN."""
    peaks = np.where((np.abs(peaks) < 1e6).all(axis=-1, keepdims=True), peaks, 0)
    peaks = np.pad(peaks, ((0, 0), (0, max(stepping.PEAKS - peaks.shape[1], 0)), (0, 0)))
    order = np.argsort(-np.linalg.norm(peaks, axis=-1), axis=1, kind="stable")
    return np.take_along_axis(peaks, order[:, : stepping.PEAKS, None], 1).astype(np.float32)


def _lengths(voxel: float, diagonal: float, options: dict[str, Any]) -> dict[str, float]:
    """The step and the limits of a fiber's length, in mm. Defaults give way to what is given."""
    step, shortest, longest = options["step"], options["min_length"], options["max_length"]
    step = step or float(f"{voxel / 2:.4g}")
    longest = longest or max(float(f"{1.5 * diagonal:.4g}"), shortest or 0, step)
    if shortest is None:
        shortest = min(float(f"{5 * voxel:.4g}"), longest / 2)
    if max(shortest, step) > longest:
        raise InputError(
            f"max_length is {longest:g} mm, with a min_length of {shortest:g} mm and a step of "
            f"{step:g} mm; give a max_length that is no less than either."
        )
    if longest / step > _MOST_STEPS:
        raise InputError(
            f"A fiber of {longest:g} mm would take {longest / step:,.0f} steps of {step:g} mm, and "
            f"at most {_MOST_STEPS:,} are allowed. Give a longer step or a lower max_length."
        )
    return {"step": step, "min_length": shortest, "max_length": longest}


def _seed_points(domain: Domain, strength: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    """RAS points (n, 3): those given and those in the given labels, or else in white matter."""
    labels, given = options["seeds"], options["seed_points"]
    points = np.empty((0, 3)) if given is None else np.clip(given, -1e9, 1e9)
    if labels is not None:
        grid, voxels = labels.grid, marked_voxels(labels, domain.grid, "seeds")
    elif given is None:
        grid, voxels = domain.grid, domain.indices[:, strength >= options["seed_fa"]]
    if (labels is None and given is not None) or not voxels.size:
        return points
    selective = labels is not None or options["include"] is not None
    most = _SELECTIVE_SEEDS if selective else _WHOLE_BRAIN_SEEDS
    count = options["seed_count"] or min(voxels.shape[1], most)
    require_memory(count * _SEED_BYTES, f"Placing {count:,} seeds", _SMALLER)
    return np.vstack([points, spread(grid, voxels, count)])


def _starts(
    source: TensorField | Peaks,
    interpolator: Interpolator,
    points: np.ndarray,
    options: dict[str, Any],
) -> np.ndarray:
    """The ends (7, n) at the seeds from which a fiber can start: one for each peak."""
    if isinstance(source, Peaks):
        flat = Volume(source.grid, source.vectors.reshape(*source.grid.shape, -1))
        peaks = _strongest(
            values_at(flat, points).reshape(len(points), -1 if len(points) else 1, 3)
        )
        lengths = np.linalg.norm(peaks, axis=-1)
        seeds, ranks = np.nonzero(lengths > 0)
        points, headings = points[seeds], peaks[seeds, ranks] / lengths[seeds, ranks, None]
        kernel = stepping.start_on_peaks
    else:
        headings = np.broadcast_to([0.3, 0.5, 0.8], points.shape)
        kernel = stepping.start_on_tensors
    ends = np.ascontiguousarray(np.vstack([interpolator.local(points), headings.T]), np.float32)
    out = rows(stepping.END_ROWS, len(points))
    run(kernel, out, ends, interpolator.table, interpolator.frame, brief=True)
    return out[:, out[6] >= options["min_fa"]]


def _require_room(tracer: Tracer, starts: np.ndarray, batch: int, with_tensors: bool) -> None:
    """Refuse fibers that would not fit, judged by a few of them."""
    count = starts.shape[1]
    kept_bytes = count * (_POINT_BYTES + with_tensors * _TENSOR_BYTES)
    growing_bytes = min(count, batch * thread_count()) * _GROWING_BYTES
    if fits((kept_bytes + growing_bytes) * tracer.most_steps):
        return
    pilot = starts[:, :: -(-count // _PILOT_SEEDS)]
    kept = len(tracer.trace(pilot)["points"]) / pilot.shape[1]
    grown = tracer.mean_steps(pilot)
    require_memory(
        kept * kept_bytes + grown * growing_bytes, f"Tracking from {count:,} seeds", _SMALLER
    )


def _seeds_are_strays(strength: np.ndarray, options: dict[str, Any]) -> bool:
    """Whether seed_fa alone chose the seeds, and next to no voxel reaches it."""
    by_default = all(options[name] is None for name in ("seeds", "seed_points", "seed_count"))
    return by_default and _usual_top(strength) < options["seed_fa"]


def _why_none(seeds: int, regions: Regions, min_length: float) -> str:
    if not seeds:
        return "no seed lies in the mask with enough anisotropy."
    reason = f"none from {seeds:,} seeds is {min_length:g} mm long"
    if regions.required > 1:
        return f"{reason}, touches all {regions.required} regions of include and avoids exclude."
    return reason + " and passes include and exclude" * bool(regions) + "."


def _usual_top(strength: np.ndarray) -> float:
    return float(np.quantile(strength, 0.99))


def _limits_advice(strength: np.ndarray, on_peaks: bool, options: dict[str, Any]) -> str:
    """The anisotropy that the field has, and the limits that would suit it."""
    top = _usual_top(strength)
    found = (
        f"{'The strength of the peaks' if on_peaks else 'FA'} has a median of "
        f"{max(np.median(strength), 0):.2f}, and 1% of the mask is above {max(top, 0):.2f}."
    )
    seed_fa, min_fa = (round(share * top, 2) for share in _SUGGESTED_SHARES)
    if min_fa <= 0:
        return f"{found} That is no anisotropy to follow; check the input."
    if seed_fa < options["seed_fa"] or min_fa < options["min_fa"]:
        return (
            f"{found} For such tissue, lower seed_fa and min_fa: give --seed-fa "
            f"{min(seed_fa, options['seed_fa']):g} --min-fa {min(min_fa, options['min_fa']):g}."
        )
    return f"{found} Check the seeds and regions, or lower min_length or min_fa."
