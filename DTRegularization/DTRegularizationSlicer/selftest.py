"""The self-test: the panel's route, through a child process, on the sample."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import slicer

from DTRegularizationLib._host import head_phantom, mean_direction_error

from .jobs.background import Job
from .scene.inputs import itemOf
from .scene.kinds import Node


def checkSample(test: Any) -> None:
    """Apply must at least halve the error of the sample's directions, and change no input."""
    slicer.mrmlScene.Clear(0)
    test.delayDisplay("Simulating a noisy scan")
    sample = _finished(Job("sample", None, {}))
    scan = sample["loaded"]
    signal = slicer.util.arrayFromVolume(scan).copy()
    test.delayDisplay("Cleaning it")
    made = _finished(Job("run", scan, {"reverse": sample.get("reverse")}))
    truth = head_phantom()
    fields: list[Any] = [itemOf(made[role]) for role in ("plain", "tensors")]
    before, after = (mean_direction_error(field, truth) for field in fields)
    test.assertLess(after, before / 2)
    test.assertGreater(made["fibers"].GetPolyData().GetNumberOfLines(), 100)
    test.assertTrue(np.array_equal(slicer.util.arrayFromVolume(scan), signal))
    test.delayDisplay(f"Passed: the directions' error fell from {before:.1f}° to {after:.1f}°")


def _finished(job: Job) -> dict[str, Node]:
    while job.poll():
        slicer.app.processEvents()
        time.sleep(0.02)
    if job.error is not None:
        raise job.error
    return job.nodes
