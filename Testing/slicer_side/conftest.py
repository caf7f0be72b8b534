import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import slicer_side.places  # noqa: F401


@pytest.fixture(autouse=True)
def numpy_runner(monkeypatch):
    """Stock Slicer has no numba, and each child process would load it anew."""
    monkeypatch.setenv("DTREG_RUNNER", "numpy")


@pytest.fixture
def stock_python(monkeypatch):
    """A Python with what Slicer 5.10 bundles, and without the library."""
    monkeypatch.delenv("PYTHONPATH", raising=False)
    return os.environ.get("DTREG_STOCK_PYTHON") or pytest.skip(
        "needs DTREG_STOCK_PYTHON: a Python with only numpy, scipy, vtk and SimpleITK"
    )


@pytest.fixture
def world(tmp_path):
    from slicer_side.scenes import World

    made = World(tmp_path / "cache")
    yield made
    made.close()


@pytest.fixture
def logic(world):
    """The logic, with no slicer.app."""
    import slicer_side.stand_in  # noqa: F401

    # isort: split
    from DTRegularization import DTRegularizationLogic

    return DTRegularizationLogic()


@pytest.fixture
def user(world, logic, tmp_path, monkeypatch):
    """Someone at the open panel."""
    import slicer
    from slicer_side.clicking import User
    from slicer_side.stand_in.application import Application
    from slicer_side.stand_in.pythonqt import desktop, slot_errors

    temporary = tmp_path / "temporary"
    temporary.mkdir()
    views = {name: world.add_view(name) for name in ("Red", "Yellow")}
    monkeypatch.setattr(
        slicer, "app", Application(temporary, world.application, views), raising=False
    )
    monkeypatch.setattr(slicer, "modules", SimpleNamespace(), raising=False)
    # VTK hands what an observer raises to this hook.
    monkeypatch.setattr(sys, "excepthook", lambda _, error, __: slot_errors.append(error))
    slot_errors.clear()
    desktop.settings.clear()
    at_panel = User()
    yield at_panel
    at_panel.leave()
    assert not slot_errors
    assert not list(temporary.iterdir())


@pytest.fixture
def dwi(user):
    """A small scan, chosen as the panel's input."""
    from slicer_side import scenes

    node = scenes.dwi_node(scenes.noisy_scan())
    user.widget.panel.refresh()
    user.click("use_every_voxel")
    return node


@pytest.fixture
def in_process(monkeypatch):
    """Jobs without their child process, which takes a second to start."""
    from DTRegularizationSlicer.child import main, process

    class Finished:
        returncode = 0

        def __init__(self, words, **_):
            main.main(Path(words[2]))

        def poll(self):
            return 0

    monkeypatch.setattr(process, "subprocess", SimpleNamespace(Popen=Finished, DEVNULL=None))


@pytest.fixture
def blank_report(monkeypatch):
    """The report's pictures take longer than all else on a small scan."""
    monkeypatch.setattr("DTRegularizationLib._pipeline.stages.render", lambda *_, **__: "A report.")
