"""Whether tensors explain a scan. Asking what came out catches causes that nobody listed.

It looks at up to 4,000 pairs of nearby voxels, and warns of air and of the first other fault:

- Air: over 20% of the mask is dark, and loses nothing to the weighting.
- The noise floor: in over half of the tissue, the lowest shell has under about twice the noise, or
  under 1.4 times the air's signal.
- A baseline that lies elsewhere: the weighted volumes outshine it in over 2% of the tissue.
- Over half of a plain fit is not positive definite.
- A table out of order, or damaged volumes: directions explain under 40% of how the volumes differ,
  or one volume is off by 15%.
- A result that rests on the noise's model: its median MD is over 15% from a plain fit's.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from .._numerics.blas import single_threaded_blas
from .._numerics.eigen import non_positive
from .._volumes import DWI, TensorField
from .._volumes.domain import Domain
from .pairs import Pairs

_MOST_AIR = 0.2  # of the mask; those of the public scans hold under 5%
# A signal of twice the noise has a mean of 2.5 times its scatter, and pure noise one of 1.9. Where
# many coils raise the floor, the air shows it.
_OVER_SCATTER, _OVER_AIR, _MOST_AT_FLOOR = 2.6, 1.4, 0.5
# A voxel is brighter by this factor and so many deviations. No public scan has 0.1% of those.
_DRIFT, _SURE, _MOST_BRIGHTER = 1.05, 3, 0.02
_MOST_REPAIRED = 0.5  # with more, the repair decides the result
# Of the contrast between volumes: a shuffled table leaves 0.9 or more, and the public heads 0.35 at
# most, even uncorrected. It must also be this share of the signal, and so many standard errors.
_MOST_UNEXPLAINED, _LEAST_MISFIT, _SURE_MISFIT = 0.6, 0.04, 8
# One volume is at fault if it holds this share of the misfit, which is this share of its signal.
_MOST_IN_ONE, _MOST_OF_ONE = 0.35, 0.15
_MOST_SHIFT = 0.15  # of MD; on the public heads, auto moves it by 0.02 at most
_DIAGONAL = [0, 3, 5]


def judge(dwi: DWI, domain: Domain, result: TensorField | None, *, keeps_air: bool) -> list[str]:
    """What is wrong with a fit of a scan in a domain: the `result`, or else a plain one.

    Air is no fault in a mask that `keeps_air` on purpose.
    """
    with single_threaded_blas():
        pairs = Pairs(dwi, domain)
        air = [] if keeps_air else list(_air(pairs))
        if not pairs.are_enough:
            return air
        # The gravest comes first, and would explain the others.
        tests = _floor(pairs), _brighter(pairs), _repairs(pairs), _misfit(pairs)
        return [*air, *islice(chain(*tests, _shift(pairs, result)), 1)]


def _air(pairs: Pairs) -> Iterator[str]:
    if pairs.air_share > _MOST_AIR:
        yield (
            f"About {pairs.air_share:.0%} of the mask is air or background, where tensors and "
            "fibers are noise. Give a mask of the tissue with --mask."
        )


def _floor(pairs: Pairs) -> Iterator[str]:
    floor = max(_OVER_SCATTER * pairs.noise, _OVER_AIR * pairs.air_level)
    if pairs.is_magnitude and (share := np.mean(pairs.dim < floor)) > _MOST_AT_FLOOR:
        yield (
            f"At b = {pairs.table.bvals[pairs.shell].mean():.0f} the signal lies at the noise "
            f"floor in {share:.0%} of the tissue. Diffusivities there are uncertain and may come "
            "out low, and FA and directions are mostly noise. Scan with a lower b-value or larger "
            "voxels."
        )


def _brighter(pairs: Pairs) -> Iterator[str]:
    doubt = pairs.scatter * np.sqrt(1 / len(pairs.references) + 1 / len(pairs.shell))
    if (share := np.mean(pairs.dim > _DRIFT * pairs.bright + _SURE * doubt)) > _MOST_BRIGHTER:
        yield (
            f"In {share:.0%} of the tissue the weighted volumes are brighter than the baseline, "
            "which diffusion cannot do. The baseline lies elsewhere, is damaged, or is another "
            "scan's, so MD and FA are wrong. Look at it beside a weighted volume."
        )


def _repairs(pairs: Pairs) -> Iterator[str]:
    if (share := non_positive(pairs.fit[:6].astype(np.float32)).mean()) > _MOST_REPAIRED:
        yield (
            f"In a plain fit, {share:.0%} of the tissue's tensors are not positive definite. So "
            "most need repair, and say little. The scan is very noisy, has uneven directions, is "
            "no magnitude image, or has another scan's table; --bval and --bvec name the right one."
        )


def _misfit(pairs: Pairs) -> Iterator[str]:
    """Noise is a voxel's own. What neighbours share is anisotropy, which a right table explains."""
    whole, left = (np.multiply(*np.hsplit(each, 2)) for each in (pairs.contrasts, pairs.residuals))
    sums, level = left.sum(axis=0), np.median(pairs.dim)
    if not (
        pairs.spare and level > 0 and sums.mean() > _SURE_MISFIT * sums.std() / len(sums) ** 0.5
    ):
        return
    misfit, contrast = sums.mean() / pairs.spare, whole.sum(axis=0).mean() / (len(whole) - 1)
    each = left.mean(axis=1)
    is_one = each.max() > max(_MOST_IN_ONE * each.sum(), (_MOST_OF_ONE * level) ** 2)
    if is_one or misfit > max(_MOST_UNEXPLAINED * contrast, (_LEAST_MISFIT * level) ** 2):
        cause = "The table is another scan's or out of order, or volumes are damaged or lie apart"
        if is_one:
            cause = f"Most of that is in volume {pairs.table.named([pairs.shell[each.argmax()]])}"
        yield (
            "The tensors do not explain how the weighted volumes differ: "
            f"{misfit**0.5 / level:.0%} of their signal is left, apart from the noise of "
            f"{pairs.noise / level:.0%}. {cause}. Look through the volumes and their table; "
            "--skip-volumes leaves out what is spoilt."
        )


def _shift(pairs: Pairs, result: TensorField | None) -> Iterator[str]:
    if not (result and result.record and "noise" in result.record.maps):
        return
    plain = np.median(pairs.fit[_DIAGONAL].mean(axis=0))
    made = np.median(result.components[pairs.places][:, _DIAGONAL].mean(axis=1))
    if pairs.is_magnitude and plain > 0 and abs(made / plain - 1) > _MOST_SHIFT:
        yield (
            f"The result's median MD is {1e3 * made:.2f} µm²/ms, and a plain fit's "
            f"{1e3 * plain:.2f}, so much of it rests on the model of the noise. Check the noise's "
            "level in the report, and give the right one with --noise."
        )
