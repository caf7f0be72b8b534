import inspect
import re

import numpy as np
import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main
from DTRegularizationLib._errors import warnings_to
from DTRegularizationLib._methods import find_method

GRID = dtr.Grid((20, 10, 3), np.eye(4))


def straight(along=17e-4, across=3e-4):
    """Fibers along the first axis, one for each j and k when seeded by `SEEDS`."""
    matrices = np.tile(np.diag([along, across, across]), (*GRID.shape, 1, 1))
    return dtr.TensorField.from_matrices(GRID, matrices)


def box(i, j, value=1):
    labels = np.zeros(GRID.shape, np.asarray(value).dtype)
    labels[i, j] = value
    return labels


SEEDS = box(10, slice(None))
LEFT, RIGHT = box(3, slice(0, 6)), box(15, slice(4, 10))


def rows_kept(**options):
    fibers = dtr.track(straight(), seeds=SEEDS, **options)
    return sorted({round(float(fiber[0, 1])) for fiber in fibers})


def test_every_map_of_a_list_counts():
    assert rows_kept(include=[LEFT, dtr.Volume(GRID, RIGHT)]) == [4, 5]
    assert rows_kept(exclude=(box(3, 0), box(15, slice(2, 10)))) == [1]
    assert rows_kept(include=[], exclude=[]) == list(range(10))


def test_segments_that_overlap_stay_separate_regions(tmp_path):
    dtr.save(straight(), tmp_path / "t.nrrd")
    dtr.save(dtr.Volume(GRID, SEEDS), tmp_path / "seeds.nrrd")
    layers = np.stack([LEFT, box(3, slice(4, 10)), 0 * LEFT], axis=3).astype(np.uint8)
    dtr.save(dtr.Volume(GRID, layers), tmp_path / "roi.seg.nrrd")
    assert rows_kept(include=dtr.load(tmp_path / "roi.seg.nrrd")) == [4, 5]
    words = [str(tmp_path / name) for name in ("t.nrrd", "f.vtp", "seeds.nrrd", "roi.seg.nrrd")]
    assert main(["track", *words[:2], "--seeds", words[2], "--include", words[3]]) == 0
    assert len(dtr.load(tmp_path / "f.vtp")) == 2 * 3


def test_fractions_are_one_region_and_rounded_labels_are_labels():
    with warnings_to(pytest.fail):
        assert rows_kept(include=box(3, 2, 0.125) + box(3, 3, 0.5) + box(3, 4, 1.0)) == [2, 3, 4]
        assert rows_kept(include=0.9999 * LEFT + 2.0001 * RIGHT) == [4, 5]
    with pytest.warns(dtr.DataWarning, match="fractional values up to 1.75"):
        assert rows_kept(include=box(3, 2, 0.5) + box(3, 3, 1.75)) == [2, 3]


def test_a_blurred_region_of_whole_numbers_is_pointed_out():
    heard = []
    with warnings_to(heard.append):
        rows_kept(include=sum(box(3, j, value) for j, value in enumerate([64, 128, 255, 128, 64])))
    assert "binarize" in heard[0]
    assert "touches all 3 regions" in heard[1]
    with warnings_to(pytest.fail):
        rows_kept(include=sum(box(slice(3 * n, 3 * n + 3), 2, n) for n in (1, 2, 3)))


def test_tissue_of_low_anisotropy_is_told_the_limits_that_track_it():
    muscle = straight(2e-3, 1.38e-3)
    with pytest.warns(dtr.DataWarning, match="median of 0.22") as caught:
        assert not len(dtr.track(muscle))
    seed_fa, min_fa = map(float, re.findall(r"-fa (0\.\d+)", str(caught[0].message)))
    assert len(dtr.track(muscle, seed_fa=seed_fa, min_fa=min_fa)) == 600


@pytest.mark.parametrize("task", [dtr.track, dtr.texture])
def test_the_signature_names_the_options_of_the_method_table(task):
    declared = [option.name for option in find_method(task.__name__).options]
    assert list(inspect.signature(task).parameters)[3:] == [*declared, "unknown"]
    with pytest.raises(dtr.InputError, match="has no option strenght"):
        task(straight(), strenght=1)
