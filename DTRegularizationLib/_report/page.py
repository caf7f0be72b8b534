"""The sections of the report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .._methods import find_method
from .._methods.auto import NETWORK_PROSE
from .._methods.correction import CORRECTION, geometry_prose
from .._methods.declaration import DATA_KINDS
from .._methods.published import prose_of
from .._numerics.maps import WHITE_MATTER_FA
from .._tasks.result import RunResult
from .._version import VERSION
from .._volumes import Volume
from .distortion import distortion_section
from .histogram import histogram
from .markup import Html, document, note, number, table, tag
from .motion import motion_section
from .pictures import PLANES, Camera, grey, signed, strip
from .summary import Comparison

_FA_CHANGE, _TURN = 0.3, 45.0


def render(
    result: RunResult,
    name: str,
    comparison: Comparison | None = None,
    reading: Mapping[str, Any] | None = None,
) -> str:
    """The report on a run, as one HTML page. `name` and the `reading` options are the input's."""
    comparison = comparison or Comparison(result)
    before = "the tensors given" if result.gradients is None else "the plain weighted fit"
    if comparison.as_scanned:
        before += " of the corrected scan, and “As scanned” that of the scan as it came"
    return document(
        f"DTRegularization: {name}",
        note(
            f"Version {VERSION}. Research software, not for diagnosis. Do not compare regularized "
            f"FA with unregularized FA. “Before” is {before}."
        ),
        tag("h2", "Warnings"),
        *([tag("p", text, class_="warning") for text in result.warnings] or [tag("p", "None.")]),
        *_figures(comparison),
        *_checks(result),
        *motion_section(result),
        *distortion_section(result),
        *_pictures(comparison),
        *_options(result, reading or {}),
        *_methods(result),
    )


def _figures(comparison: Comparison) -> Iterator[Html]:
    found = comparison.summary()
    yield tag("h2", "Summary")
    yield table(
        ("In the mask", "Before", "After"),
        [
            (label, number(found[f"{key}_before"], scale), number(found[key], scale))
            for label, key, scale in (
                ("Median FA", "fa", 1),
                ("Median MD (10⁻³ mm²/s)", "md", 1000),
                ("Tensors that are not positive definite", "non_positive", 1),
            )
        ],
    )
    yield tag(
        "p",
        f"The mask holds {found['voxels']:,} voxels ({number(found['mask_ml'])} ml). "
        f"{found['repaired']:,} tensors were repaired, and {found['fibers']:,} fibers tracked.",
    )


def _checks(result: RunResult) -> Iterator[Html]:
    if result._check:
        yield tag("h2", "Checks of the scan")
        yield from (tag("p", line) for line in result._check.splitlines())


def _pictures(comparison: Comparison) -> Iterator[Html]:
    domain, before, after = comparison.domain, comparison.before, comparison.after
    camera = Camera(domain)
    # Each pixel's voxel is found once, counted from 1 so that 0 is outside the mask.
    numbers = Volume(domain.grid, domain.scatter(np.arange(1, domain.count + 1, dtype=np.int32)))
    voxels = {plane: camera.slice(numbers, plane) for plane in PLANES}

    def slices(label: str, colors: np.ndarray) -> Html:
        palette = np.pad(colors, ((1, 0), (0, 0)))
        return strip(label, lambda plane: palette[voxels[plane]])

    md_top = float(f"{max(np.quantile(after['md'], 0.99), 1e-9):.1g}")
    md_text = f"{number(md_top, 1000)} × 10⁻³ mm²/s"
    for title, caption, paint in (
        (
            "Colour FA",
            "Red is left-right, green front-back, blue up-down. R and L mark the patient's right "
            "and left, A and P the front and back.",
            lambda rows: np.minimum(1.3 * rows["color"].T, 255).astype(np.uint8),
        ),
        ("Fractional anisotropy", "From 0 (black) to 1 (white).", lambda rows: grey(rows["fa"], 1)),
        ("Mean diffusivity", f"White is {md_text}.", lambda rows: grey(rows["md"], md_top)),
    ):
        yield from (tag("h2", title), note(caption))
        if comparison.as_scanned:
            yield slices("As scanned", paint(comparison.as_scanned))
        yield from (slices("Before", paint(before)), slices("After", paint(after)))

    yield tag("h2", "What was removed")
    yield note(
        f"Before less after: orange is above zero and blue below, up to {_FA_CHANGE} in FA and a "
        f"tenth of {md_text} in MD. Directions are shown where FA is above {WHITE_MATTER_FA}; "
        f"white is a turn of {_TURN:g}°. Noise looks like speckle, and it raises FA in grey "
        "matter and fluid. The outline of a tract or a lesion here means that detail was lost."
    )
    yield slices("FA", signed(before["fa"] - after["fa"], _FA_CHANGE))
    yield slices("MD", signed(before["md"] - after["md"], md_top / 10))
    yield slices("Direction", grey(comparison.turn * comparison.white, _TURN))

    yield tag("h2", "Histograms")
    yield tag(
        "div",
        histogram("FA", {"after": after["fa"], "before": before["fa"]}, 1),
        histogram(
            "MD (10⁻³ mm²/s)",
            {"after": 1e3 * after["md"], "before": 1e3 * before["md"]},
            1e3 * md_top,
        ),
        histogram("Turn in white matter (°)", {"": comparison.turn[comparison.white]}, 60),
        class_="charts",
    )

    yield tag("h2", "Noise")
    if comparison.noise is None:
        yield note("This method made no map of the noise.")
    else:
        median = float(np.median(comparison.noise))
        unit = "signal units" if comparison.result.steps[-2].task == "fit" else "mm²/s"
        yield note(f"Standard deviation in {unit}. Mid grey is its median, {number(median)}.")
        yield slices("Noise", grey(comparison.noise, 2 * median))

    if comparison.uncertainty is not None:
        yield tag("h2", "Uncertainty")
        yield note(
            "The half-angle of the cone that holds the true direction 95 times in 100. White is "
            f"{_TURN:g}° or more. Its median in white matter is "
            f"{number(comparison.summary()['uncertainty_degrees'])}°."
        )
        yield slices("Cone", grey(comparison.uncertainty, _TURN))

    yield from (tag("h2", "Fibers"), note("A sample of the longer half, coloured by direction."))
    yield strip("Fibers", lambda plane: camera.fibers(comparison.result.fibers, plane))


def _options(result: RunResult, reading: Mapping[str, Any]) -> Iterator[Html]:
    yield tag("h2", "Options used")
    # A file is shown by its name alone, since the page may be passed on.
    rows = [
        ("input", name, value.name if isinstance(value, Path) else str(value), "")
        for name, value in reading.items()
        if value is not None
    ]
    for step in result.steps:
        for option in find_method(step.task, step.method).options:
            value = step.options[option.name]
            shown = f"{len(value)} points" if isinstance(value, list) else number(value)
            if value is None and option.kind not in DATA_KINDS:
                shown = "automatic"
            rows.append((f"{step.task}: {step.method}", option.name, shown, option.unit))
    yield table(("Step", "Option", "Value", "Unit"), rows)


def _methods(result: RunResult) -> Iterator[Html]:
    size = " × ".join(f"{spacing:.3g}" for spacing in result.tensors.grid.spacing)
    if result.gradients is None:
        data = f"Diffusion tensors ({size} mm voxels)"
    else:
        weighted = result.gradients.bvals[~result.gradients.baselines]
        low, high = round(weighted.min()), round(weighted.max())
        data = (
            f"Diffusion data ({size} mm voxels; {len(weighted)} weighted volumes at b = "
            f"{low if low == high else f'{low} to {high}'} s/mm², and "
            f"{len(result.gradients) - len(weighted)} without weighting)"
        )
    methods = [find_method(step.task, step.method) for step in result.steps]
    sentences = [f"{data} were processed with DTRegularization {VERSION}."]
    unwarping = geometry_prose(result.correction.figures) if result.correction else {}
    if result.correction:
        sentences += [CORRECTION.prose, *unwarping]
    for method, step in zip(methods, result.steps, strict=True):
        sentences.append(prose_of(method, step.options))
        if step.options.get("untrained") is False:
            sentences.append(NETWORK_PROSE)
        if (strength := step.options.get("strength", 1)) != 1:
            sentences.append(f"The strength was {strength:g} times the automatic one.")
    yield tag("h2", "Methods")
    yield tag("p", " ".join(sentences))
    methods += [CORRECTION] if result.correction else []
    references = sorted({*chain(*(method.references for method in methods), *unwarping.values())})
    yield tag("ul", *(tag("li", reference) for reference in references))
