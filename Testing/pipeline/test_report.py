import base64
from html.parser import HTMLParser

import numpy as np
import pytest
from oracles import reordered

import DTRegularizationLib as dtr
from DTRegularizationLib._pipeline.job import Job
from DTRegularizationLib._report import render


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)

    def picture(self, alt, folder):
        import SimpleITK

        source = next(found["src"] for _, found in self.elements if found.get("alt") == alt)
        (folder / "picture.png").write_bytes(base64.b64decode(source.split(",")[1]))
        return SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(folder / "picture.png"))


def process(source, **options):
    return Job(source, options).make("result")["result"]


def test_the_page_is_self_contained_and_names_stay_text():
    name = '<script>alert("x")</script> & é.nii'
    result = process(dtr.simulate(dtr.phantom(shape=(16, 16, 8)), gradients=6, snr=8))
    result.warnings.append(f"<b>{name}")
    page = Page(render(result, name))
    text = " ".join(page.texts)
    assert f"DTRegularization: {name}" in page.texts
    assert f"<b>{name}" in page.texts
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.elements}
    assert all(found.get("src", "data:").startswith("data:") for _, found in page.elements)
    negative = np.linalg.eigvalsh(result.before.matrices().astype(float))[..., 0] <= 0
    assert f"{negative.sum()} tensors were repaired" in text
    assert "6 weighted volumes at b = 1000 s/mm²" in text
    assert "Standard deviation in signal units" in text


@pytest.mark.parametrize("order", [((0, 1, 2), ()), ((0, 1, 2), (0,)), ((1, 2, 0), (1, 2))])
def test_the_patients_right_is_where_the_page_marks_it(order, tmp_path):
    components = np.tile(np.float32([7e-4, 0, 0, 7e-4, 0, 7e-4]), (20, 20, 20, 1))
    components[14:, 6:, 6:] = [2e-4, 0, 0, 17e-4, 0, 2e-4]  # Right, front and top; runs forward.
    field = reordered(dtr.TensorField(dtr.Grid((20, 20, 20), np.eye(4)), components), *order)
    page = Page(render(process(field, strength=0, min_length=2), "block"))
    assert [text for text in page.texts if text in ("R", "L")][:2] == ["R", "L"]
    for alt in ("After, axial", "After, coronal", "Fibers, axial", "Fibers, coronal"):
        image = page.picture(alt, tmp_path)
        rows, columns = np.nonzero(image[..., 1] > 60)
        assert columns.max() < image.shape[1] / 2
        assert rows.mean() < image.shape[0] / 2
        assert image[..., [0, 2]].max() < 10
