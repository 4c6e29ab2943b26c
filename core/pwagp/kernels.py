"""Kernels with settled hyperparameters, as solvers see them."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pwagp.clouds import Clouds
from pwagp.marginals import Marginals
from pwagp.panels import panel_rows
from pwagp.profiles import gaussian
from pwagp.types import Floats, Ints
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


class LocalKernel(Kernel, Protocol):
    """A kernel that every solver can use.

    It can be pickled, it embeds each cloud without regard to the others, and `select` can take
    rows of what it embeds.
    """

    def coordinates(self, embedded: Any) -> Floats:
        """(n, c) points, in length scales, that are near each other where the clouds are alike."""


def select(embedded: Any, rows: Ints) -> Any:
    """Some of the embedded clouds: rows of an array, or else whatever its own `take` gives."""
    return embedded[rows] if isinstance(embedded, np.ndarray) else embedded.take(rows)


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

    def coordinates(self, embedded: Marginals) -> Floats:
        """Means and standard deviations: between Gaussians, W_2 is the distance between these."""
        clouds, scales = embedded.clouds, self.sigma ** (1 / self.p)
        return np.hstack([clouds.means * scales, clouds.stds * scales])

    def _of(self, powers: Floats) -> Floats:
        r = np.einsum("k,kij->ij", self.sigma, powers)
        return self.amplitude * gaussian(r)[0]
