"""Whether a scan's signal agrees with its gradient table.

The mean over voxels of log S obeys the Stejskal-Tanner equation as each voxel does, and has next
to no noise. So each volume's level in the tissue is compared with what the others predict. The
tests run from the gravest fault to the mildest, and stop at the first: it would fail the rest too.

It samples up to 2,000 voxels of tissue, however small a part of the mask that is. The signs are:

- Not a magnitude: over 10% of the baseline or 38% of the lowest shell is negative, or all volumes
  fill one range with unrelated values.
- A table in another order: a baseline is as dim as a weighted volume, and one of those as bright.
- An ADC or trace map among the baselines: it resembles that map more than the true baseline, or is
  about 14% darker or brighter.
- Runs with different gains: a baseline and the volumes after it differ alike from the others.
- No weighting: the highest shell loses under 6% of the signal.
- Several shells listed as one, or a stray volume: levels that the directions do not explain.
- b-values scaled twice, or swapped: the loss of log signal grows as √b or less, or faster than b.
- b-values far too low: a diffusivity above 4·10⁻³ mm²/s.
- A shell too high for a tensor: above b = 1600, where under 37% of the signal is left, the
  diffusivity is 10% lower than in the shell below. Or the only shell is above b = 2600.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._numerics.blas import single_threaded_blas
from .._numerics.threads import parallel_map
from .._volumes import DWI
from .._volumes.domain import Domain
from .._volumes.gaps import find_gaps
from .baselines import odd_baselines
from .directions import odd_weighted
from .levels import FEWEST_VOXELS, Levels, as_share
from .magnitude import no_contrast, signed, wrapped
from .shells import curved_shells, odd_shells
from .tissue import Tissue, sample_tissue

_MOST_SHELLS_SHOWN, _MOST_GAPS_SHOWN = 4, 5


@dataclass(frozen=True)
class Verdict:
    """What is wrong with a scan, if anything; and a sentence on what was measured.

    `contradicts` is false where the scan is merely poor, and its table may be right.
    """

    fault: str | None
    summary: str
    contradicts: bool = False


def examine(dwi: DWI, domain: Domain) -> Verdict:
    """Test the signal of the tissue in a domain against the scan's table."""
    if not dwi.gradients.shells:
        return Verdict(None, "The scan has no weighted volume to test.")
    with single_threaded_blas():
        return _verdict(dwi, sample_tissue(dwi, domain))


def _verdict(dwi: DWI, tissue: Tissue) -> Verdict:
    if tissue.signal.shape[1] < FEWEST_VOXELS:
        return Verdict(None, "The mask holds too little tissue to test the signal.")
    scan = Levels(dwi, tissue)
    tests = (signed, wrapped, odd_baselines, no_contrast, odd_weighted, odd_shells)
    fault = next((fault for test in tests for fault in test(scan)), None)
    if fault:
        return Verdict(fault, "", contradicts=True)
    return Verdict(next(curved_shells(scan), None), _summary(scan))


def _summary(scan: Levels) -> str:
    shells = scan.above
    few = len(shells) <= _MOST_SHELLS_SHOWN
    shown = shells if few else [shells[0], shells[len(shells) // 2], shells[-1]]
    kept = [f"{as_share(scan.fall(s))} at b = {scan.bvals[s].mean():.0f}" for s in shown]
    return f"The signal agrees with the table: the tissue keeps {', '.join(kept) or 'all of it'}."


def empty_slices(dwi: DWI, domain: Domain) -> str | None:
    """A warning that names the slices within a domain's reach that some volumes lack."""
    lacking: dict[str, list[int]] = {}
    count = len(dwi.gradients)
    for number, gaps in enumerate(
        parallel_map(lambda n: find_gaps(dwi.signal[..., n]), range(count))
    ):
        for axis, slices, _ in (gap for gap in gaps if gap.is_inner):
            if np.moveaxis(domain.mask, axis, 0)[slices[0] - 1 : slices[-1] + 2].any():
                name = f"{'ijk'[axis]} = {', '.join(map(str, slices))}"
                lacking.setdefault(name, []).append(number)
    told = [
        f"{name} in "
        + ("every volume" if len(each) == count else f"volume {dwi.gradients.named(each)}")
        for name, each in lacking.items()
    ]
    if not told:
        return None
    told[_MOST_GAPS_SHOWN:] = [f"{len(told) - _MOST_GAPS_SHOWN} more"] * (
        len(told) > _MOST_GAPS_SHOWN
    )
    return (
        f"Slices hold no signal, counted from 0: {'; '.join(told)}. The correction takes them as "
        "missing, and a fit without it as samples of zero. Check that the scan was exported whole."
    )
