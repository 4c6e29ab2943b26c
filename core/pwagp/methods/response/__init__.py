"""The response beneath the jitter: a GP of which each output is the mean over its cloud.

The covariance of two outputs is then the kernel's mean over pairs of their samples. The kernel is
a broad and a fine RBF, so the response's mean over Gaussian jitter has a closed form (Girard et
al., 2003). Inputs are in units of their ranges, and outputs of their spread.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse
from scipy.spatial.distance import cdist

from pwagp.data.clouds import Clouds
from pwagp.data.quadrature import discretise
from pwagp.inference import lbfgs
from pwagp.types import Floats, Ints

_SHARPNESS = np.array([1.0, 9.0])
"""Of the two RBFs: the fine one has a third of the length scales."""

_FITTED_CLOUDS, _FITTED_SAMPLES, _KEPT_SAMPLES = 150, 800, 3000
_FEWEST_NODES, _MOST_NODES = 8, 32


@dataclass(frozen=True, eq=False)
class Evidence:
    """One output's clouds and values, those that matter most first.

    Attributes:
        known_variance: Of each value's stated error.
        remoteness: How far each value is from those sought. Noise may grow with it, so that a
            steep flank far away does not set the length scales near the optimum.
        inputs: For each axis, the input whose length scale it has.
        is_limited: Whether 0 is a limit. The prior is then centred on it, and no length scale
            passes the data's span, so that no setting far from them seems safe.
    """

    clouds: Clouds
    y: Floats
    known_variance: Floats
    remoteness: Floats
    inputs: Ints
    is_limited: bool

    def thinned(self, count: int, samples: int) -> Evidence:
        """The first so many clouds, as about so many samples in all."""
        rows = np.arange(min(count, len(self.y)))
        clouds = _as_samples(self.clouds.take(rows), samples // len(rows))
        parts = self.y[rows], self.known_variance[rows], self.remoteness[rows]
        return Evidence(clouds, *parts, self.inputs, self.is_limited)


@dataclass(frozen=True, eq=False)
class Kernel:
    """Its hyperparameters, and those of the noise."""

    lengths: Floats
    variances: Floats
    noise_variances: Floats
    offset_variance: float

    @classmethod
    def of(cls, logs: Floats, evidence: Evidence) -> Kernel:
        """From the logarithms of each input's length scale, and then of four stds."""
        variances = np.exp(2 * logs[-4:])
        offset = 0.0 if evidence.is_limited else 1.0
        return cls(np.exp(logs[evidence.inputs]), variances[:2], variances[2:], offset)

    def noise(self, remoteness: Floats | float) -> Floats:
        return np.asarray(self.noise_variances[0] + self.noise_variances[1] * remoteness**2)

    def terms(self, a: Floats, b: Floats) -> list[Floats]:
        """Each RBF between two sets of points."""
        squares = cdist(a / self.lengths, b / self.lengths, "sqeuclidean")
        return [_decay(squares * (-s / 2)) for s in _SHARPNESS]

    def averaged(self, means: Floats, covs: Floats, points: Floats) -> Floats:
        """The mean of k(x, point) over x from each Gaussian: (len(means), len(points))."""
        (broad, _), (fine, _) = self.averaged_terms(means, covs, points)
        return broad + fine + self.offset_variance

    def averaged_terms(
        self, means: Floats, covs: Floats, points: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """Each RBF's part in that, and its precision matrices once the Gaussians widen it."""
        covs = covs[:1] if (covs == covs[0]).all() else covs
        areas = np.outer(self.lengths, self.lengths)
        for sharpness, variance in zip(_SHARPNESS, self.variances, strict=True):
            widened = np.eye(len(areas)) + sharpness * covs / areas
            precisions = sharpness * np.linalg.inv(widened) / areas
            pulled = (precisions @ means[:, :, None])[:, :, 0]
            own = (pulled * means).sum(axis=1) + np.linalg.slogdet(widened)[1]
            exponents = pulled @ points.T
            exponents -= _quadratic_forms(precisions / 2, points)
            exponents += (np.log(variance) - own / 2)[:, None]
            yield _decay(exponents), precisions


@dataclass(frozen=True, eq=False)
class Belief:
    """The posterior of the response's mean over each of some Gaussians."""

    clouds: Clouds
    mean: Floats
    variance: Floats
    whitened: Floats


@dataclass(frozen=True, eq=False)
class Response:
    """The posterior. `factor` is the Cholesky factor of the outputs' covariance."""

    kernel: Kernel
    clouds: Clouds
    factor: Floats
    whitened_y: Floats

    @classmethod
    def fit(cls, evidence: Evidence) -> Response:
        kernel = _most_probable(evidence.thinned(_FITTED_CLOUDS, _FITTED_SAMPLES))
        kept = evidence.thinned(len(evidence.y), _KEPT_SAMPLES)
        grams = [_between(kept.clouds, t) for t in kernel.terms(*[kept.clouds.samples] * 2)]
        factor = _factor(kernel, grams, kept)
        return cls(kernel, kept.clouds, factor, linalg.solve_triangular(factor, kept.y, lower=True))

    def at(self, gaussians: Clouds) -> Belief:
        means, covs = gaussians.samples, gaussians.gaussian_cov
        cross = _averaging(self.clouds) @ self.kernel.averaged(means, covs, self.clouds.samples).T
        whitened = linalg.solve_triangular(self.factor, cross, lower=True, check_finite=False)
        prior = self.kernel.averaged(0 * means, 2 * covs, 0 * means[:1])[:, 0]
        variance = np.maximum(prior - (whitened**2).sum(axis=0), 1e-13 * prior)
        return Belief(gaussians, self.whitened_y @ whitened, variance, whitened)

    def covariance(self, many: Belief, one: Belief) -> Floats:
        covs = many.clouds.gaussian_cov + one.clouds.gaussian_cov
        prior = self.kernel.averaged(many.clouds.samples, covs, one.clouds.samples)
        return np.asarray((prior - many.whitened.T @ one.whitened)[:, 0])

    def slopes(self, gaussians: Clouds) -> Floats:
        """Of the posterior mean over each Gaussian, as that is shifted along each axis."""
        means, points = gaussians.samples, self.clouds.samples
        weights = linalg.solve_triangular(self.factor.T, self.whitened_y) @ _averaging(self.clouds)
        slopes = np.zeros_like(means)
        for term, precisions in self.kernel.averaged_terms(means, gaussians.gaussian_cov, points):
            pulls = term @ (weights[:, None] * points) - (term @ weights)[:, None] * means
            slopes += (precisions @ pulls[:, :, None])[:, :, 0]
        return slopes

    def expecting(self, gaussian: Clouds) -> Response:
        """As sure as it will be once this is measured too, and with the same mean."""
        cloud = _as_samples(gaussian, _MOST_NODES)
        clouds = Clouds.concatenate([self.clouds, cloud])
        terms = self.kernel.terms(clouds.samples, cloud.samples)
        covariances = sum(v * t for v, t in zip(self.kernel.variances, terms, strict=True))
        cross = _averaging(clouds) @ (covariances @ cloud.masses) + self.kernel.offset_variance
        row = linalg.solve_triangular(self.factor, cross[:-1], lower=True)
        factor = np.pad(self.factor, (0, 1))
        factor[-1] = *row, np.sqrt(max(cross[-1] - row @ row, 0) + self.kernel.noise(0))
        return replace(self, clouds=clouds, factor=factor, whitened_y=np.append(self.whitened_y, 0))


def _most_probable(evidence: Evidence) -> Kernel:
    """Under log-normal priors, which is what lets a handful of clouds do."""
    d, limited = evidence.inputs.max() + 1, evidence.is_limited
    spans = np.zeros(d)
    np.maximum.at(spans, evidence.inputs, np.ptp(evidence.clouds.means, axis=0))
    rows = [  # the median, the std of the logarithm, the least and the most
        *[(0.3 * d**0.5, 0.8, 0.02, max(span, 0.1) if limited else 30) for span in spans],
        (1, 1, 1 if limited else 0.1, 30),
        (0.15, 1.5, 0.03 if limited else 1e-4, 3),
        (0.03, 2, 1e-4, 2),
        (0.01, 2, 1e-5, 1e-5 if limited else 1),
    ]
    median, spread, least, most = np.transpose(rows)

    def cost(logs: Floats) -> tuple[float, Floats]:
        value, gradient = _cost(Kernel.of(logs, evidence), evidence)
        scores = (logs - np.log(median)) / spread
        return value + scores @ scores / 2, gradient + scores / spread

    start, limits = np.log(median.clip(least, most)), np.log([least, most]).T
    return Kernel.of(lbfgs.minimise(cost, start, limits, maxfun=60, ftol=1e-4), evidence)


def _cost(kernel: Kernel, evidence: Evidence) -> tuple[float, Floats]:
    """The negative log likelihood, and its gradient (Rasmussen and Williams, eq. 5.9)."""
    clouds, y = evidence.clouds, evidence.y
    terms = kernel.terms(clouds.samples, clouds.samples)
    grams = [_between(clouds, term) for term in terms]
    factor = _factor(kernel, grams, evidence)
    inverse = linalg.cho_solve((factor, True), np.eye(len(y)))
    weights = inverse @ y
    slack = inverse - np.outer(weights, weights)
    averaging, points = _averaging(clouds), clouds.samples / kernel.lengths
    broad, fine = kernel.variances * _SHARPNESS
    pairs = (averaging.T @ (averaging.T @ slack).T) * (broad * terms[0] + fine * terms[1])
    by_axis = pairs.sum(axis=0) @ points**2 - (points * (pairs @ points)).sum(axis=0)
    gradient = [
        np.bincount(evidence.inputs, by_axis),
        kernel.variances * [(slack * gram).sum() for gram in grams],
        kernel.noise_variances * [slack.trace(), slack.diagonal() @ evidence.remoteness**2],
    ]
    return y @ weights / 2 + np.log(factor.diagonal()).sum(), np.concatenate(gradient)


def _factor(kernel: Kernel, grams: list[Floats], evidence: Evidence) -> Floats:
    noise = np.diag(kernel.noise(evidence.remoteness) + evidence.known_variance)
    covariance = np.tensordot(kernel.variances, grams, 1) + kernel.offset_variance + noise
    return np.asarray(linalg.cholesky(covariance, lower=True))


def _averaging(clouds: Clouds) -> sparse.csr_array:
    """The matrix that takes a value at each sample to its mean over each cloud."""
    total = len(clouds.samples)
    return sparse.csr_array((clouds.masses, np.arange(total), np.append(clouds.starts, total)))


def _between(clouds: Clouds, of_samples: Floats) -> Floats:
    averaging = _averaging(clouds)
    return np.asarray(averaging @ (averaging @ of_samples).T)


def _quadratic_forms(matrices: Floats, points: Floats) -> Floats:
    """xᵀMx for each matrix and point."""
    if len(matrices) == 1:
        return np.asarray((points @ matrices * points).sum(axis=2))
    i, j = np.nonzero(matrices.any(axis=0))
    return np.asarray(matrices[:, i, j] @ (points[:, i] * points[:, j]).T)


def _decay(exponents: Floats) -> Floats:
    """The exponential, in place, and never so small that products with it are slow subnormals."""
    return np.exp(np.maximum(exponents, -60, out=exponents), out=exponents)


def _as_samples(clouds: Clouds, size: int) -> Clouds:
    """Gaussians, and clouds of over `size` samples, become nodes of their mean and covariance."""
    size = max(size, _FEWEST_NODES)
    replaced = clouds.is_gaussian | (clouds.sizes > size)
    if not replaced.any():
        return clouds
    large = clouds.take(np.flatnonzero(replaced))
    gaussians = replace(Clouds.points(large.means), stated_cov=large.covariances)
    size = min(size, max(_MOST_NODES, 2 * clouds.dimensions + 2))
    nodes = discretise(gaussians, np.full(len(large), size))
    whole = Clouds.concatenate([clouds.take(np.flatnonzero(~replaced)), nodes])
    return whole.take(np.argsort(np.argsort(replaced, kind="stable")))
