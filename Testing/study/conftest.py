import pytest

from DTRegularizationLib import _batch
from DTRegularizationLib._batch.work import do_job


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder, and run a cohort's scans in this process, with small pictures."""
    monkeypatch.setattr("DTRegularizationLib._report.pictures._PIXELS", 48)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_batch, "on_this_machine", lambda jobs, *_: (do_job(j, None) for j in jobs))
