import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public scans."""
    folder = os.environ.get("DTREG_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public scans: set DTREG_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture(params=["numpy", "numba"])
def runner(request, monkeypatch):
    """Run a test under each kernel runner."""
    if request.param == "numba":
        pytest.importorskip("numba")
    monkeypatch.setenv("DTREG_RUNNER", request.param)
    return request.param
