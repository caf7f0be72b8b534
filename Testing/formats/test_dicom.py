import gzip
import shutil
import sys
import warnings

import numpy as np
import pydicom
import pytest
from dicom_series import DATE, as_maker, write_series
from pydicom.uid import RawDataStorage, generate_uid

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main
from DTRegularizationLib._io import load_run
from DTRegularizationLib._volumes.resampling import resample


def write(folder, dwi, **how):
    return write_series(folder, dwi.grid, dwi.signal, dwi.gradients, **how)


def volumes(dwi, chosen, gain=1):
    table = dtr.GradientTable(dwi.gradients.bvals[chosen], dwi.gradients.directions[chosen])
    return dtr.DWI(dwi.grid, gain * dwi.signal[..., chosen], table)


def assert_read(folder, truth, *expected, **options):
    """The folder gives the true samples and gradients, with just the warnings expected."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = dtr.load(folder, **options)
    said = [str(warning.message) for warning in caught]
    assert len(said) == len(expected), said
    for text, part in zip(said, expected, strict=True):
        assert part in text
        assert not any(word in text for word in ("Quimby", DATE, ".dcm", ".json", folder.name))
    placed = resample(dtr.Volume(found.grid, found.signal), truth.grid)
    assert np.array_equal(placed, truth.signal.round())
    np.testing.assert_allclose(found.gradients.b_matrices, truth.gradients.b_matrices, atol=0.05)
    return found


@pytest.fixture(scope="module")
def scan(oblique):
    """Two baselines and eight directions in four slices, with no two images alike."""
    directions = np.random.default_rng(1).normal(size=(10, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    bvals = np.array([0, 1, 1, 1, 0, 1, 1, 1, 1, 1]) * 1000
    signal = np.random.default_rng(2).uniform(500, 600, (16, 14, 4, 10))
    table = dtr.GradientTable(bvals, np.where(bvals[:, None], directions, 0))
    return dtr.DWI(dtr.Grid((16, 14, 4), oblique.grid.affine), signal, table)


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
    write(here / "later", oblique, number=3, study=2)
    for chosen in (None, 3):
        with pytest.raises(dtr.InputError, match=r"(?s)several studies.*  3: .*from later"):
            dtr.load(here, series=chosen)


@pytest.mark.parametrize("given", ["3,x", "3,3", "3-4", -1, 2.5, True, [3, None], "3.0"])
def test_a_series_is_named_by_whole_numbers(here, given):
    with pytest.raises(dtr.InputError, match="option series"):
        dtr.load(here, series=given)


def test_only_the_scans_own_images_count(here, scan):
    def as_phase(data, k, volume):
        data.ImageType, data.InstanceNumber = ["ORIGINAL", "PRIMARY", "P"], 41 + k + 4 * volume

    files = write(here, scan)
    write(here / "phase", volumes(scan, slice(None), 2), edit=as_phase)
    write_series(here / "other study", scan.grid, scan.signal[..., :1], study=2)
    shutil.copy(files[1, 1], here / "copy")
    (here / "notes.txt").write_text("Seen.")
    raw = pydicom.dcmread(files[0, 0], stop_before_pixels=True)
    del raw[0x00280000:0x00290000], raw.ImagePositionPatient
    raw.SOPClassUID = raw.file_meta.MediaStorageSOPClassUID = RawDataStorage
    raw.save_as(here / "XX_0001")
    files[2, 2].write_bytes(gzip.compress(files[2, 2].read_bytes()))
    assert_read(here, scan)


NUMBERINGS = {
    "empty": lambda k, volume: None,
    "all one": lambda k, volume: 1,
    "anew in each volume": lambda k, volume: k + 1,
    "anew in each slice": lambda k, volume: volume + 1,
    "slice after slice": lambda k, volume: 10 * k + volume + 1,
}


@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_the_images_numbers_neither_scramble_a_scan_nor_hide_a_loss(here, scan, numbering):
    def edit(data, k, volume):
        data.InstanceNumber = NUMBERINGS[numbering](k, volume)

    files = write(here, scan, edit=edit)
    for key in np.random.default_rng(0).permutation(list(files)):
        files[*key] = files[*key].rename(here / generate_uid())
    assert_read(here, scan)
    for k in range(4):
        files[k, 6].unlink()
    assert_read(here, volumes(scan, np.arange(10) != 6), "may be missing")
    for k in range(4):
        files[k, k].unlink()
    with pytest.raises(dtr.InputError, match="Slices are missing"):
        dtr.load(here)


def test_volumes_that_nothing_tells_apart_are_told_of(here, scan):
    def edit(data, k, volume):
        data.InstanceNumber = data.AcquisitionNumber = data.SeriesNumber = None

    write(here, scan, edit=edit)
    assert_read(here, scan, "no number, time or gradient tells apart")


def test_identifiers_that_differ_from_file_to_file_split_no_series(here, scan):
    def anonymize(data, k, volume):
        data.SeriesInstanceUID = generate_uid()

    write(here, scan, edit=anonymize)
    assert_read(here, scan)


def test_siemens_xa_s_series_of_one_volume_each_are_one_scan(here, scan):
    def edit(data, k, volume):
        data.SoftwareVersions, data.SeriesTime = "syngo MR XA10", "120000"
        data.SeriesNumber, data.SeriesInstanceUID = 5001 + volume, f"2.25.{volume + 1}"
        data.InstanceNumber = k + 1

    write(here, scan, edit=edit)
    assert_read(here, scan, series=5001)


@pytest.mark.parametrize("has_index", [True, False])
def test_philips_may_skip_and_shuffle_numbers_and_give_baselines_a_direction(here, scan, has_index):
    def edit(data, k, volume):
        as_maker(data, "Philips")
        data.InstanceNumber = 20 * k + 11 + {1: 1 + k % 2, 2: 2 - k % 2}.get(volume, volume)
        if has_index:
            data.add_new(0x20051413, "IS", volume + 1)

    write(here, scan, number=701, edit=edit)
    directions = np.delete(scan.gradients.directions, [0, 4], axis=0)
    reverse = dtr.GradientTable([2] * 7 + [1000], directions)
    write_series(here, scan.grid, scan.signal[..., :8], reverse, number=801, edit=edit)
    assert_read(here, scan)
    for chosen, volumes_used in (None, 7), ("701,801", 8):
        runs = load_run(here, alone=True, series=chosen)
        assert [len(run.gradients) for run in runs] == [10, volumes_used]


@pytest.mark.parametrize("lost", [[3], [1, 3], [0, 1, 2]])
def test_a_scan_that_was_stopped_gives_its_whole_volumes(here, scan, lost):
    files = write(here, scan)
    for k in lost:
        files[k, 9].unlink()
    assert_read(here, volumes(scan, slice(9)), f"volume 10, which has {4 - len(lost)} of its 4")


@pytest.mark.parametrize("tag", ["EchoTime", "RepetitionTime"])
def test_images_that_dcm2niix_sets_apart_are_counted(here, scan, tag):
    write(here, scan, edit=lambda data, k, volume: setattr(data, tag, 90 + (volume > 7)))
    assert_read(here, volumes(scan, slice(8)), "40 images, and 8 of them were left out")


def test_a_file_that_cannot_be_read_is_told_of(here, scan):
    files = write(here, scan)
    for k in range(4):
        files[k, 9].write_bytes(files[k, 9].read_bytes()[:500])
    assert_read(here, volumes(scan, slice(9)), "4 could not be read")


def test_dcm2niix_s_doubt_of_the_gradients_is_passed_on(here, scan):
    def edit(data, k, volume):
        data.Manufacturer = "GE MEDICAL SYSTEMS"
        data.pop("InPlanePhaseEncodingDirection", None)
        data.DiffusionBValue = scan.gradients.bvals[volume]
        for offset, value in enumerate(scan.gradients.directions[volume]):
            data.add_new(0x001910BB + offset, "DS", round(value, 6))

    write_series(here, scan.grid, scan.signal, edit=edit)
    with pytest.warns(dtr.DataWarning, match="Unable to determine DTI gradients") as caught:
        dtr.load(here)
    assert not any(word in str(each.message) for each in caught for word in ("Quimby", "Convert"))


def test_one_slice_with_uneven_times_is_read_despite_its_sidecar(here, scan):
    def edit(data, k, volume):
        data.AcquisitionTime = f"1200{5 if volume == 1 else 10 + volume**2 // 2:02d}"

    one = dtr.DWI(dtr.Grid((16, 14, 1), scan.grid.affine), scan.signal[:, :, :1], scan.gradients)
    write(here, one, edit=edit)
    assert assert_read(here, one).phase_encoding == "j"


def test_baselines_in_a_series_of_their_own_are_offered_and_joined(here, scan):
    def edit(data, k, volume):
        as_maker(data, "Philips")

    weighted = [1, 2, 3, 5, 6, 7, 8, 9]
    write(here, volumes(scan, [0]), number=301, edit=edit)
    write(here, volumes(scan, weighted), number=302, edit=edit)
    assert_read(here, volumes(scan, weighted), "--series 301,302")
    assert_read(here, volumes(scan, [0]), series=301.0)
    assert_read(here, volumes(scan, [0, *weighted]), "same gain", series="301, 302")
    less = volumes(scan, [*weighted[1:], 0])
    assert_read(here, less, "same gain", series=[302, 301], skip_volumes=1)


def test_series_that_differ_are_joined_with_a_warning_or_refused(here, scan):
    def setting(tag, value):
        return lambda data, k, volume: setattr(data, tag, value)

    baselines = volumes(scan, [0, 4])
    write(here, scan, number=1)
    write(here, baselines, number=2)
    write(here, baselines, number=3, edit=setting("EchoTime", 95))
    write(here, volumes(scan, [0, 4], 2), number=4)
    write(here, baselines, number=5, edit=setting("InPlanePhaseEncodingDirection", "ROW"))
    write(here, baselines, number=6, edit=setting("PixelSpacing", [3, 3]))
    write(here, baselines, number=7, study=2)
    both = volumes(scan, [*range(10), 0, 4])
    assert assert_read(here, both, series=(1, 2)).phase_encoding == "j"
    assert_read(here, both, "echo times from 80 to 95 ms", series=(1, 3))
    with pytest.warns(dtr.DataWarning, match="brightness by 50%"):
        dtr.load(here, series=(1, 4))
    for number, why in ((5, "phase encoding"), (6, "grid"), (7, "grid or study")):
        with pytest.raises(dtr.InputError, match=f"differ in their {why}"):
            dtr.load(here, series=(1, number))


def test_a_given_table_serves_a_series_whose_directions_were_stripped(here, scan):
    write(here / "whole", scan)
    dtr.save(dtr.load(here / "whole"), "dwi.nii")
    files = write_series(here / "stripped", scan.grid, scan.signal)
    write_series(here / "stripped", scan.grid, scan.signal[..., :1], number=2)
    with pytest.raises(dtr.InputError, match="--bval and --bvec"):
        dtr.load("stripped")
    table = {"bval": "dwi.bval", "bvec": "dwi.bvec"}
    assert_read(here / "stripped", scan, **table)
    assert_read(here / "stripped", scan, series=5, **table)
    files[0, 0].unlink()
    with pytest.raises(dtr.InputError, match="Slices are missing"):
        dtr.load("stripped", **table)


@pytest.mark.parametrize(
    "lost",
    [[(2, 3)], [(0, 0)], [(2, v) for v in range(10)], [(k, k) for k in range(6)]],
    ids=["one", "the first", "one slice of all", "one of each"],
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
    [
        ("dcm2niix", "dcm2niix", "."),
        ("pydicom.filereader", "pydicom", "."),
        ("trx.trx_file_memmap", "trx-python", "a.trx"),
    ],
)
def test_a_missing_package_is_named_with_its_command(here, monkeypatch, module, package, name):
    (here / "a.trx").touch()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(dtr.InputError, match=f"pip install {package}"):
        dtr.load(name)


@pytest.mark.parametrize("count", [1, 10])
def test_a_job_that_unwarps_takes_the_series_of_the_opposite_name_too(here, scan, count):
    def named(text):
        return lambda data, *_: setattr(data, "SeriesDescription", text)

    write(here, scan, edit=named("dti_AP"))
    write(here, volumes(scan, slice(count), gain=2), number=6, edit=named("dti PA"))
    write(here, volumes(scan, [0]), number=7, edit=named("map"))
    forward, reverse = load_run(here, alone=True)
    assert [len(run.gradients) for run in (forward, reverse)] == [10, count]
    assert reverse.signal.mean() == pytest.approx(2 * forward.signal.mean(), rel=0.01)
    assert len(load_run(here, alone=True, series="6,5")) == 2
    assert len(load_run(here, alone=True, series=5)) == 1
    if count == 1:  # Baselines that nobody asked for stop no job.
        made = dtr.run(here, here / "out", correct=False, method="wls", mask="none")
        assert len(made.gradients) == 10
