"""λ exp(−σ D) made positive semi-definite, for a distance D under which it need not be.

The training matrix U Λ Uᵀ loses its negative eigenvalues, which gives the nearest valid one. Any
cloud then has the features φ = Λ₊^(−½) U₊ᵀ k, where k is its row of true kernel values. Inner
products of features are a valid kernel on all clouds, old and new, and agree with the true kernel
wherever that was valid already.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from pwagp.data.clouds import Clouds
from pwagp.kernels.base import Kernel
from pwagp.kernels.cholesky import factorise
from pwagp.kernels.radial import gaussian
from pwagp.types import Floats

_ROUNDING = 1e-13
"""Eigenvalues of an n × n correlation matrix that are within n times this of zero are zero."""


def negative_eigenvalues(distances: Floats, sigma: float) -> Floats:
    """Those of exp(−σ D) that the repair removes, the lowest first."""
    correlation = gaussian(sigma * distances)[0]
    if _is_valid(correlation):
        return np.empty(0)
    values = linalg.eigvalsh(correlation)
    return np.asarray(values[values < -_ROUNDING * len(values)])


def _is_valid(correlation: Floats) -> bool:
    n = len(correlation)
    return factorise(correlation + _ROUNDING * n * np.eye(n)) is not None


def repaired(distances: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """The repaired exp(−σ D), and its (1, n, n) derivative in log σ, for the search to see."""
    matrix = gaussian(sigma * distances)[0]
    change = -sigma * distances * matrix
    if not _is_valid(matrix):
        values, vectors = linalg.eigh(matrix, driver="evd")
        cut = int(np.searchsorted(values, 0))
        bad, good = vectors[:, :cut], vectors[:, cut:]
        matrix = matrix - (bad * values[:cut]) @ bad.T
        # The derivative of the negative part, by the formula of Daleckii and Krein.
        turned = bad.T @ change
        shares = values[:cut, None] / (values[:cut, None] - values[cut:])
        half = bad @ ((shares * (turned @ good)) @ good.T + 0.5 * (turned @ bad) @ bad.T)
        change = change - half - half.T
    return matrix, change[None]


class RepairedKernel(Kernel):
    """The repaired kernel, on the features that `embed` gives.

    Args:
        distances: (n, n), among the `training` clouds.
        to_training: The (m, n) distances from any m clouds to those.
    """

    def __init__(
        self,
        training: Clouds,
        distances: Floats,
        to_training: Callable[[Clouds], Floats],
        amplitude: float,
        sigma: float,
    ) -> None:
        self._training, self._to_training = training, to_training
        self._amplitude, self._sigma = amplitude, sigma
        values, vectors = np.linalg.eigh(gaussian(sigma * distances)[0])
        kept = np.flatnonzero(values > _ROUNDING * len(values))[::-1]
        self._features: Floats = vectors[:, kept] * np.sqrt(values[kept])
        self._whitener = self._features / values[kept]
        self._longest = max(1.0, float((self._features**2).sum(axis=1).max()))

    def embed(self, clouds: Clouds) -> Floats:
        if clouds is self._training:
            return self._features
        features = gaussian(self._sigma * self._to_training(clouds))[0] @ self._whitener
        # An invalid row has huge features along the weakest eigenvectors. Those are dropped, from
        # the point at which it would have more prior variance than any training cloud.
        squares = features**2
        room = self._longest - (np.cumsum(squares, axis=1) - squares)
        return np.asarray(np.copysign(np.sqrt(np.clip(room, 0, squares)), features))

    def cross(self, queries: Floats, training: Floats) -> Floats:
        return self._amplitude * (queries @ training.T)

    def diagonal(self, queries: Floats) -> Floats:
        return np.asarray(self._amplitude * np.maximum((queries**2).sum(axis=1), 1))
