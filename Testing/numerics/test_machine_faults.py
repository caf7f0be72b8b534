import errno
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from DTRegularizationLib._errors import warnings_to
from DTRegularizationLib._numerics import blas, runner


def _doubled(i, values):
    return (values[i] + values[i],)


@pytest.fixture
def fresh_run(tmp_path, monkeypatch):
    """Runs a kernel as a new process would, with its cache in `tmp_path`; gives the warnings."""
    numba = pytest.importorskip("numba")
    from DTRegularizationLib._numerics import compiler

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("DTREG_RUNNER", raising=False)
    monkeypatch.setattr(runner, "_failures", {})
    build = compiler.compiled_loop.__wrapped__

    def run():
        monkeypatch.setattr(compiler, "_uncached", set())
        monkeypatch.setattr(compiler, "compiled_loop", compiler.cache(build))
        heard, values = [], np.arange(9000, dtype=np.float32)
        with warnings_to(heard.append):
            for _ in range(2):
                assert (runner.run(_doubled, runner.rows(1, 9000), values)[0] == 2 * values).all()
        return heard

    return run


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_truncated_cache_is_passed_over_and_then_mended(fresh_run, tmp_path, pattern):
    from DTRegularizationLib._numerics import compiler

    fresh_run()
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:40])
    assert not fresh_run()
    assert compiler._uncached == {_doubled}
    assert not fresh_run()
    assert not compiler._uncached
    assert runner.runner_name() == "numba"


def test_a_cache_that_cannot_be_written_is_done_without(fresh_run, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", full)
    assert not fresh_run()
    assert runner.runner_name() == "numba"


def test_numpy_takes_over_if_numba_cannot_compile_and_says_so_once(fresh_run, monkeypatch):
    monkeypatch.delattr("numba.core.cgutils.alloca_once")
    (warning,) = fresh_run()
    assert "using NumPy" in warning
    assert runner.runner_name() == "numpy"


def test_two_threads_that_overlap_leave_blas_as_it_was(monkeypatch):
    setting = [8]

    @contextmanager
    def limit():
        before, setting[0] = setting[0], 1
        yield
        setting[0] = before

    monkeypatch.setattr(blas, "_limiter", lambda: limit)
    second_is_in, first_is_out, seen = threading.Event(), threading.Event(), []

    def second():
        with blas.single_threaded_blas():
            second_is_in.set()
            first_is_out.wait(10)
            seen.append(setting[0])

    thread = threading.Thread(target=second)
    with blas.single_threaded_blas():
        thread.start()
        second_is_in.wait(10)
    first_is_out.set()
    thread.join()
    assert (seen, setting) == ([1], [8])


@pytest.mark.skipif(sys.platform != "linux", reason="sets the cache folder as Linux has it")
@pytest.mark.parametrize("writable", [True, False])
def test_no_cache_is_left_in_the_package(fresh_run, tmp_path, monkeypatch, writable):
    def in_package():
        folder = Path(runner.__file__).parents[1]
        return {file: file.stat().st_mtime_ns for file in folder.rglob("*.nb?")}

    home, before = tmp_path / "home", in_package()
    if not writable:
        home.touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(home))
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    assert not fresh_run()
    assert in_package() == before
    assert len(list(tmp_path.glob("home/DTRegularization/*/*.nb?"))) == 2 * writable
