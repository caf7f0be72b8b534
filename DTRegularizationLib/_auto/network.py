"""A small trained network that corrects the filtered field, and says how sure its directions are.

It is a stack of gated residual blocks, each with one 3×3×3 convolution. Voxels outside the mask
read as zero. Testing/training/train.py makes the weights.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from .._noise.lattice import DEVIATOR, Lattice
from .._noise.measurement import Measurement
from .._numerics.neighbours import Neighbours
from .._numerics.threads import chunks, parallel_map
from .._progress import Progress
from .features import COUNT, Features, gap_inputs, size_of

WEIGHTS = Path(__file__).with_name("weights.npz")
FORMAT_VERSION = 2
DILATIONS = 1, 1, 2, 1, 1
"""The step, in voxels, of each block's convolution."""
LARGEST_CORRECTION = 4.0
"""In units of the noise."""
LARGEST_STRETCH = 1.5
"""Of a deviator along itself, likewise. It changes FA and leaves the directions."""
OUTPUTS = 8
"""A correction for each channel, and the stretch."""
_OFFSETS = np.array(list(itertools.product([-1, 0, 1], repeat=3)))
_SLAB_VOXELS, _CHUNK = 150_000, 512


@cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS, allow_pickle=False) as stored:
        names = [name for name in stored if name.endswith((".weight", ".bias"))]
        weights = {name: np.ascontiguousarray(stored[name].T, np.float32) for name in names}
    # Version 1 had only the first inputs and outputs.
    for name, axis, size in (
        ("first.weight", 0, COUNT),
        ("out.weight", 1, OUTPUTS),
        ("out.bias", 0, OUTPUTS),
    ):
        widths = [(0, (size - n) * (a == axis)) for a, n in enumerate(weights[name].shape)]
        weights[name] = np.pad(weights[name], widths)
    return weights


def refine(
    measurement: Measurement, filtered: np.ndarray, cones: bool, progress: Progress
) -> tuple[np.ndarray, np.ndarray | None]:
    """The corrected field (n, channels), and if asked the 95% cones' half-angles (n,) in °."""
    lattice, features = measurement.lattice, Features(measurement, filtered)
    result, angles = filtered.copy(), np.empty(lattice.count, np.float32) if cones else None
    for own, read in _slabs(lattice):
        report = progress.part(own.start / lattice.count, own.stop / lattice.count)
        inner = slice(own.start - read.start, own.stop - read.start)
        state, unit = (each[inner] for each in _hidden_state(features, read, report))
        _finish(state, unit, result[own], None if angles is None else angles[own])
    return result, angles


def _finish(
    state: np.ndarray, unit: np.ndarray, field: np.ndarray, angles: np.ndarray | None
) -> None:
    """Add the corrections to some voxels' field, and set their cones."""
    weights = _weights()

    def finish(part: slice) -> None:
        steps = _layer(weights, "out", state[part]).clip(-LARGEST_CORRECTION, LARGEST_CORRECTION)
        field[part] += (steps[:, :-1] * unit[part])[:, : field.shape[1]]
        stretch = steps[:, -1:].clip(-LARGEST_STRETCH, LARGEST_STRETCH) * unit[part, :1]
        field[part, DEVIATOR] *= np.exp(stretch / size_of(field[part], unit[part]))
        if angles is not None:
            inputs = np.hstack([state[part], gap_inputs(field[part], unit[part, 0])])
            logits = _layer(weights, "cone", np.tanh(_layer(weights, "cone_in", inputs)))
            angles[part] = 45 * (1 + np.tanh(logits[:, 0] / 2))

    parallel_map(finish, chunks(len(state), 16 * _CHUNK))


def _slabs(lattice: Lattice) -> Iterator[tuple[slice, slice]]:
    """Each slab's voxels, and those within the network's reach of them."""
    planes = lattice.places[0]
    for own in chunks(lattice.count, _SLAB_VOXELS):
        reach = planes[own.start] - sum(DILATIONS), planes[own.stop - 1] + sum(DILATIONS) + 1
        yield own, slice(*np.searchsorted(planes, reach).tolist())


def _layer(weights: dict[str, np.ndarray], name: str, values: np.ndarray) -> np.ndarray:
    result = values @ weights[f"{name}.weight"]
    result += weights[f"{name}.bias"]
    return result


def _hidden_state(
    features: Features, voxels: slice, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """The last block's output (m, width) for some voxels, and the unit of their corrections."""
    weights, count = _weights(), voxels.stop - voxels.start
    places = features.measurement.lattice.places[:, voxels]
    neighbours = Neighbours(places, max(DILATIONS), absent=count)
    width = len(weights["first.bias"])
    state, unit = np.empty((count, width), np.float32), np.empty((count, 7), np.float32)
    # What each voxel tells its neighbours, for this block and the next. The last row is no voxel.
    messages = np.zeros((2, count + 1, len(weights["send0.bias"])), np.float32)

    def start(part: slice) -> None:
        inputs, unit[part] = features(slice(voxels.start + part.start, voxels.start + part.stop))
        state[part] = _layer(weights, "first", inputs)
        messages[0, part] = _layer(weights, "send0", state[part])

    parallel_map(start, chunks(count, 8 * _CHUNK))
    for block in range(len(DILATIONS)):

        def advance(part: slice, block: int = block) -> None:
            patches = messages[block % 2].take(
                neighbours.at(DILATIONS[block] * _OFFSETS, part), axis=0
            )
            heard = _layer(weights, f"hear{block}", patches.reshape(len(patches), -1))
            own = state[part]
            both = np.hstack([own, heard])
            gate = _layer(weights, f"gate{block}", both)
            np.tanh(gate, out=gate)
            gate *= _layer(weights, f"value{block}", both)
            own += _layer(weights, f"add{block}", gate)
            if block + 1 < len(DILATIONS):
                messages[1 - block % 2, part] = _layer(weights, f"send{block + 1}", own)

        report = progress.part(block / len(DILATIONS), (block + 1) / len(DILATIONS))
        parallel_map(advance, chunks(count, _CHUNK), report)
    return state, unit
