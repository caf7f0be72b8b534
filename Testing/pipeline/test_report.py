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
    for alt in ("Result, axial", "Result, coronal", "Fibers, axial", "Fibers, coronal"):
        image = page.picture(alt, tmp_path)
        rows, columns = np.nonzero(image[..., 1] > 60)
        assert columns.max() < image.shape[1] / 2
        assert rows.mean() < image.shape[0] / 2
        assert image[..., [0, 2]].max() < 10


def test_the_page_shows_the_mask_the_gradients_and_the_regions_where_they_are(tmp_path):
    scan = dtr.simulate(dtr.phantom("ring", shape=(20, 20, 10)), gradients=6)
    rightward = scan.grid.to_world(np.moveaxis(np.indices(scan.grid.shape), 0, -1))[..., 0]
    options = {"method": "wls", "correct": False, "mask": rightward > -8, "seeds": rightward > 8}
    result = process(scan, **options)
    np.testing.assert_array_equal(result.baseline.data, scan.signal[..., 0])
    page = Page(render(result, "ring"))
    image = page.picture("Over FA, axial", tmp_path).astype(int)
    assert 0 < np.nonzero(np.ptp(image, axis=2))[1].max() < image.shape[1] / 2
    image = page.picture("Baseline, axial", tmp_path).astype(int)
    outline, lit = (np.nonzero(each)[1] for each in (np.ptp(image, axis=2), image.min(axis=2)))
    assert outline.min() == lit.min() and outline.max() < lit.max() - 20
    dots = [(float(f["cx"]), float(f["cy"])) for tag, f in page.elements if "cx" in f]
    # On a disc of equal areas, the squared radius is 1 less the direction's height.
    heights = 1 - np.sum(np.square(dots), axis=1) / 100**2
    np.testing.assert_allclose(
        np.sort(heights), np.sort(abs(scan.gradients.directions[1:, 2])), atol=0.01
    )


def test_the_methods_say_only_what_was_done():
    result = process(dtr.simulate(dtr.phantom(shape=(16, 16, 8)), gradients=6), strength=0)
    text = " ".join(Page(render(result, "still")).texts)
    assert "weighted least squares" in text
    assert not [
        word for word in ("Rohde", "were replaced by", "Wiener", "network,") if word in text
    ]
    result.correction.figures["replaced_slices"] = [{"volume": 3, "axis": "k", "slices": [2, 5]}]
    result.correction.figures["displacement_mm"][2] = 1.0
    text = " ".join(Page(render(result, "moved")).texts)
    assert all(word in text for word in ("Rohde GK", "were replaced by", "Volume 3, k = 5"))
