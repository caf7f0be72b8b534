"""The delay from moving a seed point in Slicer to its new fibers being in their node.

It runs NumPy alone, as stock Slicer does, on slicer-core's nodes. Drawing is not included.
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

os.environ["DTREG_RUNNER"] = "numpy"
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
import slicer_side.places  # noqa: F401
from slicer_side import scenes
from timing import data_folder

import DTRegularizationLib as dt

# isort: split
from DTRegularizationSlicer.jobs.exchange import Exchange
from DTRegularizationSlicer.jobs.tracker import Tracker
from DTRegularizationSlicer.options import SEED_RADIUS

MOVES = 60


def main(folder):
    world = scenes.World(folder)
    scan = dt.load(data_folder() / "philips-32dir/dwi.nii.gz")
    made = Exchange("run", scenes.dwi_node(scan), {}).complete()
    white = np.argwhere(scenes.voxels(made["fa"]) > 0.5)
    places = scan.grid.to_world(np.random.default_rng(0).choice(white, MOVES))
    points = world.scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    points.AddControlPoint(places[0])
    options = {"seed_points": points, "seed_radius": SEED_RADIUS.default, "output": made["fibers"]}
    tracker = Tracker()
    ways = {
        "while dragging": lambda: tracker.update(made["tensors"], options, draft=True),
        "at rest": lambda: tracker.update(made["tensors"], options, draft=False),
        "logic.track": lambda: Exchange("track", made["tensors"], options).complete(),
    }
    start = time.perf_counter()
    ways["while dragging"]()
    print(f"{'first move':16} {1000 * (time.perf_counter() - start):4.0f} ms")
    times = {name: [] for name in ways}
    for place in places:
        points.SetNthControlPointPosition(0, *place)
        for name, way in ways.items():
            start = time.perf_counter(), time.process_time()
            way()
            times[name].append((time.perf_counter() - start[0], time.process_time() - start[1]))
    for name, found in times.items():
        for kind, values in zip(("wall", "CPU"), 1000 * np.array(found).T, strict=True):
            median, high, most = np.quantile(values, (0.5, 0.9, 1))
            print(f"{name:16} {kind:4} median {median:4.0f} ms, 90% {high:4.0f}, most {most:4.0f}")
    world.close()


if __name__ == "__main__":
    warnings.simplefilter("ignore", dt.DataWarning)
    with tempfile.TemporaryDirectory() as cache:
        main(cache)
