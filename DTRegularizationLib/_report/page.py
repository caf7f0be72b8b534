"""The sections of the report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._methods import find_method
from .._methods.declaration import DATA_KINDS
from .._numerics.maps import WHITE_MATTER_FA
from .._tasks.result import RunResult
from .._tasks.tensors import maps
from .._version import VERSION
from .._volumes import Volume
from .acquisition import acquisition_section
from .distortion import distortion_section
from .histogram import histogram
from .markup import Html, document, note, number, table, tag
from .methods import data_sentence, methods_section, prose_on
from .motion import motion_section
from .pictures import PLANES, Camera, grey, signed, strip
from .regions import MEASURED, Overlay
from .summary import Comparison

_FA_CHANGE, _TURN = 0.3, 45.0
_NO_WARNINGS = "None about the scan, its tensors or its fibers."  # Regions list their own.


def render(
    result: RunResult,
    name: str,
    comparison: Comparison | None = None,
    reading: Mapping[str, Any] | None = None,
) -> str:
    """The report on a run, as one HTML page. `name` and the `reading` options are the input's."""
    comparison = comparison or Comparison(result)
    return document(
        f"DTRegularization: {name}",
        note(
            f"Version {VERSION}. Research software, not for diagnosis. “Result” is what the files "
            "hold, and what to measure and publish. Do not compare its FA with that of a plain fit "
            "or of other settings."
        ),
        tag("h2", "Warnings"),
        *(
            [tag("p", text, class_="warning") for text in result.warnings]
            or [tag("p", _NO_WARNINGS)]
        ),
        *_figures(comparison),
        *_checks(result),
        *acquisition_section(result),
        *motion_section(result),
        *distortion_section(result),
        *_pictures(comparison),
        *_regions(result),
        Html("".join(MEASURED)),
        *_options(result, reading or {}),
        *methods_section(data_sentence(result), prose_on(result)),
    )


def _start_name(comparison: Comparison) -> str:
    """Of the tensors that the result is compared with."""
    if comparison.result.gradients is None:
        return "Tensors given"
    return "Plain fit, corrected" if comparison.as_scanned else "Plain fit"


def _regions(result: RunResult) -> Iterator[Html]:
    if (record := result.fibers.record) and record.maps:
        overlay = Overlay(
            result.maps.get("fa") or maps(result.tensors, names="fa")["fa"], record.maps
        )
        yield from overlay.section("Regions of tracking", record.figures.get("template_fit"))


def _figures(comparison: Comparison) -> Iterator[Html]:
    found = comparison.summary()
    yield tag("h2", "Summary")
    yield table(
        ("In the mask", _start_name(comparison), "Result"),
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
    camera, start = Camera(domain), _start_name(comparison)
    # Each pixel's voxel is found once, counted from 1 so that 0 is outside the mask.
    numbers = Volume(domain.grid, domain.scatter(np.arange(1, domain.count + 1, dtype=np.int32)))
    voxels = {plane: camera.slice(numbers, plane) for plane in PLANES}

    def slices(label: str, colors: np.ndarray) -> Html:
        palette = np.pad(colors, ((1, 0), (0, 0)))
        return strip(label, lambda plane: palette.take(voxels[plane], axis=0))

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
            yield slices("Plain fit, as scanned", paint(comparison.as_scanned))
        yield from (slices(start, paint(before)), slices("Result", paint(after)))

    yield tag("h2", "What was removed")
    yield note(
        f"“{start}” less “Result”: orange is above zero and blue below, up to {_FA_CHANGE} in FA "
        f"and a tenth of {md_text} in MD. Directions are shown where FA is above "
        f"{WHITE_MATTER_FA}; white is a turn of {_TURN:g}°. Noise looks like speckle, and it "
        "raises FA in grey matter and fluid. The outline of a tract or a lesion here means that "
        "detail was lost."
    )
    yield slices("FA", signed(before["fa"] - after["fa"], _FA_CHANGE))
    yield slices("MD", signed(before["md"] - after["md"], md_top / 10))
    yield slices("Direction", grey(comparison.turn * comparison.white, _TURN))

    yield tag("h2", "Histograms")
    yield tag(
        "div",
        histogram("FA", {"Result": after["fa"], start: before["fa"]}, 1),
        histogram(
            "MD (10⁻³ mm²/s)",
            {"Result": 1e3 * after["md"], start: 1e3 * before["md"]},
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
