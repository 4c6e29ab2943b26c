"""The kernel λ xᵀx' on some columns of features: Bayesian linear regression."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from pwagp.distances.columns import Columns, Rows
from pwagp.types import Floats


@dataclass(frozen=True, eq=False)
class LinearKernel:
    """It has the fields of a `DistanceKernel`: the distance names and scales the columns."""

    distance: Columns
    amplitude: float
    weights: Floats
    radial: str = "linear"

    def features(self, rows: Rows) -> Floats:
        return rows.values[:, self.distance.columns] * self.distance.scales(self.weights)

    def cross(self, queries: Rows, training: Rows) -> Floats:
        columns, scales = self.distance.columns, self.distance.scales(self.weights)
        left = self.amplitude * scales**2 * queries.values[:, columns]
        return np.asarray(left @ training.values[:, columns].T)

    def diagonal(self, queries: Rows) -> Floats:
        return np.asarray(self.amplitude * (self.features(queries) ** 2).sum(axis=1))


class LinearGram:
    """The matrix λ XXᵀ, with θ = log λ, as a summand of a `SumGram`."""

    size = 1

    def __init__(self, features: Floats) -> None:
        self._products, self._amplitude = features @ features.T, 1.0

    def add_to(self, matrix: Floats, theta: Floats) -> None:
        self._amplitude = float(np.exp(theta[0]))
        blas.daxpy(self._products.ravel(), matrix.ravel(), a=self._amplitude)  # in place

    def derivatives(self, inverse: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        trace = (
            2 * np.vdot(inverse, self._products) - inverse.diagonal() @ self._products.diagonal()
        )
        return np.array([self._amplitude * trace]), self._amplitude * (self._products @ alpha)[None]
