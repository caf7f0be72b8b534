"""The panel and the batch module's form, worked through their widgets inside Slicer itself."""

import sys
import tempfile
import time
import unittest
from pathlib import Path

import numpy as np
import qt
import slicer
import vtk
from vtk.util.numpy_support import vtk_to_numpy

import DTRegularizationLib as dt

RELEASED = Path(__file__).resolve().parents[1] / "released"
CALLOSUM = (0, 27, 0)
FOUR_UP = slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView


def named(name):
    return slicer.mrmlScene.GetFirstNodeByName(name)


def panel():
    return slicer.modules.DTRegularizationWidget.panel


def control(name):
    return slicer.util.findChild(panel().widget, name)


def wait_until(condition):
    deadline = time.monotonic() + 300
    while slicer.app.processEvents() or not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def press(name):
    """Press a button that must be there to see, and wait for its work."""
    wait_until(lambda: control(name).enabled)
    assert control(name).visible, name
    control(name).click()
    wait_until(lambda: panel().job is None)


def unfold():
    for kind in ("ctkCollapsibleButton", "ctkCollapsibleGroupBox"):
        for frame in slicer.util.findChildren(panel().widget, className=kind):
            frame.collapsed = False
    for _ in range(9):  # A change of size climbs one layout at a time.
        slicer.app.processEvents()


def choose(menu, start):
    menu.currentIndex = menu.findText(start, qt.Qt.MatchStartsWith)


def view(name):
    return slicer.app.layoutManager().sliceWidget(name)


def shown(name):
    return view(name).sliceLogic().GetBackgroundLayer().GetVolumeNode().GetName()


def click_in_red(ras):
    node = view("Red").mrmlSliceNode()
    node.JumpSliceByOffsetting(*ras)
    x, y = np.linalg.solve(slicer.util.arrayFromVTKMatrix(node.GetXYToRAS()), [*ras, 1])[:2]
    slicer.util.clickAndDrag(view("Red"), start=[int(x), int(y)], end=[int(x), int(y)], steps=2)


def drawn(widget):
    """What a view shows, as rows of RGB pixels."""
    widget.forceRender()
    grabber = vtk.vtkWindowToImageFilter()
    grabber.SetInput(widget.renderWindow())
    grabber.Update()
    image = grabber.GetOutput()
    values = vtk_to_numpy(image.GetPointData().GetScalars())
    return values.reshape(*image.GetDimensions()[1::-1], -1)[..., :3].astype(int)


def coloured_in_3d():
    """The coloured pixels of the 3D view, less the corner with the axes."""
    widget = slicer.app.layoutManager().threeDWidget(0)
    assert widget.visible
    pixels = drawn(widget.threeDView())
    coloured = np.ptp(pixels, axis=-1) > 40
    coloured[: len(pixels) // 4, -len(pixels) // 4 :] = False
    return coloured


def filled_share():
    coloured = coloured_in_3d()
    return max(coloured.any(axis=axis).mean() for axis in (0, 1))


def cell(heading):
    model = slicer.app.layoutManager().tableWidget(0).tableView().model()
    headings = [model.headerData(n, qt.Qt.Horizontal) for n in range(model.columnCount())]
    return model.data(model.index(0, headings.index(heading)))


class AtTheDesk(unittest.TestCase):
    def setUp(self):
        slicer.mrmlScene.Clear(0)
        slicer.util.mainWindow().resize(1400, 900)
        slicer.app.layoutManager().setLayout(FOUR_UP)
        slicer.util.selectModule("DTRegularization")
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder, self.raised = Path(folder.name), []
        self.addCleanup(setattr, sys, "excepthook", sys.excepthook)
        sys.excepthook = lambda _kind, error, _trace: self.raised.append(error)
        self.logged = slicer.app.errorLogModel().logEntryCount()

    def tearDown(self):
        self.assertEqual(self.raised, [])
        log = slicer.app.errorLogModel()
        for entry in map(log.logEntryDescription, range(self.logged, log.logEntryCount())):
            self.assertNotRegex(entry, "Traceback|No data to glyph")

    def add_data(self, name="small"):
        """Give Slicer all files of a small NIfTI scan, as a drop does."""
        scan = dt.simulate(dt.phantom("crossing", shape=(24, 24, 10)), snr=20)
        dt.save(scan, self.folder / f"{name}.nii.gz")
        (self.folder / f"{name}.json").write_text("{}")
        for file in sorted(self.folder.glob(f"{name}.*")):
            self.assertTrue(slicer.app.ioManager().loadFile(str(file)), file)
        self.assertEqual(control("run.input").currentNode().GetName(), name)
        return scan

    def test_the_tutorial_then_a_second_scan_then_saving(self):
        press("sample")
        press("run")
        self.assertEqual((shown("Green"), control("run.warnings").text), ("DTI", ""))
        self.assertGreater(filled_share(), 0.6)
        over = view("Green").sliceLogic().GetForegroundLayer().GetVolumeNode()
        self.assertEqual(over.GetName(), "Sample DWI anatomy")
        press("compare")
        self.assertEqual((shown("Red"), shown("Yellow")), ("Plain DTI", "DTI"))
        self.assertGreater(drawn(view("Red").sliceView()).any(axis=(0, 2)).mean(), 0.8)
        press("seed")
        click_in_red(CALLOSUM)
        wait_until(lambda: named("Seed 1 fibers"))
        width = slicer.util.mainWindow().minimumSizeHint.width()
        press("measure")
        self.assertLessEqual(slicer.util.mainWindow().minimumSizeHint.width(), width + 20)
        self.assertEqual((cell("Name"), cell("Fibers")), ("Seed 1 fibers", "33"))
        self.assertAlmostEqual(float(cell("MD mean [10⁻³ mm²/s]")), 0.77, delta=0.1)
        self.assertTrue(slicer.app.layoutManager().plotWidget(0).visible)
        self.assertGreater(filled_share(), 0.6)
        tubes = coloured_in_3d().sum()
        first = slicer.util.arrayFromModelPoints(named("Seed 1 fibers")).copy()

        scan = self.add_data()
        self.assertIsNone(control("track.seed_points").currentNode())
        self.assertEqual((shown("Red"), filled_share()), ("small", 0))
        press("run")
        self.assertGreater(named("Fibers_1").GetPolyData().GetNumberOfLines(), 100)
        press("seed")
        click_in_red(scan.grid.to_world(np.array([5, 11.5, 4.5])))
        wait_until(lambda: named("Seed 2 fibers"))
        press("measure")
        self.assertEqual((cell("Name"), control("measure.warnings").text), ("Seed 2 fibers", ""))

        press("compare")
        self.assertTrue(slicer.util.saveScene(str(self.folder / "scene.mrb")))
        slicer.mrmlScene.Clear(0)
        slicer.util.loadScene(str(self.folder / "scene.mrb"))
        wait_until(lambda: control("compare").checked)
        press("compare")
        self.assertEqual((shown("Red"), slicer.app.layoutManager().layout), ("DTI_1", FOUR_UP))
        self.assertEqual(view("Yellow").mrmlSliceNode().GetOrientation(), "Sagittal")
        self.assertFalse(view("Red").mrmlSliceCompositeNode().GetLinkedControl())
        control("run.input").setCurrentNode(named("Sample DWI"))
        self.assertEqual(control("track.seed_points").currentNode().GetName(), "Seed 1")
        self.assertEqual(control("reverse").currentNode().GetName(), "Sample DWI reverse")
        again = slicer.util.arrayFromModelPoints(named("Seed 1 fibers"))
        np.testing.assert_allclose(again, first, atol=1e-3)
        press("measure")
        self.assertAlmostEqual(coloured_in_3d().sum() / tubes, 1, delta=0.3)

    def test_a_mask_covers_nothing_and_compare_restores(self):
        scan = self.add_data()
        inside = np.zeros(scan.grid.shape, np.uint8)
        inside[3:-3, 3:-3] = 1
        dt.save(dt.Volume(scan.grid, inside), self.folder / "labels.nrrd")
        control("mask").setCurrentNode(slicer.util.loadLabelVolume(self.folder / "labels.nrrd"))
        choose(control("run.method"), "Weighted")
        press("preview")
        press("run")
        masked = drawn(view("Red").sliceView())
        view("Red").mrmlSliceCompositeNode().SetLabelVolumeID(None)
        changed = (masked != drawn(view("Red").sliceView())).any(axis=-1).mean()
        self.assertTrue(0 < changed < 0.1, changed)
        unfold()
        for leave in ("compare", "measure", "track"):
            press("compare")
            press(leave)
            self.assertEqual((shown("Red"), control("compare").checked), ("DTI", False))
            self.assertEqual(view("Yellow").mrmlSliceNode().GetOrientation(), "Sagittal")
            self.assertTrue(slicer.app.layoutManager().threeDWidget(0).visible)
        press("flow")
        press("texture")
        self.assertEqual(shown("Red"), "Texture")

    def test_every_method_fits_450_pixels_with_all_unfolded(self):
        self.add_data("a_name_that_is_as_long_as_those_that_scanners_write_" + "9" * 40)
        for index in range(control("run.method").count):
            control("run.method").currentIndex = index
            unfold()
            scroll_bar = 20
            self.assertLess(panel().widget.minimumSizeHint.width(), 450 - scroll_bar)
        self.assertLess(
            slicer.modules.dtregularization.widgetRepresentation().sizeHint.width(), 430
        )

    def test_the_batch_form_processes_a_node(self):
        scan = self.add_data()
        slicer.util.selectModule("DTRegularizationCLI")
        form = slicer.modules.dtregularizationcli.widgetRepresentation()
        slicer.util.findChild(form, "inputDWI").setCurrentNode(named("small"))
        output = slicer.util.findChild(form, "outputTensors").addNode()
        slicer.util.findChild(form, "ApplyPushButton").click()
        job = form.currentCommandLineModuleNode()
        wait_until(lambda: not job.IsBusy())
        self.assertEqual(job.GetStatusString(), "Completed", job.GetErrorText())
        self.assertEqual(output.GetImageData().GetDimensions(), scan.grid.shape)
        slicer.util.selectModule("DTRegularization")
        self.assertIs(control("run.input").currentNode(), named("small"))

    def test_a_released_scene_opens_and_reload_keeps_the_panel_alive(self):
        for release in ("0.1.0", "0.2.0"):
            slicer.mrmlScene.Clear(0)
            slicer.util.loadScene(str(RELEASED / f"scene-{release}.mrb"))
            chosen = [control(key).currentNode().GetName() for key in ("run.input", "mask")]
            self.assertEqual((chosen, control("run.strength").value), (["scan", "segments"], 0.5))
        slicer.util.reloadScriptedModule("DTRegularization")
        self.add_data()
        segments = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode")
        segments.CreateDefaultDisplayNodes()
        control("mask").setCurrentNode(segments)
        self.assertFalse(control("run").enabled)
        segments.GetSegmentation().AddEmptySegment()
        wait_until(lambda: control("run").enabled)
        self.assertTrue(segments.GetDisplayVisibility())
        control("mask").setCurrentNode(None)
        self.assertFalse(segments.GetDisplayVisibility())

    def test_series_are_picked_from_a_list_and_the_manual_has_its_own_window(self):
        from DTRegularizationSlicer.panel import dialogs

        def answer():
            dialog = slicer.app.activeModalWidget()
            dialog.findChild("QListWidget").item(2).setSelected(True)
            ok = dialog.findChild("QDialogButtonBox").button(qt.QDialogButtonBox.Ok)
            (ok.click if ok else dialog.reject)()

        qt.QTimer.singleShot(0, answer)
        listed = "Choose one with --series:\n  3: DTI\n  5: DTI, 7: b\n  12: more"
        self.assertEqual(dialogs.askSeries(listed), "3,12")
        press("manual")
        browsers = slicer.util.findChildren(className="QTextBrowser")
        (window,) = (each for each in browsers if each.isWindow())
        self.assertTrue(window.visible and window.toPlainText().startswith("In 3D Slicer\n"))
        window.close()
