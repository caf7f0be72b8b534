"""Track one field again and again, as a seed that is being moved calls for."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._fibers.tracking import prepare, trace
from .._methods import find_method
from .._progress import Progress
from .._volumes import Fibers, Peaks, TensorField
from .common import Mask, checked_options, make_record
from .fibers import tracking_domain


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
        options = checked_options(method, options, grid)
        if draft:
            step = max(options["step"] or 0, float(grid.spacing.min()))
            options["step"] = min(step, options["max_length"] or step)
        fibers, chosen, figures = trace(*self._field, Progress(None), **options)
        return replace(fibers, record=make_record(method, options | chosen, figures))
