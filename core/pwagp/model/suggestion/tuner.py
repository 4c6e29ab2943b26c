"""Choose settings from the posteriors of the goal's output and of the constrained ones.

The best setting has a challenger: the one with most expected improvement on it. The next
measurement is the one that tells most about their difference. With jitter that is often neither of
them, but a flank on which some shots will land.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from pwagp.data.clouds import Clouds
from pwagp.data.quadrature import normal_density, normal_interval
from pwagp.inference import lbfgs
from pwagp.methods.response import Conditioned
from pwagp.methods.response.posterior import Averages
from pwagp.model.output.output import Output
from pwagp.model.suggestion.region import Region, near
from pwagp.model.suggestion.study import FARTHEST
from pwagp.types import Bools, Floats, Ints

_CAUTION = 0.5
"""A setting's expectation counts as worse by this many latent stds when the best is picked."""

_HOPE = 0.5
"""A challenger need only be safe once the constraints' latent stds have shrunk by this factor."""

_ROUNDING = 1e-3
"""Searches keep this share of the risk in hand, since a chance has rounding errors."""

_RIVALS = 256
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
class Constraint:
    """An output that must stay between two values."""

    output: Output
    above: float
    below: float

    def risk(self, clouds: Clouds, shrinkage: float) -> Floats:
        """The chance that a measurement does not, once the latent std has shrunk by a factor.

        A point mass is less certain too where its classifier is, as it is far from the data.
        """
        known = None if self._known is None else np.full(len(clouds), self._known)
        at = self.output.posterior(clouds, known)
        variance = at.variance - (1 - shrinkage**2) * at.latent_variance
        chances = tuple(
            c._replace(mean=special.ndtr(special.ndtri(c.mean) / np.hypot(1, shrinkage * c.own)))
            for c in at.chances
        )
        view = replace(at, variance=variance, chances=chances).observed
        risk = view.probability_above(self.below) if self.below < np.inf else 0
        least = np.nextafter(self.above, -np.inf)  # a point mass on the limit keeps it
        risk += 1 - view.probability_above(least) if least > -np.inf else 0
        return np.maximum(risk, self._is_near_breach(clouds))

    def _is_near_breach(self, clouds: Clouds) -> Bools:
        """Whether the nearest reading broke a limit and was set aside. It may be a cliff's edge."""
        if not len(self._breaches):
            return np.zeros(len(clouds), np.bool_)
        nearest = cdist(clouds.samples, self.output.training.inputs.means).argmin(axis=1)
        return np.isin(nearest, self._breaches)

    @cached_property
    def _breaches(self) -> Ints:
        rows = self.output.continuous[cast(Conditioned, self.output.regression.predictor).false]
        y = self.output.training.y[rows]
        return rows.compress((y < self.above) | (y > self.below))

    @cached_property
    def _known(self) -> float | None:
        """The median known variance, if any is known. A few rough readings would set the mean."""
        known = self.output.training.known_variance
        return float(np.median(known)) if known.any() else None


@dataclass(eq=False)
class Tuner:
    """Finds settings for a goal: "min", "max", "explore", or a value of the objective to hit.

    Attributes:
        embed: From settings and their covariances to the Gaussians that the outputs take.
        probing: The jitter that a measurement's cloud shows. It is none if the clouds are points.
        seeds: Settings that have been measured, from which searches start.
    """

    objective: Output
    goal: str | float
    constraints: list[Constraint]
    safety: float
    region: Region
    embed: Callable[[Floats, Floats], Clouds]
    jitter: Jitter
    probing: Jitter
    seeds: Floats
    random: np.random.Generator

    def __post_init__(self) -> None:
        self._fit = cast(Conditioned, self.objective.regression.predictor)
        self._response, self._sign = self._fit.response, -1 if self.goal == "max" else 1
        known = self.objective.regression.training.known_variance
        self._known = np.median(known) / self._fit.unit**2

    def clouds(self, points: Floats, jitter: Jitter | None = None) -> Clouds:
        points = np.atleast_2d(points)
        return self.embed(points, (jitter or self.jitter).covariances(points))

    def chance(self, points: Floats, shrinkage: float = 1) -> Floats:
        """That a measurement keeps every limit, by the union bound."""
        if not self.constraints:
            return np.ones(len(points))
        clouds = self.clouds(points)
        return np.maximum(1 - sum(c.risk(clouds, shrinkage) for c in self.constraints), 0)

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

    def interval(self, best: Floats, level: float) -> list[float]:
        """The mean, lower and upper of the objective's expectation at the best setting."""
        latent, ends = self.objective.posterior(self.clouds(best)).latent, normal_interval(level)
        if self.goal in ("min", "max"):
            ends[int(self.goal == "min")] += self._sign * self._optimism(best)
        return [latent.mean.item(), *latent.mixture_quantiles(np.ones(1), ends).tolist()]

    def _optimism(self, best: Floats) -> float:
        """How many latent stds the best setting gains by being picked partly for its errors.

        The pick is repeated with the noise drawn again, which is a parametric bootstrap.
        """
        region, data = self.region, self.objective.regression
        rivals = near(best[None], region.high - region.low, _RIVALS, 0.01, self.random)
        rivals = region.inside(np.vstack([rivals, self.seeds]))
        at = self._at(np.vstack([best, rivals[self.chance(rivals) >= self.safety]]))
        stds = np.sqrt(data.held_out.noise_variance + data.training.known_variance) / self._fit.unit
        noise = self.random.normal(0, stds[:, None], (len(stds), _RIVALS))
        errors, stds = self._response.moved_by(at, noise), np.sqrt(at.variance)[:, None]
        picks = (errors + self._sign * at.mean[:, None] + _CAUTION * stds).argmin(axis=0)
        return max(0, -float(np.mean((errors / stds)[picks, range(_RIVALS)])))

    def batch(self, best: Floats, n: int) -> Floats:
        """Settings to measure next. Each is chosen as if those before it had been measured."""
        chosen = [self._next(best, [])]
        while len(chosen) < n:
            probe = self._at(chosen[-1], self.probing)
            self._response = self._response.fantasised(probe.clouds, self._noise(probe).item())
            chosen.append(self._next(best, chosen))
        return np.array(chosen)

    def _next(self, best: Floats, chosen: list[Floats]) -> Floats:
        region, incumbent = self.region, self._at(best)

        def worth(points: Floats) -> Floats:
            gain = self._improvement(self._at(points), incumbent) * self._informative(points)
            return -gain / np.maximum(region.steps(points), 1)

        challenger = self._search(worth, np.vstack([best, self.seeds]), shrinkage=_HOPE)
        if region.steps(challenger[None]) > 1 or self.chance(challenger[None]) < self.safety:
            cost = partial(region.distances, origin=challenger)
        else:
            cost = partial(self._variance_change, challenger=self._at(challenger), best=incumbent)

        def spaced(points: Floats) -> Floats:
            crowded = sum(region.distances(points, other) < _APART for other in chosen)
            return np.where(crowded, np.inf, cost(points))

        return self._search(spaced, np.vstack([challenger, best, self.seeds]), one_step=True)

    def _loss(self, points: Floats) -> Floats:
        """From the objective's expectation, in units of its spread."""
        latent, data = self.objective.posterior(self.clouds(points)).latent, self.objective.training
        centre, unit = data.y.mean(), data.y_scale
        mean, std = (latent.mean - centre) / unit, latent.std / unit
        if not isinstance(self.goal, str):
            goal: float = np.clip((self.goal - centre) / unit, -FARTHEST, FARTHEST)
            return np.asarray(std**2 + (mean - goal) ** 2)
        return std if self.goal == "explore" else self._sign * mean + _CAUTION * std

    def _at(self, points: Floats, jitter: Jitter | None = None) -> Averages:
        """The continuous part on its warped scale, where it is normal."""
        return self._response.at(self.clouds(points, jitter))

    def _informative(self, points: Floats) -> Floats | float:
        """The chance that a measurement is at no point mass, and so tells of the response."""
        has_masses = self.objective.scale.masses
        return self.objective.posterior(self.clouds(points)).observed.between if has_masses else 1

    def _noise(self, probe: Averages) -> Floats:
        return np.asarray(self._fit.noise(probe.clouds.samples, probe.mean) + self._known)

    def _improvement(self, at: Averages, best: Averages) -> Floats:
        if self.goal == "explore":
            return at.variance
        if not isinstance(self.goal, str):
            warped = self.objective.scale.warp(np.array(self.goal))
            goal = np.clip((warped - self._fit.centre) / self._fit.unit, -FARTHEST, FARTHEST)
            miss = np.sqrt((best.mean - goal) ** 2 + best.variance)
            off, std = np.abs(at.mean - goal), np.sqrt(at.variance)
            ramps = [_ramp(shift - off, std) for shift in (miss, 0, -miss)]
            return ramps[0] - 2 * ramps[1] + ramps[2]
        variance = at.variance + best.variance - 2 * self._response.covariance(at, best)
        return _ramp(self._sign * (best.mean - at.mean), np.sqrt(np.maximum(variance, 1e-30)))

    def _variance_change(self, points: Floats, challenger: Averages, best: Averages) -> Floats:
        """What a measurement at each setting does to the variance of the challenger's lead."""
        probe = self._at(points, self.probing)
        shared = self._response.covariance(probe, challenger)
        if self.goal in ("min", "max"):
            shared = shared - self._response.covariance(probe, best)
        return -(shared**2) / (probe.variance + self._noise(probe)) * self._informative(points)

    def _search(
        self,
        cost: Callable[[Floats], Floats],
        seeds: Floats,
        shrinkage: float = 1,
        one_step: bool = False,
    ) -> Floats:
        def judge(points: Floats) -> tuple[Floats, Floats]:
            needed = self.safety + _ROUNDING * (1 - self.safety)
            return np.maximum(needed - self.chance(points, shrinkage), 0), cost(points)

        return self.region.search(judge, seeds, self.random, one_step)


def _ramp(mean: Floats, std: Floats) -> Floats:
    """E max(0, x) for a normal x."""
    return np.asarray(mean * special.ndtr(mean / std) + std * normal_density(mean / std))
