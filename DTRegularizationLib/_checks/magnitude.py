"""Tests that a scan is the magnitude of a diffusion-weighted signal at all."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._numerics.robust import robust_spread
from .levels import NO_CONTRAST, Levels, as_share

# Noise makes a phase-corrected sample negative only where the signal is weak, and never most.
_NEGATIVE_BASELINE, _NEGATIVE_SHELL, _NEGATIVE_VOLUME = 0.1, 0.38, 0.65
_TOP = 0.995  # the quantile that stands for a volume's range, spikes aside
# Weighting always lowers a magnitude's top. A phase keeps its range, or fills twice a calm one's.
_SAME_RANGE = 0.9, 2.2
_NOISE_SCATTER = 0.5  # the log of pure noise scatters by 0.64, and that of tissue by far less
_MOST_COMPARED = 12  # volumes are enough for a median
# In mm²/s: less than any tissue has, even a fixed one; and what living brain has.
_SLOWEST, _BRAIN = 1e-4, 8e-4


def signed(scan: Levels) -> Iterator[str]:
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


def wrapped(scan: Levels) -> Iterator[str]:
    """A phase that is stored from zero up fills one range in all volumes, with unrelated values."""
    tops = np.quantile(scan.signal, _TOP, axis=1)
    highest, first = scan.shells[-1], scan.references[tops[scan.references].argmax()]
    same_range = (
        _SAME_RANGE[0] * tops[first] < np.median(tops[highest]) < _SAME_RANGE[1] * tops[first]
    )
    scatter = np.median(
        [robust_spread(scan.logs[n] - scan.logs[first]) for n in highest[:_MOST_COMPARED]]
    )
    if same_range and scatter > _NOISE_SCATTER:
        yield (
            f"The weighted volumes reach {np.median(tops[highest]):.4g} and the baseline "
            f"{tops[first]:.4g}, with unrelated values. This looks like a phase image, or noise, "
            "and its tensors mean nothing. Give the magnitude image (part-mag in BIDS)."
        )


def no_contrast(scan: Levels) -> Iterator[str]:
    highest = scan.shells[-1]
    fall, b = scan.reference - float(np.median(scan.levels[highest])), scan.b(highest)
    if b > 0 and fall < min(NO_CONTRAST, _SLOWEST * b):
        yield (
            f"At b = {scan.bvals[highest].mean():.0f} the tissue has {as_share(fall)} of the "
            f"signal of {scan.name(scan.references)}, where brain would have "
            f"{as_share(_BRAIN * b)}. The weighted volumes equal the baseline or exceed it, so the "
            "tensors mean nothing. Check that this is the magnitude of a diffusion scan, not a "
            "phase image, and that the table is its own; "
            "--bval and --bvec name another."
        )
