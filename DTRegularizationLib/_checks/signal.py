"""Whether a scan's signal agrees with its gradient table.

The mean over voxels of log S obeys the Stejskal-Tanner equation as each voxel does, and has next
to no noise. So each volume's level in the tissue is compared with what the others predict. The
tests run from the gravest fault to the mildest, and stop at the first: it would fail the rest too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._numerics.blas import single_threaded_blas
from .._numerics.eigen import non_positive
from .._volumes import DWI
from .._volumes.domain import Domain
from .baselines import odd_baselines
from .directions import odd_weighted
from .levels import FEWEST_VOXELS, Levels, as_share
from .magnitude import no_contrast, signed, wrapped
from .shells import odd_shells
from .tissue import Tissue, sample_tissue

# With more tensors than this in need of repair, the repair decides the result.
_MOST_NON_POSITIVE = 0.5
_DEEPEST_FALL = 5  # of the log signal: a fainter shell keeps this weight, and the fit its rank
_MOST_SHELLS_SHOWN = 4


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
    if (share := _non_positive_share(scan)) <= _MOST_NON_POSITIVE:
        return Verdict(fault, _summary(scan), bool(fault))
    repair = f"In a plain fit, {share:.0%} of the tissue's tensors are not positive definite."
    cause = (
        "So most need repair, and say little. The scan is very noisy, has uneven directions, is no "
        "magnitude image, or has another scan's table; --bval and --bvec name the right one."
    )
    return Verdict(f"{fault} {repair}" if fault else f"{repair} {cause}", "", bool(fault))


def _non_positive_share(scan: Levels) -> float:
    design = scan.table.design
    # Weighted by the shells' levels, so that one on the noise floor decides nothing.
    weights = np.ones(len(design))
    for shell in scan.shells:
        weights[shell] = np.exp(-np.clip(scan.fall(shell), 0, _DEEPEST_FALL))
    fit, _, rank, _ = np.linalg.lstsq(design * weights[:, None], scan.logs * weights[:, None])
    return float(non_positive(fit[:6].astype(np.float32)).mean()) if rank == 7 else 0.0


def _summary(scan: Levels) -> str:
    shells = [shell for shell in scan.shells if scan.b(shell) > 0]
    few = len(shells) <= _MOST_SHELLS_SHOWN
    shown = shells if few else [shells[0], shells[len(shells) // 2], shells[-1]]
    kept = [f"{as_share(scan.fall(s))} at b = {scan.bvals[s].mean():.0f}" for s in shown]
    return f"The signal agrees with the table: the tissue keeps {', '.join(kept) or 'all of it'}."
