"""The expectation of a measurement: its moments, covariance, samples and averages.

It is the continuous part's expectation, mixed with each point mass by that one's chance. Each of
those is a rising function of its own Gaussian process, so the moments are exact.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse, special

from pwagp.data.quadrature import normal_interval, sobol_nodes, symmetric_roots
from pwagp.predictive.scales import OutputScale
from pwagp.predictive.smearing import NORMAL_NODES, expanded
from pwagp.types import Floats, Ints

if TYPE_CHECKING:
    from pwagp.predictive.posterior import Correlation, Posterior

_ORDERS = np.arange(1, 9)
_HERMITE = special.eval_hermitenorm(_ORDERS, NORMAL_NODES[:, None]) / np.sqrt(_ORDERS.cumprod())
_MOST_STEPS = 30
_SAMPLES, _MOST_SAMPLED, _SAMPLED_REACH = 8192, 500, 3.0
"""An interval that has no closed form comes from samples at up to `_MOST_SAMPLED` clouds. Beyond
`_SAMPLED_REACH` stds there are too few, and it grows as a normal one would."""


class Chance(NamedTuple):
    """The chance of a point mass, given that the output is at no lower one.

    Attributes:
        own, shared: The stds of its probit: from its Gaussian process, and from an error of the
            overall level, which all clouds share.
    """

    mean: Floats
    own: Floats
    shared: Floats


@dataclass(frozen=True, eq=False)
class _Part:
    """function(centre + std × z) for a standard normal z. With no function it is linear.

    `own` and `shared` make up the std, as `Chance` describes them.
    """

    function: Callable[[Floats], Floats] | None
    mean: Floats
    centre: Floats
    own: Floats
    shared: Floats

    @property
    def std(self) -> Floats:
        return np.hypot(self.own, self.shared)

    @cached_property
    def variance(self) -> Floats:
        return expanded(self.function, self.centre, self.std)[1] if self.function else self.std**2

    def at(self, normals: Floats, rows: Ints) -> Floats:
        values = self.centre[rows, None] + self.std[rows, None] * normals
        return self.function(values) if self.function else values

    def covariance(self, correlation: Floats, rows: Ints) -> Floats:
        """By Mehler's formula, a power series in the correlation. Its last term is the rest."""
        variance, coefficients = self.variance[rows], np.zeros((len(rows), 0))
        if self.function:
            at = self.centre[rows], self.std[rows]
            coefficients = expanded(self.function, *at, basis=_HERMITE)[2]
        rest = np.sqrt(np.maximum(variance - (coefficients**2).sum(axis=1), 0))
        total = np.zeros_like(correlation)
        for column in (rest, *coefficients.T[::-1]):
            total += np.outer(column, column)
            total *= correlation
        return total


@dataclass(frozen=True, eq=False)
class Latent:
    """A view of a `Posterior`. The first of the parts is the continuous one."""

    scale: OutputScale
    mean: Floats
    _parts: tuple[_Part, ...]
    _correlation: Correlation | None

    @classmethod
    def of(cls, posterior: Posterior) -> Latent:
        link, mean, latent = posterior.link, posterior.continuous_mean, posterior.latent_variance
        total = posterior.typical_variance
        level = np.minimum(link.smearing.level_share * total, np.maximum(total - latent, 0))
        own, shared = link.calibration.scale * np.sqrt([latent, level])
        function, centre = None, mean
        if not link.scale.is_plain:
            function, centre = link.scale.unwarp, _centre(link.scale, mean, np.hypot(own, shared))
        parts = [_Part(function, mean, centre, own, shared)]
        for chance in posterior.chances:
            # Φ(c + t z) averages to Φ(c / √(1 + t²)).
            reach = np.sqrt(1 + chance.own**2 + chance.shared**2)
            centre = special.ndtri(chance.mean.clip(1e-300, 1 - 1e-16)) * reach
            parts.append(_Part(special.ndtr, chance.mean, centre, chance.own, chance.shared))
        return cls(link.scale, posterior.mean, tuple(parts), posterior.correlation)

    @cached_property
    def std(self) -> Floats:
        variances = [part.variance for part in self._parts]
        return np.sqrt(self._spread(variances, self._all, np.multiply))

    def covariance(self, rows: Ints | None = None) -> Floats:
        rows = self._all if rows is None else rows
        each = [part.covariance(self._among(k, rows), rows) for k, part in enumerate(self._parts)]
        return self._spread(each, rows, np.outer)

    def samples(self, count: int, rng: np.random.Generator, rows: Ints | None = None) -> Floats:
        """(n, count), joint over the clouds."""
        rows = self._all if rows is None else rows
        roots = (symmetric_roots(self._among(k, rows)) for k in range(len(self._parts)))
        return self._at([root @ rng.standard_normal((len(rows), count)) for root in roots], rows)

    def average(self, weights: Floats, level: float) -> list[float]:
        """The mean, std, lower and upper of the weighted mean over the clouds."""
        mean, rows = float(weights @ self.mean), np.flatnonzero(weights)
        ends = normal_interval(level)
        if self.scale.is_plain:
            std = self._linearised_std(weights)
        elif len(rows) <= _MOST_SAMPLED:
            std, ends = self._sampled(rows, weights[rows], ends)
        else:
            levels = (np.arange(_MOST_SAMPLED) + 0.5) / _MOST_SAMPLED
            rows, counts = np.unique(weights.cumsum().searchsorted(levels), return_counts=True)
            _, ends = self._sampled(rows, counts / _MOST_SAMPLED, ends)
            std = self._linearised_std(weights)
        return [mean, std, *(mean + std * ends).clip(self.scale.least, self.scale.upper)]

    def _sampled(self, rows: Ints, weights: Floats, normals: Floats) -> tuple[float, Floats]:
        """The std of a weighted sum, and its standardised quantiles."""
        std = max(float(weights @ self.covariance(rows) @ weights), 0) ** 0.5
        sums = weights @ self.samples(_SAMPLES, np.random.default_rng(0), rows)
        return std, (_quantiles(sums, None, normals) - weights @ self.mean[rows]) / (std or 1)

    def mixture_quantiles(self, weights: Floats, ends: Floats) -> Floats:
        """Of the value at a cloud picked by these weights, where N(0, 1) has its `ends`."""
        n, each = len(weights), 2 ** max(4, (2 * _SAMPLES // len(weights)).bit_length() - 1)
        normals = sobol_nodes(n * each, len(self._parts))[: n * each].T.reshape(-1, n, each)
        values = self._at(list(normals), self._all).ravel()
        ends = _quantiles(values, weights.repeat(each), ends)
        return ends.clip(self.scale.least, self.scale.upper)

    @property
    def _all(self) -> Ints:
        return np.arange(len(self.mean))

    def _at(self, normals: list[Floats], rows: Ints) -> Floats:
        first, *chances = (part.at(z, rows) for part, z in zip(self._parts, normals, strict=True))
        return self.scale.mixed(first, chances)

    def _spread(
        self, spreads: list[Floats], rows: Ints, product: Callable[[Floats, Floats], Floats]
    ) -> Floats:
        """The expectation's variances from those of the parts, or likewise its covariances."""
        total, mean = spreads[0], self._parts[0].mean[rows]
        for k in range(len(spreads) - 1, 0, -1):
            chance, gap = self._parts[k].mean[rows], self.scale.masses[k - 1] - mean
            total = (product(1 - chance, 1 - chance) + spreads[k]) * total
            total, mean = total + product(gap, gap) * spreads[k], mean + chance * gap
        return total

    def _linearised_std(self, weights: Floats) -> float:
        """Of a weighted sum, with each part as correlated as its Gaussian process.

        That is exact for a linear link, and otherwise errs on the large side.
        """
        total, variances = 0.0, [np.zeros(len(weights)) for _ in self._parts]
        before = variances[0]
        for k, part in enumerate(self._parts):
            variances[k] = part.variance
            after = self._spread(variances, self._all, np.multiply)
            sums = sparse.csc_array(weights[None] * np.sqrt(np.maximum(after - before, 0)))
            total, before = total + self._among(k, self._all, sums).item(), after
        return float(max(total, 0) ** 0.5)

    def _among(self, k: int, rows: Ints, weights: sparse.csc_array | None = None) -> Floats:
        """W R Wᵀ for the correlations R of part k's z, or R itself."""
        assert self._correlation is not None
        part = self._parts[k]
        stds = np.where(part.std > 0, part.std, np.inf)[rows]
        weights = sparse.eye_array(len(rows), format="csc") if weights is None else weights
        shared = weights @ (part.shared[rows] / stds)
        own = self._correlation(k, rows, sparse.csc_array(weights * (part.own[rows] / stds)))
        return np.asarray(own + np.outer(shared, shared))


def _centre(scale: OutputScale, mean: Floats, std: Floats) -> Floats:
    """The c for which unwarp(c + std × z) averages to `mean`, by Newton's method."""
    centre, rows = np.array(scale.warp(mean)), np.arange(len(mean))
    for _ in range(_MOST_STEPS):
        found, variance, hermite = expanded(scale.unwarp, centre[rows], std[rows], basis=_HERMITE)
        is_off = (found - mean[rows]) ** 2 > 1e-6 * variance + (1e-12 * found) ** 2
        if not len(rows := rows[is_off]):
            break
        slope = hermite[is_off, 0] * np.exp(scale.log_slope(found[is_off]))  # by Stein's lemma
        gap = scale.warp(found[is_off]) - scale.warp(mean[rows])
        centre[rows] -= std[rows] * (gap / np.maximum(slope, 1e-300)).clip(-10, 10)
    return centre


def _quantiles(values: Floats, weights: Floats | None, normals: Floats) -> Floats:
    """Of samples, at the probabilities that these standard normal quantiles have."""
    order, reached = values.argsort(), normals.clip(-_SAMPLED_REACH, _SAMPLED_REACH)
    masses = np.ones(len(values)) if weights is None else weights[order]
    levels = (masses.cumsum() - masses / 2) / masses.sum()
    middle, *ends = np.interp(special.ndtr(np.append(0, reached)), levels, values[order])
    return np.asarray(middle + (ends - middle) * np.maximum(1, np.abs(normals) / _SAMPLED_REACH))
