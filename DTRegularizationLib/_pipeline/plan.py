"""Runs those of a list of stages that some wanted results depend on."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from .._progress import Progress


@dataclass(frozen=True)
class Stage:
    """``work(job, progress, *needs)`` returns what it `gives`: one value, or a tuple of several.

    Attributes
    ----------
    name
        What its seconds are recorded under.
    needs, gives
        Names of values, separated by spaces. A stage may give a value anew.
    cost
        Its usual share of the main job's time, in percent.
    checks
        A value that is never made without this stage.
    """

    name: str
    work: Callable[..., Any]
    needs: str
    gives: str
    cost: float
    checks: str = ""


def plan(stages: Sequence[Stage], wanted: Collection[str]) -> list[Stage]:
    """The stages that make the wanted values, and the checks of all that those make."""

    def chosen(checked: Collection[str]) -> list[Stage]:
        needed, found = set(wanted), []
        for stage in reversed(stages):
            if needed.intersection(stage.gives.split()) or stage.checks in checked:
                needed = needed.difference(stage.gives.split()).union(stage.needs.split())
                found.append(stage)
        return found[::-1]

    return chosen({name for stage in chosen(()) for name in stage.gives.split()})


def carry_out(
    stages: Sequence[Stage],
    job: Any,
    values: dict[str, Any],
    wanted: Collection[str],
    progress: Progress,
) -> None:
    """Turn `values` into the wanted ones. Each other is let go as soon as no stage needs it."""
    ends = [0, *accumulate(stage.cost for stage in stages)]
    for number, stage in enumerate(stages):
        part = progress.part(ends[number] / ends[-1], ends[number + 1] / ends[-1])
        with timed(job.timings, stage.name):
            values.update(_given_by(stage, job, values, part))
        needed = {name for later in stages[number + 1 :] for name in later.needs.split()}
        for name in values.keys() - needed - set(wanted):
            values.pop(name)


def _given_by(stage: Stage, job: Any, values: dict[str, Any], progress: Progress) -> dict[str, Any]:
    made = stage.work(job, progress, *(values[name] for name in stage.needs.split()))
    names = stage.gives.split()
    return dict(zip(names, [made] if len(names) == 1 else made or (), strict=True))


@contextmanager
def timed(timings: dict[str, float], name: str) -> Iterator[None]:
    """Add the seconds that the block takes to `timings`."""
    start = time.perf_counter()
    yield
    timings[name] = round(timings.get(name, 0) + time.perf_counter() - start, 3)
