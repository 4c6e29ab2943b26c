"""The predictive distribution of one output, from which every answer and every score comes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from pwagp.data.quadrature import normal_density
from pwagp.inference.solvers.blocks import cut
from pwagp.predictive.calibration import Calibration
from pwagp.predictive.scales import OutputScale
from pwagp.types import Floats, Ints, Plain

_REACH = 8.0
_GRID = np.linspace(-_REACH, _REACH + 4, 161)  # further above, where a log-normal has its weight
_GRID_WEIGHTS = normal_density(_GRID) / normal_density(_GRID).sum()
_NODES, _WEIGHTS = special.roots_sh_legendre(48)
_CLOUDS_AT_ONCE = 4096
_ARRAYS = ("centre", "variance", "latent_variance", "at_lower", "at_upper")


@dataclass(frozen=True, eq=False)
class PredictiveDistribution:
    """At a limit with the given chance, and otherwise y = unwarp(centre + √variance × score).

    Attributes:
        centre, variance, latent_variance: (n,) each, on the warped scale and uncalibrated.
        calibration: The distribution of the score.
        at_lower, at_upper: (n,). The chance of each pile.
    """

    centre: Floats
    variance: Floats
    latent_variance: Floats
    calibration: Calibration
    scale: OutputScale
    at_lower: Floats
    at_upper: Floats

    def take(self, rows: Ints) -> PredictiveDistribution:
        return replace(self, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    def extended(self, more: PredictiveDistribution) -> PredictiveDistribution:
        joined: Plain = {x: np.append(getattr(self, x), getattr(more, x)) for x in _ARRAYS}
        return replace(self, **joined)

    @property
    def free(self) -> Floats:
        """The chance of being in no pile."""
        return np.maximum(1 - self.at_lower - self.at_upper, 1e-12)

    @cached_property
    def mean(self) -> Floats:
        """This and the stds take the score as normal, since heavy tails may have no moments."""
        return self._moments(self.calibration.mean_scale**2 * self.variance)[0]

    @property
    def std(self) -> Floats:
        return self._moments(self.calibration.scale**2 * self.variance)[1]

    @property
    def latent_std(self) -> Floats:
        return self._moments(self.calibration.scale**2 * self.latent_variance)[1]

    def without_noise(self) -> PredictiveDistribution:
        """Of the underlying function: the measurement averaged over its noise."""
        noise = self.calibration.mean_scale**2 * (self.variance - self.latent_variance)
        unlimited = replace(self, scale=OutputScale(self.scale.power))
        centre = self.scale.warp(unlimited._moments(noise)[0])
        normal = Calibration.normal(self.calibration.scale)
        return replace(self, centre=centre, variance=self.latent_variance, calibration=normal)

    def quantiles(self, probabilities: Floats) -> Floats:
        """(n, len(probabilities))."""
        if not self.scale.piles:
            return self._at(special.ndtri(probabilities))
        within = (probabilities - self.at_lower[:, None]) / self.free[:, None]
        free = self._at(special.ndtri(within.clip(1e-16, 1 - 1e-16)))
        return np.select([within <= 0, within >= 1], [self.scale.lower, self.scale.upper], free)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """Equal-tailed."""
        lower, upper = self.quantiles(np.array([1 - level, 1 + level]) / 2).T
        return lower, upper

    def errors(self, y: Floats) -> Floats:
        """The score of each y."""
        return scores_of(
            self.scale.nearest(self.scale.warp(y), self.centre), self.centre, self.variance
        )

    def probability_above(self, threshold: Floats) -> Floats:
        chance = self.at_upper + self.free * special.ndtr(-self._normal(threshold))
        return np.select([threshold < self._least, threshold >= self.scale.upper], [1, 0], chance)

    def crps(self, y: Floats) -> Floats:
        """Twice the pinball loss, integrated over all probabilities (Gneiting and Ranjan, 2011)."""
        total = np.concatenate([self.take(rows)._free_crps(y[rows]) for rows in self._batches()])
        for limit, chance, middle in self._piles():
            total += 2 * chance * _pinball(y - limit, middle)
        return total

    def nlpd(self, y: Floats) -> Floats:
        """Minus the log density or, for a value at a limit, the log of that limit's chance."""
        density = self.calibration.log_density(self.errors(y)) + self.scale.log_slope(y)
        density += np.log(self.free) - 0.5 * np.log(np.maximum(self.variance, 1e-300))
        normal, edges = self._normal(y), [y == self._least, y == self.scale.upper]
        below = self.at_lower + self.free * special.ndtr(normal)
        above = self.at_upper + self.free * special.ndtr(-normal)
        outside = (y < self._least) | (y > self.scale.upper)
        chance = np.log(np.select(edges, [below, above], 0) + 1e-300)
        return -np.where(edges[0] | edges[1] | outside, chance, density)

    @property
    def _least(self) -> float:
        return self.scale.lower if self.scale.power == 1 else max(self.scale.lower, 0)

    def _normal(self, y: Floats) -> Floats:
        return self.calibration.normal_at(self.errors(y))

    def _at(self, normals: Floats) -> Floats:
        """(n, m) values of y, for (m,) or (n, m) values of the normal variable behind the score."""
        spread = np.sqrt(self.variance)[:, None] * self.calibration.score_at(normals)
        half = self.scale.period / 2 or np.inf
        return self.scale.unwarp(self.centre[:, None] + spread.clip(-half, half))

    def _piles(self) -> list[tuple[float, Floats, Floats]]:
        """Each pile's value, its chance, and the middle of the probabilities that it takes up."""
        lower = self.scale.lower, self.at_lower, self.at_lower / 2
        upper = self.scale.upper, self.at_upper, 1 - self.at_upper / 2
        return [pile for pile in (lower, upper) if pile[0] in self.scale.piles]

    def _batches(self) -> list[Ints]:
        return cut(np.arange(len(self.centre)), _CLOUDS_AT_ONCE)

    def _free_crps(self, y: Floats) -> Floats:
        """By Gauss-Legendre quadrature on each side of y, where the loss has its kink."""
        kink, free = self._normal(y).clip(-_REACH, _REACH)[:, None], self.free[:, None]
        total = np.zeros(len(y))
        for end in (-_REACH, _REACH):
            normals = kink + (end - kink) * _NODES
            probabilities = self.at_lower[:, None] + free * special.ndtr(normals)
            losses = _pinball(y[:, None] - self._at(normals), probabilities)
            total += (2 * free * np.abs(end - kink) * normal_density(normals) * losses) @ _WEIGHTS
        return total

    def _moments(self, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and std of y, where it has this variance on the warped scale."""
        if self.scale.is_plain:
            return self.centre, np.sqrt(variance)
        mean, spread = np.empty((2, len(variance)))
        for rows in self._batches():
            spreads = np.outer(variance[rows] ** 0.5, _GRID)
            values = self.scale.unwarp(self.centre[rows, None] + spreads)
            mean[rows] = values @ _GRID_WEIGHTS
            spread[rows] = (values - mean[rows, None]) ** 2 @ _GRID_WEIGHTS
        piles = self._piles()
        whole = self.free * mean + sum(limit * chance for limit, chance, _ in piles)
        spread = self.free * (spread + (mean - whole) ** 2)
        spread += sum(chance * (limit - whole) ** 2 for limit, chance, _ in piles)
        return np.clip(whole, self.scale.lower, self.scale.upper), np.sqrt(spread)


def scores_of(values: Floats, centre: Floats, variance: Floats) -> Floats:
    """(values − centre) / std. Where the variance is zero, rounding sets the scale."""
    error = values - centre
    floor = np.maximum(1e-16 * np.abs(centre), 1e-50 * np.abs(error)) + 1e-300
    return error / np.maximum(np.sqrt(variance), floor)


def _pinball(miss: Floats, probability: Floats) -> Floats:
    return np.asarray(miss * (probability - (miss < 0)))
