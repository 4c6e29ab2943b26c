"""The marginal likelihood of a zero-mean GP, with its gradient and curvature."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import blas, lapack

from pwagp.kernels.cholesky import inverted
from pwagp.kernels.grams import Gram
from pwagp.types import Floats


@dataclass(eq=False)
class Likelihood:
    """−log p(y | θ) where cov y = K + diag(known_variance + Σ_k v_k noise_shapes[k]).

    θ is the Gram's own parameters followed by log v. See Rasmussen and Williams (2006), ch. 5.

    Attributes:
        y: (n,), with the prior mean already taken off.
        known_variance: (n,).
        noise_shapes: (k, n). A single row of ones is ordinary white noise.
    """

    gram: Gram
    y: Floats
    known_variance: Floats
    noise_shapes: Floats
    _factor: Floats = field(init=False)
    _alpha: Floats = field(init=False)
    _noises: Floats = field(init=False)

    def value(self, theta: Floats) -> float:
        """½ yᵀK⁻¹y + ½ log det K + ½ n log 2π, or infinity where K is numerically singular."""
        n, k = len(self.y), len(self.noise_shapes)
        matrix = self.gram.matrix(theta[:-k])
        self._noises = np.exp(theta[-k:, None]) * self.noise_shapes
        matrix.flat[:: n + 1] += self.known_variance + self._noises.sum(axis=0)
        # The transpose is in Fortran order, so LAPACK works in place.
        self._factor, failed = lapack.dpotrf(matrix.T, lower=False, overwrite_a=True)
        if failed:
            return math.inf
        white = blas.dtrsv(self._factor, self.y, trans=1)
        self._alpha = blas.dtrsv(self._factor, white)
        log_root = np.log(self._factor.diagonal()).sum()
        return float(0.5 * white @ white + log_root + 0.5 * n * math.log(2 * math.pi))

    def inverse(self) -> Floats:
        """The lower triangle of K⁻¹ at the θ last given to `value`, whose factor it overwrites."""
        return np.asarray(lapack.dlauum(inverted(self._factor), overwrite_c=True)[0].T)

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient and the curvature at the θ last given to `value`. Call it once for each.

        The gradient is ½ tr(K⁻¹ ∂K) − ½ αᵀ ∂K α with α = K⁻¹y. The curvature is the average
        information ½ (∂_i K α)ᵀ K⁻¹ (∂_j K α) of Gilmour, Thompson and Cullis (1995): never
        indefinite, close to the Hessian near a good fit, and only O(n²) on top of the gradient.
        """
        inverse = self.inverse()
        traces, products = self.gram.derivatives(inverse, self._alpha)
        traces = np.concatenate([traces, self._noises @ inverse.diagonal()])
        products = np.concatenate([products, self._noises * self._alpha])
        curvature = 0.5 * products @ blas.dsymm(1.0, inverse.T, products.T)
        return 0.5 * (traces - products @ self._alpha), curvature
