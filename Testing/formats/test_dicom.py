import sys
import warnings

import numpy as np
import pytest
from dicom_series import DATE, write_series

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main
from DTRegularizationLib._volumes.resampling import resample


def write(folder, dwi, **how):
    return write_series(folder, dwi.grid, dwi.signal, dwi.gradients, **how)


def test_the_diffusion_series_is_picked_and_lies_where_it_was_scanned(here, oblique):
    write(here / "deep/down", oblique)
    write(here, oblique, number=6, kind="DERIVED")
    write_series(here, oblique.grid, oblique.signal[..., :1], number=2)
    trace = dtr.GradientTable([0, 1000], np.zeros((2, 3)))
    write_series(here, oblique.grid, oblique.signal[..., :2], trace, number=7)
    with warnings.catch_warnings(action="error"):
        found = dtr.load(here)
    placed = resample(dtr.Volume(found.grid, found.signal), oblique.grid)
    assert np.array_equal(placed, oblique.signal.round())
    cosines = (found.gradients.directions * oblique.gradients.directions).sum(axis=1)
    np.testing.assert_allclose(np.abs(cosines[1:]), 1, atol=1e-5)
    assert found.phase_encoding[0] == "j"


def test_the_public_series_gives_the_fa_of_its_nifti(data):
    scans = [dtr.load(data / "prisma" / name) for name in ("ortho-dicom", "ortho.nii.gz")]
    ours, theirs = (dtr.maps(dtr.fit(s, method="ols"), names="fa")["fa"].data for s in scans)
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    assert scans[0].phase_encoding == "j-"


def test_several_series_are_listed_and_chosen_by_number(here, oblique):
    write(here, oblique, number=3)
    write(here, dtr.DWI(oblique.grid, 2 * oblique.signal, oblique.gradients), number=12)
    with pytest.raises(dtr.InputError, match=r"--series:\n  3: protocol3, 7 volumes.*\n  12: "):
        dtr.load(here)
    assert dtr.load(here, series=12).signal.max() == round(2 * oblique.signal.max())
    with pytest.raises(dtr.InputError, match="no diffusion series 4"):
        dtr.load(here, series=4)
    write(here, oblique, number=3, study=2)
    with pytest.raises(dtr.InputError, match="several studies"):
        dtr.load(here, series=3)


@pytest.mark.parametrize(
    "lost",
    [[(2, 3)], [(5, 9)], [(2, v) for v in range(10)], [(k, k) for k in range(6)]],
    ids=["one", "the last", "one slice of all", "one of each"],
)
def test_missing_slices_are_refused(here, lost):
    files = write(here, dtr.simulate(dtr.phantom(shape=(16, 14, 6)), gradients=9))
    for key in lost:
        files[key].unlink()
    with pytest.raises(dtr.InputError, match="Slices are missing from series 5"):
        dtr.load(here)


def test_another_series_with_missing_slices_spoils_nothing(here, oblique):
    write(here, oblique)
    write_series(here, oblique.grid, oblique.signal[..., :1], number=2)[2, 0].unlink()
    write_series(here, oblique.grid, oblique.signal[..., :1], number=9)[2, 0].unlink()
    with warnings.catch_warnings(action="ignore"):
        assert dtr.load(here).signal.shape == oblique.signal.shape


def test_a_missing_volume_is_told_of(here, oblique):
    files = write(here, oblique)
    for k in range(6):
        files[k, 3].unlink()
    with pytest.raises(dtr.InputError, match="6 or more gradient directions"):
        dtr.load(here)
    files = write(here, dtr.simulate(dtr.phantom(shape=(16, 14, 6)), gradients=7))
    for k in range(6):
        files[k, 3].unlink()
    with pytest.warns(dtr.DataWarning, match="6 may be missing"):
        assert len(dtr.load(here).gradients) == 7


def test_a_folder_without_a_scan_says_what_it_holds(here, oblique):
    with pytest.raises(dtr.InputError, match="no DICOM images"):
        dtr.load(here)
    files = write_series(here, oblique.grid, oblique.signal[..., :1])
    with pytest.raises(dtr.InputError, match="no diffusion series: of its 1 DICOM series"):
        dtr.load(here)
    files[0, 0].write_bytes(files[0, 0].read_bytes()[:-100])
    with pytest.raises(dtr.InputError, match="cut short"):
        dtr.load(here)


def test_no_output_tells_of_the_patient(here, oblique, monkeypatch):
    monkeypatch.setenv("DTREG_RUNNER", "numpy")
    folder = f"Quimby_{DATE}"
    write(here / folder, oblique)
    assert main(["run", folder, "out", "--method", "wls", "--no-correct", "--layout", "fsl"]) == 0
    assert main(["convert", folder, "out/dwi.nii"]) == 0
    for file in (here / "out").iterdir():
        assert b"Quimby" not in file.read_bytes()
        assert DATE.encode() not in file.read_bytes()


@pytest.mark.parametrize(
    ("module", "package", "name"),
    [("dcm2niix", "dcm2niix", "."), ("trx.trx_file_memmap", "trx-python", "a.trx")],
)
def test_a_missing_package_is_named_with_its_command(here, monkeypatch, module, package, name):
    (here / "a.trx").touch()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(dtr.InputError, match=f"pip install {package}"):
        dtr.load(name)
