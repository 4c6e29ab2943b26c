"""Radial functions: how correlation falls with r, a weighted sum of squared Hilbert distances.

W_p^p on a line is such a distance for p ≤ 2, and so is any non-negative sum of them. Each function
is completely monotone in r, so by Schoenberg's theorem each gives a positive definite kernel. They
are scaled so that r = d² / 2ℓ² gives the textbook kernel with length scale ℓ.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from pwagp.distances.base import NEGLIGIBLE, decay
from pwagp.types import Floats

Radial: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""r ↦ the correlation, and minus its derivative in r."""


def _decay(r: Floats, factor: float) -> tuple[Floats, Floats]:
    """s = √(factor r), and exp(−s). Fits spend much time here, so the work is in place."""
    s = factor * r
    np.minimum(np.sqrt(s, out=s), NEGLIGIBLE, out=s)
    return s, np.exp(negative := -s, out=negative)


def gaussian(r: Floats) -> tuple[Floats, Floats]:
    """exp(−r), the paper's kernel."""
    correlation = decay(r)
    return correlation, correlation


def matern52(r: Floats) -> tuple[Floats, Floats]:
    """(1 + s + s² / 3) exp(−s)."""
    s, first = _decay(r, 10)
    linear = s * first
    first += linear
    s *= linear
    s *= 1 / 3
    s += first
    first *= 5 / 3
    return s, first


def matern32(r: Floats) -> tuple[Floats, Floats]:
    """(1 + s) exp(−s)."""
    s, falling = _decay(r, 6)
    s += 1
    s *= falling
    falling *= 3
    return s, falling


def matern12(r: Floats) -> tuple[Floats, Floats]:
    """exp(−s). Its derivative is infinite at 0, where it only ever multiplies a zero distance."""
    s, falling = _decay(r, 2)
    s[s == 0] = np.inf
    return falling, np.divide(falling, s, out=s)


RADIAL_FUNCTIONS: dict[str, Radial] = {
    "gaussian": gaussian,
    "matern52": matern52,
    "matern32": matern32,
    "matern12": matern12,
}
