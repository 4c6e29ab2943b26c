"""W_p^p along each axis: the distances of the paper's kernel (Luo et al., equation 7)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from pwagp.data.clouds import Clouds, by_size
from pwagp.distances.base import Distance
from pwagp.distances.marginals import Marginals
from pwagp.distances.panels import panel_rows
from pwagp.distances.wasserstein import wasserstein_panels, wasserstein_powers
from pwagp.types import Floats

_WORTH_A_GRID = 64
_SMALL = 200
"""A grid copies both sets, which a few queries against many training clouds would not repay."""

_MOST_LEVELS = 512
"""A merged grid may have this many levels, or as many as the largest cloud has samples."""

_SLAB = 2**23
"""The most distances, over all axes, that are held at once."""


@dataclass(frozen=True)
class ProjectedWasserstein(Distance):
    """D_j = W_p(μ_j, ν_j)^p, between clouds that are embedded as their `Marginals`."""

    p: float

    def between(self, a: Marginals, b: Marginals) -> Floats:
        return wasserstein_powers(a, b, self.p)

    def panels(self, a: Marginals) -> Iterator[Floats]:
        return wasserstein_panels(a, self.p)

    def weighted(self, a: Marginals, b: Marginals, weights: Floats) -> Floats:
        several = min(len(a), len(b)) >= _WORTH_A_GRID or len(b) <= _SMALL
        if several and (gridded := self._gridded(weights, a, b)):
            return gridded[0].distances(gridded[1])
        slabs = min(len(a), 1 + len(weights) * len(a) * len(b) // _SLAB)
        if slabs == 1:
            return super().weighted(a, b, weights)
        cuts = np.array_split(np.arange(len(a)), slabs)
        return np.vstack([Distance.weighted(self, a.take(rows), b, weights) for rows in cuts])

    def weighted_panels(self, a: Marginals, weights: Floats) -> Iterator[Floats]:
        cuts = panel_rows(len(a))
        if gridded := self._gridded(weights, a):
            return (gridded[0][rows].distances(gridded[0][: rows.stop]) for rows in cuts)
        if a.common_size is None and len(weights) * len(a) ** 2 > 16 * _SLAB:
            whole = self.weighted(a, a, weights)  # ragged panels would all be made at once
            return (whole[rows, : rows.stop] for rows in cuts)
        return super().weighted_panels(a, weights)

    def coordinates(self, a: Marginals, weights: Floats) -> Floats:
        """Means and standard deviations: between Gaussians, W_2 is the distance between these."""
        scales = weights ** (1 / self.p)
        return np.hstack([a.clouds.means * scales, a.clouds.stds * scales])

    def _gridded(self, weights: Floats, *sets: Marginals) -> list[Gridded]:
        """Each set on one grid, or nothing where that shortcut does not apply."""
        edges = shared_levels(*(each.clouds for each in sets)) if self.p == 2 else None
        if edges is None:
            return []
        origin = sets[-1].clouds.means[0]
        return [Gridded.of(each, edges, weights, origin) for each in sets]


def shared_levels(*sets: Clouds) -> Floats | None:
    """The edges of the grid, from 0 to 1. None for weights, Gaussians or too many sizes."""
    if any(clouds.weights is not None or clouds.stated_cov is not None for clouds in sets):
        return None
    sizes = np.unique(np.concatenate([clouds.sizes for clouds in sets]))
    if sizes.sum() > 2 * max(_MOST_LEVELS, sizes[-1]):
        return None
    edges = np.unique(np.concatenate([np.arange(size + 1) / size for size in sizes]))
    return edges if len(edges) - 1 <= max(_MOST_LEVELS, sizes[-1]) else None


@dataclass(frozen=True, eq=False)
class Gridded:
    """A shortcut for Σ_r σ_r W_2² between many clouds of equally weighted samples.

    On the grid of every level at which some quantile function steps, each cloud is one vector, and
    the weighted sum over all axes is exactly a squared Euclidean distance: a single matrix product.
    Means stay apart from shapes, so that distant clouds do not cancel.

    Attributes:
        means: (n, d), about some origin and scaled by √σ.
        shapes: (n, d × levels). Centred quantiles, scaled by √(σ × the width of the level).
        norms: (n,). The squared length of each row of `shapes`.
    """

    means: Floats
    shapes: Floats
    norms: Floats

    @classmethod
    def of(cls, marginals: Marginals, edges: Floats, sigma: Floats, origin: Floats) -> Gridded:
        clouds, roots = marginals.clouds, np.sqrt(sigma)
        if marginals.common_size == len(edges) - 1:
            quantiles = marginals.table.values.transpose(1, 0, 2)
        else:
            quantiles = np.empty((len(clouds), clouds.dimensions, len(edges) - 1))
            deviations, middles = clouds.deviations(), (edges[1:] + edges[:-1]) / 2
            for members, rows in by_size(clouds.sizes):
                ordered = np.sort(deviations[rows].transpose(0, 2, 1))
                quantiles[members] = ordered[:, :, (middles * rows.shape[1]).astype(int)]
        scales = np.outer(roots, np.sqrt(np.diff(edges)))
        shapes = np.multiply(quantiles, scales, order="C").reshape(len(clouds), -1)
        return cls((clouds.means - origin) * roots, shapes, np.einsum("ij,ij->i", shapes, shapes))

    def __getitem__(self, rows: slice) -> Gridded:
        return Gridded(self.means[rows], self.shapes[rows], self.norms[rows])

    def distances(self, other: Gridded) -> Floats:
        """(len(self), len(other)) values of Σ_r σ_r W_2²."""
        sums: Floats = (-2 * self.shapes) @ other.shapes.T
        sums += self.norms[:, None]
        sums += other.norms
        np.maximum(sums, 0, out=sums)
        sums += cdist(self.means, other.means, "sqeuclidean")
        return sums
