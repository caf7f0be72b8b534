"""Draw the pictures of enhancement.md. Needs DTREG_DATA."""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from PIL import Image

import DTRegularizationLib as dtr

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
CREDIT = "Scan: Paul S. Morgan, neurolabusc/dcm_qa_philips_dwi (BSD 2-Clause)"
# Voxels of the coronal slice in which the callosum meets the corona radiata.
JUNCTION = np.s_[39:51, 56, 14:26]


def draw_glyphs(panel, mesh):
    """As seen from the front: the patient's right is on the left."""
    corners = mesh.points[mesh.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facing = np.abs(normals[:, 1]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
    colors = mesh.colors[mesh.triangles].mean(axis=1) / 255 * (0.55 + 0.45 * facing[:, None])
    order = np.argsort(corners[:, :, 1].mean(axis=1))
    outlines = corners[order][:, :, [0, 2]] * [-1, 1]
    panel.add_collection(PolyCollection(outlines, facecolors=colors[order], antialiased=False))
    panel.autoscale()


def finish(figure, panels, titles, name):
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, color="white", fontsize=10)
        panel.set(aspect=1, xmargin=0.01, ymargin=0.01)
        panel.axis("off")
    figure.supxlabel(CREDIT, color="0.7", fontsize=8)
    figure.savefig(IMAGES / name, dpi=100)
    Image.open(IMAGES / name).convert("RGB").quantize(255).save(IMAGES / name, optimize=True)


def panels_for(count, height):
    return plt.subplots(1, count, figsize=(11, height), facecolor="black", layout="constrained")


def draw_peaks(panel, peaks, region):
    voxels, vectors = np.argwhere(region), peaks.vectors[region]
    voxel, rank = np.nonzero(vectors.any(axis=-1))
    axes = vectors[voxel, rank] / np.linalg.norm(vectors[voxel, rank], axis=1, keepdims=True)
    ends = peaks.grid.to_world(voxels[voxel])[:, None] + axes[:, None] * [[-0.9], [0.9]]
    panel.add_collection(LineCollection(ends[..., [0, 2]] * [-1, 1], colors=np.abs(axes), lw=2))
    panel.autoscale()


def crossing(tensors):
    region = np.zeros(tensors.grid.shape, bool)
    region[JUNCTION] = True
    region &= dtr.maps(tensors, names="fa")["fa"].data > 0.15
    figure, panels = panels_for(3, 4.3)
    enhanced = dtr.enhance(tensors)
    draw_glyphs(panels[0], dtr.enhance(tensors, strength=0).glyphs(region))
    draw_glyphs(panels[1], enhanced.glyphs(region))
    draw_peaks(panels[2], enhanced.peaks, region)
    finish(figure, panels, ("Lifted tensors", "Enhanced", "Its peaks"), "enhancement.png")


def texture(tensors):
    figure, panels = panels_for(2, 4.7)
    for panel, color in zip(panels, (False, True), strict=True):
        data = dtr.texture(tensors, color=color).data / (255 if color else 1)
        middle = data[50:-50, 130:-110, data.shape[2] // 2].swapaxes(0, 1)[::-1, ::-1]
        panel.imshow(np.minimum(1.5 * middle, 1), cmap="gray", vmin=0, vmax=1)
    finish(figure, panels, ("Grey", "Coloured by direction"), "texture.png")


if __name__ == "__main__":
    scan = dtr.load(Path(os.environ["DTREG_DATA"]) / "philips-12dir-5b0" / "dwi.nii.gz")
    fitted = dtr.fit(scan)
    crossing(fitted)
    texture(fitted)
