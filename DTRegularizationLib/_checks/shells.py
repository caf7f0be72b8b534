"""Tests that the signal falls with b as that of tissue does."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .levels import FASTEST, Levels, as_share

# Volumes of a shell that give a rough diffusivity, and one that does not hang on direction.
_FEWEST_VOLUMES, _FEWEST_COMPARED = 3, 6
_APART = 1.4  # a factor of b; closer shells differ by less than their errors
_LEAST_FALL, _LEVELLING_FALL = 0.3, 1.5  # below, drift counts; above, tissue's decay levels off
# Tissue has an apparent kurtosis near 1; low b-values that were scaled twice give 1.8 or more.
_MOST_KURTOSIS = 1.5
# The power of b by which the fall grows: 1 for a tensor, over 0.6 in brain from a low shell on,
# 0.5 or less if b was scaled twice, and 0 for one shell that is listed as two.
_CURVED_POWER, _LEAST_POWER, _NO_POWER, _LINEAR_B = 0.65, 0.58, 0.15, 800
# No tissue's diffusivity rises with b. This factor, and this error of the lower fall, are allowed.
_MOST_RISE, _FALL_ERROR = 1.5, 0.05
# A tensor fits living brain up to b = 1600, where its log signal has fallen by about 1, and poorly
# from 2600 on. Fixed tissue gets there only at far higher b.
_HIGH_B, _VERY_HIGH_B, _HIGH_FALL = 1600, 2600, 1.0
_LEAST_LOSS = 0.1  # of the diffusivity, from the lower shell to the highest


def odd_shells(scan: Levels) -> Iterator[str]:
    """Shells whose falls no tissue gives at their b-values."""
    shells = [shell for shell in scan.above if len(shell) >= _FEWEST_VOLUMES]
    for low, high in combinations(shells, 2):
        (b1, b2), (fall1, fall2) = map(scan.b, (low, high)), map(scan.fall, (low, high))
        if b2 < _APART * b1 or min(len(low), len(high)) < _FEWEST_COMPARED:
            continue
        if max(fall1, fall2) < _LEAST_FALL or (fall1 > _LEVELLING_FALL and low is not shells[0]):
            continue
        power = np.log(max(fall2, 1e-3) / max(fall1, 1e-3)) / np.log(b2 / b1)
        # The fall is b·D − K·(b·D)²/6 (Jensen et al. 2005).
        bend = (fall1 / b1 - fall2 / b2) / (b2 - b1)
        kurtosis = 6 * bend / ((fall1 / b1 + bend * b1) ** 2 + 1e-30)
        least_power = _LEAST_POWER if b1 <= _LINEAR_B else _NO_POWER
        too_slow = power < least_power or (power < _CURVED_POWER and kurtosis > _MOST_KURTOSIS)
        too_fast = fall2 - _MOST_RISE * max(fall1, 0) * b2 / b1 > _FALL_ERROR * b2 / b1
        if too_fast or (too_slow and not scan.is_faint(high)):
            advice = "If they were scaled twice, leave out --length-encodes-b. " * (not too_fast)
            yield (
                f"The tissue keeps {as_share(fall1)} of its signal at b = "
                f"{scan.bvals[low].mean():.0f} and {as_share(fall2)} at b = "
                f"{scan.bvals[high].mean():.0f}, so its diffusivity would be "
                f"{1e3 * fall1 / b1:.2f} and {1e3 * fall2 / b2:.2f} µm²/ms. Brain does not change "
                f"so with b: the signal contradicts the b-values. {advice}Give the right ones with "
                "--bval."
            )
    for shell in shells[:1]:
        if (diffusivity := scan.fall(shell) / scan.b(shell)) > FASTEST:
            yield (
                f"The tissue keeps {as_share(scan.fall(shell))} of its signal at b = "
                f"{scan.bvals[shell].mean():.0f}, so its diffusivity would be "
                f"{1e3 * diffusivity:.1f} µm²/ms, and that of water is 3. Check that "
                f"{scan.name(scan.references)} is a baseline and no map, and give the right "
                "b-values with --bval."
            )


def curved_shells(scan: Levels) -> Iterator[str]:
    """Shells so high that a tensor does not follow the tissue's signal there."""
    bvals = scan.table.bvals
    is_high = [bvals[each].mean() > _HIGH_B and scan.fall(each) > _HIGH_FALL for each in scan.above]
    if not any(is_high):
        return
    # The fewest shells that determine a tensor stay, and all that are not high.
    counts = np.cumsum([len(shell) for shell in scan.shells])[-len(scan.above) :]
    last = max(is_high.index(True) - 1, int(np.argmax(counts >= _FEWEST_COMPARED)))
    kept, highest = scan.above[last], scan.above[-1]
    low, high = (1e3 * scan.fall(shell) / scan.b(shell) for shell in (kept, highest))
    if kept is not highest and high < (1 - _LEAST_LOSS) * low:
        yield (
            f"The tissue's diffusivity is {low:.2f} µm²/ms at b = {bvals[kept].mean():.0f}, but "
            f"{high:.2f} at b = {bvals[highest].mean():.0f}. A tensor cannot follow that, so its "
            f"diffusivities come out low. --max-b {bvals[kept].max():.0f} leaves out the higher "
            "shells."
        )
    elif kept is highest and bvals[highest].mean() > _VERY_HIGH_B:
        yield (
            f"At b = {bvals[highest].mean():.0f} a tensor fits living tissue poorly, and its "
            "diffusivities come out low. Compare them only with scans of the same b-value."
        )
