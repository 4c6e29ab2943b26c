"""Clouds seen one axis at a time, sorted once so that every distance can reuse the order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from pwagp.data.clouds import Clouds, by_size
from pwagp.data.quadrature import normal_density
from pwagp.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Marginal:
    """n distributions on a line, as quantile functions Q(t) = mean + step(t) + σ Φ⁻¹(t).

    A cloud of samples has σ = 0, and a Gaussian has a single step of height 0.

    Attributes:
        values: (total,). The heights of the steps: each cloud's sorted samples less its mean.
        levels: (total,). The t at which each step ends. A cloud's last level is exactly 1.
        sizes: (n,). The number of steps in each cloud.
        means: (n,).
        gaussian_std: (n,). σ.
        equal_weights: Whether the steps of each cloud are equally wide.
    """

    values: Floats
    levels: Floats
    sizes: Ints
    means: Floats
    gaussian_std: Floats
    equal_weights: bool

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def previous_levels(self) -> Floats:
        """(total,). The t at which each step begins."""
        previous = np.roll(self.levels, 1)
        previous[self.starts] = 0
        return previous

    @cached_property
    def variances(self) -> Floats:
        steps = self.values**2 * (self.levels - self.previous_levels)
        return np.add.reduceat(steps, self.starts) + self.gaussian_std**2

    @cached_property
    def jumps(self) -> tuple[Floats, sparse.csr_array]:
        """Every level that occurs, and an (n, levels) matrix of how far each cloud jumps there."""
        heights = np.diff(self.values, append=0.0)
        heights[self.starts + self.sizes - 1] = 0
        grid, columns = np.unique(self.levels, return_inverse=True)
        pointers = np.append(self.starts, len(heights))
        return grid, sparse.csr_array((heights, columns, pointers), shape=(len(self), len(grid)))

    @cached_property
    def probit_products(self) -> Floats:
        """(n,). ∫ step(t) Φ⁻¹(t) dt, by parts."""
        grid, jumps = self.jumps
        return np.asarray(jumps @ normal_density(special.ndtri(grid)))

    def steps(self, i: int) -> tuple[Floats, Floats]:
        """The values and levels of cloud i."""
        rows = slice(self.starts[i], self.starts[i] + self.sizes[i])
        return self.values[rows], self.levels[rows]

    def step_integral(self, i: int, t: Floats) -> Floats:
        """∫₀ᵗ step(u) du for cloud i."""
        values, levels = self.steps(i)
        edges = np.concatenate(([0.0], levels))
        areas = np.concatenate(([0.0], np.cumsum(values * (levels - edges[:-1]))))
        return np.asarray(np.interp(t, edges, areas))


class Marginals:
    """The d marginals of n clouds, in whichever layout a distance needs, made on first use."""

    def __init__(self, clouds: Clouds) -> None:
        self.clouds = clouds
        regular = (
            clouds.weights is None
            and clouds.stated_cov is None
            and bool((clouds.sizes == clouds.sizes[0]).all())
        )
        self.common_size = int(clouds.sizes[0]) if regular else None
        """m, where every cloud is m equally weighted samples. Only then is there a `table`."""

    def __len__(self) -> int:
        return len(self.clouds)

    def take(self, indices: Ints) -> Marginals:
        return Marginals(self.clouds.take(indices))

    def follow(self, earlier: Marginals) -> None:
        """These start with the `earlier` clouds, whose samples need not be sorted again."""
        if "table" in vars(earlier) and self.common_size is not None:
            tables = earlier.table, self.take(np.arange(len(earlier), len(self))).table
            parts = zip(*(vars(table).values() for table in tables), strict=True)
            self.table = QuantileTable(*(np.concatenate(pair, axis=1) for pair in parts))

    @cached_property
    def table(self) -> QuantileTable:
        clouds = self.clouds
        means = np.ascontiguousarray(clouds.means.T)
        samples = clouds.samples.T.reshape(clouds.dimensions, len(clouds), -1)
        values = np.subtract(samples, means[:, :, None], order="C")
        values.sort(axis=2)
        return QuantileTable(values, means, (values**2).sum(axis=2) / values.shape[2])

    @cached_property
    def axes(self) -> list[Marginal]:
        clouds = self.clouds
        values = np.ascontiguousarray(clouds.deviations().T)
        levels = np.empty_like(values)
        for _, rows in by_size(clouds.sizes):
            block = values[:, rows]
            if clouds.weights is None:
                levels[:, rows] = np.arange(1, rows.shape[1] + 1) / rows.shape[1]
            else:
                weights = np.take_along_axis(clouds.weights[rows][None], block.argsort(axis=2), 2)
                running = weights.cumsum(axis=2)
                levels[:, rows] = running / running[:, :, -1:]
            values[:, rows] = np.sort(block, axis=2)
        gaussian_stds = (clouds.stds * clouds.is_gaussian[:, None]).T
        return [
            Marginal(values[j], levels[j], clouds.sizes, means, std, clouds.weights is None)
            for j, (means, std) in enumerate(zip(clouds.means.T, gaussian_stds, strict=True))
        ]


@dataclass(frozen=True, eq=False)
class QuantileTable:
    """Clouds of one size m: (d, n, m) sorted, centred `values`, and (d, n) moments."""

    values: Floats
    means: Floats
    variances: Floats

    def __getitem__(self, clouds: slice) -> QuantileTable:
        return QuantileTable(
            self.values[:, clouds], self.means[:, clouds], self.variances[:, clouds]
        )
