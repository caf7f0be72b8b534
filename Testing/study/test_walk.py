"""The manual's walk through a study runs as it is written."""

import csv
import re
import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path

from generate import ROOT

from DTRegularizationLib._cli import main

BLOCKS = re.findall(
    r"^```(\w+)\n(.*?)^```", (ROOT / "docs/study.md").read_text("utf-8"), re.M | re.S
)


def test_the_walk_takes_public_heads_to_a_table_of_named_tracts(data, here):
    shutil.copytree(data / "prisma/ortho-dicom", "patients/p02")
    for folder in ("controls", "atlas"):
        Path(folder).mkdir()
    shutil.copyfile(data / "prisma/axis.nrrd", "controls/c01.nrrd")
    for file in data.glob("jhu-atlas/*.nii.gz"):
        shutil.copyfile(file, Path("atlas", file.name))
    names = (data / "jhu-atlas/JHU_label.txt").read_text().replace("_", " ").splitlines()
    labels = "".join(f'<label index="{n}">{name}</label>' for n, name in enumerate(names, 1))
    Path("atlas/JHU-labels.xml").write_text(f"<atlas><data>{labels}</data></atlas>")
    for language, text in BLOCKS:
        if language == "sh":
            assert main(shlex.split(text.replace("\\\n", " "))[1:]) == 0
        elif language in ("tsv", "ini"):
            Path("participants.tsv" if language == "tsv" else "bundles.txt").write_text(text)
        elif language == "python" and find_spec("pandas"):
            exec(text, {})
    with Path("results/measurements_wide.csv").open(encoding="utf-8-sig") as file:
        patient, control = csv.DictReader(file)
    assert [(r["group"], r["age"]) for r in (patient, control)] == [
        ("patients", "51"),
        ("controls", "33"),
    ]
    assert sum(column.endswith("_fa") for column in patient) == 48 + 1
    # Both are scans of one head, whose corpus callosum is among its most anisotropic tissue.
    for tract in ("Splenium of corpus callosum", "Corticospinal left_bundle"):
        one, other = (float(row[f"{tract}_fa"]) for row in (patient, control))
        assert min(one, other) > 0.45
        assert abs(one - other) < 0.04
