import io
import re
import subprocess
import sys

import numpy as np
import pytest
from oracles import direction_error

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main
from DTRegularizationLib._cli.short_help import SHORT_HELP
from DTRegularizationLib._methods import methods_of
from DTRegularizationLib._methods.plain import MAP_NAMES
from DTRegularizationLib._phantoms import head_phantom

TRUTH = dtr.phantom("ring", shape=(20, 20, 10))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dwi = dtr.simulate(TRUTH, gradients=6, snr=12)
    dtr.save(dwi, "dwi.nrrd")
    dtr.save(dtr.fit(dwi, method="wls"), "dti.nrrd")
    return tmp_path


def dtreg(line):
    return main(line.split())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_help_imports_no_numerics():
    command = [sys.executable, "-X", "importtime", "-m", "DTRegularizationLib", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--strength" in done.stdout
    assert "argparse" in done.stderr
    assert not [name for name in ("numpy", "scipy", "numba", "vtk") if name in done.stderr]


@pytest.mark.parametrize("command", ["", *SHORT_HELP])
def test_short_help_fits_a_screen_and_all_help_any_code_page(command, monkeypatch):
    for flag, encoding in (("-h", "ascii"), ("--help", "cp1252"), ("--help", "cp932")):
        stream = io.TextIOWrapper(io.BytesIO(), encoding)
        monkeypatch.setattr(sys, "stdout", stream)
        monkeypatch.setenv("COLUMNS", "80")
        with pytest.raises(SystemExit, match="0"):
            dtreg(f"{command} {flag}")
        text = stream.buffer.getvalue().decode(encoding)
        assert "\\" not in text
        if flag == "-h":
            assert len(text.splitlines()) <= 24
            assert max(map(len, text.splitlines())) <= 80
            assert f"dtreg {command or 'run'} " in text.partition("\n")[2]


def test_every_region_counts_and_no_other_repeated_flag_is_dropped_in_silence(folder, capsys):
    i, j, _ = np.indices(TRUTH.grid.shape)
    regions = {"a": (i == 10) & (j < 10), "b": (j == 10) & (i < 10)}
    for name, region in regions.items():
        dtr.save(dtr.Volume(TRUTH.grid, region), f"roi-{name}.nii")
    tensors, seeds = dtr.load("dti.nrrd"), {"seed_count": 300}
    for flag in ("include", "exclude"):
        both, last = (
            dtr.track(tensors, **{flag: given}, **seeds)
            for given in ([*regions.values()], regions["b"])
        )
        for words in (f"--{flag} roi-a.nii --{flag} roi-b.nii", f"--{flag} roi-?.nii"):
            assert dtreg(f"track dti.nrrd f.tck --seed-count 300 {words}") == 0
            assert len(dtr.load("f.tck")) == len(both) < len(last)
    assert dtreg("maps dti.nrrd m --names fa --names md --mask roi-a.nii --mask roi-b.nii") == 0
    assert "--mask was given more than once" in capsys.readouterr().err
    assert len(list((folder / "m").iterdir())) == 2


def test_a_name_that_looks_like_a_pattern_is_the_file_of_that_name(folder):
    (folder / "dti.nrrd").rename("d[w]i.nrrd")
    assert dtreg("convert d[w]i.nrrd out.nrrd") == 0
    assert isinstance(dtr.load("out.nrrd"), dtr.TensorField)


def test_correct_joins_runs_and_writes_their_poses(folder):
    dtr.save(dtr.simulate(TRUTH, gradients=6, snr=12, seed=1), "second.nii")
    for _ in range(2):
        assert dtreg("correct dwi.nrrd second.nii both.nii.gz") == 0
    expected = dtr.correct([dtr.load("dwi.nrrd"), dtr.load("second.nii")])
    np.testing.assert_allclose(dtr.load("both.nii.gz").signal, expected.signal)
    assert len((folder / "both_poses.tsv").read_text("utf-8").splitlines()) == 1 + 14


def test_fit_and_run_write_the_uncertainty(folder):
    expected = dtr.fit(dtr.load("dwi.nrrd"), uncertainty=True).record.maps["uncertainty"].data
    assert dtreg("fit dwi.nrrd out.nrrd --uncertainty cone.nii") == 0
    assert dtreg("run dwi.nrrd out --uncertainty --no-correct --format nii.gz --seed-count 9") == 0
    for name in ("cone.nii", "out/uncertainty.nii.gz"):
        np.testing.assert_allclose(dtr.load(name).data, expected, rtol=1e-3)


def test_a_plain_fit_loads_no_compiler(folder):
    command = [sys.executable, "-X", "importtime", "-m", "DTRegularizationLib", "fit"]
    command += ["dwi.nrrd", "out.nrrd", "--method", "wls"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "numpy" in done.stderr
    assert "llvmlite" not in done.stderr


@pytest.mark.parametrize(
    "method", methods_of("fit", "regularize"), ids=lambda method: f"{method.task}-{method.name}"
)
def test_the_command_gives_what_the_function_gives(folder, method):
    source = "dwi.nrrd" if method.task == "fit" else "dti.nrrd"
    flags, options = (
        (" --strength 0.7", {"strength": 0.7}) if method.takes("strength") else ("", {})
    )
    assert dtreg(f"{method.task} {source} out.nrrd --method {method.name}{flags}") == 0
    expected = getattr(dtr, method.task)(dtr.load(source), method=method.name, **options)
    np.testing.assert_allclose(dtr.load("out.nrrd").components, expected.components, atol=1e-9)


def test_fit_counts_non_positive_tensors_offers_projection_and_writes_its_maps(folder, capsys):
    assert dtreg("fit dwi.nrrd a.nrrd --method ols --s0 s0.nrrd --residual more/res.nii") == 0
    count = (np.linalg.eigvalsh(dtr.load("a.nrrd").matrices().astype(float))[..., 0] <= 0).sum()
    assert f"{count} not positive definite (--project" in capsys.readouterr().out
    np.testing.assert_allclose(dtr.load("s0.nrrd").data, dtr.load("dwi.nrrd").signal[..., 0], 1e-4)
    assert dtr.load("more/res.nii").data.max() < 0.1
    assert dtreg("fit dwi.nrrd a.nrrd --method ols --project") == 0
    assert f" 0 not positive definite ({count} repaired)" in capsys.readouterr().out


def test_maps_writes_all_or_those_named(folder):
    assert dtreg("maps dti.nrrd all") == 0
    assert {path.stem for path in (folder / "all").iterdir()} == set(MAP_NAMES)
    assert dtreg("maps dti.nrrd two --names fa,v1 --format nii.gz") == 0
    assert {path.name for path in (folder / "two").iterdir()} == {"fa.nii.gz", "v1.nii.gz"}
    assert np.array_equal(dtr.load("two/fa.nii.gz").data, dtr.load("all/fa.nrrd").data)


def test_seed_points_may_be_negative_and_repeated(folder):
    dtr.save(TRUTH, "truth.nrrd")
    assert dtreg("track truth.nrrd f.vtp --seed-points -1 -1 0 --seed-points 1 3 -2.5") == 0
    starts = sorted(fiber[0, :2].round().tolist() for fiber in dtr.load("f.vtp"))
    assert starts == [[-1, -1], [1, 3]]


def test_enhanced_fields_and_peaks_feed_the_next_command(folder):
    assert dtreg("enhance dti.nrrd first --orientations 42") == 0
    assert dtreg("enhance first/orientations.nrrd second --method linear") == 0
    assert dtreg("track second/peaks.nrrd fibers.tck") == 0
    assert len(dtr.load("fibers.tck")) > 10
    assert dtreg("texture second/enhanced_tensors.nrrd texture.nrrd --scale 2") == 0
    assert dtr.load("texture.nrrd").grid.spacing == pytest.approx(1)


def test_demo_improves_on_the_plain_fit(tmp_path, capsys):
    assert main(["demo", str(tmp_path)]) == 0
    error = direction_error(dtr.load(tmp_path / "tensors.nrrd"), head_phantom())
    shown = capsys.readouterr()
    before, after = map(float, re.findall(r"([\d.]+)° (?:in the plain fit|now)", shown.out))
    assert after == pytest.approx(error, abs=0.3)
    assert error < before / 2
    assert "were aligned" in shown.out
    assert "% Fitting" in shown.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit missing.nrrd out.nrrd", "missing.nrrd"),
        ("fit dti.nrrd out.nrrd", "is a tensor volume, and fit takes a diffusion-weighted scan"),
        ("regularize dwi.nrrd out.nrrd", "Fit tensors to it first"),
        ("fit dwi.nrrd out.nrrd --method best", "invalid choice"),
        ("fit dwi.nrrd out.nrrd --strength -1", "strength is -1.0; give a number from 0 to 10"),
        ("fit dwi.nrrd out.nrrd --strength nan", "strength is nan"),
        ("fit dwi.nrrd out.nrrd --method wls --strength 2", "wls has no option strength"),
        ("fit dwi.nrrd out.nrrd --stren 2", "unrecognized"),
        ("fit dwi.nrrd out.nrrd --threads 0", "give 1 or more"),
        ("fit dwi.nrrd out.png", "out.png"),
        ("fit dwi.nrrd out.nrrd --output-layout fsl", "--output-layout"),
        ("fit dwi.nrrd dwi.nrrd", "dwi.nrrd"),
        ("fit dwi.nrrd out.nrrd --s0 out.nrrd", "one file"),
        ("fit dwi.nrrd out.nrrd --mask dti.nrrd", "dti.nrrd"),
        ("maps dti.nrrd out --names fa,adc", "no map 'adc'"),
        ("run dti.nrrd out --method wls", "no method 'wls' for tensors"),
        ("run dwi.nrrd dti.nrrd", "dti.nrrd"),
        ("run dwi.nrrd out --min-fa 7", "min_fa is 7.0"),
        ("fit dwi.nrrd out.nrrd --method wls --uncertainty cone.nii", "uncertainty"),
        ("check dti.nrrd", "tensor volume"),
        ("batch */dwi.nii out", "no file matches"),
        ("fit d*.nrrd out.nrrd", "matches 2 files"),
        ("run dwi.nrrd ./dwi.nrrd out", "given twice"),
        ("run dwi.nrrd dti.nrrd out", "tensor"),
        ("run dwi.nrrd out --mask .", "is a folder"),
        ("correct dti.nrrd out.nrrd", "tensor volume"),
        ("correct dti.nrrd dwi.nrrd", "a scan that correct did not write"),
        ("measure dti.nrrd out.txt", ".csv"),
        ("measure dti.nrrd out.csv --fibers dwi.nrrd", "holds no fibers"),
        ("convert dti.nrrd out.nrrd --reference dwi.nrrd", "is for fibers"),
    ],
)
def test_bad_input_gets_status_2_and_one_message_and_changes_nothing(folder, capsys, line, message):
    before = contents(folder)
    assert dtreg(line + " --quiet") == 2
    shown = capsys.readouterr()
    assert shown.err.startswith("dtreg: error: ")
    assert shown.err.count("\n") == 1
    assert message in shown.err
    assert contents(folder) == before
    assert not (folder / "out").exists()


@pytest.mark.parametrize("name", ["loop.nrrd", "a" * 300 + ".nrrd", "dti.nrrd/out.nrrd"])
def test_an_unusable_output_is_refused_before_the_work(folder, capsys, monkeypatch, name):
    (folder / "loop.nrrd").symlink_to("loop.nrrd")
    monkeypatch.setattr(dtr, "fit", lambda *_, **__: pytest.fail("The fit was started."))
    assert dtreg(f"fit dwi.nrrd {name}") == 2
    assert "Cannot write" in capsys.readouterr().err


def test_names_of_maps_may_end_with_a_comma(folder):
    assert dtreg("maps dti.nrrd maps --names fa,md,") == 0
    assert sorted(path.name for path in (folder / "maps").iterdir()) == ["fa.nrrd", "md.nrrd"]


def test_a_detached_header_whose_name_starts_with_a_space_finds_its_data(folder):
    assert main(["convert", "dwi.nrrd", " a.nhdr"]) == 0
    assert np.array_equal(dtr.load(" a.nhdr").signal, dtr.load("dwi.nrrd").signal)


def test_convert_keeps_the_table_of_another_scan(folder):
    assert dtreg("convert dwi.nrrd scan.nii.gz") == 0
    before = contents(folder)
    assert dtreg("convert dwi.nrrd scan.nii --fix-gradients flip-x") == 2
    assert contents(folder) == before
    assert dtreg("convert dwi.nrrd scan.nii.gz") == 0
