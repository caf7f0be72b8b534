import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib._numerics import blas, threads
from DTRegularizationLib._numerics.primitives import as_index, exp, take
from DTRegularizationLib._numerics.runner import rows, run
from DTRegularizationLib._progress import Progress
from DTRegularizationLib._volumes.domain import Domain


def _step_and_decay(i, field, neighbours, rate):
    return take(field, as_index(neighbours[0, i])) - field[i], exp(rate * field[i])


def holed_domain(shape=(50, 45, 40)):
    return Domain(dtr.Grid(shape, np.eye(4)), np.random.default_rng(0).random(shape) < 0.8)


def test_a_kernel_matches_whole_array_arithmetic_and_sends_no_flux_out_of_the_mask(runner):
    domain = holed_domain()
    image = np.random.default_rng(1).uniform(-40, 40, domain.grid.shape).astype(np.float32)
    out = run(_step_and_decay, rows(2, domain.count), domain.gather(image), domain.neighbours, 2.0)
    step = np.zeros_like(image)
    step[:-1] = np.diff(image, axis=0) * (domain.mask[1:] & domain.mask[:-1])
    assert np.array_equal(domain.scatter(out[0]), step)
    np.testing.assert_allclose(out[1], np.exp(2.0 * domain.gather(image).astype(float)), rtol=5e-7)


@pytest.mark.parametrize("order", "CF")
def test_scatter_undoes_gather_in_either_memory_order(order):
    domain = holed_domain((5, 6, 7))
    image = np.asarray(np.random.default_rng(2).random((5, 6, 7, 4)), np.float32, order=order)
    assert np.array_equal(domain.scatter(domain.gather(image)), image * domain.mask[..., None])
    assert np.array_equal(domain.scatter(domain.gather(image), image), image)


def test_far_neighbours_do_not_wrap_around_the_grid():
    domain = holed_domain((5, 6, 7))
    offsets = [(2, -1, 0), (-4, 0, 3), (0, 9, 0)]
    numbers = {tuple(index): number for number, index in enumerate(domain.indices.T)}
    expected = [[numbers.get(tuple(np.add(i, o)), n) for i, n in numbers.items()] for o in offsets]
    assert domain.neighbour_table(offsets).tolist() == expected


@pytest.fixture
def restore_threads():
    yield
    dtr.set_threads(None)


@pytest.mark.parametrize("as_in_slicer", [False, True])
def test_the_thread_limit_holds_for_the_pool_and_for_blas(
    restore_threads, monkeypatch, request, as_in_slicer
):
    controller = pytest.importorskip("threadpoolctl").ThreadpoolController()
    pools = [
        pool for pool in controller.lib_controllers if "numpy" in Path(pool.filepath).parent.name
    ]
    if not pools:
        pytest.skip("needs NumPy's own OpenBLAS")
    if as_in_slicer:
        monkeypatch.setitem(sys.modules, "threadpoolctl", None)
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    blas._limiter.cache_clear()
    request.addfinalizer(blas._limiter.cache_clear)

    def observe(_):
        return threading.get_ident(), pools[0].num_threads

    with controller.limit(limits=2, user_api="blas"):
        for count in (1, 2):
            dtr.set_threads(count)
            used, inside = zip(*threads.parallel_map(observe, range(12)), strict=True)
            assert len(set(used)) <= count
            assert set(inside) == {1}
            assert pools[0].num_threads == 2


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_the_default_thread_count_follows_the_affinity():
    script = (
        "import os; os.sched_setaffinity(0, {min(os.sched_getaffinity(0))});"
        "from DTRegularizationLib._numerics.threads import thread_count; print(thread_count())"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"1"


def test_cancelling_drops_the_work_that_has_not_begun(restore_threads):
    dtr.set_threads(2)
    started, cancelled = [], threading.Event()

    def work(item):
        started.append(item)
        if item:
            cancelled.wait(10)
            threading.Event().wait(0.01)

    def cancel(fraction, stage):
        cancelled.set()
        raise dtr.Cancelled

    with pytest.raises(dtr.Cancelled):
        threads.parallel_map(work, range(500), Progress(cancel))
    assert len(started) < 500
