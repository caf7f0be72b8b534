"""What is asked of the main job."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from .._errors import InputError, warnings_to
from .._methods import find_method, find_run_method
from .._progress import Progress, ProgressCallback
from .._tasks.common import require_kind
from .._tasks.correction import series_of
from .._tasks.tensors import cones_asked
from .._volumes import DWI, Grid, TensorField, Volume
from .plan import carry_out, plan
from .stages import Settings, stages_for

Source: TypeAlias = DWI | Sequence[DWI | Volume] | TensorField
_OWN_OPTIONS = ("mask", "correct", "anatomy", "uncertainty")


class Job:
    """The main job on a scan, the runs of a session, or tensors. It can be carried out once.

    `options` are the keywords of `run` that say how to compute, and `more` are further fields of
    `Settings`. A wrong option is refused here, before any work. A caller that keeps no reference
    to the source lets it be freed once it is corrected.
    """

    def __init__(self, source: Source, options: Mapping[str, Any], **more: Any) -> None:
        given: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
        if len(given) == 1:
            require_kind("run", given[0], DWI, TensorField)
        reverse = options.get("reverse")
        is_tensors = bool(given) and isinstance(given[0], TensorField)
        self.settings = settings_of(options, not is_tensors, **more)
        self._values: dict[str, Any] = {}
        if self.settings.is_scan or len(given) > 1 or reverse is not None:
            self._values = {"series": series_of(given, reverse)}
            _narrow_by_anatomy(self.settings, self._values["series"].grid)
        if not self.settings.is_scan:
            self._values = dict.fromkeys(("as_scanned", "gradients", "correction", "baseline"))
            self._values |= {"plain": given[0], "check": ""}

    def make(self, *wanted: str, progress: ProgressCallback | None = None) -> dict[str, Any]:
        """`compute`, with the warnings gathered in the settings."""
        with warnings_to(self.settings.warnings.append):
            return self.compute(*wanted, progress=progress)

    def compute(self, *wanted: str, progress: ProgressCallback | None = None) -> dict[str, Any]:
        """The wanted values of `stages_for`, by name. Nothing else is computed, but the checks."""
        stages = plan(stages_for(self.settings), wanted)
        carry_out(stages, self.settings, self._values, wanted, Progress(progress))
        return {name: self._values.pop(name) for name in wanted}


def _narrow_by_anatomy(job: Settings, scan: Grid) -> None:
    """A mask on the anatomy's own grid lies on the results, and cannot guide the correction."""
    mask, anatomy = job.mask, job.anatomy
    if not (isinstance(mask, Volume) and isinstance(anatomy, Volume) and job.region is None):
        return
    if mask.grid.matches(anatomy.grid) and not mask.grid.matches(scan):
        job.mask, job.region = None, mask


def settings_of(options: Mapping[str, Any], is_scan: bool, **more: Any) -> Settings:
    """`run`'s keywords, checked and sorted by the stage that takes them."""
    rest = dict(options)
    method = find_run_method(rest.pop("method", "auto"), is_scan)
    own = {name: rest.pop(name) for name in _OWN_OPTIONS if name in rest}
    rest.pop("reverse", None)
    if own.get("anatomy") is not None and not (is_scan and own.get("correct", True)):
        raise InputError(
            "--anatomy is part of the correction of a scan. "
            + ("Leave the correction on." if is_scan else "Give the scan in place of its tensors.")
        )
    tracking = find_method("track")
    for_tracking = {name: rest.pop(name) for name in list(rest) if tracking.takes(name)}
    tracking.resolve(for_tracking)
    cones_asked(method, method.resolve(rest), own.get("uncertainty", False))
    return Settings(is_scan, method, rest, for_tracking, **own, **more)
