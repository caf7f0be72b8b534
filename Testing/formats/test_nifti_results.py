import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest

import DTRegularizationLib as dtr

PLAIN = {"method": "wls", "correct": False, "seed_count": 20}


def test_run_writes_nifti_that_others_open_and_we_read_back(here, oblique):
    dtr.run(oblique, "nrrd", **PLAIN)
    dtr.run(oblique, "nifti", format="nii.gz", **PLAIN)
    volumes = sorted(Path("nifti").glob("*.nii.gz"))
    assert [file.name[:-7] for file in volumes] == [
        "baseline",
        "color",
        "fa",
        "mask",
        "md",
        "tensors",
    ]
    assert nibabel.load("nifti/color.nii.gz").shape == (*oblique.grid.shape, 3)
    for file in volumes:
        ours, usual = dtr.load(file), dtr.load(f"nrrd/{file.name[:-7]}.nrrd")
        field = "components" if file.name == "tensors.nii.gz" else "data"
        np.testing.assert_allclose(getattr(ours, field), getattr(usual, field), atol=1e-8)
        np.testing.assert_allclose(nibabel.load(file).affine, oblique.grid.affine, atol=1e-5)
    if shutil.which("mrinfo"):
        subprocess.run(["mrinfo", *volumes], check=True, capture_output=True)
    with pytest.warns(dtr.DataWarning, match="still holds tensors.nii.gz, fa.nii.gz"):
        dtr.run(oblique, "nifti", **PLAIN)
    with pytest.raises(dtr.InputError, match="nrrd, nii.gz"):  # noqa: RUF043
        dtr.run(oblique, "other", format="mif")


@pytest.mark.filterwarnings("ignore::DTRegularizationLib.DataWarning")
@pytest.mark.parametrize("codes", [(4, 1), (2, 0), (0, 1), (0, 0)])
def test_both_transforms_and_their_codes_are_kept(here, oblique, codes):
    dtr.save(oblique, "scan.nii.gz")
    image = nibabel.load("scan.nii.gz")
    moved = image.affine + np.outer([5, 0, 0, 0], [0, 0, 0, 1])
    image.set_sform(moved, codes[0])
    image.set_qform(oblique.grid.affine, codes[1])
    nibabel.save(image.__class__(image.get_fdata(), None, image.header), "scan.nii.gz")
    given = nibabel.load("scan.nii.gz").header
    dtr.run("scan.nii.gz", "out", format="nii.gz", **PLAIN)
    for file in Path("out").glob("*.nii.gz"):
        header = nibabel.load(file).header
        assert (header["sform_code"], header["qform_code"]) == codes
        for form, code in zip(("get_sform", "get_qform"), codes, strict=True):
            if code:
                np.testing.assert_allclose(
                    getattr(header, form)(), getattr(given, form)(), atol=1e-4
                )


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nrrd"])
@pytest.mark.parametrize("phase", [None, "i", "j+", "k-"])
def test_the_phase_encoding_is_kept_in_a_file(here, oblique, name, phase):
    dtr.save(replace(oblique, phase_encoding=phase), name)
    assert dtr.load(name).phase_encoding == phase


def test_tables_and_phase_encoding_are_inherited_and_the_nearest_wins(here, oblique):
    scan = Path("study/sub-01/ses-a/dwi/sub-01_ses-a_dir-AP_dwi.nii")
    dtr.save(oblique, scan)
    for kind in ("bval", "bvec"):
        scan.with_suffix(f".{kind}").rename(f"study/dwi.{kind}")
    image = nibabel.load(scan, mmap=False)
    image.header.set_dim_info(phase=2)
    nibabel.save(image, scan)
    assert np.array_equal(dtr.load(scan).gradients.bvals, oblique.gradients.bvals)
    for sidecar, keys, expected in [
        ("dwi.json", {"PhaseEncodingDirection": "i"}, "k"),  # Outside the data set.
        ("study/dir-PA_dwi.json", {"PhaseEncodingDirection": "i"}, "k"),
        ("study/dwi.json", {"PhaseEncodingAxis": "i"}, "i"),
        ("study/dir-AP_dwi.json", {"PhaseEncodingDirection": "j"}, "j+"),
        (scan.with_suffix(".json"), {"EchoTime": 0.08}, "j+"),
        (scan.with_suffix(".json"), {"PhaseEncodingDirection": "j-"}, "j-"),
    ]:
        Path(sidecar).write_text(json.dumps(keys), "utf-8-sig")
        assert dtr.load(scan).phase_encoding == expected
    scan.with_suffix(".json").write_text('{"Site": "é", "PhaseEncodingDirection": "i-"}', "cp1252")
    assert dtr.load(scan).phase_encoding == "i-"
    scan.with_suffix(".json").write_text("{")
    with pytest.warns(dtr.DataWarning, match="not a readable JSON"):
        dtr.load(scan)


def test_harmonics_beside_a_folders_table_are_no_scan(here, oblique):
    dtr.save(oblique, "data.nii")
    for kind in ("bval", "bvec"):
        Path(f"data.{kind}").rename(f"{kind}s")
    harmonics = np.random.default_rng(0).normal(0, 0.1, (4, 4, 4, 45)).astype(np.float32)
    harmonics[..., 0] = 0.28
    nibabel.save(nibabel.Nifti1Image(harmonics, np.eye(4)), "fod.nii")
    assert np.array_equal(dtr.load("fod.nii").data, harmonics)


def test_a_baseline_with_its_own_table_still_serves_as_a_mask(tmp_path):
    scan = dtr.simulate(dtr.phantom(shape=(8, 8, 4)))
    half = (np.indices(scan.grid.shape)[0] < 4)[..., None].astype(np.uint8)
    dtr.save(dtr.DWI(scan.grid, half, dtr.GradientTable([0], [[0, 0, 0]])), tmp_path / "b0.nii")
    result = dtr.run(scan, tmp_path / "out", method="ols", correct=False, mask=tmp_path / "b0.nii")
    assert np.array_equal(result.tensors.mask, half[..., 0])
