"""Euclidean and city-block distances between clouds that are embedded as rows of features."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from pwagp.distances.base import Distance
from pwagp.distances.panels import panel_rows
from pwagp.types import Floats, Ints

_METRICS = {1: "cityblock", 2: "sqeuclidean"}
_APART = 1e30
"""A distance that makes any two clouds independent."""


@dataclass(frozen=True, eq=False)
class Rows:
    """(n, c) features of n clouds, and their groups. A query has none, and so shares none."""

    values: Floats
    groups: Ints | None = None

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Ints | slice) -> Rows:
        return Rows(self.values[rows], None if self.groups is None else self.groups[rows])

    __getitem__ = take


@dataclass(frozen=True, eq=False)
class Columns(Distance):
    """D_j = Σ_c |Δ_c|^p over the m columns c of block j, divided by √m where p = 1.

    Attributes:
        within_groups: Whether clouds of different groups are infinitely far apart.
    """

    blocks: Sequence[Ints]
    p: int = 2
    within_groups: bool = False

    @classmethod
    def even(cls, count: int, width: int = 1) -> Columns:
        """`count` consecutive blocks of `width` columns each."""
        return cls(list(np.arange(count * width).reshape(count, width)))

    @cached_property
    def columns(self) -> Ints:
        return np.concatenate(self.blocks)

    @cached_property
    def _widths(self) -> Ints:
        return np.array([len(block) for block in self.blocks])

    def scales(self, weights: Floats) -> Floats:
        """The factor on each of `columns` that gives the blocks these weights."""
        factors = weights ** (1 / self.p) * self._widths ** (1 / 2 - 1 / self.p)
        return np.asarray(np.repeat(factors, self._widths))

    def between(self, a: Rows, b: Rows) -> Floats:
        distances = np.empty((len(self.blocks), len(a), len(b)))
        for block, out in zip(self.blocks, distances, strict=True):
            if len(block) == 1:  # where cdist is slow
                np.subtract(a.values[:, block], b.values[:, block].T, out=out)
                (np.square if self.p == 2 else np.abs)(out, out=out)
            else:
                cdist(a.values[:, block], b.values[:, block], _METRICS[self.p], out=out)
        if self.p == 1:
            distances /= np.sqrt(self._widths)[:, None, None]
        return self._parted(distances, a, b)

    def weighted(self, a: Rows, b: Rows, weights: Floats) -> Floats:
        scales = self.scales(weights)
        left, right = (rows.values[:, self.columns] * scales for rows in (a, b))
        return self._parted(cdist(left, right, _METRICS[self.p]), a, b)

    def weighted_panels(self, a: Rows, weights: Floats) -> Iterator[Floats]:
        return (self.weighted(a[rows], a[: rows.stop], weights) for rows in panel_rows(len(a)))

    def _parted(self, distances: Floats, a: Rows, b: Rows) -> Floats:
        if self.within_groups:
            unknown = a.groups is None or b.groups is None
            distances[..., unknown or np.not_equal.outer(a.groups, b.groups)] = _APART  # type: ignore[arg-type]
        return distances
