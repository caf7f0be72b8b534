"""report.html: what a run did, on one self-contained page."""

from .page import render
from .summary import Comparison

__all__ = ["Comparison", "render"]
