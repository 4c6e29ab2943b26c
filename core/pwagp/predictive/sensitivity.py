"""How the output responds when the input moves: slopes, and the spread over a tolerance."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy import special

from pwagp.data.clouds import Clouds
from pwagp.data.quadrature import sobol_nodes, square_roots
from pwagp.predictive.observed import PredictiveDistribution
from pwagp.types import Floats, Plain

Predict: TypeAlias = Callable[[Clouds], PredictiveDistribution]

_STEP = 1e-5
_NODES, _FEWEST_NODES, _NODES_A_TERM = 1024, 32, 2
_MISFIT = 0.05
"""A polynomial that errs by this share of the spread changes that spread by a thousandth."""


def slopes(distribution: Predict, clouds: Clouds, extents: Floats) -> Floats:
    """(n, d) central differences of the mean as each cloud is shifted along each input."""
    steps = np.maximum(_STEP * extents, 1e-10 * np.abs(clouds.means))
    result = np.zeros_like(steps)
    for j in np.flatnonzero(extents):
        shift = steps * (np.arange(len(extents)) == j)
        up, down = distribution(clouds.shifted(shift)), distribution(clouds.shifted(-shift))
        result[:, j] = up.scale.nearest(up.mean - down.mean, 0) / (2 * steps[:, j])
    return result


class Nodes:
    """Weighted points that stand for one cloud taken as a tolerance.

    A model trained on clouds has never seen a bare point, so each has the shape of `template`.

    Attributes:
        few: Some of them, with their `shares` of the weight: enough to fit a polynomial to.
    """

    def __init__(self, cloud: Clouds, template: Clouds) -> None:
        self._template, (self._points, self.weights) = template, _points(cloud)
        moving = cloud.stds[0] > 0
        n, d = len(self.weights), int(moving.sum())
        count = max(_FEWEST_NODES, _NODES_A_TERM * (1 + 2 * d + d * (d + 1) // 2))
        self._rows, self._basis = np.arange(n), None
        if 2 * count <= n:
            # A Sobol sequence is even from its start, and samples are sorted.
            self._rows = np.arange(count) * (1 if cloud.is_gaussian[0] else n // count)
            z = (self._points - cloud.means)[:, moving] / cloud.stds[0, moving]
            i, j = np.triu_indices(d)
            self._basis = np.column_stack([np.ones(n), z, z[:, i] * z[:, j], z * z * z])
        self.few = self._at(self._points[self._rows])
        self.shares = self.weights[self._rows] / self.weights[self._rows].sum()

    def distribution(self, predict: Predict) -> PredictiveDistribution:
        """At every point: from a polynomial through the few, where that follows the model."""
        at = predict(self.few)
        if self._basis is None:
            return at
        basis, noise = self._basis[self._rows], np.maximum(at.variance - at.latent_variance, 0)
        known = np.column_stack([at.centre, np.log(at.latent_variance + 1e-300), noise])
        fitted = self._basis @ np.linalg.lstsq(basis, known, rcond=1e-9)[0]
        left = np.sum((fitted[self._rows, 0] - at.centre) ** 2) / (len(basis) - basis.shape[1])
        if at.scale.piles or left > _MISFIT**2 * at.centre.var():
            return predict(self._at(self._points))
        logs, noise = fitted[:, 1:].clip(known[:, 1:].min(axis=0), known[:, 1:].max(axis=0)).T
        variances: Plain = {"variance": np.exp(logs) + noise, "latent_variance": np.exp(logs)}
        return replace(at.take(np.zeros(len(logs), np.int64)), centre=fitted[:, 0], **variances)

    def _at(self, points: Floats) -> Clouds:
        copies = self._template.take(np.zeros(len(points), dtype=np.int64))
        return copies.shifted(points - self._template.means)


def spread(at: PredictiveDistribution, weights: Floats, level: float) -> Floats:
    """The mean, std, lower and upper of a `Tolerance`, from the distribution at its `Nodes`."""
    at = replace(at, centre=at.scale.nearest(at.centre, at.centre[0]))
    function = at.without_noise()
    mean = weights @ at.mean
    bounds = [_mixture_quantile(function, weights, p) for p in (0.5 - level / 2, 0.5 + level / 2)]
    return np.array([mean, np.sqrt(weights @ (at.mean - mean) ** 2), *bounds])


def _points(cloud: Clouds) -> tuple[Floats, Floats]:
    """Points and weights that stand for the cloud, whatever the order of its samples."""
    if cloud.is_gaussian[0]:
        root = square_roots(cloud.covariances)[0]
        points = cloud.means + sobol_nodes(_NODES, cloud.dimensions) @ root
    elif len(cloud.samples) > _NODES:
        order = np.lexsort(cloud.samples.T)
        levels = (np.arange(_NODES) + 0.5) / _NODES
        points = cloud.samples[order[np.searchsorted(cloud.masses[order].cumsum(), levels)]]
    else:
        order = np.lexsort(cloud.samples.T)
        return cloud.samples[order], cloud.masses[order]
    return points, np.full(len(points), 1 / len(points))


def _mixture_quantile(each: PredictiveDistribution, weights: Floats, probability: float) -> float:
    """Outside the piles, the members are normal on the warped scale. It lies among their own."""
    from scipy.optimize import brentq  # slow to import, and seldom needed

    scale, shares = each.scale, weights * each.free / (weights @ each.free)
    within = (probability - weights @ each.at_lower) / (weights @ each.free)
    if not 0 < within < 1:
        return scale.lower if within <= 0 else scale.upper
    centres, stds = each.centre, each.calibration.scale * np.sqrt(each.variance) + 1e-150
    half = scale.period / 2 or np.inf
    own = centres + np.clip(stds * special.ndtri(within), -half, half)
    low, high = own.min(), own.max()

    def excess(value: float) -> float:
        return float(shares @ special.ndtr((value - centres) / stds) - within)

    if excess(low) < 0 < excess(high):
        found = brentq(excess, low, high, xtol=1e-7 * (high - low))
    else:
        found = low if excess(low) >= 0 else high
    return float(scale.unwarp(np.array([found]))[0])
