"""Label maps whose labels may overlap."""

from __future__ import annotations

from dataclasses import dataclass

from .images import Volume


@dataclass(frozen=True, eq=False)
class Segmentation(Volume):
    """Layers of labels. As a `Volume` it is their union, which is what a mask or seeds need."""

    layers: tuple[Volume, ...] = ()

    @classmethod
    def of(cls, stack: Volume) -> Segmentation:
        """From the layers (i, j, k, layers), as Slicer stores segments that overlap."""
        layers = (Volume(stack.grid, stack.data[..., n]) for n in range(stack.data.shape[3]))
        return cls(stack.grid, stack.data.max(axis=3), layers=tuple(layers))
