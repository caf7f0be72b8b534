import hashlib
import json

import numpy as np
import pytest
from oracles import fa

import DTRegularizationLib as dtr
from DTRegularizationLib._methods import find_method

TRUTH = dtr.phantom("ring", shape=(20, 20, 10))
FILES = {"tensors.nrrd", "fa.nrrd", "md.nrrd", "color.nrrd", "mask.nrrd", "fibers.vtp"}
FILES |= {"baseline.nrrd", "report.html", "run.json"}


@pytest.fixture
def scan(tmp_path):
    dtr.save(dtr.simulate(TRUTH), tmp_path / "scan.nii.gz")
    return tmp_path / "scan.nii.gz"


def test_run_writes_results_that_agree_with_each_other_and_records_how(scan, tmp_path):
    out, fractions = tmp_path / "out", []
    result = dtr.run(scan, out, min_fa=0.25, progress=lambda done, stage: fractions.append(done))
    assert {path.name for path in out.iterdir()} == FILES
    assert np.diff(fractions).min() > -1e-9
    assert (fractions[0], fractions[-1]) == (0, 1)
    tensors = dtr.load(out / "tensors.nrrd")
    np.testing.assert_allclose(dtr.load(out / "fa.nrrd").data, fa(tensors.matrices()), atol=1e-5)
    assert len(dtr.load(out / "fibers.vtp")) == len(result.fibers) > 0

    record = json.loads((out / "run.json").read_text())
    assert (record["format_version"], record["version"]) == (1, dtr.__version__)
    assert len(record["inputs"]) == 3
    assert record["inputs"][0]["sha256"] == hashlib.sha256(scan.read_bytes()).hexdigest()
    for step in record["steps"]:
        declared = find_method(step["task"], step["method"]).options
        assert list(step["options"]) == [option.name for option in declared]
    assert [step["task"] for step in record["steps"]] == ["fit", "track"]
    assert record["steps"][1]["options"]["min_fa"] == 0.25
    assert record["summary"]["snr"] == pytest.approx(20, rel=0.1)
    assert set(record["timings"]) >= {"read", "fit", "track", "write", "report"}


def test_a_regularizer_gets_the_weighted_fit_of_a_scan(scan, tmp_path):
    result = dtr.run(scan, tmp_path / "out", method="isospectral")
    expected = dtr.regularize(dtr.fit(dtr.load(scan), method="wls"), method="isospectral")
    assert [step.method for step in result.steps[:2]] == ["wls", "isospectral"]
    assert np.array_equal(result.tensors.components, expected.components)


def test_tensors_outside_the_mask_stay_as_they_came(scan, tmp_path):
    given = dtr.fit(dtr.load(scan), method="wls")
    mask = np.indices(given.grid.shape)[0] < 12
    dtr.save(dtr.Volume(given.grid, mask), tmp_path / "mask.nii")
    result = dtr.run(given, tmp_path / "out", mask=tmp_path / "mask.nii")
    changed = (result.tensors.components != given.components).any(axis=-1)
    assert np.array_equal(changed, mask)


@pytest.mark.parametrize("moment", [0.0, 0.3, 0.85, 0.93, 1.0])
def test_a_run_that_stops_leaves_earlier_results_whole(scan, tmp_path, moment):
    def cancel(done, stage):
        if done >= moment:
            raise dtr.Cancelled

    dtr.run(scan, tmp_path / "out", method="ols")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    with pytest.raises(dtr.Cancelled):
        dtr.run(scan, tmp_path / "out", method="wls", progress=cancel)
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_results_do_not_replace_the_input_or_the_mask(scan, tmp_path):
    dtr.run(scan, tmp_path, method="wls")
    with pytest.raises(dtr.InputError, match=r"tensors\.nrrd"):
        dtr.run(tmp_path / "tensors.nrrd", tmp_path)
    with pytest.raises(dtr.InputError, match=r"mask\.nrrd"):
        dtr.run(scan, tmp_path, mask=tmp_path / "mask.nrrd")


def test_a_wrong_gradient_table_is_warned_of_and_not_mended(data, tmp_path):
    scan = data / "canon/ap_wrong_bvec.nii.gz"
    result = dtr.run(scan, tmp_path, method="wls")
    assert any("--fix-gradients flip-z" in text for text in result.warnings)
    assert json.loads((tmp_path / "run.json").read_text())["warnings"] == result.warnings
    # Only turned with the head.
    assert result.gradients.directions == pytest.approx(
        dtr.load(scan).gradients.directions, abs=0.02
    )


def test_the_report_says_how_the_input_was_read(scan, tmp_path):
    dtr.run(scan, tmp_path, method="ols", fix_gradients="flip-x", mask="none")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<td>fix_gradients</td><td>flip-x</td>" in page
    assert "<td>mask</td><td>none</td>" in page


def test_replacing_the_results_of_another_scan_is_warned_of(scan, tmp_path, recwarn):
    out, options = tmp_path / "out", {"method": "ols", "correct": False, "seed_count": 20}
    dtr.run(scan, out, **options)
    dtr.run(scan.rename(scan.with_name("scan.NII.GZ")), out, **options)
    assert not [each for each in recwarn if "other data" in str(each.message)]
    dtr.save(dtr.simulate(TRUTH, seed=4), tmp_path / "other.nrrd")
    with pytest.warns(dtr.DataWarning, match="results of other data .*scan.NII.GZ"):
        result = dtr.run(tmp_path / "other.nrrd", out, **options)
    assert not [text for text in result.warnings if "other data" in text]


def test_the_run_that_is_no_scan_is_named(scan, tmp_path):
    dtr.save(dtr.Volume(TRUTH.grid, np.ones(TRUTH.grid.shape)), tmp_path / "t1.nii")
    with pytest.raises(dtr.InputError, match=r"t1\.nii is no diffusion scan"):
        dtr.run([scan, tmp_path / "t1.nii"], tmp_path / "out")
