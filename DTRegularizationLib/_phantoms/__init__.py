"""Tensor fields with a known truth, and a scanner to measure them with."""

from .bundles import phantom
from .head import distorted_session, head_phantom
from .scanner import even_gradients, mean_direction_error, simulate

__all__ = [
    "distorted_session",
    "even_gradients",
    "head_phantom",
    "mean_direction_error",
    "phantom",
    "simulate",
]
