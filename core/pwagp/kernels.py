"""Kernels with settled hyperparameters, as solvers see them."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pwagp.clouds import Clouds
from pwagp.marginals import Marginals
from pwagp.panels import panel_rows
from pwagp.profiles import gaussian
from pwagp.types import Floats
from pwagp.wasserstein import wasserstein_panels, wasserstein_powers


class Kernel(Protocol):
    """A covariance function on clouds, which first `embed`s them in a form of its own choice."""

    def embed(self, clouds: Clouds) -> Any: ...

    def cross(self, queries: Any, training: Any) -> Floats:
        """(len(queries), len(training)) covariances between embedded clouds."""

    def gram(self, training: Any) -> Floats:
        """A fresh `cross(training, training)`, of which only the lower triangle counts."""

    def diagonal(self, queries: Any) -> Floats:
        """The prior variance of each embedded cloud."""


@dataclass(frozen=True, eq=False)
class ProjectedWassersteinKernel:
    """λ exp(−Σ_r σ_r W_p(μ_r, ν_r)^p) over 1-D projections r: Luo et al., equations 7 and 8.

    Attributes:
        directions: (k, d), or None for the coordinate axes.
    """

    amplitude: float
    sigma: Floats
    p: float
    directions: Floats | None = None

    def embed(self, clouds: Clouds) -> Marginals:
        return Marginals(clouds if self.directions is None else clouds.projected(self.directions))

    def cross(self, queries: Marginals, training: Marginals) -> Floats:
        return self._of(wasserstein_powers(queries, training, self.p))

    def gram(self, training: Marginals) -> Floats:
        n = len(training)
        matrix = np.zeros((n, n))
        for rows, panel in zip(panel_rows(n), wasserstein_panels(training, self.p), strict=True):
            matrix[rows, : rows.stop] = self._of(panel)
        return matrix

    def diagonal(self, queries: Marginals) -> Floats:
        return np.full(len(queries), self.amplitude)

    def _of(self, powers: Floats) -> Floats:
        r = np.einsum("k,kij->ij", self.sigma, powers)
        return self.amplitude * gaussian(r)[0]
