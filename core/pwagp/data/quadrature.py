"""Equally weighted samples that stand for any cloud, whatever its units and its samples' order."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pwagp.data.clouds import Clouds, ragged_rows
from pwagp.types import Floats, Ints

_OFF_THE_EDGE = 1e-7
"""Keeps a level from landing just where one sample ends, which would let rounding choose."""


def normal_density(z: Floats) -> Floats:
    """φ(z)."""
    return np.asarray(np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi))


def normal_interval(level: float) -> Floats:
    """The ends of the equal-tailed interval of N(0, 1)."""
    return np.asarray(special.ndtri(np.array([1 - level, 1 + level]) / 2))


def discretise(clouds: Clouds, sizes: Ints) -> Clouds:
    """`sizes[i]` samples for cloud i, with its exact mean.

    Samples are picked at even steps of cumulative weight, so a cloud that already has that many
    equal ones keeps them all. A Gaussian gets `normal_nodes`.
    """
    owners = np.repeat(np.arange(len(clouds)), clouds.sizes)
    order = np.lexsort((*clouds.samples.T[::-1], owners))
    masses = clouds.masses[order]
    ends = np.cumsum(masses)
    ends += owners - clouds.per_sample((ends - masses)[clouds.starts])
    new_owners = np.repeat(np.arange(len(clouds)), sizes)
    steps = ragged_rows(np.zeros_like(sizes), sizes) + 0.5
    levels = new_owners + steps / sizes[new_owners] + _OFF_THE_EDGE
    picked = Clouds(clouds.deviations()[order[np.searchsorted(ends, levels)]], sizes)
    deviations = picked.deviations()
    gaussians = np.flatnonzero(clouds.is_gaussian)
    for i, root in zip(gaussians, square_roots(clouds.gaussian_cov[gaussians]), strict=True):
        nodes = normal_nodes(int(sizes[i]), clouds.dimensions)
        deviations[picked.starts[i] : picked.starts[i] + sizes[i]] = nodes @ root
    return Clouds(clouds.means[new_owners] + deviations, sizes)


@lru_cache(maxsize=32)
def normal_nodes(size: int, dimensions: int) -> Floats:
    """A seeded Latin hypercube of N(0, I): its covariance is exact if `size` > 2 × `dimensions`."""
    quantiles = special.ndtri((np.arange(size) + 0.5) / size)
    nodes = np.random.default_rng(0).permuted(np.tile(quantiles[:, None], dimensions), axis=0)
    if size <= 2 * dimensions:
        return np.asarray(nodes / (quantiles.std() or 1))
    return np.asarray(nodes @ np.linalg.pinv(symmetric_roots(nodes.T @ nodes / size)))


@lru_cache(maxsize=8)
def sobol_nodes(size: int, dimensions: int) -> Floats:
    """At least `size` quasi-random points of N(0, I), whitened so that linear maps are exact."""
    from scipy.stats import qmc  # slow to import, and seldom needed

    uniform = qmc.Sobol(dimensions, seed=0).random_base2(
        (max(size, 8 * dimensions) - 1).bit_length()
    )
    nodes = special.ndtri(uniform.clip(1e-9, 1 - 1e-9))
    nodes -= nodes.mean(axis=0)
    return np.linalg.solve(np.linalg.cholesky(nodes.T @ nodes / len(nodes)), nodes.T).T


def symmetric_roots(matrices: Floats) -> Floats:
    """Σ^½ for each matrix of a stack. A flat direction stays exactly flat."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * root_spectrum(values)[..., None, :]) @ vectors.mT)


def square_roots(covariances: Floats) -> Floats:
    """R with RᵀR = Σ for each matrix of a stack, such that each column has its input's unit."""
    stds = np.sqrt(np.einsum("nii->ni", covariances).clip(0))[:, None]
    safe = np.where(stds > 0, stds, 1)
    return np.asarray(symmetric_roots(covariances / safe / safe.mT) * stds)


def has_correlations(clouds: Clouds) -> bool:
    """Whether any Gaussian is tilted against the axes."""
    off_diagonal = ~np.eye(clouds.dimensions, dtype=np.bool_)
    return clouds.stated_cov is not None and bool(clouds.stated_cov[:, off_diagonal].any())


def root_spectrum(values: NDArray[np.floating]) -> Floats:
    """The roots of rising eigenvalues. Those of rounding errors would be large, and count as 0."""
    return np.sqrt(np.where(values > 1e-14 * values[..., -1:], values.clip(0), 0))
