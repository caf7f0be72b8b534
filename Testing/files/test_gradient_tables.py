import numpy as np
import pytest
from handmade import (
    BVALS,
    DIRECTIONS,
    assert_refused,
    assert_true_tensors,
    fsl_vectors,
    load_clean,
    load_warned,
    make_affine,
    signal_of,
    write_nifti,
)

import DTRegularizationLib as dtr
from DTRegularizationLib._io import input_files

SPELLINGS = {
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "commas": lambda text: text.replace(" ", ",").encode(),
    "commas and spaces": lambda text: text.replace(" ", ", ").encode(),
    "semicolons": lambda text: text.replace(" ", ";").encode(),
    "semicolons, decimal commas": lambda text: text.replace(" ", ";").replace(".", ",").encode(),
    "spaces, decimal commas": lambda text: text.replace(".", ",").encode(),
    "quotes": lambda text: "\n".join(
        ",".join(f'"{word}"' for word in line.split()) for line in text.splitlines()
    ).encode(),
    "comments": lambda text: ("# für 3 T, b=1\n\n" + text.replace("\n", " \n\n")).encode("cp1252"),
    "empty cells": lambda text: (text.replace("\n", ";;\n") + ";;;\n").encode(),
    "spreadsheet": lambda text: ("sep=;\n" + text.replace(" ", ";")).encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "typeset": lambda text: text.replace("-", "−").replace(" ", "\xa0").encode(),
}


def write_table(path, rows, spell=str.encode):
    lines = (" ".join(f"{value:.7f}" for value in row) + "\n" for row in rows)
    path.write_bytes(spell("".join(lines)))


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_every_spelling_of_a_table_gives_the_same_tensors(tmp_path, spelling, turn):
    scan = write_nifti(tmp_path)
    write_table(tmp_path / "scan.bval", turn([BVALS]), SPELLINGS[spelling])
    write_table(tmp_path / "scan.bvec", turn(fsl_vectors()), SPELLINGS[spelling])
    write_table(tmp_path / "table", turn(np.c_[DIRECTIONS, BVALS]), SPELLINGS[spelling])
    assert_true_tensors(load_clean(scan))
    assert_true_tensors(load_clean(scan, grad=tmp_path / "table"))


@pytest.mark.parametrize("handedness", [1, -1])
def test_fsl_x_rule(tmp_path, handedness):
    affine = make_affine(handedness)
    assert_true_tensors(load_clean(write_nifti(tmp_path, affine=affine)), affine)


@pytest.mark.parametrize(
    "names", [("scan.bvals", "scan.bvecs"), ("bvals", "bvecs"), ("SCAN.BVAL", "Scan.Bvec")]
)
def test_tables_are_found_beside_the_scan(tmp_path, names):
    scan = write_nifti(tmp_path)
    for old, new in zip(("scan.bval", "scan.bvec"), names, strict=True):
        (tmp_path / old).rename(tmp_path / new)
    assert_true_tensors(load_clean(scan))
    assert [path.name.lower() for path in input_files(scan)[1:]] == [n.lower() for n in names]


def test_the_scans_own_table_goes_before_the_folders(tmp_path):
    scan = write_nifti(tmp_path)
    write_table(tmp_path / "bvecs", fsl_vectors()[:, ::-1])
    assert_true_tensors(load_clean(scan))


def test_rounded_lengths_are_normalized(tmp_path):
    scan = write_nifti(tmp_path)
    write_table(tmp_path / "scan.bvec", fsl_vectors() * np.linspace(0.99, 1.01, 13)[:, None])
    assert_true_tensors(load_clean(scan))


def test_other_lengths_are_named_by_row_and_may_encode_b(tmp_path):
    lengths = np.ones(13)
    lengths[[3, 8]] = 0.7
    scan = write_nifti(tmp_path, BVALS * lengths**2)
    write_table(tmp_path / "scan.bval", [np.full(13, 1000)])
    write_table(tmp_path / "scan.bvec", fsl_vectors() * lengths[:, None])
    assert_refused(scan, "rows 4, 9 have the length 0.7, 0.7.*--length-encodes-b")
    assert_true_tensors(load_clean(scan, length_encodes_b=True))


@pytest.mark.parametrize("b", [0, 5, 60])
@pytest.mark.parametrize("direction", ["zero", "nan", "unit"])
def test_baselines_anywhere(tmp_path, b, direction):
    places = [4, 9, 12]
    bvals = np.insert(BVALS[1:], places, b)
    directions = np.insert(DIRECTIONS[1:], places, DIRECTIONS[int(direction == "unit")], axis=0)
    signal = signal_of(bvals, directions)
    if direction == "nan":
        directions[bvals == b] = np.nan
    scan = load_clean(write_nifti(tmp_path, bvals, directions, signal=signal))
    assert np.flatnonzero(scan.gradients.baselines).tolist() == [4, 10, 14]
    assert_true_tensors(scan)


def test_two_shells_need_no_baseline(tmp_path):
    bvals, directions = np.repeat([500.0, 1200], 12), np.tile(DIRECTIONS[1:], (2, 1))
    assert_true_tensors(load_clean(write_nifti(tmp_path, bvals, directions)))


@pytest.mark.parametrize("place", [0, 5, 13])
def test_a_trace_image_is_left_out(tmp_path, place):
    signal = np.insert(signal_of(), place, signal_of()[..., 1:].mean(axis=3), axis=3)
    table = np.insert(BVALS, place, 1000), np.insert(DIRECTIONS, place, 0, axis=0)
    scan = load_warned(write_nifti(tmp_path, *table, signal=signal), f"volume {place + 1}:.*trace")
    assert np.array_equal(scan.signal, signal_of())
    assert_true_tensors(scan)


@pytest.mark.parametrize("filling", [0, np.nan])
def test_a_blank_volume_is_left_out(tmp_path, filling):
    signal = np.insert(signal_of().astype(np.float32), 4, filling, axis=3)
    table = np.insert(BVALS, 4, 1000), np.insert(DIRECTIONS, 4, [1, 0, 0], axis=0)
    assert_true_tensors(
        load_warned(write_nifti(tmp_path, *table, signal=signal), "volume 5:.*zero")
    )


def test_a_largest_b_leaves_out_the_higher_shells(tmp_path):
    bvals = np.r_[np.full(12, 3000), BVALS + np.arange(13)]
    directions = np.vstack([DIRECTIONS[1:], DIRECTIONS])
    signal = signal_of(bvals, directions)
    signal[..., :12] += 3000
    path = write_nifti(tmp_path, bvals, directions, signal=signal)
    assert len(load_clean(path).gradients) == 25
    assert_true_tensors(load_clean(path, max_b=1000))
    assert_refused(path, "lowest shell has b = 1001", max_b=500)


@pytest.mark.parametrize(("factor", "unit"), [(1e-3, "ms/µm²"), (1e6, "s/m²")])
def test_b_values_in_other_units_are_reported(tmp_path, factor, unit):
    scan = write_nifti(tmp_path, BVALS * factor, signal=signal_of())
    assert_true_tensors(load_warned(scan, unit))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("scan.bval", "0 " + "1000 " * 11, "13 volumes.* 12 b-values.* 13 directions"),
        ("scan.bvec", "1 0 0\n" * 14, "13 volumes.* 13 b-values.* 14 directions"),
        ("scan.bval", "0 500 " + "1,000 " * 11, "may mean 1000"),
        ("scan.bval", "0 -5 " + "1000 " * 11, "row 2"),
        ("scan.bval", "0 nan " + "1000 " * 11, "row 2"),
        ("scan.bval", "0 1_000", "Line 1 of scan.bval holds '1_000'"),
        ("scan.bval", "0\n#N/A\n1000", "Line 2 of scan.bval holds '#N/A'"),
        ("scan.bval", "# nothing\n", "no numbers"),
        ("scan.bvec", "1 0 0\n" * 5 + "1 0\n" + "1 0 0\n" * 7, "Row 6 of scan.bvec has 2"),
        ("scan.bvec", "1 0 0 1000\n" * 13, "--grad"),
        ("scan.bvec", "z y x\n" + "1 0 0\n" * 13, "Line 1"),
        ("scan.bvec", "inf 0 0\n" * 13, "rows 1, 2"),
    ],
)
def test_a_broken_table_is_refused(tmp_path, name, text, message):
    scan = write_nifti(tmp_path)
    (tmp_path / name).write_text(text)
    assert_refused(scan, message)


def test_missing_and_rival_tables_are_refused(tmp_path):
    scan = write_nifti(tmp_path)
    assert_refused(scan, "two gradient tables", grad="a", bval="b")
    assert_refused(scan, "no gradient file", bval=tmp_path / "absent")
    (tmp_path / "scan.bvec").unlink()
    assert_refused(scan, "no bvec file.*--bvec")
    (tmp_path / "scan.bval").unlink()
    assert_refused(scan, "13 volumes.*scan.bval and scan.bvec")


def test_too_few_independent_directions_are_refused_with_the_counts(tmp_path):
    directions = np.vstack([DIRECTIONS[:6], -DIRECTIONS[1:6], DIRECTIONS[1:3]])
    scan = dtr.load(write_nifti(tmp_path, BVALS, directions))
    for task in (dtr.fit, dtr.check):
        with pytest.raises(dtr.InputError, match=r"12 diffusion-weighted.* 5 independent"):
            task(scan)


def test_an_option_that_does_not_apply_is_named(tmp_path):
    load_warned(write_nifti(tmp_path), "--tensor-unit does not apply", tensor_unit="m2/s")


@pytest.mark.parametrize("heading", ["x,y,z,b", '"Gx" "Gy" "Gz" "b-value"', "x;y;z;b (s/mm²)"])
def test_a_heading_is_skipped_if_it_leaves_no_doubt(tmp_path, heading):
    scan, table = write_nifti(tmp_path), tmp_path / "table.csv"
    write_table(table, np.c_[DIRECTIONS, BVALS], lambda text: f"{heading}\n{text}".encode())
    assert_true_tensors(load_clean(scan, grad=table))
    for other in ("y,x,z,b", "L,P,S,b"):
        table.write_text(f"{other}\n" + table.read_text("utf-8").partition("\n")[2], "utf-8")
        assert_refused(scan, "Line 1 of table.csv", grad=table)
