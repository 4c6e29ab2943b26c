"""Covariance matrices of the training set as functions of log hyperparameters θ."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from pwagp.distances.panels import panel_rows
from pwagp.kernels.linear import LinearGram
from pwagp.kernels.radial import RADIAL_FUNCTIONS
from pwagp.types import Floats


class Gram(Protocol):
    """What the marginal likelihood needs of a kernel."""

    def matrix(self, theta: Floats) -> Floats:
        """K(θ), of which only the lower triangle counts. The caller may overwrite it."""

    def derivatives(self, inverse: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """tr(A ∂K/∂θ_j) and ∂K/∂θ_j α for every j, at the θ last given to `matrix`.

        `inverse` is the lower triangle of the symmetric A, with zeros above the diagonal.
        """


class DistanceGram:
    """The matrix of a `DistanceKernel` from its D_j, with θ = log(w_1, ..., w_k, λ)."""

    def __init__(self, panels: Iterable[Floats], radial: str = "gaussian") -> None:
        self._panels = list(panels)
        self._radial = RADIAL_FUNCTIONS[radial]
        self._n = self._panels[-1].shape[2]
        self._rows = panel_rows(self._n)
        self._scales = np.empty(0)
        self._kept: list[tuple[Floats, Floats]] = []

    @cached_property
    def _matrix(self) -> Floats:
        return np.zeros((self._n, self._n))

    @property
    def size(self) -> int:
        """The length of θ."""
        return len(self._panels[0]) + 1

    def mean_distances(self) -> Floats:
        """The average of each D_j, which gives w_j its natural unit."""
        totals = sum(
            panel.sum(axis=(1, 2)) + panel[:, :, : rows.start].sum(axis=(1, 2))
            for rows, panel in zip(self._rows, self._panels, strict=True)
        )
        return np.asarray(totals / self._n**2)

    def matrix(self, theta: Floats) -> Floats:
        return self._write(theta, self._matrix, add=False)

    def add_to(self, matrix: Floats, theta: Floats) -> None:
        self._write(theta, matrix, add=True)

    def _write(self, theta: Floats, matrix: Floats, *, add: bool) -> Floats:
        """Put K(θ) into the lower triangle of `matrix`, or add it to what is there."""
        self._scales = np.exp(theta)
        weights, amplitude = self._scales[:-1], self._scales[-1]
        self._kept = []
        for rows, panel in zip(self._rows, self._panels, strict=True):
            r = weights @ panel.reshape(len(panel), -1)
            correlation, steepness = self._radial(r.reshape(panel.shape[1:]))
            if add:
                matrix[rows, : rows.stop] += amplitude * correlation
            else:
                np.multiply(correlation, amplitude, out=matrix[rows, : rows.stop])
            self._kept.append((correlation, steepness))
        return matrix

    def derivatives(self, inverse: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        k = len(self._scales)
        traces, products = np.zeros(k), np.zeros((k, self._n))
        scratch = np.empty(k * max(panel[0].size for panel in self._panels))
        for rows, panel, kept in zip(self._rows, self._panels, self._kept, strict=True):
            correlation, steepness = kept
            change = scratch[: k * correlation.size].reshape(k, *correlation.shape)
            np.multiply(panel, steepness, out=change[:-1])
            change[-1] = correlation
            traces += 2 * (change.reshape(k, -1) @ inverse[rows, : rows.stop].ravel())
            products[:, rows] += (change.reshape(-1, rows.stop) @ alpha[: rows.stop]).reshape(k, -1)
            if rows.start:
                products[:, : rows.start] += alpha[rows] @ change[:, :, : rows.start]
        traces[-1] -= np.trace(inverse)  # the diagonal was doubled too, and only λ has one
        factors = self._scales[-1] * np.append(-self._scales[:-1], 1.0)
        return traces * factors, products * factors[:, None]


class SumGram:
    """A sum of kernels, whose θ are laid end to end."""

    def __init__(self, grams: Sequence[DistanceGram | LinearGram]) -> None:
        self._grams = grams

    def matrix(self, theta: Floats) -> Floats:
        first, *others = self._grams
        assert isinstance(first, DistanceGram)
        matrix, start = first.matrix(theta[: first.size]), first.size
        for gram in others:
            gram.add_to(matrix, theta[start : start + gram.size])
            start += gram.size
        return matrix

    def derivatives(self, inverse: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        traces, products = zip(*(g.derivatives(inverse, alpha) for g in self._grams), strict=True)
        return np.concatenate(traces), np.concatenate(products)


class CorrelationGram:
    """λ C(σ) with θ = log(σ, λ), for a kernel that is no function of fixed distances.

    Args:
        correlations: From σ to the (n, n) matrix C and its (k, n, n) derivatives in log σ.
        typical: (k,). The typical size of what each σ_j multiplies.
    """

    def __init__(
        self, correlations: Callable[[Floats], tuple[Floats, Floats]], typical: Floats
    ) -> None:
        self._correlations, self._typical = correlations, typical
        self._changes = np.empty((0, 0, 0))

    def mean_distances(self) -> Floats:
        return self._typical

    def matrix(self, theta: Floats) -> Floats:
        matrix, changes = self._correlations(np.exp(theta[:-1]))
        self._changes = np.exp(theta[-1]) * np.concatenate([changes, matrix[None]])
        return np.array(self._changes[-1], order="C")  # K is its own derivative in log λ

    def derivatives(self, inverse: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        symmetric = inverse + np.tril(inverse, -1).T
        return np.tensordot(self._changes, symmetric), self._changes @ alpha
