"""The examples of this manual and of each released one run, and links lead somewhere."""

import glob
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from generate import ROOT

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# These have their own tests, in slicer_side and in study/test_walk.py.
APART = ("slicer-scripts.md", "scan.md", "study.md")
RUNNABLE = [page for page in PAGES if page.name not in APART]
RUNNABLE += sorted(Path(__file__).parent.glob("programs-*.md"))


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def write_the_readers_files():
    scan = dtr.simulate(dtr.phantom(shape=(20, 20, 10)))
    for name in ("dwi.nii.gz", "patients/p07/dwi.nii.gz", "study/sub-01/dwi/sub-01_dwi.nii.gz"):
        dtr.save(scan, name)
    labels = dtr.Volume(scan.grid, np.indices(scan.grid.shape)[0] // 7)
    for name in ("labels.nii.gz", "labels/sub-01.nii.gz"):
        dtr.save(labels, name)


@pytest.mark.parametrize("page", [p for p in RUNNABLE if blocks(p)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_the_readers_files()
    names = {}
    for language, code in blocks(page):
        if language == "sh":
            for line in re.findall(r"^dtreg (.*)", code.replace("\\\n", " "), re.M):
                words = shlex.split(line, comments=True)
                found = [each for word in words for each in glob.glob(word) or [word]]  # noqa: PTH207
                assert main(found) == 0, line
        elif "SLURMCluster" not in code:
            exec(code, names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert Path(file).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_is_short_and_the_readme_leads_to_it(page):
    assert len(page.read_text("utf-8").split()) <= 1800
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text("utf-8")
