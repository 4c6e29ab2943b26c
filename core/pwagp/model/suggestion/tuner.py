"""Choose settings from the posteriors of the goal's output and of the constrained ones.

The best setting has a challenger: the one with most expected improvement on it. The next
measurement is the one that tells most about their difference. With jitter that is often neither of
them, but a flank on which some shots will land.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from pwagp.data.clouds import Clouds
from pwagp.data.quadrature import normal_density
from pwagp.inference import lbfgs
from pwagp.methods.response import Belief, Response
from pwagp.model.suggestion.region import Region
from pwagp.types import Floats

_CAUTION = 0.5
"""The stds by which the best setting's doubt counts against it."""

_MARGIN = 1.2
"""Widens a constrained output's std. The search ends on the limit, where the model errs most."""

_HOPE = 0.5
"""A challenger need only be safe if what is unknown of the constraints shrinks by this factor."""

_APART = 0.01
"""The least distance between the settings of one batch, in widths of the box."""


@dataclass(frozen=True, eq=False)
class Jitter:
    """Gaussian, with a covariance and a further std that is a share of each input."""

    cov: Floats
    rel_std: Floats

    def covariances(self, points: Floats) -> Floats:
        return self.cov + (self.rel_std * points)[:, None] ** 2 * np.eye(len(self.cov))


@dataclass(frozen=True, eq=False)
class Limit:
    """An output that must stay between two values, in its response's units."""

    response: Response
    above: float
    below: float
    known_variance: float


@dataclass(frozen=True, eq=False)
class Tuner:
    """Finds settings for a goal: "min", "explore", or a value of the response to hit.

    Attributes:
        embed: From settings and their covariances to the Gaussians that the responses take.
        shots: How many draws of the jitter one measurement averages.
        probing: The jitter that a measurement's cloud shows. It is none if the clouds are points.
        seeds: Settings that have been measured, from which searches start.
    """

    response: Response
    goal: str | float
    known_variance: float
    limits: list[Limit]
    safety: float
    region: Region
    embed: Callable[[Floats, Floats], Clouds]
    jitter: Jitter
    shots: float
    probing: Jitter
    seeds: Floats
    random: np.random.Generator

    def belief(self, points: Floats, jitter: Jitter | None = None) -> Belief:
        points = np.atleast_2d(points)
        return self.response.at(self.embed(points, (jitter or self.jitter).covariances(points)))

    def chance(self, points: Floats, doubt: float = 1) -> Floats:
        """That a measurement keeps every limit, by the union bound.

        Its mean over a few shots varies as if the setting had a share of the jitter, passed on by
        the slope, and the response were smoothed by the rest. The tails are Student's, since the
        hyperparameters come from the same few clouds.
        """
        risk = np.zeros(len(points))
        for limit in self.limits:
            response, covs = limit.response, self.jitter.covariances(points)
            whole = self.embed(points, covs)
            mean, slopes = response.at(whole).mean, response.slopes(whole)
            wobble = np.einsum("ni,nij,nj->n", slopes, whole.gaussian_cov, slopes) / self.shots
            unknown = response.at(self.embed(points, covs * (1 - 1 / self.shots))).variance
            variance = wobble + doubt**2 * unknown + response.kernel.noise(0) + limit.known_variance
            margins = np.array([limit.above - mean, mean - limit.below]) / _MARGIN
            risk += special.stdtr(len(response.factor), margins / np.sqrt(variance)).sum(axis=0)
        return np.maximum(1 - risk, 0)

    def best(self) -> Floats:
        """The safe setting to run at; or, if there is none, the one nearest to being safe."""
        found = self._search(self._loss, self.seeds)
        low, widths = self.region.low, self.region.high - self.region.low
        free = [j for j in np.flatnonzero(widths) if j not in self.region.codes]
        if not free:
            return found
        axes = np.eye(len(low))[free] * widths

        def loss(move: Floats) -> tuple[float, Floats]:
            around = np.vstack([0 * low, 1e-4 * axes, -1e-4 * axes])
            values = self._loss(found + move @ axes + around)
            return values[0], (values[1 : len(free) + 1] - values[len(free) + 1 :]) / 2e-4

        limits = np.transpose([low - found, low + widths - found])[free] / widths[free, None]
        move = lbfgs.minimise(loss, np.zeros(len(free)), limits, maxfun=30, ftol=1e-12)
        polished = self.region.inside((found + move @ axes)[None])
        return polished[0] if self.chance(polished)[0] >= self.safety else found

    def batch(self, best: Floats, n: int) -> Floats:
        """Settings to measure next. Each is chosen as if those before it had been measured."""
        tuner, chosen = self, [self._next(best, [])]
        while len(chosen) < n:
            measured = tuner.belief(chosen[-1], self.probing).clouds
            tuner = replace(tuner, response=tuner.response.expecting(measured))
            chosen.append(tuner._next(best, chosen))
        return np.array(chosen)

    def _next(self, best: Floats, chosen: list[Floats]) -> Floats:
        region, incumbent = self.region, self.belief(best)

        def worth(points: Floats) -> Floats:
            return -self._improvement(points, incumbent) / np.maximum(region.steps(points), 1)

        challenger = self._search(worth, np.vstack([best, self.seeds]), doubt=_HOPE)
        if region.steps(challenger[None]) > 1 or self.chance(challenger[None]) < self.safety:
            cost = partial(region.distances, origin=challenger)
        else:
            cost = partial(self._ignorance, challenger=self.belief(challenger), best=incumbent)

        def spaced(points: Floats) -> Floats:
            crowded = sum(region.distances(points, other) < _APART for other in chosen)
            return np.where(crowded, np.inf, cost(points))

        return self._search(spaced, np.vstack([challenger, best, self.seeds]), one_step=True)

    def _loss(self, points: Floats) -> Floats:
        belief = self.belief(points)
        if self.goal == "min":
            return belief.mean + _CAUTION * np.sqrt(belief.variance)
        return belief.variance + (
            0 if isinstance(self.goal, str) else (belief.mean - self.goal) ** 2
        )

    def _improvement(self, points: Floats, best: Belief) -> Floats:
        belief = self.belief(points)
        if self.goal == "explore":
            return belief.variance
        if not isinstance(self.goal, str):
            miss = np.sqrt((best.mean - self.goal) ** 2 + best.variance)
            off, std = np.abs(belief.mean - self.goal), np.sqrt(belief.variance)
            ramps = [_ramp(shift - off, std) for shift in (miss, 0, -miss)]
            return ramps[0] - 2 * ramps[1] + ramps[2]
        variance = belief.variance + best.variance - 2 * self.response.covariance(belief, best)
        return _ramp(best.mean - belief.mean, np.sqrt(np.maximum(variance, 1e-30)))

    def _ignorance(self, points: Floats, challenger: Belief, best: Belief) -> Floats:
        """The change that measuring at each setting makes to the variance of what is in doubt."""
        probe = self.belief(points, self.probing)
        shared = self.response.covariance(probe, challenger)
        if self.goal == "min":
            shared = shared - self.response.covariance(probe, best)
        remoteness = 0.0 if self.goal == "explore" else probe.mean - best.mean
        noise = self.response.kernel.noise(remoteness) + self.known_variance
        return -(shared**2) / (probe.variance + noise)

    def _search(
        self,
        cost: Callable[[Floats], Floats],
        seeds: Floats,
        doubt: float = 1,
        one_step: bool = False,
    ) -> Floats:
        def judge(points: Floats) -> tuple[Floats, Floats]:
            return np.maximum(self.safety - self.chance(points, doubt), 0), cost(points)

        return self.region.search(judge, seeds, self.random, one_step)


def _ramp(mean: Floats, std: Floats) -> Floats:
    """E max(0, x) for a normal x."""
    return np.asarray(mean * special.ndtr(mean / std) + std * normal_density(mean / std))
