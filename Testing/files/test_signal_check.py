import numpy as np
import pytest
from handmade import load_clean, load_warned, quietly, write_nifti

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main
from DTRegularizationLib._errors import warnings_to
from DTRegularizationLib._phantoms import even_gradients

AXES = even_gradients(12).directions[1:]
NONE = np.zeros((1, 3))
GRID = dtr.Grid((30, 30, 14), np.diag([2.0, 2, 2, 1]))
HEAD = np.s_[3:19, 5:21, 3:11]


def scan_of(bvals, directions, *, snr=30, real=False, grid=GRID):
    """A ring in a medium of 0.7e-3 mm²/s, with air around. No direction means even weighting."""
    random = np.random.default_rng(0)
    matrices = dtr.phantom(shape=(16, 16, 8)).matrices()
    dyads = directions[:, :, None] * directions[:, None]
    dyads[~directions.any(axis=1)] = np.eye(3) / 3
    signal = np.zeros((*grid.shape, len(bvals)))
    shading = np.linspace(800, 1200, 16)[:, None, None, None]
    signal[HEAD] = shading * np.exp(-bvals * np.einsum("vab,...ab->...v", dyads, matrices))
    noise = 1000 / snr * random.standard_normal((2, *signal.shape))
    return (signal + noise[0] if real else np.hypot(signal + noise[0], noise[1])).astype("f4")


BVALS, DIRECTIONS = np.r_[0, np.full(12, 1000.0)], np.vstack([NONE, AXES])
SIGNAL = scan_of(BVALS, DIRECTIONS)


def heard_from(signal, bvals=BVALS, directions=DIRECTIONS, grid=GRID, **options):
    """What a fit of a scan in memory warns of."""
    heard = []
    with warnings_to(heard.append):
        dtr.fit(
            dtr.DWI(grid, signal, dtr.GradientTable(bvals, directions)), method="ols", **options
        )
    return " ".join(heard)


def median_md(scan):
    with quietly():
        return np.median(dtr.maps(dtr.fit(scan, method="wls"), names="md")["md"].data[HEAD])


def derived(name, signal=SIGNAL):
    trace = np.exp(np.log(signal[..., 1:]).mean(axis=3))
    adc = np.log(signal[..., 0] / trace).clip(0) / 1000 * (signal[..., 0] > 200)
    return {"ADC": adc / 7e-4, "trace": trace / 500}[name]


def with_baseline(volume, place, signal=SIGNAL):
    table = np.insert(BVALS, place, 0), np.insert(DIRECTIONS, place, 0, axis=0)
    return np.insert(signal, place, volume, axis=3), *table


@pytest.mark.parametrize("place", [0, 1, 13])
@pytest.mark.parametrize("level", [1e-3, 500, 1000, 1600, 1e6])
@pytest.mark.parametrize("name", ["ADC", "trace"])
def test_a_derived_map_is_named_wherever_it_stands_and_however_bright(name, level, place):
    if name == "trace" and level == 1000:
        level = 2500
    heard = heard_from(*with_baseline(level * derived(name), place))
    assert f"baseline at volume {place + 1}," in heard
    assert f"--skip-volumes {place + 1}," in heard


def test_the_flag_that_is_named_mends_the_scan_and_counts_the_files_volumes(tmp_path, capsys):
    signal, bvals, directions = with_baseline(770 * derived("ADC"), 13)
    signal = np.insert(signal, 2, 0, axis=3)
    bvals, directions = np.insert(bvals, 2, 1000), np.insert(directions, 2, AXES[0], axis=0)
    path = write_nifti(tmp_path, bvals, directions, GRID.affine, signal)
    assert main(["check", str(path)]) == 0
    assert "volume 15, but it looks like an ADC map" in capsys.readouterr().out
    for skipped in ("3,15", "15 3-3", [3, 15]):
        assert median_md(load_clean(path, skip_volumes=skipped)) == pytest.approx(7e-4, rel=0.02)
    for wrong in ("0", "16", "5-2", "last", 1.5):
        with pytest.raises(dtr.InputError, match=r"skip.volumes"):
            dtr.load(path, skip_volumes=wrong)


def test_tissue_that_is_a_small_part_of_the_image_is_found():
    grid = dtr.Grid((70, 70, 50), GRID.affine)
    signal = scan_of(BVALS, DIRECTIONS, grid=grid)
    assert not heard_from(signal, grid=grid, mask="none")
    faulty = with_baseline(1500 * derived("ADC", signal), 13, signal)
    assert "--skip-volumes 14" in heard_from(*faulty, grid=grid, mask="none")


def test_a_table_out_of_order():
    heard = heard_from(SIGNAL[..., ::-1])
    assert "baseline at volume 1," in heard
    assert "b = 1000 at volume 13" in heard


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("low", [[150, 150, 150], [95, 100, 106], [185, 200, 215]])
def test_a_low_shell_serves_as_the_baseline(tmp_path, low, directed):
    bvals = np.r_[low, BVALS[1:]]
    directions = np.vstack([np.eye(3) * directed, AXES])
    path = write_nifti(tmp_path, bvals, directions, GRID.affine, scan_of(bvals, directions))
    scan = load_clean(path)
    assert scan.gradients.baselines.tolist() == [True] * 3 + [False] * 12
    assert median_md(scan) == pytest.approx(7e-4, rel=0.02)
    dtr.save(scan, tmp_path / "scan.nrrd")
    np.testing.assert_allclose(load_clean(tmp_path / "scan.nrrd").gradients.bvals, bvals)


TWO_SHELLS = np.r_[0, np.full(12, 500.0), BVALS[1:]], np.vstack([DIRECTIONS, AXES])


@pytest.mark.parametrize(
    ("listed", "words"),
    [
        ((1000, 1000), "volumes 2-13 and .* about b = (49|50|51)0 .*--skip-volumes 2-13"),
        ((250, 1000), "at b = 250 .* scaled twice"),
        ((1000, 500), "contradicts the b-values"),
        ((100, 1000), "b = 100 to volumes 2-13"),
        ((60, 120), "that of water is 3"),
    ],
)
def test_b_values_that_the_signal_contradicts(listed, words):
    signal = scan_of(*TWO_SHELLS)
    assert not heard_from(signal, *TWO_SHELLS)
    scan = dtr.DWI(GRID, signal, dtr.GradientTable(np.r_[0, np.repeat(listed, 12)], TWO_SHELLS[1]))
    with pytest.warns(dtr.DataWarning, match=words):
        dtr.fit(scan, method="ols")


def test_high_shells_that_were_scaled_twice():
    bvals, directions = TWO_SHELLS
    heard = heard_from(scan_of(2 * bvals, directions, snr=60), bvals**2 / 500, directions)
    assert "at b = 500 and 25% at b = 2000" in heard


def test_shells_that_alternate_under_one_b_value():
    signal = scan_of(np.r_[0, np.tile([400, 1000], 6)], DIRECTIONS)
    assert "--skip-volumes 2,4,6,8,10,12." in heard_from(signal)


def test_lengths_that_repeat_the_b_values_are_not_counted_twice(tmp_path):
    bvals, directions = TWO_SHELLS
    scaled = directions * np.sqrt(bvals / 1000)[:, None]
    path = write_nifti(tmp_path, bvals, scaled, GRID.affine, scan_of(*TWO_SHELLS))
    assert median_md(load_clean(path)) == pytest.approx(7e-4, rel=0.02)
    load_warned(path, "second time, to 250 to 1000; leave it out", length_encodes_b=True)


@pytest.mark.parametrize("part", ["real", "imaginary", "phase", "unsigned phase"])
def test_parts_of_a_complex_image(part):
    random = np.random.default_rng(1)
    phase = np.moveaxis(np.indices(GRID.shape), 0, -1) @ random.normal(0, 0.3, (3, 13))
    image = SIGNAL * np.exp(1j * phase)
    parts = {"real": image.real, "imaginary": image.imag, "phase": np.angle(image)}
    assert "Give the magnitude" in heard_from(parts.get(part, 651 * (np.angle(image) + np.pi)))


def test_weighted_volumes_that_equal_the_baseline():
    assert "100% of the signal of volume 1" in heard_from(scan_of(0 * BVALS, DIRECTIONS))
    signal = SIGNAL.copy()
    signal[..., 4] = scan_of(0 * BVALS, DIRECTIONS)[..., 4]
    assert "equal the baseline. Give the right b-values with --bval, or give --skip-volumes 5." in (
        heard_from(signal)
    )


def test_runs_with_different_gains():
    signal = np.concatenate([SIGNAL, 1.3 * SIGNAL], axis=3)
    heard = heard_from(signal, np.tile(BVALS, 2), np.tile(DIRECTIONS, (2, 1)))
    assert "volume 14 has 130% of the signal of volume 1" in heard
    assert "different gains" in heard


def test_a_scan_in_which_most_tensors_need_repair():
    bvals, directions = np.r_[0, np.full(6, 300.0)], even_gradients(6).directions
    assert "most need repair" in heard_from(scan_of(bvals, directions, snr=8), bvals, directions)


def test_masked_voxels_without_signal_are_left_out_and_counted():
    signal, mask = SIGNAL.copy(), np.zeros(GRID.shape, bool)
    signal[:, :, :5], signal[:, :, 5, 0], mask[HEAD] = 0, 0, True
    scan = dtr.DWI(GRID, signal, dtr.GradientTable(BVALS, DIRECTIONS))
    with pytest.warns(dtr.DataWarning, match="512 of the mask's 2048 voxels hold no signal"):
        tensors = dtr.fit(scan, method="wls", mask=mask)
    assert tensors.mask.sum() == 1536
    assert not tensors.components[:, :, :5].any()
    assert mask.sum() == 2048


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("snr", [8, 1000])
@pytest.mark.parametrize("shells", [[700], [3000], [200, 1000], [1000, 2000, 3000]])
def test_healthy_scans_are_silent_with_or_without_negative_samples(shells, snr, real):
    bvals = np.r_[0, 0, np.repeat(shells, 12)]
    directions = np.vstack([NONE, NONE, *[AXES] * len(shells)])
    scan = dtr.DWI(
        GRID, scan_of(bvals, directions, snr=snr, real=real), dtr.GradientTable(bvals, directions)
    )
    for mask in (None, "none"):
        assert dtr.check(scan, mask=mask).warning is None


def test_no_public_scan_contradicts_its_table(data):
    paths = [path.with_suffix(".nii.gz") for path in data.glob("*/*.bval")]
    paths += [*data.glob("slicer-dwi-headers/*.n*"), *data.glob("ukf-synthetic/*.nhdr")]
    heard = {}
    for path in paths:
        if path.stat().st_size < 6e6:
            with warnings_to(lambda text, name=path.parent.name: heard.update({name: text})):
                dtr.fit(
                    dtr.load(path),
                    method="ols",
                    mask="none" if "dwi-headers" in str(path) else None,
                )
    assert sorted(heard) == ["slicer-dwi-headers", "spinal-6dir"]
    assert "leaves out the higher shells" in heard["slicer-dwi-headers"]
    assert "most need repair" in heard["spinal-6dir"]


def kurtotic_scan(bvals, diffusivity, kurtosis):
    """Isotropic tissue whose log signal falls by b·D − K·(b·D)²/6."""
    falls = np.asarray(bvals) * diffusivity
    falls -= kurtosis * falls**2 / 6
    signal = np.zeros((*GRID.shape, 1 + 12 * len(bvals)))
    signal[HEAD] = 1000 * np.exp(-np.r_[0, np.repeat(falls, 12)])
    noise = 5 * np.random.default_rng(0).standard_normal((2, *signal.shape))
    table = np.r_[0, np.repeat(bvals, 12)], np.vstack([NONE, *[AXES] * len(bvals)])
    return np.hypot(signal + noise[0], noise[1]), *table


def test_the_kurtosis_tells_tissue_from_wrong_b_values_where_the_power_cannot():
    # The fall grows by a power of about 0.62 of b in both.
    assert "contradicts the b-values" in heard_from(*kurtotic_scan([700, 1400], 0.8e-3, 2.03))
    assert not heard_from(*kurtotic_scan([700, 1400], 1.3e-3, 1.25))


def test_high_shells_are_warned_of_where_the_tissue_shows_it():
    assert "--max-b 1000 leaves" in heard_from(*kurtotic_scan([1000, 3000], 0.8e-3, 0.9))
    assert "same b-value" in heard_from(*kurtotic_scan([3000], 0.8e-3, 0.9))
    assert not heard_from(*kurtotic_scan([1000, 3000], 0.8e-3, 0))
    # Fixed tissue loses as much at b = 4000 as living tissue does at b = 1000.
    assert not heard_from(*kurtotic_scan([1500, 4000], 0.2e-3, 0.9))


@pytest.mark.parametrize("seed", range(8))
def test_two_shells_without_a_baseline_are_silent_however_their_b_is_rounded(seed):
    bvals = np.repeat([700, 1400], 12) + np.random.default_rng(seed).normal(0, 1, 24)
    assert not heard_from(scan_of(bvals, np.vstack([AXES, AXES])), bvals, np.vstack([AXES, AXES]))
