"""The CMake files, against a stand-in for Slicer's macros."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from slicer_side.places import MODULE_FOLDER, ROOT

import DTRegularizationLib as dt


def test_the_install_is_complete_and_its_cli_runs_on_its_own_library(tmp_path):
    if not shutil.which("cmake"):
        pytest.skip("needs cmake")
    build, prefix = tmp_path / "build", tmp_path / "installed here"
    # The extension compiles nothing, so a compiler is neither looked for nor tried.
    compilers = [f"-DCMAKE_{name}_COMPILER_FORCED=ON" for name in ("C", "CXX")]
    compilers += [f"-DCMAKE_{name}_COMPILER={shutil.which('true')}" for name in ("C", "CXX")]
    config = f"-DSlicer_DIR={ROOT / 'Testing/slicer_side/stand_in'}"
    for words in (
        ["-S", ROOT, "-B", build, config, "-DBUILD_TESTING=ON", *compilers],
        ["--build", build],
        ["--install", build, "--prefix", prefix],
    ):
        subprocess.run(["cmake", *words], check=True, stdout=subprocess.DEVNULL)
    assert "py_at_the_desk" in subprocess.check_output(["ctest"], cwd=build, text=True)
    modules = prefix / "lib/Slicer/qt-scripted-modules"
    others = [*(ROOT / "Resources/Icons").iterdir(), *(ROOT / "docs").rglob("*.*")]
    expected = {"DTRegularization.py", *(str(file.relative_to(ROOT)) for file in others)}
    for package in (ROOT / "DTRegularizationLib", MODULE_FOLDER / "DTRegularizationSlicer"):
        files = (file for file in package.rglob("*.*") if file.suffix not in (".pyc", ".typed"))
        expected |= {
            str(file.relative_to(package.parent))
            for file in files
            if "__pycache__" not in file.parts
        }
    assert {str(f.relative_to(modules)) for f in modules.rglob("*") if f.is_file()} == expected

    version = modules / "DTRegularizationLib/_version.py"
    version.write_text('VERSION = "as installed"')
    dt.save(dt.simulate(dt.phantom(shape=(12, 12, 8))), tmp_path / "scan.nrrd")
    command = [sys.executable, prefix / "lib/Slicer/cli-modules/DTRegularizationCLI.py"]
    command += ["--inputDWI", "scan.nrrd", "--method", "wls", "--outputReport", "report.html"]
    subprocess.run(command, check=True, cwd=tmp_path, env=os.environ | {"PYTHONPATH": ""})
    assert "as installed" in (tmp_path / "report.html").read_text("utf-8")


def test_slicer_finds_one_module_and_one_cli_in_a_checkout():
    first_lines = {file.name: file.read_text("utf-8")[:2] for file in MODULE_FOLDER.glob("*.py")}
    assert first_lines == {"DTRegularization.py": '""', "DTRegularizationCLI.py": "#!"}


def test_the_catalogue_entry_follows_its_schema():
    entry = json.loads((ROOT / "DTRegularization.json").read_text())
    required = {"$schema", "category", "scm_url"}
    optional = {"scm_revision", "scm_type", "build_dependencies", "build_subdirectory", "tier"}
    assert required <= set(entry) <= required | optional
    assert f'EXTENSION_CATEGORY "{entry["category"]}"' in (ROOT / "CMakeLists.txt").read_text()
