"""The main job: from a scan or tensors to clean tensors, maps, fibers and a report."""

from .files import run
from .steps import RunResult, clean, corrected, mask_volume, process

__all__ = ["RunResult", "clean", "corrected", "mask_volume", "process", "run"]
