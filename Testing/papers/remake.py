"""Remake the papers' synthetic experiments: draw docs/images/papers-*.png, and print the figures.

Run it from the project's root: PYTHONPATH=Testing python Testing/papers/remake.py
"""

from pathlib import Path

import experiments as runs
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from oracles import fa, principal
from PIL import Image

import DTRegularizationLib as dtr
from DTRegularizationLib._enhancement.sphere import harmonics

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"
CONTRASTS = (0.05, 0.45, 0.9, 1.3, 1.7, 2.2, 3, 4.5, 9, 100)


def panels(rows, columns, height):
    figure, made = plt.subplots(rows, columns, figsize=(11, height), layout="constrained")
    return figure, list(made.flat)


def save(figure, name):
    path = IMAGES / f"papers-{name}.png"
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(64).save(path, optimize=True)


def frame(panel, shape, title):
    panel.set(xlim=(-1, shape[0]), ylim=(-1, shape[1]), aspect=1, xticks=[], yticks=[])
    panel.set_title(title, fontsize=9)


def middle_slice(field, corner):
    """The matrices (m, 3, 3) of the axial slice up to a corner, and their places (m, 2)."""
    matrices = field.matrices()[:corner, :corner, field.grid.shape[2] // 2].astype(float)
    return matrices.reshape(-1, 3, 3), np.indices(matrices.shape[:2]).reshape(2, -1).T


def colours(matrices):
    return plt.get_cmap("coolwarm")(fa(matrices))


def draw_directions(panel, field, title, corner=None):
    matrices, places = middle_slice(field, corner)
    ends = places[:, None] + principal(matrices)[:, None, :2] * [[-0.45], [0.45]]
    panel.add_collection(LineCollection(ends, colors=colours(matrices), lw=1.5, capstyle="round"))
    frame(panel, places.max(axis=0) + 1, title)


def draw_ellipses(panel, field, title, corner=None):
    """Each tensor's part within the slice, coloured by FA; black if it is not positive definite."""
    matrices, places = middle_slice(field, corner)
    sizes, axes = np.linalg.eigh(matrices[:, :2, :2])
    short, long = np.clip(sizes.T / 1.6e-3, 0.05, 1.5)
    turn = np.degrees(np.arctan2(axes[:, 1, 1], axes[:, 0, 1]))
    faces = np.where(np.linalg.eigvalsh(matrices)[:, :1] > 0, colours(matrices), [0, 0, 0, 1])
    where = {"units": "xy", "offsets": places, "offset_transform": panel.transData}
    panel.add_collection(EllipseCollection(long, short, turn, facecolors=faces, **where))
    frame(panel, places.max(axis=0) + 1, title)


def draw_lobes(panel, made, title):
    """The field within the middle slice, in the min-max form of Creusen's Eq. 13."""
    turn = np.linspace(0, 2 * np.pi, 73)
    ring = np.c_[np.cos(turn), np.sin(turn), 0 * turn]
    values = made.harmonics().data[4:11, 4:11, 7].reshape(49, -1) @ harmonics(ring, 8).T
    radii = ((values.T - values.min(axis=1)) / np.ptp(values, axis=1)).T ** 2
    x, y = places = np.indices((7, 7)).reshape(2, -1)
    bundle = (abs(x - 3) < 2) | (abs(y - 3) < 2)
    outlines = places.T[:, None] + 0.48 * radii[..., None] * ring[:, :2]
    panel.add_collection(PolyCollection(outlines[bundle], facecolors="firebrick"))
    frame(panel, (7, 7), title)


def coulon_curves():
    figure, (left, *right) = panels(1, 3, 3.3)
    for variance in runs.PAPERS_LAMBDAS:
        errors = runs.error_by_lambda(variance)
        print(f"σ² = {variance}: the best λ is {runs.best_lambda(errors)}; E = {errors.round(2)}")
        left.loglog(runs.LAMBDAS, errors, ".-", label=f"σ² = {variance}")
    left.set(xlabel="λ", ylabel="E", title="Fig. 6: the error of the directions")
    steps = np.array([0, 1, 2, 4, 6, 10, 15, 20, 30, 40, 60, 90, 120])
    spreads = runs.spread_by_step(steps)
    for panel, name, spread in zip(
        right, ("medium", "bundle"), spreads.swapaxes(0, 1), strict=True
    ):
        panel.plot(steps, spread, ".-", label=["λ₁", "λ₂", "λ₃"])
        panel.set(xlabel="step", ylabel="deviation, 10⁻⁶ mm²/s", title=f"Fig. 9: in the {name}")
        panel.set_ylim(bottom=0)
        least = f"least {spread.min(axis=0).round()} at steps {steps[spread.argmin(axis=0)]}"
        print(f"{name}: from {spread[0].round()}, {least}, at step 40 {spread[9].round()}")
    for panel in (left, *right):
        panel.legend(fontsize=8)
    save(figure, "coulon-curves")


def coulon_fields():
    cases = [(name, variance) for name in ("torus", "ring") for variance in (25, 400)]
    (first, arrows), (second, ellipses) = panels(2, 4, 5.8), panels(2, 4, 5.8)
    for place, (name, variance) in enumerate(cases):
        truth, noisy = runs.scanned(name, variance)
        weight = runs.PAPERS_LAMBDAS[variance] * runs.FA_FACTOR
        result = dtr.regularize(noisy, method="coulon", published=True, attachment=weight)
        bundle, title = runs.in_bundles(truth), f"{name}, σ² = {variance}"
        turned = runs.restored(noisy, runs.PAPERS_LAMBDAS[variance])
        for row, (stage, one, other) in enumerate(
            (("noisy", noisy, noisy), ("after", turned, result))
        ):
            draw_directions(arrows[4 * row + place], one, f"{title}: {stage}", 22)
            draw_ellipses(ellipses[4 * row + place], other, f"{title}: {stage}", 22)
            errors, anisotropy = runs.angles(one, truth)[bundle], fa(other.matrices())
            print(
                f"{title}, {stage}: {errors.mean():.2f}°, at worst {errors.max():.0f}°;",
                f"FA {anisotropy[bundle].mean():.2f} in bundles,",
                f"{anisotropy[~bundle].mean():.2f} around",
            )
    save(first, "coulon-directions")
    save(second, "coulon-eigenvalues")


def compare(fields, name):
    figure, made = panels(1, 6, 2.2)
    truth = fields["truth"]
    bundle = runs.in_bundles(truth)
    for panel, (title, field) in zip(made, fields.items(), strict=True):
        draw_ellipses(panel, field, title, 13)
        values = runs.eigenvalues(field)
        error = np.linalg.norm(field.matrices() - truth.matrices(), axis=(3, 4)).mean()
        print(
            f"{title}: {runs.angles(field, truth)[bundle].mean():.1f}°,",
            f"tensors off by {1e6 * error:.0f},",
            f"eigenvalues {(1e6 * values[bundle].mean(axis=0)).round()},",
            f"{np.mean(values[..., 2] <= 0):.1%} not positive",
        )
    save(figure, name)


def creusen():
    crossing, clean, noisy = runs.crossing_in_fluid()
    figure, (*pictures, curve) = panels(2, 4, 5.6)
    for panel, name, options in zip(
        pictures,
        ("noisy", "linear", "Perona-Malik, K = 0.45", "Perona-Malik, K = 2.2"),
        ({"strength": 0}, {"method": "linear"}, {"contrast": 0.45}, {"contrast": 2.2}),
        strict=False,
    ):
        made = dtr.enhance(noisy, published=True, **options)
        draw_lobes(panel, made, f"Fig. 1: {name}")
        error = runs.bundle_error(crossing, made.field, clean)
        print(f"{name}: error {error:.2f}, depth {runs.crossing_depth(crossing, made):.2f}")
    made = {contrast: runs.inferred(crossing, contrast) for contrast in (*CONTRASTS, None)}
    *depths, linear = (runs.crossing_depth(crossing, each) for each in made.values())
    print(f"K {CONTRASTS}: depth {np.round(depths, 2)}; linear {linear:.2f}")
    for panel, contrast in zip(pictures[4:], (0.45, 1.7, 100), strict=True):
        draw_lobes(panel, made[contrast], f"Fig. 3: from tensors, K = {contrast}")
    curve.semilogx(CONTRASTS, depths, ".-", label="Perona-Malik")
    curve.axhline(linear, color="grey", linestyle="--", label="linear")
    curve.set(xlabel="K", ylabel="U along the bundles / between")
    curve.legend(fontsize=8)
    save(figure, "creusen")


def overview():
    """The README's picture: each paper's method, with its input above and its result below."""
    figure, made = panels(2, 5, 4.7)
    above, below = made[:5], made[5:]
    _, scanned = runs.scanned("torus", 400)
    weight = runs.PAPERS_LAMBDAS[400] * runs.FA_FACTOR
    restored = dtr.regularize(scanned, method="coulon", published=True, attachment=weight)
    flows, fits = runs.matrix_flows(), runs.estimators()
    for column, (paper, before, method, after, corner) in enumerate(
        (
            ("Coulon", scanned, "regularized", restored, 18),
            ("Chefd'hotel", flows["noisy"], "isospectral flow", flows["isospectral"], 13),
            ("Tschumperlé", fits["least squares"], "variational fit", fits["variational"], 13),
        )
    ):
        draw_ellipses(above[column], before, f"{paper}: noisy tensors", corner)
        draw_ellipses(below[column], after, method, corner)
    torus = dtr.phantom("torus", shape=runs.SHAPE)
    for panel, passes, title in ((above[3], 0, "Tschumperlé: noise"), (below[3], 30, "texture")):
        strokes = dtr.texture(torus, slab="axial", passes=passes).data
        panel.imshow(strokes[:110, :110, strokes.shape[2] // 2].T, cmap="gray", origin="lower")
        frame(panel, (110, 110), title)
    noisy = runs.crossing_in_fluid()[2]
    draw_lobes(above[4], dtr.enhance(noisy, published=True, strength=0), "Creusen: noisy crossing")
    draw_lobes(below[4], dtr.enhance(noisy, published=True, contrast=0.45), "enhanced")
    save(figure, "overview")


if __name__ == "__main__":
    overview()
    coulon_curves()
    coulon_fields()
    compare(runs.matrix_flows(), "chefdhotel")
    compare(runs.estimators(), "tschumperle")
    creusen()
