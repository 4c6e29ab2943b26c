"""A broad and a fine RBF, averaged over clouds.

The covariance of two outputs is the kernel's mean over pairs of their samples. Its mean over a
Gaussian has a closed form (Girard et al., 2003).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from pwagp.data.clouds import Clouds
from pwagp.data.quadrature import discretise
from pwagp.types import Floats

SHARPNESS = np.array([1.0, 9.0])
"""Of the two RBFs: the fine one has a third of the length scales."""

_FEWEST_NODES, _MOST_NODES = 8, 32


@dataclass(frozen=True, eq=False)
class Kernel:
    lengths: Floats
    variances: Floats
    offset_variance: float

    def cross(self, a: Clouds, b: Clouds) -> Floats:
        """Between clouds of samples."""
        broad, fine = self.terms(a.samples, b.samples)
        total = self.variances[0] * broad + self.variances[1] * fine
        return np.asarray((averaging(b) @ (averaging(a) @ total).T).T + self.offset_variance)

    def variance(self, covs: Floats) -> Floats:
        """Of the mean over a Gaussian with each of these covariances."""
        widths = np.multiply.outer(2 * SHARPNESS, _distinct(covs) / np.outer(*[self.lengths] * 2))
        shrinkage = np.linalg.det(np.eye(len(self.lengths)) + widths) ** -0.5
        return np.asarray(self.variances @ shrinkage + self.offset_variance)

    def terms(self, a: Floats, b: Floats) -> list[Floats]:
        """Each RBF between two sets of points."""
        squares = cdist(a / self.lengths, b / self.lengths, "sqeuclidean")
        return [_decay(squares * (-s / 2)) for s in SHARPNESS]

    def averaged(self, means: Floats, covs: Floats, points: Floats) -> Floats:
        """The mean of k(x, point) over x from each Gaussian: (len(means), len(points))."""
        (broad, _), (fine, _) = self.averaged_terms(means, covs, points)
        return broad + fine + self.offset_variance

    def averaged_terms(
        self, means: Floats, covs: Floats, points: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """Each RBF's part in that, and its precision matrices once the Gaussians widen it."""
        covs, areas = _distinct(covs), np.outer(self.lengths, self.lengths)
        for sharpness, variance in zip(SHARPNESS, self.variances, strict=True):
            widened = np.eye(len(areas)) + sharpness * covs / areas
            precisions = sharpness * np.linalg.inv(widened) / areas
            pulled = (precisions @ means[:, :, None])[:, :, 0]
            own = (pulled * means).sum(axis=1) + np.linalg.slogdet(widened)[1]
            exponents = pulled @ points.T
            exponents -= _quadratic_forms(precisions / 2, points)
            exponents += (np.log(variance) - own / 2)[:, None]
            yield _decay(exponents), precisions


def averaging(clouds: Clouds) -> sparse.csr_array:
    """The matrix that takes a value at each sample to its mean over each cloud."""
    total = len(clouds.samples)
    return sparse.csr_array((clouds.masses, np.arange(total), np.append(clouds.starts, total)))


def _distinct(covs: Floats) -> Floats:
    """Just the first, if all are the same."""
    return covs[:1] if (covs == covs[0]).all() else covs


def _quadratic_forms(matrices: Floats, points: Floats) -> Floats:
    """xᵀMx for each matrix and point."""
    if len(matrices) == 1:
        return np.asarray((points @ matrices * points).sum(axis=2))
    i, j = np.nonzero(matrices.any(axis=0))
    return np.asarray(matrices[:, i, j] @ (points[:, i] * points[:, j]).T)


def _decay(exponents: Floats) -> Floats:
    """The exponential, in place, and never so small that products with it are slow subnormals."""
    return np.exp(np.maximum(exponents, -60, out=exponents), out=exponents)


def as_samples(clouds: Clouds, size: int = _MOST_NODES) -> Clouds:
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
