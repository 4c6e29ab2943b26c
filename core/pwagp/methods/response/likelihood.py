"""The most probable hyperparameters of a response, in units of the ranges and the spread."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from pwagp.data.training import Training
from pwagp.inference import lbfgs
from pwagp.methods.response.kernel import SHARPNESS, Kernel, averaging
from pwagp.methods.response.noise import together
from pwagp.types import Floats, Ints

_LONGEST = 30


@dataclass(frozen=True, eq=False)
class Objective:
    """The parameters are the logarithms of each input's length scale, of the two RBFs' stds, and of
    a std for the groups' offsets and for each shape of noise.

    Attributes:
        inputs: For each axis, the input whose length scale it has.
        shapes: (k, n). The shapes of white noise: the misfit, the output's own, and any others.
        is_limited: Whether 0 is a limit. The prior is then centred on it, and no length scale
            passes the data's span, so that no setting far from them seems safe.
        switches: The axes of categories. Every level has been measured, so they are exempt.
    """

    data: Training
    inputs: Ints
    shapes: Floats
    is_limited: bool
    switches: Ints

    def unpacked(self, logs: Floats) -> tuple[Kernel, Floats]:
        """The kernel, and the factors of the noise."""
        variances = np.exp(2 * logs[-3 - len(self.shapes) :])
        offset = 0.0 if self.is_limited else 1.0
        return Kernel(np.exp(logs[self.inputs]), variances[:2], offset), variances[2:]

    def most_probable(self, start: Floats | None, tolerance: float) -> Floats:
        """Under log-normal priors, which is what lets a handful of clouds do."""
        d, limited = self.inputs.max() + 1, self.is_limited
        spans = np.zeros(d)
        np.maximum.at(spans, self.inputs, np.ptp(self.data.inputs.means, axis=0))
        spans[self.inputs[self.switches]] = _LONGEST
        rows = [  # the median, the std of the logarithm, the least and the most
            *[(0.3 * d**0.5, 0.8, 0.02, max(span, 0.1) if limited else _LONGEST) for span in spans],
            (1, 1, 1 if limited else 0.1, 30),
            (0.15, 1.5, 0.03 if limited else 1e-4, 3),
            (0.1, 1.5, 1e-4, 2),
            (0.01, 2, 1e-5, 1),
            (0.03, 2, 1e-4, 2),
            *[(0.1, 1.5, 1e-4, 2)] * (len(self.shapes) - 2),
        ]
        median, spread, least, most = np.transpose(rows)

        def cost(logs: Floats) -> tuple[float, Floats]:
            value, gradient = self.cost(logs)
            z = (logs - np.log(median)) / spread
            return value + z @ z / 2, gradient + z / spread

        start = np.log(median.clip(least, most)) if start is None else start
        return lbfgs.minimise(cost, start, np.log([least, most]).T, maxfun=60, ftol=tolerance)

    @cached_property
    def _matrices(self) -> tuple[Any, Any, Floats]:
        return (means := averaging(self.data.inputs)), means.T, together(self.data)

    def cost(self, logs: Floats) -> tuple[float, Floats]:
        """The negative log likelihood, and its gradient (Rasmussen and Williams, eq. 5.9)."""
        (kernel, factors), clouds, y = self.unpacked(logs), self.data.inputs, self.data.y
        terms = kernel.terms(clouds.samples, clouds.samples)
        means, transposed, offsets = self._matrices
        grams = np.array([*(means @ (means @ term).T for term in terms), offsets])
        variances = np.append(kernel.variances, factors)
        covariance = np.tensordot(variances[:3], grams, 1) + kernel.offset_variance
        white = factors[1:] @ self.shapes + self.data.known_variance
        factor = linalg.cholesky(covariance + np.diag(white), lower=True)
        inverse = linalg.cho_solve((factor, True), np.eye(len(y)))
        weights = inverse @ y
        slack = inverse - np.outer(weights, weights)
        points, (broad, fine) = clouds.samples / kernel.lengths, kernel.variances * SHARPNESS
        pairs = (transposed @ (transposed @ slack).T) * (broad * terms[0] + fine * terms[1])
        by_axis = pairs.sum(axis=0) @ points**2 - (points * (pairs @ points)).sum(axis=0)
        by_variance = np.append(np.tensordot(grams, slack), self.shapes @ slack.diagonal())
        gradient = np.bincount(self.inputs, by_axis), variances * by_variance
        return y @ weights / 2 + np.log(factor.diagonal()).sum(), np.concatenate(gradient)
