"""A Gaussian process on clouds, and its posterior."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pwagp.data.clouds import Clouds
from pwagp.data.training import Training, TrainingSet
from pwagp.inference.moments import Moments
from pwagp.inference.solvers.base import Solution
from pwagp.inference.solvers.combinations import Weights
from pwagp.inference.solvers.exact import ExactSolution
from pwagp.kernels.base import Kernel
from pwagp.types import Floats, Plain

Embed: TypeAlias = Callable[[Clouds], Any]
"""From clouds to what a kernel takes."""


class Posterior:
    """y = a constant + f + white noise, for f ~ GP(0, `kernel` on what `embed` gives).

    Args:
        found: Has the `prior_mean` and the `noise_variance`, as `Hyperparameters.to_plain` writes.
    """

    def __init__(
        self,
        data: Training,
        kernel: Kernel,
        found: Plain,
        embed: Embed = lambda clouds: clouds,
        solve: Callable[[Any, TrainingSet[Any]], Solution] = ExactSolution,
    ) -> None:
        self._embed = embed
        self._prior_mean, self._noise_variance = found["prior_mean"], found["noise_variance"]
        self.solution = solve(kernel, self._residuals(data))

    def _residuals(self, data: Training) -> TrainingSet[Any]:
        noise, embedded = data.known_variance + self._noise_variance, self._embed(data.inputs)
        return TrainingSet(embedded, data.y - self._prior_mean, noise, data.groups)

    @property
    def solver(self) -> str:
        return self.solution.name

    def predict(self, clouds: Clouds) -> Moments:
        return self._moments(*self.solution.predict(self._embed(clouds)))

    def covariance(self, clouds: Clouds, weights: Weights) -> Floats | None:
        return self.solution.covariance(self._embed(clouds), weights)

    def extended(self, data: Training) -> Posterior | None:
        if (solution := self.solution.extended(self._residuals(data))) is None:
            return None
        grown = copy.copy(self)
        grown.solution = solution
        return grown

    def held_out(self) -> Moments:
        return self._moments(*self.solution.held_out())

    def saved(self) -> Plain:
        return self.solution.saved()

    def _moments(self, mean: Floats, variance: Floats) -> Moments:
        return Moments(self._prior_mean + mean, variance, np.full(len(mean), self._noise_variance))
