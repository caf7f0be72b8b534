"""What a task made, in a sentence. Worded in the application, which knows the user's language."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import Any

from . import tr as _


def describeTensors(tensors: Any) -> str:
    """How many tensors were made, and how many of them are not positive definite."""
    figures = tensors.record.figures
    text = _counted(figures["voxels"], _("1 tensor"), _("{count} tensors"))
    if count := figures["non_positive"]:
        text += " " + _("({count} not positive definite)").format(count=f"{count:,}")
    return text


def describeFibers(fibers: Sized) -> str:
    """How many fibers there are."""
    return _counted(len(fibers), _("1 fiber"), _("{count} fibers"))


def describeCarried(items: Mapping[str, Any]) -> str:
    """How many regions came from a template; empty if none did."""
    if "regions" not in items:
        return ""
    regions = _counted(len(items["regions"]), _("1 region"), _("{count} regions"))
    return _("Carried {regions} from the template.").format(regions=regions)


def describeVolume(node: Any) -> str:
    """The size of a DWI or DTI node, and a scan's table, to show that it was read rightly."""
    spacing = [f"{each:.2g}" for each in node.GetSpacing()]
    text = _("{size} voxels of {spacing} mm").format(
        size="×".join(map(str, node.GetImageData().GetDimensions())),
        spacing="×".join(spacing) if len(set(spacing)) > 1 else spacing[0],
    )
    if count := node.IsA("vtkMRMLDiffusionWeightedVolumeNode") and node.GetNumberOfGradients():
        highest = round(max(map(node.GetBValue, range(count))))
        text += _("; {count} volumes, b up to {b}").format(count=count, b=highest)
    return text


def sayMade(*things: str) -> str:
    """A sentence that one or two things were made."""
    if len(things) == 1:
        return _("Made {thing}.").format(thing=things[0])
    return _("Made {first} and {second}.").format(first=things[0], second=things[1])


def summaryOf(task: str, items: Mapping[str, Any], fileName: str = "") -> str:
    """The sentence for a task's products by role. `fileName` is what it read or wrote."""
    match task:
        case "run":
            return sayMade(describeTensors(items["tensors"]), describeFibers(items["fibers"]))
        case "fit" | "regularize":
            return sayMade(describeTensors(items["tensors"]))
        case "correct":
            return sayMade(_("the corrected scan"), _("a table of the head's poses"))
        case "preview":
            return _(
                "Previewed {tensors}. Apply learns from the whole volume, so its result will "
                "differ a little."
            ).format(tensors=describeTensors(items["preview"]))
        case "maps":
            return sayMade(_counted(len(items), _("1 map"), _("{count} maps")))
        case "flow":
            return _("Made the flow tensor. The red view shows its glyphs.")
        case "track":
            return sayMade(describeFibers(items["fibers"]))
        case "enhance":
            count = items["enhanced"].record.figures["crossings"]
            return _("Fibers cross in {voxels}. To follow them, track from Peaks.").format(
                voxels=_counted(count, _("1 voxel"), _("{count} voxels"))
            )
        case "texture":
            size = " × ".join(map(str, items["texture"].grid.shape))
            return _("Made a texture of {size} voxels.").format(size=size)
        case "measure":
            plot = [_("a plot of the profile")] * ("profile" in items)
            return sayMade(_("a table"), *plot)
        case "sample":
            return _(
                "A simulated head that moves during a short, noisy and distorted scan, with a "
                "reversed baseline and a T1. Press Apply."
            )
        case "import":
            return _("Opened {name}.").format(name=fileName)
    return _("Exported {name}.").format(name=fileName)


def _counted(count: int, one: str, many: str) -> str:
    return one if count == 1 else many.format(count=f"{count:,}")
