"""Whether a scan's signal agrees with its gradient table.

The mean over voxels of log S obeys the Stejskal-Tanner equation as each voxel does, and has next
to no noise. So each volume's level in the tissue is compared with what the others predict. The
tests run from the gravest fault to the mildest, and stop at the first: it would fail the rest too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._numerics.blas import single_threaded_blas
from .._numerics.eigen import non_positive
from .._numerics.symmetric import quadratic_form
from .._volumes import DWI
from .._volumes.domain import Domain
from .tissue import Tissue, sample_tissue

_FEWEST_VOXELS = 20
# Samples at or below zero count as this share of their volume's usual magnitude.
_FLOOR = 0.02
# Noise makes a phase-corrected sample negative only where the signal is weak, and never most.
_NEGATIVE_BASELINE, _NEGATIVE_SHELL, _NEGATIVE_VOLUME = 0.1, 0.38, 0.65
# As differences of log signal. Drift and a first volume short of its steady state stay below 0.1.
_BASELINES_DIFFER = 0.14
_NO_CONTRAST = 0.06
# A wrong b-value moves a volume's median as far as its mean, and at least by this share.
_THROUGHOUT = 0.7
# Diffusivities in mm²/s: a little above water at 37 °C, and the most that two directions differ.
_FASTEST, _WIDEST_RANGE = 4e-3, 1.5e-3
# The log of pure noise scatters by 0.64. Well before that, the noise floor raises a level.
_NOISE_SCATTER, _FLOOR_SCATTER = 0.5, 0.35
# Few scans measure a tenth of the baseline's signal without bias, and all measure a half.
_FAINT, _DIM = 2.3, 0.8
# Tissue has an apparent kurtosis near 1; low b-values that were scaled twice give 1.8 or more.
_MOST_KURTOSIS = 1.5
# The power of b by which the fall grows: 1 for a tensor, over 0.6 in brain from a low shell on,
# 0.5 or less if b was scaled twice, and 0 for one shell that is listed as two.
_CURVED_POWER, _LEAST_POWER, _NO_POWER, _LINEAR_B = 0.65, 0.58, 0.15, 800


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
    if tissue.signal.shape[1] < _FEWEST_VOXELS:
        return Verdict(None, "The mask holds too little tissue to test the signal.")
    scan = _Levels(dwi, tissue)
    tests = (_signed, _wrapped, _odd_baselines, _no_contrast, _odd_weighted, _odd_shells)
    fault = next((fault for test in tests for fault in test(scan)), None)
    if (share := _non_positive_share(scan)) <= 0.5:
        return Verdict(fault, _summary(scan), bool(fault))
    repair = f"In a plain fit, {share:.0%} of the tissue's tensors are not positive definite."
    cause = (
        "So most need repair, and say little. The scan is very noisy, has uneven directions, is no "
        "magnitude image, or has another scan's table; --bval and --bvec name the right one."
    )
    return Verdict(f"{fault} {repair}" if fault else f"{repair} {cause}", "", bool(fault))


class _Levels:
    """The tissue's log signal (volumes, voxels), and each volume's level (volumes,) in it."""

    def __init__(self, dwi: DWI, tissue: Tissue) -> None:
        self.table = table = dwi.gradients
        self.signal, self.air = tissue.signal, tissue.air
        self.baselines, self.shells = table.baselines, table.shells
        self.bvals = table.b_matrices[:, [0, 3, 5]].sum(axis=1)
        usual = np.abs(self.signal).mean(axis=1, keepdims=True)
        self.logs = np.log(np.maximum(self.signal, _FLOOR * usual + 1e-300))
        self.weighted = self.logs[~self.baselines].mean(axis=0)
        # Medians of differences within a voxel, so that neither anatomy nor outliers count.
        relative = self.logs - self.weighted
        self.levels = np.median(relative, axis=1)
        self.medians = self.levels.copy()
        for shell in self.shells:
            # Between directions only means obey the equation: a median jumps between tissues.
            means = relative[shell].mean(axis=1)
            self.levels[shell] = means + np.median(self.levels[shell]) - np.median(means)
        least = self.baselines & (self.bvals <= 1.3 * self.bvals.min() + 20)
        self.references = np.flatnonzero(least) if least.any() else self.shells[0]
        self.reference = float(np.median(self.levels[self.references]))
        self.reference_b = float(np.median(self.bvals[self.references]))

    def fall(self, volumes: np.ndarray) -> float:
        """The log of the reference's signal over that of some volumes."""
        return self.reference - float(self.levels[volumes].mean())

    def b(self, volumes: np.ndarray) -> float:
        """The b-value of some volumes, above the reference's."""
        return float(self.bvals[volumes].mean()) - self.reference_b

    def scatter(self, shell: np.ndarray) -> float:
        """How widely a usual voxel's log signal scatters about a shell's levels."""
        logs = self.logs[shell] - self.levels[shell, None]
        return float(np.median(logs.std(axis=0, ddof=len(shell) > 1)))

    def is_faint(self, shell: np.ndarray) -> bool:
        """Whether a shell may lie on the noise floor, and so be brighter than its b-value says."""
        return self.fall(shell) > (_DIM if self.scatter(shell) > _FLOOR_SCATTER else _FAINT)

    def name(self, volumes: np.ndarray | list[int]) -> str:
        return f"volume{'s' * (len(volumes) > 1)} {self.table.named(volumes).replace(',', ', ')}"

    def skip(self, volumes: np.ndarray | list[int]) -> str:
        return f"--skip-volumes {self.table.named(volumes)}"


def _share(fall: float) -> str:
    """A fall of the log signal as what is left."""
    left = float(np.exp(np.clip(-fall, -50, 50)))
    return f"{left:,.0%}" if left > 0.02 else f"{100 * left:.1g}%"


def _spread(values: np.ndarray) -> float:
    """A standard deviation that outliers do not sway."""
    return float(1.48 * np.median(np.abs(values - np.median(values))))


def _signed(scan: _Levels) -> Iterator[str]:
    """Negative samples that noise does not explain."""
    negative = (scan.signal < 0).mean(axis=1)
    lowest = scan.shells[0]
    for volumes, limit in (
        (scan.references[[negative[scan.references].argmin()]], _NEGATIVE_BASELINE),
        (lowest, _NEGATIVE_SHELL),
        (lowest[[negative[lowest].argmax()]], _NEGATIVE_VOLUME),
    ):
        if (share := negative[volumes].mean()) > limit:
            yield (
                f"{share:.0%} of the tissue's samples in {scan.name(volumes)} are negative. This "
                "looks like a phase, real or imaginary image, and its tensors mean nothing. Give "
                "the magnitude image (part-mag in BIDS)."
            )


def _wrapped(scan: _Levels) -> Iterator[str]:
    """A phase that is stored from zero up fills one range in all volumes, with unrelated values."""
    tops = np.quantile(scan.signal, 0.995, axis=1)
    highest, first = scan.shells[-1], scan.references[tops[scan.references].argmax()]
    same_range = 0.9 * tops[first] < np.median(tops[highest]) < 2.2 * tops[first]
    scatter = np.median([_spread(scan.logs[n] - scan.logs[first]) for n in highest[:12]])
    if same_range and scatter > _NOISE_SCATTER:
        yield (
            f"The weighted volumes reach {np.median(tops[highest]):.4g} and the baseline "
            f"{tops[first]:.4g}, with unrelated values. This looks like a phase image, or noise, "
            "and its tensors mean nothing. Give the magnitude image (part-mag in BIDS)."
        )


def _odd_baselines(scan: _Levels) -> Iterator[str]:
    """Baselines that are maps, trace images or weighted volumes, or belong to another run."""
    listed = np.flatnonzero(scan.baselines)
    if not len(listed):
        return
    lowest = scan.shells[0]
    usual = float(np.median(scan.levels[lowest]))
    margin = 3 * max(_BASELINES_DIFFER, _spread(scan.levels[lowest]))
    least = max(usual + margin, scan.levels[listed].max() - _BASELINES_DIFFER)
    bright = lowest[scan.levels[lowest] > least]
    dim = listed[scan.levels[listed] < usual + _BASELINES_DIFFER]
    if len(bright) and len(dim):
        yield (
            f"The table has a baseline at {scan.name(dim)}, where the signal is as dim as a "
            f"weighted one, and b = {scan.bvals[bright].mean():.0f} at {scan.name(bright)}, with "
            f"{_share(usual - scan.levels[bright].mean())} of that signal. Check that the table is "
            "this scan's, and in its order; --bval and --bvec name another."
        )
    if len(listed) < 2:
        return
    true = _truest_baseline(scan, scan.references)
    slope = max(scan.levels[true] - usual, 0) / max(scan.bvals[lowest].mean(), 1)
    offsets = scan.levels - scan.levels[true] + slope * (scan.bvals - scan.bvals[true])
    # A low shell differs between directions, and perfusion dims it.
    allowed = _BASELINES_DIFFER + _WIDEST_RANGE * np.maximum(scan.bvals, scan.bvals[true])
    low = np.setdiff1d(listed, scan.references)
    if len(low) >= 6 and (offset := offsets[low].mean()) < -_BASELINES_DIFFER:
        yield (
            f"The table gives b = {scan.bvals[low].mean():.0f} to {scan.name(low)}, but they have "
            f"only {_share(-offset)} of the signal that it would leave, so the signal contradicts "
            "the b-values. If they were scaled twice, leave out --length-encodes-b. Give the right "
            "ones with --bval."
        )
    kinds = {n: _kind_of_map(scan, n, true) for n in listed.tolist() if n != true}
    odd = [n for n, kind in kinds.items() if kind or abs(offsets[n]) > allowed[n]]
    if not odd:
        return
    against = f"{_share(-offsets[odd[0]])} of the signal of {scan.name([true])}"
    if _is_gain(scan, odd[0], true, offsets[odd[0]]):
        yield (
            f"The baseline at {scan.name(odd[:1])} has {against}, and the weighted volumes after "
            "it differ alike. These look like runs with different gains, which raises FA. run and "
            "correct rescale the runs; fit, and run with --no-correct, do not."
        )
    what = kinds[odd[0]] or "a map that the scanner derived (ADC, FA, trace)"
    as_dim = abs(scan.levels[odd[0]] - usual) < _BASELINES_DIFFER
    yield (
        f"The table has a baseline at {scan.name(odd)}, but {'the first' if odd[1:] else 'it'} "
        f"looks like {what}: it has {against}{', as dim as a weighted one' * bool(as_dim)}. That "
        f"biases every tensor. Give {scan.skip(odd)}, or check that the table is this scan's."
    )


def _truest_baseline(scan: _Levels, listed: np.ndarray) -> int:
    """The listed baseline that is most surely one. Brightness does not tell: a map has any."""
    falls = scan.levels[listed] - np.median(scan.levels[scan.shells[0]])
    most = _FASTEST * scan.bvals[scan.shells[0]].mean()
    impossible = (falls < _NO_CONTRAST) | (falls > most)
    # A few to compare with are enough, and a scan may have a hundred.
    others = listed[~impossible][:4]
    derived = [any(_kind_of_map(scan, n, other) for other in others if other != n) for n in listed]
    unlike_air = np.zeros(len(listed), bool)
    if scan.air.shape[1] >= _FEWEST_VOXELS:
        noise = np.median(np.abs(scan.air), axis=1).astype(float) + 1e-100
        unlike_air = np.abs(np.log(noise[listed] / np.median(noise[~scan.baselines]))) > np.log(2.5)
    peers = (np.abs(falls[:, None] - falls) < _BASELINES_DIFFER).sum(axis=1)
    # A scanner starts a series with its baseline, and appends what it derives.
    leads = np.isin(listed + 1, np.flatnonzero(~scan.baselines))
    return int(
        listed[np.lexsort((listed, ~leads, -peers, unlike_air, np.array(derived), impossible))[0]]
    )


def _kind_of_map(scan: _Levels, volume: int, baseline: int) -> str | None:
    """The map, made with a baseline, that a volume resembles far more than that baseline."""
    logs, fall = scan.logs[volume], scan.logs[baseline] - scan.weighted
    maps = {
        "an ADC map": np.log(np.maximum(fall, 0.01)),
        "an exponential ADC map": -fall,
        "the scanner's trace image": scan.weighted,
    }
    misfits = {name: _spread(logs - values) for name, values in maps.items()}
    best = min(misfits, key=misfits.__getitem__)
    return best if misfits[best] < 0.4 * _spread(logs - scan.logs[baseline]) - 1e-3 else None


def _is_gain(scan: _Levels, odd: int, true: int, offset: float) -> bool:
    """Whether the weighted volumes after one baseline differ from another's as the two do."""
    start = np.maximum.accumulate(np.where(scan.baselines, np.arange(len(scan.baselines)), -1))
    like = [
        np.abs(scan.levels[start] - scan.levels[n]) < _BASELINES_DIFFER / 2 for n in (odd, true)
    ]
    for shell in scan.shells:
        first, second = (scan.levels[shell[same[shell]]] for same in like)
        if min(len(first), len(second)) >= 3:
            return bool(abs(first.mean() - second.mean() - offset) < abs(offset) / 2)
    return False


def _no_contrast(scan: _Levels) -> Iterator[str]:
    highest = scan.shells[-1]
    fall, b = scan.reference - float(np.median(scan.levels[highest])), scan.b(highest)
    if b > 0 and fall < min(_NO_CONTRAST, 1e-4 * b):
        yield (
            f"At b = {scan.bvals[highest].mean():.0f} the tissue has {_share(fall)} of the signal "
            f"of {scan.name(scan.references)}, where brain would have {_share(8e-4 * b)}. The "
            "weighted volumes equal the baseline or exceed it, so the tensors mean nothing. Check "
            "that this is the magnitude of a diffusion scan, not a phase image, and that the table "
            "is its own; --bval and --bvec name another."
        )


def _odd_weighted(scan: _Levels) -> Iterator[str]:
    """Volumes of one shell whose levels no function of their directions explains."""
    for shell in scan.shells:
        b = scan.b(shell)
        if scan.bvals[shell].min() <= 1.1 * scan.reference_b or len(shell) < 6:
            continue
        # The small differences of b within a shell are taken out.
        falls = (scan.reference - scan.levels[shell]) * b / (scan.bvals[shell] - scan.reference_b)
        usual = float(np.median(falls))
        unweighted = (np.abs(falls) < _NO_CONTRAST) & (usual > 5 * _NO_CONTRAST)
        doubt = 2 * scan.scatter(shell) / np.sqrt(scan.logs.shape[1])
        odd = _unexplained(falls, scan.table.directions[shell], doubt, faint=scan.is_faint(shell))
        if len(shell) == 6:  # Any six levels fit a tensor, but none that is so thin.
            odd = np.abs(falls) < _NO_CONTRAST / 3 if unweighted.any() else unweighted
        if odd.any() and not odd.all():
            # Motion changes a volume's mean, at the rim and in dropped slices, but not most voxels.
            excess = falls - np.median(falls[~odd])
            in_most = np.median(scan.medians[shell[~odd]]) - scan.medians[shell]
            odd &= in_most * np.sign(excess) > _THROUGHOUT * np.minimum(np.abs(excess), 0.6)
        if odd.all() or not odd.any():
            continue
        # Odd volumes may lie on both sides of the rest.
        worst = falls[odd][np.abs(falls[odd] - usual).argmax()]
        found = float(np.median(falls[odd & (np.abs(falls - worst) <= abs(worst - usual) / 2)]))
        usual = float(np.median(falls[~odd]))
        if unweighted[odd].all():
            cause = "Those equal the baseline"
        elif found > 0 and usual > 0:
            implied = float(f"{scan.reference_b + b * found / usual:.2g}")
            cause = f"If that is right for the others, they have about b = {implied:.0f}"
            cause += " (several shells listed as one), or they are damaged or have another gain"
        else:
            cause = "They may be no diffusion images"
        yield (
            f"The table gives b = {scan.bvals[shell].mean():.0f} to {len(shell)} volumes, but the "
            f"tissue keeps {_share(found)} of its signal in {scan.name(shell[odd])} and "
            f"{_share(usual)} in the others, which their directions do not explain. {cause}. Give "
            f"the right b-values with --bval, or give {scan.skip(shell[odd])}."
        )


def _unexplained(
    falls: np.ndarray, directions: np.ndarray, doubt: float, *, faint: bool
) -> np.ndarray:
    """Which of a shell's falls (n,) are at fault, if they do not fit their directions.

    `doubt` is what noise leaves in a fall. In a `faint` shell only a few gross ones count.
    """
    basis = quadratic_form(directions)
    if len(falls) >= 30:  # Enough for the fourth order, which crossing fibers have.
        basis = (basis[:, :, None] * basis[:, None]).reshape(len(falls), -1)
    block = _odd_block(falls, basis, doubt) & (not faint)
    kept = np.ones(len(falls), bool)
    for _ in range(len(falls) // 6 + 1):
        errors, allowed = _misfits(falls[kept], basis[kept])
        scattered = np.sqrt(np.mean(errors**2)) > allowed + doubt and not faint
        if not scattered and np.abs(errors).max() < (4 if faint else 2.5) * (allowed + doubt):
            break
        kept[np.flatnonzero(kept)[np.abs(errors).argmax()]] = False
    else:
        kept[:] = False
    if np.count_nonzero(~kept) != 1 and block.any():
        return block
    if kept.any() and not (abs(falls[~kept] - falls[kept].mean()) < np.ptp(falls[kept]) / 2).any():
        return ~kept
    # They are no strays, so they are groups. The largest, or else the darkest, is believed.
    order = np.argsort(-falls)
    gaps = -np.diff(falls[order])
    groups = np.split(order, np.flatnonzero(gaps > max(0.4 * gaps.max(), _NO_CONTRAST)) + 1)
    return ~np.isin(np.arange(len(falls)), max(groups, key=len))


def _orthonormal(basis: np.ndarray) -> np.ndarray:
    axes, sizes, _ = np.linalg.svd(basis, full_matrices=False)
    return axes[:, sizes > 1e-3 * sizes[0]]


def _misfits(falls: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, float]:
    """Residuals (n,) of equal variance, and the size that healthy tissue stays under."""
    axes = _orthonormal(basis)
    fitted = axes @ (axes.T @ falls)
    errors = (falls - fitted) / np.sqrt(np.maximum(1 - (axes**2).sum(axis=1), 0.02))
    # Whole brains stay under half of this. Tissue of one direction departs further from a tensor,
    # and the more so the higher b is.
    usual = abs(np.median(falls))
    return errors, float(0.03 + 0.05 * usual + 0.35 * max(usual**2, 1) * _spread(fitted))


def _odd_block(falls: np.ndarray, basis: np.ndarray, doubt: float) -> np.ndarray:
    """The volumes before or after a step in the falls, if one step explains what a tensor cannot.

    Shells are mostly acquired one after the other, and a tensor alone can mimic much of that.
    """
    count, axes = len(falls), _orthonormal(basis)
    if count < axes.shape[1] + 5:
        return np.zeros(count, bool)
    before = np.arange(count)[:, None] < np.arange(3, count - 2)
    steps, errors = before - axes @ (axes.T @ before), falls - axes @ (axes.T @ falls)
    heights = errors @ steps / ((steps**2).sum(axis=0) + 1e-9)
    left = np.linalg.norm(errors[:, None] - heights * steps, axis=0)
    best = left.argmin()
    is_high = abs(heights[best]) > max(_BASELINES_DIFFER, 0.2 * np.median(falls)) + 4 * doubt
    is_step = is_high and left[best] < np.linalg.norm(errors) / 3
    # The brighter part is named, since a table that lists one shell lists the highest.
    return (before[:, best] == (heights[best] < 0)) & is_step


def _odd_shells(scan: _Levels) -> Iterator[str]:
    """Shells whose falls no tissue gives at their b-values."""
    shells = [shell for shell in scan.shells if len(shell) >= 3 and scan.b(shell) > 0]
    for low, high in combinations(shells, 2):
        (b1, b2), (fall1, fall2) = map(scan.b, (low, high)), map(scan.fall, (low, high))
        if b2 < 1.4 * b1 or max(fall1, fall2) < 0.3 or min(len(low), len(high)) < 6:
            continue
        if fall1 > 1.5 and low is not shells[0]:  # The decay of tissue levels off there.
            continue
        power = np.log(max(fall2, 1e-3) / max(fall1, 1e-3)) / np.log(b2 / b1)
        # The fall is b·D − K·(b·D)²/6 (Jensen et al. 2005).
        bend = (fall1 / b1 - fall2 / b2) / (b2 - b1)
        kurtosis = 6 * bend / ((fall1 / b1 + bend * b1) ** 2 + 1e-30)
        least_power = _LEAST_POWER if b1 <= _LINEAR_B else _NO_POWER
        too_slow = power < least_power or (power < _CURVED_POWER and kurtosis > _MOST_KURTOSIS)
        too_fast = fall2 - 1.5 * max(fall1, 0) * b2 / b1 > 0.05 * b2 / b1
        if too_fast or (too_slow and not scan.is_faint(high)):
            advice = "If they were scaled twice, leave out --length-encodes-b. " * (not too_fast)
            yield (
                f"The tissue keeps {_share(fall1)} of its signal at b = "
                f"{scan.bvals[low].mean():.0f} and {_share(fall2)} at b = "
                f"{scan.bvals[high].mean():.0f}, so its diffusivity would be "
                f"{1e3 * fall1 / b1:.2f} and {1e3 * fall2 / b2:.2f} µm²/ms. Brain does not change "
                f"so with b: the signal contradicts the b-values. {advice}Give the right ones with "
                "--bval."
            )
    for shell in shells[:1]:
        if (diffusivity := scan.fall(shell) / scan.b(shell)) > _FASTEST:
            yield (
                f"The tissue keeps {_share(scan.fall(shell))} of its signal at b = "
                f"{scan.bvals[shell].mean():.0f}, so its diffusivity would be "
                f"{1e3 * diffusivity:.1f} µm²/ms, and that of water is 3. Check that "
                f"{scan.name(scan.references)} is a baseline and no map, and give the right "
                "b-values with --bval."
            )


def _non_positive_share(scan: _Levels) -> float:
    design = scan.table.design
    # Weighted by the shells' levels, so that one on the noise floor decides nothing.
    weights = np.ones(len(design))
    for shell in scan.shells:
        weights[shell] = np.exp(-np.clip(scan.fall(shell), 0, 5))
    fit, _, rank, _ = np.linalg.lstsq(design * weights[:, None], scan.logs * weights[:, None])
    return float(non_positive(fit[:6].astype(np.float32)).mean()) if rank == 7 else 0.0


def _summary(scan: _Levels) -> str:
    shells = [shell for shell in scan.shells if scan.b(shell) > 0]
    shown = shells if len(shells) <= 4 else [shells[0], shells[len(shells) // 2], shells[-1]]
    kept = [f"{_share(scan.fall(s))} at b = {scan.bvals[s].mean():.0f}" for s in shown]
    return f"The signal agrees with the table: the tissue keeps {', '.join(kept) or 'all of it'}."
