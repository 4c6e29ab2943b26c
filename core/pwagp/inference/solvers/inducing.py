"""Inducing points: the fully independent training conditional (Snelson and Ghahramani, 2006).

With m training clouds Z as a basis, f(x) = φ(x)ᵀu + e(x), where φ(x) = U⁻ᵀ k(Z, x) for
k(Z, Z) = UᵀU, and u is standard normal. What the basis cannot express, e, has the variance
k(x, x) − |φ(x)|² and counts as noise. That is Bayesian linear regression, so a fit is a sum over
blocks of clouds, and holding out a group has a closed form.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from pwagp.data.clouds import by_size
from pwagp.data.training import TrainingSet, take_rows
from pwagp.inference.solvers import combinations
from pwagp.inference.solvers.base import Solution, invert, singular
from pwagp.inference.solvers.blocks import block_size, cut, map_blocks
from pwagp.kernels.base import Kernel
from pwagp.kernels.cholesky import inverted
from pwagp.types import Floats, Ints, Plain

MOST_POINTS = 1024
_CANDIDATES = 2500
_TOLERATED = (1e-3, 0.1)
"""Points are added until what they leave out is this share of the noise variance. Each costs more
than the last, so the share rises from the first figure to the second at half of `MOST_POINTS`."""

_SMALLEST_PIVOT = 1e-11  # in units of the prior variance
_CONDITION = 1e13
"""Noise is raised to the level at which the posterior precision is no worse conditioned."""

_CHUNK = 1024
_SMALL_GROUP = 128


@dataclass(frozen=True, eq=False)
class Basis:
    """The inducing clouds.

    Attributes:
        rows: (m,). Their positions among the training clouds.
        whitening: (m, m). U⁻ᵀ, lower triangular.
        least_noise: The floor under each cloud's noise variance.
    """

    rows: Ints
    whitening: Floats
    least_noise: float


def choose_basis(kernel: Kernel, data: TrainingSet[Any]) -> tuple[Basis, float]:
    """A basis, and the mean prior variance that it leaves out.

    It is a Cholesky factorisation that favours clouds by what is still unexplained of them. Seeded
    priorities keep it from spending every point on outliers, and rounding from settling ties.
    """
    rng = np.random.default_rng(0)
    pool = rng.permutation(len(data))[:_CANDIDATES]
    gram = kernel.gram(take_rows(data.inputs, pool))
    prior = float(gram.diagonal().mean())
    priority = rng.exponential(size=len(pool)).clip(0.05) ** -0.5
    gram *= priority
    gram *= priority[:, None]
    noise = np.quantile(data.known_variance, 0.1)
    needless = max(_SMALLEST_PIVOT * prior, _TOLERATED[0] * noise * priority.min() ** 2)
    factor, pivots, rank, _ = lapack.dpstrf(gram.T, needless, overwrite_a=True)
    factor = np.triu(factor[: min(rank, MOST_POINTS)]) / priority[pivots - 1]
    left_out = prior - np.cumsum(np.mean(factor**2, axis=1))
    shares = _TOLERATED[1] * (2 * np.arange(len(factor)) / MOST_POINTS) ** 3
    enough = shares.clip(*_TOLERATED) * noise
    m = min(len(factor), 1 + int(np.count_nonzero(left_out > enough)))
    whitening = inverted(np.array(factor[:m, :m], order="F")).T
    basis = Basis(pool[pivots[:m] - 1], whitening, prior * len(data) / _CONDITION)
    return basis, float(left_out[m - 1])


class InducingSolution(Solution):
    """Time O(n m²) to fit and O(m²) to predict, whatever n is.

    u has the covariance `root`ᵀ `root`, and the mean `root`ᵀ `mean`. They are fitted unless saved.
    """

    name = "inducing"

    def __init__(self, kernel: Kernel, data: TrainingSet[Any], basis: Basis, saved: Plain) -> None:
        self._data = data
        self._features = _Features(kernel, basis, take_rows(data.inputs, basis.rows))
        saved = saved or self._fit()
        self._root: Floats = saved["root"]
        self._mean: Floats = saved["mean"]
        self._held_out: Floats | None = None

    def _fit(self) -> Plain:
        n, features = len(self._data), self._features
        parts = map_blocks(features.evidence, self._data.take, cut(np.arange(n), block_size(n)))
        triangles, shifts = zip(*parts, strict=True)
        root = _inverse_root(np.asarray(sum(triangles)), len(features.inducing))
        return {"root": root, "mean": root @ sum(shifts)}

    def saved(self) -> Plain:
        basis = dict(vars(self._features.basis))
        return {**super().saved(), "basis": basis, "root": self._root, "mean": self._mean}

    def predict(self, queries: Any) -> tuple[Floats, Floats]:
        kernel, basis = self._features.kernel, self._features.basis
        features = kernel.cross(queries, self._features.inducing) @ basis.whitening.T
        left_out = np.maximum(kernel.diagonal(queries) - _squares(features), 0)
        white = features @ self._root.T
        return white @ self._mean, _squares(white) + left_out

    def covariance(self, queries: Any, weights: combinations.Weights) -> Floats:
        """What the basis leaves out keeps its prior covariance among the queries."""
        kernel, basis = self._features.kernel, self._features.basis
        cross = combinations.with_others(kernel, queries, weights, self._features.inducing)
        features = cross @ basis.whitening.T
        white = features @ self._root.T
        return (
            combinations.among(kernel, queries, weights) - features @ features.T + white @ white.T
        )

    def held_out(self, rows: Ints | None = None) -> tuple[Floats, Floats]:
        """The held-out mean and latent variance of the given training clouds, or of all."""
        n, groups = len(self._data), self._data.units
        wanted = np.arange(n) if rows is None else rows
        if self._held_out is None:
            order = np.flatnonzero(np.isin(groups, groups[wanted]))
            order = order[np.argsort(groups[order], kind="stable")]
            blocks = _whole_groups(order, groups, block_size(len(order)))
            task = partial(_held_out, replace(self._features, root=self._root), self._mean)
            moments = np.empty((2, n))
            moments[:, order] = np.hstack(map_blocks(task, self._data.take, blocks))
            if len(order) < n:
                return moments[0, wanted], moments[1, wanted]
            self._held_out = moments
        return self._held_out[0, wanted], self._held_out[1, wanted]


@dataclass(frozen=True, eq=False)
class _Features:
    """φ, or `root` φ if that is given. `inducing` holds the basis's embedded clouds."""

    kernel: Kernel
    basis: Basis
    inducing: Any
    root: Floats | None = None

    def __call__(self, chunk: TrainingSet[Any]) -> tuple[Floats, Floats, Floats]:
        """The (len(chunk), m) features, the variance of e, and that of e and the noise together."""
        features = _times(self.kernel.cross(self.inducing, chunk.inputs).T, self.basis.whitening)
        left_out = np.maximum(self.kernel.diagonal(chunk.inputs) - _squares(features), 0)
        noise = np.maximum(left_out + chunk.known_variance, self.basis.least_noise)
        return (features if self.root is None else _times(features, self.root)), left_out, noise

    def evidence(self, block: TrainingSet[Any]) -> tuple[Floats, Floats]:
        """The packed upper triangle of Σ φφᵀ / noise, and Σ φ y / noise."""
        m = len(self.inducing)
        precision, shift = np.zeros((m, m), order="F"), np.zeros(m)
        for chunk in map(block.take, cut(np.arange(len(block)), _CHUNK)):
            features, _, noise = self(chunk)
            shift += (chunk.y / noise) @ features
            features /= np.sqrt(noise)[:, None]
            precision = blas.dsyrk(1.0, features, 1.0, precision, trans=1, overwrite_c=True)
        return precision[np.triu_indices(m)], shift


def _held_out(features: _Features, mean: Floats, block: TrainingSet[Any]) -> Floats:
    """(2, n) means and latent variances, for a block sorted by group.

    In the coordinates of `root` the posterior precision is the identity, and a group's evidence is
    taken off it: among the group's own clouds if they are few, and otherwise in the basis.
    """
    groups, moments = block.units, np.empty((2, len(block)))
    codes, sizes = np.unique(groups, return_counts=True)
    large_groups = codes[sizes > min(_CHUNK, max(_SMALL_GROUP, len(mean)))]
    for group in large_groups:
        rows = np.flatnonzero(groups == group)
        triangle, shift = features.evidence(block.take(rows))
        without = _inverse_root(-triangle, len(mean))
        for chunk in cut(rows, _CHUNK):
            white, left_out, _ = features(block.take(chunk))
            white = _times(white, without)
            moments[:, chunk] = white @ (without @ (mean - shift)), _squares(white) + left_out
    for chunk in _whole_groups(np.flatnonzero(~np.isin(groups, large_groups)), groups, _CHUNK):
        white, left_out, noise = features(block.take(chunk))
        residuals = (block.y[chunk] - white @ mean) / np.sqrt(noise)
        white = np.divide(white, np.sqrt(noise)[:, None], order="C")
        for _, rows in by_size(np.unique(groups[chunk], return_counts=True)[1]):
            members: Floats = white[rows]
            leverage: Floats = members @ members.transpose(0, 2, 1)
            inflation = invert(np.eye(leverage.shape[1]) - leverage)
            errors = np.einsum("gij,gj->gi", inflation, residuals[rows]) * np.sqrt(noise[rows])
            variance = np.einsum("gij,gij->gi", inflation, leverage).clip(0) * noise[rows]
            moments[:, chunk[rows]] = block.y[chunk[rows]] - errors, variance + left_out[rows]
    return moments


def _whole_groups(rows: Ints, groups: Ints, size: int) -> list[Ints]:
    """Cut rows that are sorted by group into runs of about `size`, never within a group."""
    codes = groups[rows]
    cuts = np.unique(np.searchsorted(codes, codes[::size]))
    return np.split(rows, cuts)[1:]


def _inverse_root(triangle: Floats, m: int) -> Floats:
    """The lower triangular R with RᵀR = (I + A)⁻¹, from the packed upper triangle of A."""
    upper = np.eye(m, order="F")
    upper[np.triu_indices(m)] += triangle
    factor, failed = lapack.dpotrf(upper)
    if failed:
        raise singular()
    return inverted(factor).T


def _times(features: Floats, lower: Floats) -> Floats:
    """`features @ lower.T` in half the time, and in place."""
    return np.asarray(blas.dtrmm(1.0, lower.T, features, side=1, overwrite_b=True))


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
