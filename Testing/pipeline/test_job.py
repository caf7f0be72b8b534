"""The main job computes what is asked, always checks it, and holds nothing longer than it must."""

import gc
import weakref

import numpy as np
import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib._phantoms import head_phantom
from DTRegularizationLib._pipeline.job import Job

RING = dtr.phantom("ring", shape=(16, 16, 8))


@pytest.mark.parametrize(
    ("wanted", "stages"),
    [
        ("corrected", "mask check correct"),
        ("tensors", "mask check correct plain_fit fit"),
        ("table", "mask check correct plain_fit fit measure"),
        ("report", "mask check correct plain_fit fit maps track report"),
    ],
)
def test_only_the_stages_that_a_result_needs_are_run(wanted, stages):
    job = Job(dtr.simulate(RING), {"method": "ols", "seed_count": 20})
    assert list(job.make(wanted)) == [wanted]
    assert set(job.settings.timings) == set(stages.split())


def test_a_flipped_table_is_warned_of_whatever_is_asked():
    scan = dtr.simulate(dtr.phantom("ring"))
    table = dtr.GradientTable(scan.gradients.bvals, scan.gradients.directions * [-1, 1, 1])
    job = Job(dtr.DWI(scan.grid, scan.signal, table), {"method": "ols"})
    job.make("maps")
    assert "flipped" in " ".join(job.settings.warnings)


def test_the_scan_as_it_came_is_freed_before_the_method_runs():
    scan = dtr.simulate(head_phantom(6), snr=30)
    scan.signal[..., 8:] = np.roll(scan.signal[..., 8:], 1, axis=0)
    job, signal, held = Job(scan, {}), weakref.ref(scan.signal), {}
    del scan

    def look(fraction, stage):
        if stage not in held:
            gc.collect()
            held[stage] = signal() is not None

    job.make("result", progress=look)
    assert held["Correcting motion"]
    assert not held["Measuring the noise"]
