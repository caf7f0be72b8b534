"""The CLI, called as Slicer calls it: from its XML, on files that MRML writes and reads."""

import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import slicer
from slicer_side import cli_host, scenes
from slicer_side.cli_xml import cli_xml
from slicer_side.places import CLI
from slicer_side.scenes import block, matrix, voxels, world_tensors

import DTRegularizationLib as dt
from DTRegularizationLib._methods import METHODS, methods_of, run_methods
from DTRegularizationLib._methods.plain import MAP_NAMES

XML = ElementTree.fromstring(cli_xml())
PARAMETERS = {
    each.findtext("name"): each for each in XML.findall("parameters/*") if each.findtext("name")
}
ALWAYS_PASSED = ("integer", "double", "string-enumeration")
NEED_OTHER_INPUTS = ("outputRegions", "outputShift", "outputTransform")


def slicers_words(**values):
    """The command line that vtkSlicerCLIModuleLogic builds."""
    assert set(values) <= set(PARAMETERS)
    words = []
    for name, each in PARAMETERS.items():
        flag, value = f"--{each.findtext('longflag')}", values.get(name, each.findtext("default"))
        if each.tag == "boolean":
            words += [flag] * (value is True)
        elif each.tag == "point":
            words += [word for point in value or () for word in (flag, ",".join(map(str, point)))]
        elif value or each.tag in ALWAYS_PASSED:
            words += [flag, str(value)]
    return words


def run_cli(words, **keywords):
    command = [sys.executable, CLI, *words]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **keywords)


@pytest.fixture
def main(monkeypatch, tmp_path):
    """The CLI in this process and a folder with scan.nrrd, for what needs no process of its own."""
    from DTRegularizationSlicer import cli

    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.chdir(tmp_path)
    dt.save(scenes.noisy_scan(), "scan.nrrd")
    return cli.main


def test_the_committed_xml_is_that_of_the_method_table():
    committed = CLI.with_suffix(".xml").read_text("ascii")
    assert committed == cli_xml(), "run Testing/generate.py"
    assert run_cli(["--xml"]).stdout == committed


def test_the_xml_offers_every_method_option_and_map():
    def elements(name):
        return [each.text for each in PARAMETERS[name].findall("element")]

    assert set(elements("method")) == {each.name for each in methods_of("fit", "regularize")}
    assert PARAMETERS["method"].findtext("default") == "auto"
    assert elements("enhance_method") == [each.name for each in methods_of("enhance")]
    for method in METHODS:
        prefix = f"{method.task}_" * (method.task in ("enhance", "texture"))
        for option in method.options:
            if prefix + option.name != "texture_color":
                assert option.help in PARAMETERS[prefix + option.name].findtext("description")
    assert {f"output{name}" for name in MAP_NAMES} <= {name.lower() for name in PARAMETERS}


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_every_flag_of_a_release_is_still_there(release):
    released = Path(__file__).parent / f"released/cli-flags-{release}.txt"
    assert set(released.read_text().split()) <= set(PARAMETERS)


def test_the_xml_keeps_the_rules_of_slicers_parser():
    attributes = {
        **dict.fromkeys(("boolean", "string", *ALWAYS_PASSED), ()),
        "image": ("type",),
        "geometry": ("type",),
        "file": ("fileExtensions",),
        "table": ("fileExtensions",),
        "point": ("multiple", "coordinateSystem"),
    }
    children = {"name", "longflag", "label", "description", "channel", "default"}
    assert cli_xml().startswith("<?xml ")
    names = [each.text for each in XML.iter("name")]
    assert len(set(names)) == len(names)
    for name, each in PARAMETERS.items():
        assert re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII)
        assert set(each.attrib) <= set(attributes[each.tag])
        assert {child.tag for child in each} <= children | {"element", "constraints"}
        returned = each.tag == "string" and each.findtext("channel") == "output"
        assert each.findtext("longflag") == (None if returned else name)
        if each.tag in ("image", "geometry", "file", "table"):
            assert each.findtext("channel") in ("input", "output")
        if each.tag == "string-enumeration":
            assert each.findtext("default") in [choice.text for choice in each.findall("element")]
        assert each.tag != "boolean" or each.findtext("default") == "false"


def test_slicers_defaults_mean_the_librarys(main):
    words = slicers_words(
        inputDWI="scan.nrrd", noMask=True, outputTensors="t.nrrd", method="orthogonal"
    )
    assert main(words) == 0
    expected = dt.regularize(
        dt.fit(dt.load("scan.nrrd"), method="wls", mask="none"), method="orthogonal"
    )
    np.testing.assert_allclose(dt.load("t.nrrd").components, expected.components, atol=1e-8)


def test_every_output_of_a_left_handed_scan_comes_back_into_its_node(world, tmp_path):
    def through_file(node, name):
        storage = node.CreateDefaultStorageNode()
        storage.UnRegister(None)
        storage.SetScene(world.scene)
        storage.SetFileName(str(tmp_path / name))
        return storage

    scan = scenes.noisy_scan()
    for node in (scenes.dwi_node(scan), scenes.volume_node(scan.grid, block(), name="mask")):
        assert through_file(node, f"{node.GetName()}.nrrd").WriteData(node)
    outputs = {
        name: name + {"image": ".nrrd", "geometry": ".vtp"}.get(each.tag, "")
        + each.get("fileExtensions", "").split(",")[0]
        for name, each in PARAMETERS.items()
        if name.startswith("output") and name not in NEED_OTHER_INPUTS
    }  # fmt: skip
    seed = scan.grid.to_world((6, 5, 2)).round(2)
    words = slicers_words(
        inputDWI="scan.nrrd",
        mask="mask.nrrd",
        seed_points=[seed, (-1000, 0, 0)],
        min_length=2,
        texture_scale=2,
        enhance_orientations=42,
        **outputs,
    )
    done = run_cli([*words, "--returnparameterfile", "returned"], cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    fractions = [float(text) for text in re.findall("<filter-progress>(.*?)<", done.stdout)]
    assert fractions == sorted(fractions) and len(set(fractions)) > 5 and fractions[-1] == 1
    assert (
        (tmp_path / "returned")
        .read_text("utf-8")
        .startswith("summary = Made 224 tensors and 1 fiber.")
    )

    classes = {"tensor": "DiffusionTensorVolume", "label": "LabelMapVolume", "model": "Model"}
    classes |= {"scalar": "ScalarVolume", "vector": "VectorVolume"}
    classes["diffusion-weighted"] = "DiffusionWeightedVolume"
    nodes = {}
    for name, file in outputs.items():
        assert (tmp_path / file).stat().st_size
        if kind := PARAMETERS[name].get("type"):
            nodes[name] = world.scene.AddNewNodeByClass(f"vtkMRML{classes[kind]}Node")
            assert through_file(nodes[name], file).ReadData(nodes[name]), name
    tensors, expected = nodes["outputTensors"], dt.fit(scan, mask=block(), residual=True)
    np.testing.assert_allclose(world_tensors(tensors), expected.matrices(), atol=1e-6)
    np.testing.assert_allclose(
        matrix(tensors.GetMeasurementFrameMatrix),
        matrix(tensors.GetIJKToRASDirectionMatrix),
        atol=1e-6,
    )
    residual = dt.load(tmp_path / outputs["outputResidual"]).data
    np.testing.assert_allclose(residual, expected.record.maps["residual"].data, rtol=0.01)
    assert voxels(nodes["outputFA"]).max() == pytest.approx(
        dt.maps(expected)["fa"].data.max(), 1e-3
    )
    points = slicer.util.arrayFromModelPoints(nodes["outputFibers"])
    assert np.linalg.norm(points - seed, axis=1).min() < 0.01


@pytest.mark.parametrize("corner", [(11, 2, 1), (6, 5, 3)], ids=["apart", "overlapping"])
def test_a_segmentation_serves_as_a_label_map(main, world, tmp_path, corner):
    # Slicer offers segmentations for a label image, and names their file .nrrd, not .seg.nrrd.
    first, second = block(), block(corner, (4, 6, 5))
    node = scenes.segmentation_node(scenes.grid_with(), first=first, second=second)
    node.GetSegmentation().CollapseBinaryLabelmaps(False)
    storage = slicer.vtkMRMLSegmentationStorageNode()
    storage.ConfigureForDataExchange()
    storage.SetScene(world.scene)
    storage.SetFileName(str(tmp_path / "segments.nrrd"))
    assert storage.WriteData(node)
    words = slicers_words(
        inputDWI="scan.nrrd", method="wls", mask="segments.nrrd", outputMask="mask.nrrd"
    )
    assert main(words) == 0
    assert np.array_equal(dt.load("mask.nrrd").data > 0, first | second)
    words = "--inputDWI scan.nrrd --method ols --noMask --noCorrect --regions segments.nrrd"
    assert main([*words.split(), "--outputMeasurements", "table.csv"]) == 0
    with Path("table.csv").open(encoding="utf-8-sig") as file:
        sizes = {row["name"]: int(row["voxels"]) for row in csv.DictReader(file)}
    assert sizes == {"first": first.sum(), "second": second.sum()}


def test_slicers_cancel_leaves_nothing_beside_the_outputs(main, tmp_path):
    words = slicers_words(inputDWI="scan.nrrd", noMask=True, outputReport="report.html")
    with subprocess.Popen([sys.executable, CLI, *words], stdout=subprocess.PIPE) as process:
        next(line for line in process.stdout if re.match(rb"<filter-progress>0\.[1-8]", line))
        process.kill()
    assert [file.name for file in tmp_path.iterdir()] == ["scan.nrrd"]


def test_a_file_for_add_data_opens_with_its_frame_along_the_voxel_axes(main, world, tmp_path):
    words = "--inputDWI scan.nrrd --noMask --method ols --outputTensors t.nrrd --forAddData"
    assert main(words.split()) == 0
    node = world.add_data(tmp_path / "t.nrrd")
    frame, axes = matrix(node.GetMeasurementFrameMatrix), matrix(node.GetIJKToRASDirectionMatrix)
    np.testing.assert_allclose(frame, axes, atol=1e-6)


def test_a_file_of_a_dicom_series_stands_for_its_folder(tmp_path):
    from DTRegularizationSlicer.cli import givenValues

    (tmp_path / "1.dcm").touch()
    for path in (tmp_path, tmp_path / "1.dcm"):
        assert givenValues({"inputDICOM": str(path)}) == {"inputDICOM": tmp_path}


def test_the_profiles_start_reaches_the_table(main):
    tables = set()
    for end in ("left", "right"):
        words = f"--method ols --noMask --measureFibers --start {end} --outputMeasurements m.csv"
        assert main(["--inputDWI", "scan.nrrd", "--seed_count", "20", *words.split()]) == 0
        tables.add(Path("m.csv").read_text("utf-8"))
    assert len(tables) == 2


def test_fibers_can_follow_the_peaks(main):
    words = "--inputDWI scan.nrrd --noMask --method wls --trackPeaks --enhance_orientations 42"
    assert main([*words.split(), "--seed_count", "20", "--outputFibers", "f.vtp"]) == 0
    assert "strength" in dt.load("f.vtp").point_data


def test_warnings_stay_off_stderr(main, capsys):
    words = "--inputDWI scan.nrrd --noMask --method wls --seed_fa 1 --outputFibers f.vtp"
    assert main(words.split()) == 0
    heard = capsys.readouterr()
    assert "Warning: " in heard.out and not heard.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--outputFA fa.nrrd", "There are 0 inputs"),
        ("--inputDWI scan.nrrd", "No output"),
        ("--inputDWI gone.nrrd --outputFA fa.nrrd", "no such file"),
        ("--inputTensors scan.nrrd --outputFA fa.nrrd", "Give a scan as --inputDWI"),
        ("--inputDWI scan.nrrd --outputFA scan.nrrd", "would replace the input"),
        ("--inputDWI scan.nrrd --outputFA a.nrrd --outputMD a.nrrd", "are one file"),
        ("--inputDWI scan.nrrd --outputFA fa.png", "end its name with"),
        ("--inputDWI scan.nrrd --outputFA fa.nrrd --strength -1", "a number from 0 to 10"),
        ("--inputDWI scan.nrrd --outputFA fa.nrrd --method wls --strength 2", "not an option"),
        ("--inputDWI scan.nrrd --outputFA fa.nrrd --seed_points 1,2", "R,A,S in mm"),
        ("--inputDWI scan.nrrd --outputFA fa.nrrd --colour", "unrecognized"),
        ("--inputDWI scan.nrrd --noCorrect --outputPoses p.tsv", "give one of them"),
        ("--inputDWI scan.nrrd --outputFA fa.nrrd --measureFibers", "--outputMeasurements too"),
        ("--inputDWI scan.nrrd --regions r.nrrd --outputRegions o.nrrd", "--template too"),
        ("--inputTensors scan.nrrd --outputFA fa.nrrd --enhanceScan", "needs a scan"),
        ("--inputDWI scan.nrrd --outputS0 s.nrrd --method spd", "comes from fitting"),
        ("--inputDWI scan.nrrd --noMask --method ols --outputNoise n.nrrd", "no map of the noise"),
        ("--inputDWI scan.nrrd --noMask --method direct --outputFA new/fa.nrrd", "exactly 6"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(main, capsys, tmp_path, words, message):
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [file.name for file in tmp_path.iterdir()] == ["scan.nrrd"]


def stock_cases():
    scan, tensors = {"inputDWI": "scan.nrrd"}, {"inputTensors": "tensors.nrrd"}
    for method in run_methods(True):
        yield method.name, scan | {"method": method.name}
    yield "tensors", tensors | {"outputReport": "r.html"}
    tensors |= {"strength": 0}
    for method in methods_of("enhance"):
        values = {"enhance_method": method.name, "trackPeaks": True, "outputGlyphs": "g.vtp"}
        yield method.name, tensors | values | {"enhance_orientations": 42}
    yield "texture", tensors | {"outputTexture": "x.nrrd", "texture_scale": 2}
    yield "measure", tensors | {"outputMeasurements": "m.csv", "measureFibers": True}
    values = {"method": "wls", "enhanceScan": True, "trackPeaks": True, "enhance_orientations": 42}
    yield "deconvolution", values | {"inputDWI": "longer.nrrd"}


def test_every_method_runs_on_what_slicer_bundles(stock_python, tmp_path, monkeypatch):
    monkeypatch.delenv("DTREG_RUNNER")
    truth = scenes.bundle(scenes.grid_with())
    scan = dt.simulate(truth, gradients=6, snr=30)
    dt.save(scan, tmp_path / "scan.nrrd")
    dt.save(dt.simulate(truth, gradients=20, snr=30), tmp_path / "longer.nrrd")
    dt.save(dt.fit(scan, method="wls", mask="none"), tmp_path / "tensors.nrrd")
    cases = {
        name: slicers_words(
            outputTensors=f"{name}-t.nrrd", outputFibers=f"{name}.vtp", seed_count=20, **values
        )
        for name, values in stock_cases()
    }
    # One process for all, since starting it takes longer than any of them.
    code = f"""
import json, sys
sys.path.insert(0, {str(CLI.parent)!r})
from DTRegularizationSlicer.cli import main
for name, words in json.load(sys.stdin).items():
    assert main(words) == 0, name
"""
    done = subprocess.run(
        [stock_python, "-c", code],
        input=json.dumps(cases),
        cwd=tmp_path,
        capture_output=True,
        encoding="utf-8",
    )
    assert (done.returncode, done.stderr) == (0, "")
    for name in cases:
        found = dt.load(tmp_path / f"{name}-t.nrrd")
        assert np.median(np.abs(found.components - truth.components)) < 1e-4, name
        assert len(dt.load(tmp_path / f"{name}.vtp")) > 5, name


def test_the_stock_python_has_nothing_else(stock_python):
    code = "import importlib.metadata as m; print(*(d.name.lower() for d in m.distributions()))"
    found = subprocess.check_output([stock_python, "-I", "-c", code], text=True).split()
    assert set(found) - {"pip", "setuptools"} == {"numpy", "scipy", "simpleitk", "vtk"}


def test_slicers_own_parser_and_logic_run_it_on_a_scan_that_moves(world, tmp_path):
    if not cli_host.PARSER.exists():
        pytest.skip("needs the Linux build of slicer-core")
    scan, moved = scenes.jolted_scan()
    classes = {
        "outputTensors": "DiffusionTensorVolume",
        "outputCorrectedDWI": "DiffusionWeightedVolume",
        "outputPoses": "Table",
        "outputMeasurements": "Table",
        "outputFibers": "Model",
    }
    nodes = {
        key: world.scene.AddNewNodeByClass(f"vtkMRML{kind}Node") for key, kind in classes.items()
    }
    given = {"inputDWI": scenes.dwi_node(scan), "method": "wls", "measureFibers": True}
    done = cli_host.run_sync(world, tmp_path, **given, **nodes)
    assert (done.GetStatusString(), done.GetErrorText()) == ("Completed", "")
    assert "The volumes were aligned" in done.GetParameterAsString("summary")
    corrected = dt.correct(scan)
    expected = dt.fit(corrected, method="wls")
    error = np.abs(world_tensors(nodes["outputTensors"]) - expected.matrices())[expected.mask]
    assert np.quantile(error, 0.99) < 5e-6
    difference = voxels(nodes["outputCorrectedDWI"]) - corrected.signal
    assert np.abs(difference).max() < 0.01 * corrected.signal.max()
    poses, column = nodes["outputPoses"], nodes["outputPoses"].GetColumnIndex("displacement_mm")
    assert [row for row in range(13) if float(poses.GetCellText(row, column)) > 2] == moved
    assert nodes["outputMeasurements"].GetNumberOfRows() == 1 + 100
    assert nodes["outputFibers"].GetPolyData().GetNumberOfLines() > 20


def test_correction_can_be_turned_off_and_runs_are_joined(main):
    scan, _ = scenes.jolted_scan()
    dt.save(scenes.part_of(scan, slice(7)), "a.nrrd")
    dt.save(scenes.part_of(scan, slice(7, 13)), "b.nrrd")
    words = "--inputDWI a.nrrd --inputDWI2 b.nrrd --noCorrect --method ols --outputTensors t.nrrd"
    assert main(words.split()) == 0
    expected = dt.fit(scan, method="ols").components
    np.testing.assert_allclose(dt.load("t.nrrd").components, expected, atol=1e-7)


def test_the_command_the_library_and_this_cli_correct_once_and_agree(main, monkeypatch):
    from DTRegularizationLib import _cli
    from DTRegularizationLib._tasks import correction

    dt.save(scenes.jolted_scan()[0], "moving.nrrd")
    expected = dt.run("moving.nrrd", "library")
    assert max(expected.correction.figures["displacement_mm"]) > 2
    assert _cli.main(["run", "moving.nrrd", "command"]) == 0
    calls, correct = [], correction.corrected
    monkeypatch.setattr(correction, "corrected", lambda *given: calls.append(1) or correct(*given))
    outputs = {"outputReport": "r.html", "outputCorrectedDWI": "c.nrrd"}
    assert main(slicers_words(inputDWI="moving.nrrd", outputTensors="all.nrrd", **outputs)) == 0
    assert len(calls) == 1
    assert main(slicers_words(inputDWI="moving.nrrd", outputTensors="alone.nrrd")) == 0
    for file in ("command/tensors.nrrd", "all.nrrd", "alone.nrrd"):
        np.testing.assert_allclose(dt.load(file).components, expected.tensors.components, atol=1e-9)
