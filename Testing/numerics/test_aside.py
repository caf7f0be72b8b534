"""A step beside the caller behaves as if it had come after it."""

import threading

import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib._errors import warn, warnings_to
from DTRegularizationLib._numerics.aside import aside


@pytest.fixture(params=[1, 2])
def threads(request):
    dtr.set_threads(request.param)
    yield request.param
    dtr.set_threads(None)


def test_its_warnings_come_last_and_its_result_is_kept(threads):
    heard, has_warned = [], threading.Event()

    def step():
        warn("aside")
        has_warned.set()
        return 7

    with warnings_to(heard.append), aside(step) as future:
        assert has_warned.wait(60)
        warn("caller")
    assert (heard, future.result()) == (["caller", "aside"], 7)


def test_it_runs_during_the_block_only_if_there_are_threads_to_spare(threads):
    began = threading.Event()
    with aside(lambda: began.wait(60 * (threads - 1))) as future:
        began.set()
    assert future.result() == (threads > 1)


def test_its_error_is_raised_unless_the_caller_has_one(threads):
    with pytest.raises(ZeroDivisionError), aside(lambda: 1 / 0):
        pass
    with pytest.raises(dtr.Cancelled), aside(lambda: 1 / 0) as future:
        raise dtr.Cancelled
    assert future.done()
