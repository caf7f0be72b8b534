"""What is asked of the main job."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from .._correction.series import Series
from .._errors import warnings_to
from .._methods import find_method, find_run_method
from .._progress import Progress, ProgressCallback
from .._tasks.common import require_kind
from .._tasks.tensors import cones_asked
from .._volumes import DWI, TensorField
from .plan import carry_out, plan
from .stages import Settings, stages_for

Source: TypeAlias = DWI | Sequence[DWI] | TensorField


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
        else:
            for run in given or [None]:
                require_kind("run with several inputs", run, DWI)
        self.settings = settings_of(options, isinstance(given[0], DWI), **more)
        self._values: dict[str, Any] = {"series": Series(given)} if self.settings.is_scan else {}
        if not self.settings.is_scan:
            self._values = dict.fromkeys(("as_scanned", "gradients", "correction"))
            self._values |= {"plain": given[0], "check": ""}

    def make(self, *wanted: str, progress: ProgressCallback | None = None) -> dict[str, Any]:
        """The wanted values of `stages_for`, by name. Nothing else is computed, but the checks."""
        stages = plan(stages_for(self.settings), wanted)
        with warnings_to(self.settings.warnings.append):
            carry_out(stages, self.settings, self._values, wanted, Progress(progress))
        return {name: self._values.pop(name) for name in wanted}


def settings_of(options: Mapping[str, Any], is_scan: bool, **more: Any) -> Settings:
    """`run`'s keywords, checked and sorted by the stage that takes them."""
    rest = dict(options)
    method = find_run_method(rest.pop("method", "auto"), is_scan)
    own = {name: rest.pop(name) for name in ("mask", "correct", "uncertainty") if name in rest}
    tracking = find_method("track")
    for_tracking = {name: rest.pop(name) for name in list(rest) if tracking.takes(name)}
    tracking.resolve(for_tracking)
    cones_asked(method, method.resolve(rest), own.get("uncertainty", False))
    return Settings(is_scan, method, rest, for_tracking, **own, **more)
