import bz2
import gzip
import re
import signal
import subprocess
import sys
import zlib
from pathlib import Path

import nibabel
import numpy as np
import pytest
from handmade import (
    AFFINE,
    SHAPE,
    TENSORS,
    assert_refused,
    signal_of,
    write_nifti,
    write_nrrd,
    write_nrrd_scan,
)

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main
from DTRegularizationLib._errors import warnings_to
from DTRegularizationLib._io import input_files
from DTRegularizationLib._io.storage.atomic import staged

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
GRID = dtr.Grid(SHAPE, AFFINE)
WILD = ["", "0", "-1", "7", "1e400", "nan", "none", "9" * 30, "65536", "1.5", "é", "(", "%s", "\0"]


def python(script, folder, *words):
    command = [sys.executable, "-c", script, *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def samples(folder):
    """A good file of each kind and format."""
    encodings = ("raw", "gzip", "bzip2", "text", "hex")
    paths = [write_nrrd_scan(folder / f"{name}.nrrd", encoding=name) for name in encodings]
    paths.append(write_nifti(folder))
    tensors = dtr.TensorField.from_matrices(GRID, TENSORS)
    mask = np.ones(SHAPE, bool)
    for name, item in {
        "tensors.nrrd": tensors,
        "tensors.nii": tensors,
        "scan.nii.gz": dtr.load(paths[0]),
        "peaks.nrrd": dtr.Peaks(GRID, TENSORS),
        "field.nrrd": dtr.OrientationField(GRID, mask, np.eye(3), np.ones((3, mask.size))),
    }.items():
        dtr.save(item, folder / name)
        paths.append(folder / name)
    return paths


def test_every_truncation_is_refused(tmp_path):
    paths = samples(tmp_path)
    points = np.random.default_rng(0).random((300, 3), np.float32)
    fibers = dtr.Fibers(points, np.arange(0, 301, 10), {"FA": points[:, 0]})
    for extension in ("vtp", "vtk", "trk", "tck"):
        paths.append(tmp_path / f"fibers.{extension}")
        dtr.save(fibers, paths[-1])
    for path in paths:
        whole = path.read_bytes()
        for size in [100, *np.linspace(0, len(whole) - 40, 25, dtype=int)]:
            path.write_bytes(whole[:size])
            with warnings_to(lambda _: None):
                assert_refused(path, re.escape(path.name))


def test_a_flipped_bit_in_compressed_data_is_refused(tmp_path):
    for encoding in ("gzip", "bzip2"):
        path = write_nrrd_scan(tmp_path / "a.nrrd", encoding=encoding)
        damaged = bytearray(path.read_bytes())
        damaged[-500] ^= 4
        path.write_bytes(damaged)
        assert_refused(path, "damaged|expands past|cut short")


def mutated(whole, random):
    is_nrrd = whole.startswith(b"NRRD")
    end = whole.index(b"\n\n") if is_nrrd else 352
    head, way = bytearray(whole[:end]), random.integers(4) if is_nrrd else 0
    if way == 0:
        for place in random.integers(end, size=random.integers(1, 6)):
            head[place] = random.choice([0, 255, 127, random.integers(256)])
    elif way == 1:
        lines = head.split(b"\n")
        first, second = random.integers(len(lines), size=2)
        lines[first] = lines[second]
        head = bytearray(b"\n".join(lines))
    else:
        words = list(re.finditer(rb"[^\s(),:=]+", bytes(head)))
        word = words[random.integers(len(words))]
        head[word.start() : word.end()] = random.choice(WILD).encode()
    return bytes(head) + whole[end:]


@pytest.mark.filterwarnings("error")
def test_fuzzed_headers_load_or_are_refused(tmp_path):
    random, outcomes = np.random.default_rng(0), []
    for path in samples(tmp_path):
        whole = path.read_bytes()
        for _ in range(150):
            path.write_bytes(mutated(whole, random))
            try:
                with warnings_to(lambda _: None):
                    input_files(path)
                    outcomes.append(np.isfinite(dtr.load(path).grid.affine).all())
            except dtr.InputError:
                outcomes.append(None)
    assert set(outcomes) == {True, None}


@on_linux
def test_false_sizes_are_refused_under_a_memory_cap(tmp_path):
    one = np.zeros((*SHAPE, 1), np.float32)
    huge = {"sizes": "1000 1000 500 1"}
    packer = zlib.compressobj(wbits=31)
    megabyte = packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH)
    bomb = megabyte + (packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH)) * 4000
    noise = gzip.compress(np.random.default_rng(0).bytes(3_000_000), 1)
    expected = {}

    def add(name, message, body=None, **options):
        path = write_nrrd(tmp_path / f"{name}.nhdr", one, **options)
        if body:
            path.with_suffix(".data").write_bytes(body)
        expected[path.name] = message

    add("limit", "past the limit", fields={"sizes": "9000 9000 9000 1"})
    for encoding in ("raw", "gzip", "bzip2", "text", "hex"):
        add(encoding, "cut short", encoding=encoding, fields=huge)
    add("plausible", "holds only 3,000,000", noise, encoding="gzip", fields=huge)
    add("bomb", "expands past", bomb, encoding="gzip")
    add("skipping bomb", "expands past", bomb, encoding="gzip", fields={"byte skip": -1})
    add("bzip2 bomb", "expands past", bz2.compress(bytes(2**20)) * 4000, encoding="bzip2")
    header = nibabel.Nifti1Image(one, AFFINE).header
    start = gzip.compress(header.binaryblock + bytes(4))
    (tmp_path / "bomb.nii.gz").write_bytes(start + bomb)
    header.set_data_shape((1000, 1000, 500))
    (tmp_path / "claim.nii").write_bytes(header.binaryblock + bytes(400))
    expected |= {"bomb.nii.gz": "expands past", "claim.nii": "cut short"}
    script = """
import resource, sys, nibabel
from DTRegularizationLib import InputError, load
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 100_000_000,) * 2)
for name in sys.argv[1:]:
    try:
        load(name)
    except InputError as error:
        print(error)
"""
    done = python(script, tmp_path, *expected)
    assert done.returncode == 0, done.stderr
    for line, message in zip(done.stdout.splitlines(), expected.values(), strict=True):
        assert message in line


@on_linux
def test_a_disk_that_fills_leaves_earlier_results_whole(tmp_path):
    names = [f"a.{end}" for end in ("nrrd", "nhdr", "nii", "nii.gz", "vtp", "vtk", "trk", "tck")]
    for name in names:
        (tmp_path / name).write_text("earlier")
    before = contents(tmp_path)
    # A limit on a file's size fails a write as a full disk does. One byte short is the hard case.
    script = """
import os, resource, sys, tempfile, numpy, DTRegularizationLib as dtr
noise = numpy.random.default_rng(0).random((20, 20, 20), "f4")
volume = dtr.Volume(dtr.Grid(noise.shape, numpy.eye(4)), noise)
fibers = dtr.Fibers(noise.reshape(-1, 4)[:, :3], numpy.array([0, 2000]))
for name in sys.argv[1:]:
    item = volume if ".n" in name else fibers
    with tempfile.TemporaryDirectory() as trial:
        dtr.save(item, f"{trial}/{name}")
        size = max(entry.stat().st_size for entry in os.scandir(trial))
    for room in (size // 2, size - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, -1))
        try:
            dtr.save(item, name)
        except OSError:
            print(name)
        resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
"""
    assert python(script, tmp_path, *names).stdout.split() == np.repeat(names, 2).tolist()
    assert contents(tmp_path) == before


@on_linux
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_during_writing_leaves_earlier_results_whole(tmp_path, name):
    write_nifti(tmp_path)
    (tmp_path / "out.nrrd").write_text("earlier")
    before = contents(tmp_path)
    script = f"""
import os, signal, sys
from DTRegularizationLib._cli import main
from DTRegularizationLib._io.formats import nrrd
signal.signal(signal.SIGINT, signal.default_int_handler)
nrrd.write_gzip = lambda file, data: (file.write(b"half"), signal.raise_signal(signal.{name}))
sys.exit(main())
"""
    done = python(script, tmp_path, "convert", "scan.nii", "out.nrrd")
    assert done.returncode == (-9 if name == "SIGKILL" else 1)
    after = contents(tmp_path)
    assert {key: after[key] for key in before} == before
    assert [key[:7] for key in set(after) - set(before)] == [".dtreg-"] * (name == "SIGKILL")


def publish(folder, names):
    with staged(folder) as stage:
        for name in names:
            (stage / name).write_text("new")


def test_a_failed_rename_puts_back_what_was_replaced(tmp_path, monkeypatch):
    for name in "ac":
        (tmp_path / name).write_text("earlier")
    before, replace = contents(tmp_path), Path.replace

    def failing(source, target):
        if source.name == "c" and source.read_text() == "new":
            raise PermissionError("open in another program")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(PermissionError):
        publish(tmp_path, "abc")
    assert contents(tmp_path) == before


def test_ctrl_c_waits_until_every_file_is_in_place(tmp_path, monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda *paths: (replace(*paths), signal.raise_signal(signal.SIGINT))
    )
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            publish(tmp_path, "abc")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert contents(tmp_path) == dict.fromkeys("abc", b"new")


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("scan.nii", "sub/../scan.nii"),
        ("scan.nii", "link.nii"),
        ("scan.nii", "scan.nii.gz"),
        ("other.nhdr", "data.nhdr"),
    ],
)
def test_an_output_never_replaces_an_input(tmp_path, capsys, source, output):
    (tmp_path / "link.nii").hardlink_to(write_nifti(tmp_path))
    (tmp_path / "sub").mkdir()
    (tmp_path / "data.raw.gz").write_bytes(signal_of().tobytes("F"))
    write_nrrd_scan(tmp_path / "other.nhdr", fields={"data file": "data.raw.gz"})
    before = contents(tmp_path)
    assert main(["convert", str(tmp_path / source), str(tmp_path / output)]) == 2
    assert "would replace the input" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_an_output_through_a_folder_that_is_yet_to_be_made(tmp_path):
    scan = write_nrrd_scan(tmp_path / "scan.nrrd")
    before = contents(tmp_path)
    assert main(["convert", str(scan), str(tmp_path / "new" / ".." / "scan.nrrd")]) == 2
    assert contents(tmp_path) == before
