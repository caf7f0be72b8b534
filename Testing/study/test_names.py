"""Labels get their names from the tables that atlases come with, however those were saved."""

import csv
from pathlib import Path

import numpy as np
import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main

TENSORS = dtr.phantom("ring", shape=(9, 8, 4))
LABELS = dtr.Volume(TENSORS.grid, (1 + np.indices(TENSORS.grid.shape)[0] // 3).astype(np.uint8))
NAMES = ["Fórnix", "3rd-Ventricle", "Area 44"]


def fsl(kind, first, image="/JHU/other"):
    labels = "".join(
        f'<label index="{n}" x="1">{name} </label>' for n, name in enumerate(NAMES, first)
    )
    header = f"<type>{kind}</type><images><imagefile>{image}</imagefile></images>"
    return f'<?xml version="1.0"?>\n<atlas><header>{header}</header><data>{labels}</data></atlas>'


TABLES = {
    "bids": "index\tabbreviation\tname\n3\tA\t{2}\n1\tF\t{0}\n2\tV\t{1}\n9\tX\tn/a\n",
    "colour-first": "# Ours\ncolor\tname\tindex\n#f00\t{0}\t1\n#0f0\t{1}\t2\n#00f\t{2}\t3\n",
    "freesurfer": "#No. Label Name: R G B A\n\n0   Unknown  0 0 0 0\n1 {0} 70 130 180 0\n"
    "2  {1}   245 245 245 0 # note\n3 {2} 205 62 78 0\n",
    "slicer": "# Color table file a.ctbl\n# 4 values\n1 {0} 216 101 79 255\n2 {1} 1 2 3 255\n"
    "3 {2} 1 2 3 255",
    "slicer-csv": '"LabelValue","Name","Color_R"\n1,"{0}",2\n2,"{1}",3\n3,"{2}",4\n',
    "itk-snap": '0 0 0 0 0 0 0 "Clear Label"\n1 255 0 0 1 1 1 "{0}"\n2 0 9 0 0.5 1 1 "{1}"\n'
    '3 0 0 9 1 1 1 "{2}"\n',
    "spreadsheet": "My atlas;;\n;;\nName;Index;\n{0};1,0;\n{1};2;\n{2};3;\n;;\n",
    "numbered": "1. {0}\n2. {1}\n3. {2}\n",
    "list": "{0}\n{1} \n{2}\n\n",
    "list-from-0": "Unclassified\n{0}\n{1}\n{2}\n",
    "fsl-labels": fsl("Label", 1),
    "fsl-probabilities": fsl("Probabalistic", 0),
}


@pytest.mark.filterwarnings("error::DTRegularizationLib.DataWarning")
@pytest.mark.parametrize("kind", TABLES)
def test_each_kind_of_table_is_read_as_people_save_it(kind, tmp_path):
    for encoding, newline in (
        ("utf-8", "\n"),
        ("utf-8-sig", "\r"),
        ("utf-16", "\r\n"),
        ("cp1252", "\r\n"),
    ):
        (tmp_path / "names").write_text(TABLES[kind].format(*NAMES), encoding, newline=newline)
        rows = dtr.measure(TENSORS, regions=LABELS, names=tmp_path / "names").rows
        assert [(row["label"], row["name"]) for row in rows] == [*enumerate(NAMES, 1)]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("Tract\na\nb\nc\n", "may be a heading"),
        ("index\tname\n1\ta\n1\tb\n", "two names"),
        ("index\tname\n1\ta\ntwo\tb\n", "'two'"),
        ("index\tcolor\n1\t#fff\n", "no column of names"),
        ('index,name\n1,"a\n2,b\n', "quotes"),
        ("a\t1\nb\t2\nc\t3\n", "no list or table"),
        ("<atlas><data>", "not whole"),
    ],
)
def test_what_could_shift_a_name_is_refused(text, told, tmp_path):
    (tmp_path / "names").write_text(text)
    with pytest.raises(dtr.InputError, match=told):
        dtr.measure(TENSORS, regions=LABELS, names=tmp_path / "names")


def test_names_of_another_atlas_are_warned_of():
    for names, told in (({1: "a", 3: "c"}, "such as label 2"), (list("abcdef"), "6 names")):
        with pytest.warns(dtr.DataWarning, match=told):
            assert dtr.measure(TENSORS, regions=LABELS, names=names).rows[2]["name"] == "c"


@pytest.mark.parametrize(
    ("labels", "table", "text"),
    [
        ("a.nii.gz", "a.tsv", TABLES["bids"]),
        ("a.nrrd", "a_ColorTable.ctbl", TABLES["slicer"]),
        ("d/sub-1/anat/sub-1_desc-x_dseg.nii", "d/desc-x_dseg.tsv", TABLES["bids"]),
        ("atlases/JHU/a-1mm.nii", "atlases/JHU.xml", fsl("Label", 1, "/JHU/a-1mm")),
        ("d/sub-1_desc-x_dseg.nii", "d/desc-y_dseg.tsv", None),
        ("atlases/JHU/a-1mm.nii", "atlases/JHU.xml", None),
    ],
    ids=["name", "slicer", "bids", "fsl", "other-bids", "other-fsl"],
)
def test_the_table_beside_the_labels_is_found_and_no_other(labels, table, text, here):
    dtr.save(TENSORS, "t.nrrd")
    dtr.save(LABELS, labels)
    Path(table).write_text((text or TABLES["fsl-labels"]).format(*NAMES), "utf-8")
    for _ in range(2):  # The second time, a.csv lies beside the labels too.
        assert main(["measure", "t.nrrd", "a.csv", "--regions", labels]) == 0
    rows = csv.DictReader(Path("a.csv").read_text("utf-8-sig").splitlines())
    assert [row["name"] for row in rows] == (NAMES if text else ["label 1", "label 2", "label 3"])
