import nibabel
import numpy as np
import oracles
import pytest
from handmade import load_clean, load_warned

import DTRegularizationLib as dtr
from DTRegularizationLib._errors import warnings_to
from DTRegularizationLib._volumes.resampling import resample


def test_every_public_file_opens_as_what_it_is(data):
    paths = [path for end in ("nrrd", "nhdr", "nii.gz") for path in data.rglob(f"*.{end}")]
    assert paths
    for path in paths:
        if "tracts-prob" in path.name:  # Twenty maps in one file could be a scan.
            with pytest.raises(dtr.InputError, match="no gradient table"):
                dtr.load(path)
            continue
        layout = next((name for name in ("fsl", "mrtrix") if name in path.name), None)
        with warnings_to(lambda _: None):
            item = dtr.load(path, layout=layout)
        maps = ("Baseline", "otsu", "Otsu", "DTI-", "mask.nii", "magnitude", "phasediff")
        is_image = path.parent.name in ("jhu-atlas", "phantom-pairs") or path.name.startswith(
            ("t1.", "reverse.")
        )
        if is_image or any(word in path.name for word in maps):
            assert isinstance(item, dtr.Volume), path
        elif any(word in path.name for word in ("_tensor_", "ImageTest", "DTI.", "dt-helix")):
            assert isinstance(item, dtr.TensorField), path
            size = np.nanquantile(np.abs(item.components[..., 0]), 0.99)
            assert 1e-4 < size < 1e-2, path
        else:
            assert isinstance(item, dtr.DWI), path


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("prisma/axis.nii.gz", "prisma/axis.nrrd"),
        ("prisma/ortho.nii.gz", "prisma/ortho.nrrd"),
        ("pnl-nhdr-on-nifti/WIP_dti_ax_601.nii.gz", "pnl-nhdr-on-nifti/WIP_dti_ax_601.nhdr"),
    ],
)
def test_nifti_and_nrrd_give_the_same_world_tensors(data, first, second):
    one = dtr.fit(load_clean(data / first), method="wls")
    other = dtr.fit(load_clean(data / second), method="wls", mask=one.mask)
    assert one.grid.matches(other.grid)
    assert np.abs(one.components - other.components).max() < 2e-6


def test_a_tilted_and_a_straight_scan_agree_in_direction(data):
    tilted, straight = (
        dtr.fit(load_clean(data / f"prisma/{name}.nii.gz"), method="wls")
        for name in ("axis", "ortho")
    )
    moved = resample(dtr.Volume(tilted.grid, tilted.components), straight.grid)
    both = straight.mask & moved.any(axis=-1)
    first, second = (
        dtr.TensorField(straight.grid, moved).matrices()[both],
        straight.matrices()[both],
    )
    white = (oracles.fa(first) > 0.4) & (oracles.fa(second) > 0.4)
    angles = oracles.degrees_between(*(oracles.principal(t[white]) for t in (first, second)))
    assert white.sum() > 3000
    assert np.median(angles) < 8


def test_the_four_tensor_files_agree_with_each_other_and_with_the_scan(data):
    folder = data / "prisma"
    ours = dtr.fit(load_clean(folder / "axis.nii.gz"), method="ols")
    white = oracles.fa(ours.matrices()) > 0.4
    fields = [
        load_clean(folder / "axis_tensor_fsl.nii.gz", layout="fsl"),
        load_clean(folder / "axis_tensor_ants.nii.gz"),
        load_clean(folder / "axis_tensor_mrtrix.nii.gz", layout="mrtrix"),
        load_warned(folder / "axis_tensor_teem.nrrd", "confidence"),
    ]
    for field in fields:
        assert field.grid.matches(ours.grid)
        pair = (oracles.principal(t.matrices()[white]) for t in (field, ours))
        angles = oracles.degrees_between(*pair)
        assert np.median(angles) < 2


def test_samples_equal_nibabels(data):
    path = data / "philips-15dir/dwi.nii.gz"
    np.testing.assert_allclose(load_clean(path).signal, nibabel.load(path).get_fdata(), rtol=2e-7)
