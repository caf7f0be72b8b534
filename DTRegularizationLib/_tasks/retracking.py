"""Track one field again and again, as a seed that is being moved calls for."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._fibers.tracking import prepare, trace
from .._methods import find_method
from .._progress import SILENT
from .._volumes import Fibers, Peaks, TensorField
from .common import Mask, make_record
from .fibers import tracking_domain, tracking_options


class Retracker:
    """`track`, with the work that depends only on the field and the mask done once."""

    def __init__(self, source: TensorField | Peaks, mask: Mask = None) -> None:
        domain = tracking_domain(source, mask)
        self._field = (source, domain, *prepare(source, domain))

    def track(self, *, draft: bool = False, **options: Any) -> Fibers:
        """The fibers that `track` gives with these options.

        A `draft` takes steps of a whole voxel. With few seeds the time goes by the number of
        steps, so it takes half as long as the default.
        """
        grid, method = self._field[0].grid, find_method("track")
        options, placed, fit = tracking_options(self._field[0], options, None, SILENT)
        if draft:
            step = max(options["step"] or 0, float(grid.spacing.min()))
            placed["step"] = min(step, options["max_length"] or step)
        fibers, chosen, figures = trace(*self._field, SILENT, **placed)
        return replace(fibers, record=make_record(method, options | chosen, figures | fit))
