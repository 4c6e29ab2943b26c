"""How much each input matters, and over what distance, in the user's units."""

from collections.abc import Sequence

import numpy as np

from pwagp.clouds import Clouds
from pwagp.types import Floats, Plain

_IDLE = 1e4
"""An ignored input is given a length scale this many times its spread: JSON has no infinity."""


def relevance_table(
    names: Sequence[str], clouds: Clouds, effects: Floats, length_scales: Floats
) -> list[Plain]:
    """One entry for each axis, with `effects` rescaled to shares that sum to 1."""
    spreads = clouds.pooled_stds
    capped = np.minimum(length_scales, _IDLE * np.where(spreads > 0, spreads, 1))
    shares = effects / (effects.sum() or 1)
    return [
        {"feature": name, "relevance": float(share), "length_scale": float(length)}
        for name, share, length in zip(names, shares, capped, strict=True)
    ]


def ard_relevance(names: Sequence[str], clouds: Clouds, sigma: Floats, p: float) -> list[Plain]:
    """For exp(−Σ σ_i W_p^p): the correlation lost across each input's spread, ℓ = (pσ)^(−1/p)."""
    effects = -np.expm1(-sigma * (np.sqrt(2) * clouds.pooled_stds) ** p)
    with np.errstate(divide="ignore"):
        return relevance_table(names, clouds, effects, (p * sigma) ** (-1 / p))
