"""The options that the panel and the logic add to those of the method table."""

from __future__ import annotations

from DTRegularizationLib._methods import ENDS, LAYOUTS, Option

from .text import tr as _

RED_SLICE = "around the red view's slice"
"""A value for a region."""

MASK = Option(
    "mask",
    "labels",
    None,
    _("Work only here, on the input as it came. By default the tissue is found."),
)
NO_MASK = Option("use_every_voxel", "bool", False, _("Without a mask, keep the background too."))
NO_CORRECT = Option(
    "no_correct", "bool", False, _("Leave the volumes where they lie, as for a corrected scan.")
)
REVERSE = Option(
    "reverse",
    "map",
    None,
    _("A run or a baseline of the opposite phase encoding. It serves to undo the distortion."),
)
ANATOMY = Option(
    "anatomy",
    "map",
    None,
    _("A T1 or T2 scan of the same head. The results are unwarped and put on it."),
)
UNCERTAINTY = Option(
    "uncertainty",
    "bool",
    False,
    _("Also map the half-angle in degrees of each principal direction's 95% cone."),
)
PREVIEW_REGION = Option(
    "preview_region", "labels", None, _("Where to preview. By default around the red view's slice.")
)
GLYPH_REGION = Option(
    "glyph_region", "labels", None, _("Where to draw glyphs. By default in the middle slice.")
)
SEED_RADIUS = Option(
    "seed_radius",
    "float",
    3.0,
    _("Spread 33 seeds this far around each seed point. At 0, a point starts one fiber."),
    unit="mm",
    minimum=0,
    maximum=20,
)
FOLLOW = Option(
    "follow_seeds", "bool", True, _("Track again whenever a seed point is placed or moved.")
)
REGIONS = Option("regions", "labels", None, _("Measure in each label or segment."))
TEMPLATE = Option(
    "template",
    "map",
    None,
    _("An FA map on which the regions lie, such as an atlas's. They are carried onto the scan."),
)
NAMES = Option("names", "file", None, _("A table or list of the labels' names."))
FIBERS = Option("fibers", "fibers", None, _("Measure in and along this bundle."))
EXPORT_LAYOUT = Option(
    "tensor_layout",
    "choice",
    "ants",
    _("The program whose order and frame an exported NIfTI tensor file follows."),
    choices=LAYOUTS,
)

OWN_KEYS = {
    **{
        option: option.name for option in (MASK, NO_MASK, NO_CORRECT, UNCERTAINTY, REVERSE, ANATOMY)
    },
    PREVIEW_REGION: "preview.region",
    GLYPH_REGION: "enhance.glyphs",
    SEED_RADIUS: "track.seed_radius",
    FOLLOW: "track.follow_seeds",
    REGIONS: "measure.regions",
    TEMPLATE: "measure.template",
    NAMES: "measure.names",
    ENDS: "measure.start",
    FIBERS: "measure.fibers",
    EXPORT_LAYOUT: "export.layout",
}
"""Where each is kept in the settings."""
