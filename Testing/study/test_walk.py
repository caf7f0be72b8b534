"""The manual's walks through one scan and through a study run as they are written."""

import csv
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from dicom_series import write_series
from generate import ROOT

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main

SAVED_AS = {"tsv": "participants.tsv", "ini": "bundles.txt", "r": "test.R"}


def follow(page):
    """Do all that a page shows but its console blocks, which fetch what the tests lay out."""
    text, names = (ROOT / "docs" / page).read_text("utf-8"), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(line)
                assert (program, main(words)) == ("dtreg", 0), line
        elif language == "python":
            exec(code, names)
        elif language != "console":
            Path(SAVED_AS[language]).write_text(code, "utf-8")


def rows(path):
    with Path(path).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_one_scan_gives_the_same_callosum_by_command_and_in_python(data, here, capsys):
    shutil.copytree(data / "prisma/ortho-dicom", "dicom")
    follow("scan.md")
    said = capsys.readouterr().out
    assert "20 at b = 2000" in said and "The signal agrees" in said
    assert Path("results/report.html").exists()
    (bundle, *profile), (in_python, *_) = rows("bundle.csv"), rows("from_python.csv")
    assert (bundle["fibers"], len(profile)) == ("3", 100)
    assert float(profile[0]["r_mm"]) < -5 < 5 < float(profile[-1]["r_mm"])
    assert max(float(point["fa_mean"]) for point in profile) > 0.7
    assert bundle["method"] == in_python["method"] == "correct + fit auto"
    for column in ("length_mm", "fa_mean", "md_mean"):
        assert float(in_python[column]) == pytest.approx(float(bundle[column]), rel=1e-3)


def test_a_study_takes_public_heads_to_a_table_of_named_tracts(data, here):
    shutil.copytree(data / "prisma/ortho-dicom", "dicom")
    # The public scans hold series 6 only as NIfTI. Another head stands in for series 3.
    for number, name in ((3, "siemens-sagittal/sag_ap"), (6, "prisma/axis")):
        scan = dtr.load(data / f"{name}.nii.gz")
        write_series(
            Path("dicom", str(number)), scan.grid, scan.signal, scan.gradients, number=number
        )
    Path("atlas").mkdir()
    for file in data.glob("jhu-atlas/*.nii.gz"):
        shutil.copyfile(file, Path("atlas", file.name))
    names = (data / "jhu-atlas/JHU_label.txt").read_text().replace("_", " ").splitlines()
    labels = "".join(f'<label index="{n}">{name}</label>' for n, name in enumerate(names, 1))
    Path("atlas/JHU-labels.xml").write_text(f"<atlas><data>{labels}</data></atlas>")
    follow("study.md")
    patient, other, control = rows("study/measurements_wide.csv")
    assert [(r["group"], r["age"]) for r in (patient, other, control)] == [
        ("patients", "51"),
        ("controls", "33"),
        ("controls", "47"),
    ]
    assert sum(column.endswith("_fa") for column in patient) == 48 + 1
    # Both are scans of one head, whose corpus callosum is among its most anisotropic tissue.
    for tract in ("Splenium of corpus callosum", "Corticospinal left_bundle"):
        one, other = (float(row[f"{tract}_fa"]) for row in (patient, control))
        assert min(one, other) > 0.45
        assert abs(one - other) < 0.04
    for numbers, comment in re.findall(r"= ([\d, ]+?) +# (.*)", Path("bundles.txt").read_text()):
        assert ", ".join(names[int(number) - 1] for number in numbers.split(",")) == comment
    if shutil.which("Rscript"):
        printed = subprocess.run(["Rscript", "test.R"], check=True, capture_output=True, text=True)
        assert "Splenium of corpus callosum" in printed.stdout
