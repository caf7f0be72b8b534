"""Tell tissue from background."""

from .scans import scan_mask
from .tensors import tensor_mask

__all__ = ["scan_mask", "tensor_mask"]
