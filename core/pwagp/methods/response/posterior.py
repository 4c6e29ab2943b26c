"""A response given its data: the posterior of its mean over any Gaussian."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from pwagp.data.clouds import Clouds
from pwagp.methods.response.kernel import Kernel, as_samples, averaging
from pwagp.types import Floats


@dataclass(frozen=True, eq=False)
class Averages:
    """The posterior of the response's mean over each of some Gaussians.

    Attributes:
        slopes: Of the mean, as each Gaussian is shifted along each axis. Zero unless asked for.
    """

    clouds: Clouds
    mean: Floats
    variance: Floats
    whitened: Floats
    slopes: Floats


@dataclass(frozen=True, eq=False)
class Response:
    """`factor` is the Cholesky factor of the outputs' covariance."""

    kernel: Kernel
    clouds: Clouds
    factor: Floats
    whitened_y: Floats

    def at(self, gaussians: Clouds, slopes: bool = False) -> Averages:
        means, covs, points = gaussians.samples, gaussians.gaussian_cov, self.clouds.samples
        terms = list(self.kernel.averaged_terms(means, covs, points))
        cross = self._averaging @ (terms[0][0] + terms[1][0]).T + self.kernel.offset_variance
        whitened = linalg.solve_triangular(self.factor, cross, lower=True, check_finite=False)
        prior = self.kernel.variance(covs)
        variance = np.maximum(prior - (whitened**2).sum(axis=0), 1e-13 * prior)
        gradient = np.zeros_like(means)
        for term, precisions in terms if slopes else ():
            weights = self._weights[:, None]
            pulls = term @ (weights * points) - term @ weights * means
            gradient += (precisions @ pulls[:, :, None])[:, :, 0]
        return Averages(gaussians, self.whitened_y @ whitened, variance, whitened, gradient)

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        return averaging(self.clouds)

    @cached_property
    def _weights(self) -> Floats:
        """Of each sample in the posterior mean."""
        return np.asarray(linalg.solve_triangular(self.factor.T, self.whitened_y) @ self._averaging)

    def covariance(self, many: Averages, one: Averages) -> Floats:
        covs = many.clouds.gaussian_cov + one.clouds.gaussian_cov
        prior = self.kernel.averaged(many.clouds.samples, covs, one.clouds.samples)
        return np.asarray((prior - many.whitened.T @ one.whitened)[:, 0])

    def moved_by(self, at: Averages, changes: Floats) -> Floats:
        """How the posterior means move with each column of changes to the outputs."""
        return np.asarray(at.whitened.T @ linalg.solve_triangular(self.factor, changes, lower=True))

    def fantasised(self, gaussian: Clouds, noise_variance: float) -> Response:
        """As sure as it will be once this is measured too, and with the same mean."""
        clouds = Clouds.concatenate([self.clouds, cloud := as_samples(gaussian)])
        cross = self.kernel.cross(clouds, cloud)[:, 0]
        row = linalg.solve_triangular(self.factor, cross[:-1], lower=True)
        factor = np.pad(self.factor, (0, 1))
        factor[-1] = *row, np.sqrt(max(cross[-1] - row @ row, 0) + noise_variance)
        return Response(self.kernel, clouds, factor, np.append(self.whitened_y, 0))
