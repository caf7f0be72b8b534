"""One scan of a cohort."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from .._errors import InputError
from .._io.bids import entities
from .._io.gradients.sidecars import read_sidecar
from .._io.names import beside, filled_name
from .._io.storage.atomic import staged
from .._pipeline.folder import OPTIONAL, listed_results, output_names, run_into
from .._pipeline.inputs import Inputs
from .._pipeline.outlines import Outlines
from .._pipeline.provenance import as_json, describe_file, read_run_json, sample_hashes, shared_runs
from .._progress import SILENT
from .._tasks.result import RunResult
from .._version import VERSION
from .naming import without


@dataclass(frozen=True)
class Job:
    """A scan's runs, its BIDS entities (such as sub-01_ses-a), the cohort's folder, and options.

    Attributes
    ----------
    former_name
        The name under which an earlier release put this scan's results.
    mask_desc
        The desc entity of its mask.
    group
        The name of the folder that it was found in, where that tells a group.
    outlines
        What is to be measured, if a table was asked for.
    is_earlier
        Its scan is not among the call's inputs, and its results are only measured.
    """

    sources: tuple[Path, ...]
    name: str
    root: Path
    options: dict[str, Any]
    former_name: str | None = None
    mask_desc: str = "brain"
    group: str = ""
    outlines: Outlines | None = None
    is_earlier: bool = False

    @property
    def source(self) -> Path:
        """Its first run."""
        return self.sources[0]

    @property
    def folder(self) -> Path:
        """Where its results go."""
        levels = [part for part in self.name.split("_") if part.startswith(("sub-", "ses-"))]
        return self.root.joinpath(*levels, "dwi")

    @property
    def names(self) -> dict[str, str]:
        """The names of its results. The desc entity comes last, and once."""
        start = without(self.name, "desc")
        desc = self.name.removeprefix(start)
        names = {}
        for key, plain in output_names(self.options).items():
            extension = plain.partition(".")[2]
            if key in ("report", "run"):
                names[key] = f"{self.name}_{plain}"
            elif key == "mask":
                names[key] = f"{start}_desc-{self.mask_desc}_mask.{extension}"
            elif key == "transform":
                names[key] = f"{start}_from-dwi_to-anat_mode-image{desc}_xfm.{extension}"
            elif key == "baseline":
                names[key] = f"{self.name}_dwiref.{extension}"
            elif key == "fibers":
                names[key] = f"{start}_model-tensor{desc}_tractogram.{extension}"
            else:
                parameter = "tensor" if key == "tensors" else key
                names[key] = f"{start}_model-tensor_param-{parameter}{desc}_dwimap.{extension}"
        return names

    @property
    def record(self) -> Path:
        """Where its run.json goes."""
        return self.folder / f"{self.name}_run.json"

    @property
    def findings(self) -> Path:
        """Where its rows of the cohort's table are kept."""
        return self.folder / f"{self.name}_measurements.json"

    def bundle_name(self, label: str) -> str:
        """The name of a bundle's file."""
        return self.names["fibers"].replace("_model-tensor", f"_model-tensor_bundle-{label}")

    def all_files(self) -> list[Path]:
        """Its `earlier_files`, and what was made from those."""
        return [
            *self.earlier_files().values(),
            self.findings,
            *self.folder.glob(self.bundle_name("*")),
        ]

    def earlier_run(self) -> dict[str, Any] | None:
        """The run.json that stands under its name."""
        return read_run_json(self.record)

    def earlier_files(self) -> dict[str, Path]:
        """The results that this run.json lists."""
        return listed_results(self.record)

    def content(self) -> list[set[str]]:
        """The `sample_hashes` of each run; none if one cannot be read."""
        with suppress(InputError, OSError):
            return [sample_hashes(path) for path in self.sources]
        return []

    def is_current(self) -> bool:
        """Whether its results are whole, and from the same content, options and version."""
        earlier, made = self.earlier_run(), self.earlier_files()
        names = {
            key: name for key, name in self.names.items() if key in made or key not in OPTIONAL
        }
        if earlier is None or "protocol" not in earlier:  # Release 0.2.0 wrote no baseline.
            return False
        if (earlier["version"], earlier.get("outputs")) != (VERSION, names):
            return False
        results = {key: self.folder / name for key, name in names.items() if key != "run"}
        if not all(path.is_file() for path in results.values()):
            return False
        hashes = {key: describe_file(path)["sha256"] for key, path in results.items()}
        if hashes != earlier.get("output_sha256"):
            return False
        now = [describe_file(path) for path in Inputs(self.sources, self.options).files()]
        then = _content(earlier["requested"], earlier["inputs"])
        return _content(as_json(self.options), now) == then


def _content(options: dict[str, Any], files: list[dict[str, Any]]) -> object:
    """A job's options and files, with each file's hash in place of its path."""
    hashes = {file.get("path"): file.get("sha256") for file in files}

    def hashed(value: Any) -> Any:
        if isinstance(value, list):
            return [hashed(entry) for entry in value]
        return hashes.get(value, value) if isinstance(value, str) else value

    return {name: hashed(value) for name, value in options.items()}, list(hashes.values())


def filled(value: Any, name: str, scan: Path) -> Any:
    """An option's files as absolute paths, with a scan's {subject}, {session} and {folder}."""
    if isinstance(value, list):
        return [filled(entry, name, scan) for entry in value]
    if not isinstance(value, Path):
        return value
    return filled_name(value, words_for(name, scan)).absolute()


def words_for(name: str, scan: Path) -> dict[str, str]:
    """What stands for a scan's own in the names of files."""
    own, folder = entities(name), scan if scan.is_dir() else scan.parent
    return {"subject": own["sub"], "session": own.get("ses", ""), "folder": str(folder)}


@dataclass(frozen=True)
class JobOutcome:
    """How a job ended.

    "earlier" was not asked for this time, "refused" is bad input, and "failed" is any other fault.
    A scan with results has an error if something could not be measured in it. `findings` are
    those of `findings_of`, or None if they are still to be made.
    """

    job: Job
    status: Literal["done", "unchanged", "earlier", "refused", "failed"]
    error: str = ""
    findings: dict[str, Any] | None = None


def update(job: Job) -> RunResult | None:
    """Run a job, unless it is current."""
    result = None
    if not job.is_current():
        inputs = Inputs(job.sources, job.options)
        outdated = []
        for name in filter(None, (job.name, job.former_name)):
            outdated += _replaceable(replace(job, name=name))
        result = run_into(inputs, job.folder, job.names, SILENT, job.name)
        remove(outdated, job.root, [*inputs.files(), *job.earlier_files().values()])
    describe_mask(job)
    return result


def told(error: Exception) -> str:
    """A fault in words. Only one that nobody foresaw needs its class."""
    is_plain = isinstance(error, InputError | OSError)
    return str(error) if is_plain else f"{type(error).__name__}: {error}"


def _replaceable(job: Job) -> list[Path]:
    """The results under a job's name. It is refused unless they came from the same scan."""
    earlier = job.earlier_run()
    if earlier and not shared_runs(job.content(), earlier):
        doubt = f"came from {earlier['inputs'][0]['path']}, and {job.source} now holds other data"
    elif not earlier and job.record.exists() and (job.folder / job.names["report"]).exists():
        doubt = "have a damaged record, and may be another scan's"
    else:
        return job.all_files()
    raise InputError(
        f"The results of this name {doubt}. They were kept. For another scan, give another "
        f"folder. To replace them, delete {job.record} and call again."
    )


def remove(outdated: Iterable[Path], root: Path, kept: Sequence[Path] = ()) -> None:
    """Delete results that have been replaced under another name or in another format."""
    for file in outdated:
        if not file.is_file() or any(file.samefile(other) for other in kept):
            continue
        file.unlink()
        if file.name.endswith("_mask.nii.gz"):
            beside(file, ".json").unlink(missing_ok=True)
        with suppress(OSError):
            for folder in file.parents[: len(file.relative_to(root).parts) - 1]:
                folder.rmdir()


def describe_mask(job: Job) -> None:
    """Write the sidecar that BIDS asks of a mask. It knows none in NRRD."""
    mask = job.folder / job.names["mask"]
    sidecar = beside(mask, ".json")
    if mask.suffix == ".nrrd":
        return
    earlier = read_sidecar(sidecar) if sidecar.is_file() and sidecar.stat().st_size else {}
    keys = earlier or {
        "Description": "The voxels in which tensors were estimated.",
        "Type": "Brain",
        "SpatialReference": "orig",
        "Resolution": "That of the diffusion scan.",
    }
    # A scan in a named space has left the original one. Release 0.2.0 wrote "orig" there too.
    if "space" in entities(job.name) and keys.get("SpatialReference") == "orig":
        keys = keys | {"SpatialReference": job.source.as_uri()}
    if "transform" in job.earlier_files() and keys.get("SpatialReference") == "orig":
        keys = keys | {"SpatialReference": job.options["anatomy"].as_uri()}
    if keys != earlier:
        with staged(job.folder) as stage:
            (stage / sidecar.name).write_text(json.dumps(keys, indent=2) + "\n")
