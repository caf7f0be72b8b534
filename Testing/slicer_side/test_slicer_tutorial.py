"""The manual's tutorial on the public scan, by the buttons that it names."""

import re

import slicer
from PySide6 import QtWidgets
from slicer_side.places import ROOT
from slicer_side.scenes import named, shown
from slicer_side.stand_in.pythonqt import desktop

SPLENIUM = (0, -9, -20)


def test_the_tutorial_takes_a_public_scan_to_a_bundles_table(
    data, in_process, user, world, tmp_path
):
    page = (ROOT / "docs/slicer.md").read_text("utf-8")
    steps = re.findall(r"^\d\. Press \*\*(.*?)\*\*", page, re.M)
    desktop.files[:] = [data / "prisma/ortho-dicom", tmp_path / "report.html"]
    for text in steps:
        buttons = user.window.findChildren(QtWidgets.QPushButton)
        (button,) = (each for each in buttons if each.text() == text and each.isVisible())
        user.run(button.objectName())
        if text == "Compare":
            assert (shown(world, "Red"), shown(world, "Yellow")) == ("Plain DTI", "DTI")
        elif text == "Place seed":
            user["track.seed_points"].currentNode().AddControlPoint(*SPLENIUM)
            user.wait_until(user.widget.panel.choices.followedFibers)
    assert len(steps) == 6
    across = slicer.util.arrayFromModelPoints(named("Seed 1 fibers"))[:, 0]
    assert across.min() < -10 < 10 < across.max()
    table = named("Measurements").GetTable()
    assert table.GetColumnByName("name").GetValue(0) == "Seed 1 fibers"
    assert table.GetColumnByName("fa_mean").GetValue(0) > 0.45
    assert "DICOM series" in (tmp_path / "report.html").read_text("utf-8")
