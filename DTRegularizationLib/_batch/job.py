"""One scan of a cohort."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from .._errors import InputError, warnings_to
from .._inputs import Inputs
from .._numerics.threads import set_threads
from .._pipeline.files import run_into
from .._pipeline.provenance import as_json, describe_file, read_run_json
from .._progress import SILENT
from .._version import VERSION

_SUFFIXES = {
    "tensors": "model-tensor_param-tensor_dwimap.nrrd",
    "fa": "model-tensor_param-fa_dwimap.nrrd",
    "md": "model-tensor_param-md_dwimap.nrrd",
    "color": "model-tensor_param-color_dwimap.nrrd",
    "mask": "desc-brain_mask.nrrd",
    "fibers": "model-tensor_tractogram.vtp",
    "report": "report.html",
    "run": "run.json",
}


@dataclass(frozen=True)
class Job:
    """A scan, its BIDS entities (such as sub-01_ses-a), the cohort's folder, and its options."""

    source: Path
    name: str
    root: Path
    options: dict[str, Any]

    @property
    def folder(self) -> Path:
        """Where its results go."""
        levels = [part for part in self.name.split("_") if part.startswith(("sub-", "ses-"))]
        return self.root.joinpath(*levels, "dwi")

    @property
    def names(self) -> dict[str, str]:
        """The names of its results."""
        return {key: f"{self.name}_{suffix}" for key, suffix in _SUFFIXES.items()}

    def earlier_run(self) -> dict[str, Any] | None:
        """The run.json that stands under its name."""
        return read_run_json(self.folder / self.names["run"])

    def is_current(self) -> bool:
        """Whether all its results exist, from the same content, options and version."""
        earlier = self.earlier_run()
        if earlier is None or earlier["version"] != VERSION:
            return False
        if not all((self.folder / name).is_file() for name in self.names.values()):
            return False
        now = [describe_file(path) for path in Inputs(self.source, self.options).files()]
        return earlier["requested"] == as_json(self.options) and earlier["inputs"] == now


@dataclass(frozen=True)
class JobOutcome:
    """How a job ended.

    "earlier" was not asked for this time, "refused" is bad input, and "failed" is any other fault.
    """

    job: Job
    status: Literal["done", "unchanged", "earlier", "refused", "failed"]
    error: str = ""


def do_job(job: Job, threads: int | None) -> JobOutcome:
    """Run a job unless it is current. Its faults come back in the outcome."""
    set_threads(threads)
    try:
        with warnings_to(lambda _: None):  # They stand in the job's run.json.
            if job.is_current():
                return JobOutcome(job, "unchanged")
            run_into(Inputs(job.source, job.options), job.folder, job.names, SILENT)
    except InputError as error:
        return JobOutcome(job, "refused", str(error))
    except Exception as error:
        return JobOutcome(job, "failed", f"{type(error).__name__}: {error}")
    return JobOutcome(job, "done")
