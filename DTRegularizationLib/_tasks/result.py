"""What the main job hands to its report and its caller."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._atlas.alignment import Alignment
from .._volumes import Fibers, GradientTable, Record, TensorField, Volume


@dataclass(frozen=True, eq=False)
class RunResult:
    """What `run` made.

    Attributes
    ----------
    tensors
        The result, with its mask.
    before
        The plain weighted fit of the scan as it came, or the tensors that were given. Several
        runs have such a fit only once they are joined.
    maps
        "fa", "md" and "color" of the result, and "uncertainty" if it was asked for.
    gradients
        The gradient table that was fitted; None if tensors were given.
    steps
        The records of the steps from the corrected scan to the result, in order.
    timings
        Seconds for each stage.
    correction
        The record of `correct`, or None if the scan did not go through it.
    baseline
        The mean of the corrected scan's least weighted volumes; None if tensors were given.
    """

    tensors: TensorField
    before: TensorField
    maps: dict[str, Volume]
    fibers: Fibers
    gradients: GradientTable | None
    steps: list[Record]
    warnings: list[str]
    timings: dict[str, float]
    correction: Record | None = field(default=None, kw_only=True)
    baseline: Volume | None = field(default=None, kw_only=True)
    # For the report: the plain fit of the corrected scan, what its check said, and the anatomy.
    _plain: TensorField | None = field(default=None, kw_only=True, repr=False)
    _check: str = field(default="", kw_only=True, repr=False)
    _anatomy: Volume | None = field(default=None, kw_only=True, repr=False)
    # So that a cohort measures without registering its template again.
    _alignment: Alignment | None = field(default=None, kw_only=True, repr=False)
