"""The main job: from a scan or tensors to clean tensors, maps, fibers and a report."""

from .files import run
from .steps import RunResult, clean, process

__all__ = ["RunResult", "clean", "process", "run"]
