"""What a kernel needs of a distance."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from pwagp.data.clouds import Clouds
from pwagp.distances.panels import panel_rows
from pwagp.types import Bools, Floats

ROUNDING = 1e-6
"""Clouds that differ by less than this share of their own size are the same."""

NEGLIGIBLE = 100.0
"""Exponents stop here: smaller correlations change nothing, and LAPACK crawls on subnormals."""


class Distance(ABC):
    """k squared Hilbert distances D_j between embedded clouds. Only `between` is required."""

    @abstractmethod
    def between(self, a: Any, b: Any) -> Floats:
        """(k, len(a), len(b))."""

    def panels(self, a: Any) -> Iterator[Floats]:
        """The lower triangle of `between(a, a)`, laid out as `distances.panels` describes."""
        return (self.between(a[rows], a[: rows.stop]) for rows in panel_rows(len(a)))

    def weighted(self, a: Any, b: Any, weights: Floats) -> Floats:
        """(len(a), len(b)). Σ_j w_j D_j."""
        return weighted_sum(self.between(a, b), weights)

    def weighted_panels(self, a: Any, weights: Floats) -> Iterator[Floats]:
        return (weighted_sum(panel, weights) for panel in self.panels(a))

    def coordinates(self, a: Any, weights: Floats) -> Floats:
        """(n, c) points that are near where Σ_j w_j D_j is small, for the approximate solvers."""
        raise NotImplementedError


def weighted_sum(distances: Floats, weights: Floats) -> Floats:
    return np.asarray(np.einsum("k,kij->ij", weights, distances))


def decay(exponent: Floats) -> Floats:
    """exp(−exponent)."""
    values = np.asarray(-exponent)
    return np.exp(np.maximum(values, -NEGLIGIBLE, out=values), out=values)


def beyond_rounding(powers: Floats, clouds: Clouds, p: float) -> Bools:
    """(1,). Whether any W_p^p is more than copies of one cloud would have, through rounding."""
    return np.array([powers.max() > (ROUNDING * np.linalg.norm(clouds.pooled_stds)) ** p])
