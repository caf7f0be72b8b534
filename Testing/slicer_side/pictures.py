"""Follows the tutorial in docs/slicer.md, and draws its pictures and the sample's thumbnail.

In Testing: python -m slicer_side.pictures [FOLDER]. With a folder, the pictures go there, with one
of the panel's open sections. Slices and fibers are drawn by Slicer's own display code, off screen.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import slicer
from matplotlib.image import imsave
from slicer_side.clicking import User
from slicer_side.places import ROOT
from slicer_side.scenes import World, named, pixels, rendered
from slicer_side.stand_in.application import Application
from slicer_side.stand_in.widgets import Collapsible

SIDE = 400
SEED = (0, 0, 14)


def slice_picture(view, node, side=SIDE):
    view.GetSliceCompositeNode().SetBackgroundVolumeID(node.GetID())
    view.GetSliceNode().SetDimensions(side, side, 1)
    view.GetSliceNode().SetFieldOfView(180, 180, 1)
    view.UpdatePipeline()
    return pixels(view.GetImageDataConnection().GetProducer())


def three_d_picture(world, position, up):
    def aim(renderer):
        renderer.GetActiveCamera().SetPosition(position)
        renderer.GetActiveCamera().SetViewUp(up)
        renderer.ResetCameraClippingRange()

    view = world.scene.AddNewNodeByClass("vtkMRMLViewNode")
    return rendered(world, view, "vtkMRMLModelDisplayableManager", SIDE, aim)


def save(path, *pictures):
    imsave(path, np.hstack(pictures)[::-1].astype(np.uint8), metadata={"Software": None})


def save_panel(user, path, opened):
    for section in user.window.findChildren(Collapsible):
        section.collapsed = not opened(section.text)
    for _ in range(5):  # A change of size climbs one layout at a time.
        slicer.app.processEvents()
    user.window.resize(480, user.window.layout().totalHeightForWidth(480))
    slicer.app.processEvents()
    user.window.grab().save(str(path))


def main(elsewhere):
    images = elsewhere or ROOT / "docs/images"
    with tempfile.TemporaryDirectory() as folder:
        world = World(folder)
        red = world.add_view("Red")
        slicer.app = Application(folder, world.application, {"Red": red})
        user = User()
        user.run("sample")
        user.run("run")
        print(user.reads("run.status"), user.reads("run.warnings"))
        save_panel(user, images / "slicer-panel.png", lambda text: False)
        red.GetSliceNode().JumpSliceByCentering(*SEED)
        pair = [slice_picture(red, named(name)) for name in ("Plain DTI", "DTI")]
        save(images / "slicer-compare.png", *pair)
        halves = [slice_picture(red, named(name), 180) for name in ("Plain DTI", "DTI")]
        thumbnail = (elsewhere or ROOT / "Resources/Icons") / "Sample.png"
        save(thumbnail, halves[0][:, :90], halves[1][:, 90:])
        whole = three_d_picture(world, (0, 330, 40), (0, 0, 1))
        user.create("track.seed_points", "Place new points").AddControlPoint(SEED)
        user.wait_until(lambda: user.reads("track.status"))
        user.run("track")
        print(user.reads("track.status"))
        save(images / "slicer-fibers.png", whole, three_d_picture(world, (0, 330, 40), (0, 0, 1)))
        if elsewhere:
            save_panel(user, images / "slicer-sections.png", lambda text: True)
        user.leave()
        world.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
