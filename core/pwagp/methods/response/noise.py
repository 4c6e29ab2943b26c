"""The noise about a response, and the false readings among its data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from pwagp.data.training import Training
from pwagp.inference.moments import Moments
from pwagp.methods.response.kernel import Kernel
from pwagp.methods.response.posterior import Response
from pwagp.predictive.calibration import false_readings, outlying, robust_scale
from pwagp.predictive.variance import VarianceFunction, fit_variance
from pwagp.types import Bools, Floats, Ints

_PASSES = 3
_CONFIRMING = 3.0
"""An outlier is believed if one of its two nearest clouds errs the same way by this many stds."""


@dataclass(frozen=True, eq=False)
class Noise:
    """The variance of a measurement about the response.

    Attributes:
        factors: On a group's offset, the misfit, the output's own noise, and that of each switch.
        switches: The axes that indicate a level of a category, which may have noise of its own.
        function: How the own noise varies with the inputs and with the response's level.
        sought: A level. The misfit grows with the distance from it, so that a steep flank far away
            does not set the length scales near the optimum.
    """

    factors: Floats
    switches: Ints
    function: VarianceFunction = field(default_factory=VarianceFunction)
    sought: float | None = None

    @classmethod
    def white(cls, data: Training, inputs: Ints) -> Noise:
        """A category has several axes, each of which takes two values."""
        is_binary = [len(set(axis)) == 2 for axis in data.inputs.means.T]
        switches = np.flatnonzero(is_binary & (np.bincount(inputs)[inputs] > 1))
        return cls(np.r_[0, 0, 0.05, 0 * switches], switches)

    def shapes(self, means: Floats, levels: Floats) -> Floats:
        misfit = 0 * levels if self.sought is None else (levels - self.sought) ** 2
        own = self.function(np.column_stack([means, levels]))
        return np.vstack([np.ones(len(own)), misfit, own, means[:, self.switches].T > 0])

    def __call__(self, means: Floats, levels: Floats) -> Floats:
        return np.asarray(self.factors @ self.shapes(means, levels))


def together(data: Training) -> Floats:
    """(n, n). The shape of the groups' offsets."""
    return np.asarray((data.units[:, None] == data.units) * float(data.is_grouped))


class Solved:
    """The noise depends on the fitted levels and on which readings are false, so they are found in
    turn. A false reading bends its neighbours' residuals, so all outliers are first set aside."""

    def __init__(self, kernel: Kernel, noise: Noise, data: Training) -> None:
        self._data, self._gram = data, kernel.cross(data.inputs, data.inputs)
        is_continuous = len(set(data.y)) > 2  # a rare label is no false reading
        follows_levels = noise.sought is not None or noise.function.covariates
        self.levels, false = data.y, np.zeros(len(data), np.bool_)
        for step in range(_PASSES):
            factor = self._solve(noise, false)
            residuals = self._errors / np.sqrt(self._variance)
            suspects = _unconfirmed(residuals, data) if step else outlying(residuals)
            false = is_continuous & np.isin(np.arange(len(data)), suspects)
            if np.array_equal(false, self.false) and (step or not follows_levels):
                break
        whitened = linalg.solve_triangular(factor, data.y, lower=True)
        self.response = Response(kernel, data.inputs, factor, whitened)

    def _solve(self, noise: Noise, false: Bools) -> Floats:
        """Find the levels and the leave-one-out errors, and return the Cholesky factor."""
        data, self.false = self._data, false
        self._noise = noise(data.inputs.means, self.levels)
        self._extra = data.known_variance + 1e4 * false * (1 + data.y**2)
        covariance = self._gram + noise.factors[0] * together(data)
        np.fill_diagonal(covariance, self._gram.diagonal() + self._noise + self._extra)
        factor = linalg.cholesky(covariance, lower=True)
        self._inverse = linalg.cho_solve((factor, True), np.eye(len(data)))
        self._weights, precisions = self._inverse @ data.y, self._inverse.diagonal()
        self.levels, self._errors = self._gram @ self._weights, self._weights / precisions
        self._variance = np.maximum(1 / precisions - self._extra, self._noise) + data.known_variance
        return np.asarray(factor)

    def freedom(self, noise: Noise) -> Floats:
        """The degrees of freedom that each factor of the noise was estimated with: tr(K⁻¹ N)."""
        traces = noise.shapes(self._data.inputs.means, self.levels) @ self._inverse.diagonal()
        traces[0] = np.sum(self._inverse * together(self._data))
        return np.asarray(np.maximum(noise.factors * traces, 2))

    def held_out(self) -> Moments:
        """With A = K⁻¹ and a group g, the errors are A_gg⁻¹ α_g and their covariance is A_gg⁻¹."""
        data = self._data
        covariance = np.linalg.inv(self._inverse * (data.units[:, None] == data.units))
        latent = covariance.diagonal() - self._noise - self._extra
        return Moments(data.y - covariance @ self._weights, latent.clip(0), self._noise)

    def reshaped(self, noise: Noise, sought: float | None) -> Noise:
        """With an own noise that follows the errors if they vary, and otherwise with a misfit."""
        data, errors = self._data, np.where(self.false, 0, self._errors)
        own = noise.factors[2] * noise.shapes(data.inputs.means, self.levels)[2]
        covariates = np.column_stack([data.inputs.means, data.y - self._errors])
        scaled, rest = np.full(len(data), np.mean(errors**2)), (self._variance - own).clip(0)
        function, _ = fit_variance(covariates, errors, scaled, rest, data.groups, likely=1)
        if function.covariates or sought is None:
            return replace(noise, function=function, sought=None)
        sought = np.clip(sought, self.levels.min(), self.levels.max())
        return replace(noise, function=function, sought=sought)


def _unconfirmed(residuals: Floats, data: Training) -> Ints:
    rows = false_readings(residuals)
    gaps = cdist(data.inputs.means[rows], data.inputs.means)
    beside = residuals[gaps.argsort(axis=1, kind="stable")[:, :3]] * np.sign(residuals[rows, None])
    return rows.compress((beside > _CONFIRMING * robust_scale(residuals)).sum(axis=1) < 2)
