"""Draws the panel. In Testing: python -m slicer_side.screenshot OUT.png [--open]."""

import sys
import tempfile

import slicer
import slicer_side.places  # noqa: F401
from slicer_side.clicking import User
from slicer_side.scenes import World
from slicer_side.stand_in.application import Application
from slicer_side.stand_in.widgets import Collapsible

with tempfile.TemporaryDirectory() as folder:
    world = World(folder)
    slicer.app = Application(folder, {"Red": world.add_view("Red")})
    user = User()
    user.run("sample")
    user.run("run")
    for section in user.window.findChildren(Collapsible):
        section.collapsed = "--open" not in sys.argv
    for _ in range(5):  # A change of size climbs one layout at a time.
        slicer.app.processEvents()
    user.window.resize(480, user.window.layout().totalHeightForWidth(480))
    slicer.app.processEvents()
    user.window.grab().save(sys.argv[1])
    user.leave()
    world.close()
