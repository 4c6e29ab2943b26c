"""A new measurement: its moments, quantiles, distribution function, samples and scores."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from pwagp.data.quadrature import normal_density, symmetric_roots
from pwagp.inference.solvers.blocks import cut
from pwagp.predictive.smearing import CLOUDS_AT_ONCE
from pwagp.types import Floats

if TYPE_CHECKING:
    from pwagp.predictive.posterior import Posterior

_REACH = 8.0
_NODES, _WEIGHTS = special.roots_sh_legendre(48)


class Observed:
    """A view of a `Posterior`.

    Attributes:
        at_lower, at_upper, between: (n,). The chance of each point mass, and of neither.
    """

    def __init__(self, posterior: Posterior) -> None:
        self._of, self.scale = posterior, posterior.link.scale
        self._calibration = posterior.link.calibration
        self.at_lower = self.at_upper = np.zeros(len(posterior.centre))
        for limit, chance in zip(self.scale.masses, posterior.chances, strict=True):
            if limit == self.scale.lower:
                self.at_lower = chance.mean
            else:
                self.at_upper = chance.mean * (1 - self.at_lower)
        self.between = np.maximum(1 - self.at_lower - self.at_upper, 1e-12)

    @property
    def mean(self) -> Floats:
        return self._of.mean

    @property
    def std(self) -> Floats:
        """Far from the data the residuals, being few, would give less than the latent std."""
        variance = self._continuous_variance + self._of.added_variance
        if self.scale.masses:
            variance = self.between * (variance + (self._of.continuous_mean - self.mean) ** 2)
            variance += sum(chance * (at - self.mean) ** 2 for at, chance, _ in self._masses())
        return np.maximum(np.sqrt(variance), self._of.latent.std)

    def quantiles(self, probabilities: Floats) -> Floats:
        """(n, m), for (m,) or (n, m) probabilities."""
        return self._mixed(self._at, probabilities)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """Equal-tailed."""
        lower, upper = self.quantiles(np.array([1 - level, 1 + level]) / 2).T
        return lower, upper

    def probability_above(self, threshold: Floats | float) -> Floats:
        chance = self.at_upper + self.between * special.ndtr(-self._normal(threshold))
        return np.select([threshold < self._least, threshold >= self.scale.upper], [1, 0], chance)

    def covariance(self) -> Floats:
        """Measurements share the function's uncertainty, and each has its own noise."""
        covariance = self._of.latent.covariance()
        np.fill_diagonal(covariance, self.std**2)
        return covariance

    def samples(self, count: int, rng: np.random.Generator) -> Floats:
        """(n, count), joined by a Gaussian copula. They resample the residuals, and so have this
        view's mean and std."""
        of, smearing = self._of, self._of.link.smearing
        smeared = smearing.moments(self.scale, of.centre, self._spread)[0][:, None]

        def at(normals: Floats) -> Floats:
            spread = np.sqrt(self._spread)[:, None] * smearing.residual_at(normals)
            values = self.scale.unwarp(of.centre[:, None] + spread)
            if self.scale.power == 1:
                values += of.continuous_mean[:, None] - smeared
            else:
                values *= of.continuous_mean[:, None] / np.maximum(smeared, 1e-300)
            return values.clip(self.scale.lower, self.scale.upper)

        stds = np.where(self.std > 0, self.std, np.inf)
        root = symmetric_roots(self.covariance() / stds / stds[:, None])
        return self._mixed(at, special.ndtr(root @ rng.standard_normal((len(root), count))))

    def residuals(self, y: Floats | float) -> Floats:
        """Each y's standardised residual."""
        centre, (offset, stretch) = self._of.centre, self._added_error
        values = self.scale.nearest(self.scale.warp((y - offset) / stretch), centre)
        return standardised(values, centre, self._of.variance)

    def crps(self, y: Floats) -> Floats:
        """Twice the pinball loss, integrated over all probabilities (Gneiting and Ranjan, 2011)."""
        batches = cut(np.arange(len(y)), CLOUDS_AT_ONCE)
        total = np.concatenate([self._of.take(b).observed._continuous_crps(y[b]) for b in batches])
        for limit, chance, middle in self._masses():
            total += 2 * chance * _pinball(y - limit, middle)
        return total

    def nlpd(self, y: Floats) -> Floats:
        """Minus the log density or, for a value at a limit, the log of that limit's chance."""
        offset, stretch = self._added_error
        density = self._calibration.log_density(self.residuals(y)) + np.log(self.between / stretch)
        density += self.scale.log_slope((y - offset) / stretch)
        density -= 0.5 * np.log(np.maximum(self._of.variance, 1e-300))
        normal, edges = self._normal(y), [y == self._least, y == self.scale.upper]
        below = self.at_lower + self.between * special.ndtr(normal)
        above = self.at_upper + self.between * special.ndtr(-normal)
        outside = (y < self._least) | (y > self.scale.upper)
        chance = np.log(np.select(edges, [below, above], 0) + 1e-300)
        return -np.where(edges[0] | edges[1] | outside, chance, density)

    def _mixed(self, at: Callable[[Floats], Floats], probabilities: Floats) -> Floats:
        """Quantiles, where `at` gives the continuous part's from those of a standard normal."""
        if not self.scale.masses:
            return at(special.ndtri(probabilities))
        within = (probabilities - self.at_lower[:, None]) / self.between[:, None]
        values = at(special.ndtri(within.clip(1e-16, 1 - 1e-16)))
        return np.select([within <= 0, within >= 1], [self.scale.lower, self.scale.upper], values)

    @property
    def _spread(self) -> Floats:
        """The variance at which the smearing's residuals have the calibration's scale."""
        return self._of.variance * self._of.link.stretch**2

    @cached_property
    def _continuous_variance(self) -> Floats:
        return self._of.link.smearing.moments(self.scale, self._of.centre, self._spread)[1]

    @cached_property
    def _added_error(self) -> tuple[Floats, Floats]:
        """An added error stretches the distribution about its mean: y = offset + stretch × y₀."""
        of, n = self._of, len(self._of.centre)
        if not of.added_variance.any():
            return np.zeros(n), np.ones(n)
        stretch = np.sqrt(1 + of.added_variance / (self._continuous_variance + 1e-300))
        mean, _ = of.link.smearing.moments(self.scale, of.centre, of.variance)
        return (1 - stretch) * mean, stretch

    @property
    def _least(self) -> Floats | float:
        """A warp has a limit of its own at zero, which only an added error can pass."""
        own = -np.inf if self.scale.power == 1 else self._added_error[0]
        return np.maximum(self.scale.lower, own)

    def _normal(self, y: Floats | float) -> Floats:
        return self._calibration.normal_at(self.residuals(y))

    def _at(self, normals: Floats) -> Floats:
        """The values of y at (m,) or (n, m) values of the normal variable behind the residual."""
        spread = np.sqrt(self._of.variance)[:, None] * self._calibration.residual_at(normals)
        if self.scale.period:
            spread = spread.clip(-self.scale.period / 2, self.scale.period / 2)
        values = self.scale.unwarp(self._of.centre[:, None] + spread)
        if self._of.added_variance.any():
            offset, stretch = self._added_error
            values = offset[:, None] + stretch[:, None] * values
            return values.clip(self.scale.lower, self.scale.upper)
        return values

    def _masses(self) -> list[tuple[float, Floats, Floats]]:
        """Each point mass's value, its chance, and the middle of the probabilities it fills."""
        lower = self.scale.lower, self.at_lower, self.at_lower / 2
        upper = self.scale.upper, self.at_upper, 1 - self.at_upper / 2
        return [mass for mass in (lower, upper) if mass[0] in self.scale.masses]

    def _continuous_crps(self, y: Floats) -> Floats:
        """By Gauss-Legendre quadrature on each side of y, where the loss has its kink."""
        kink, share = self._normal(y).clip(-_REACH, _REACH)[:, None], self.between[:, None]
        total = np.zeros(len(y))
        for end in (-_REACH, _REACH):
            normals = kink + (end - kink) * _NODES
            probabilities = self.at_lower[:, None] + share * special.ndtr(normals)
            losses = _pinball(y[:, None] - self._at(normals), probabilities)
            total += (2 * share * np.abs(end - kink) * normal_density(normals) * losses) @ _WEIGHTS
        return total


def standardised(values: Floats, centre: Floats, variance: Floats) -> Floats:
    """(values − centre) / std. Where the variance is zero, rounding sets the scale."""
    error = values - centre
    floor = np.maximum(1e-16 * np.abs(centre), 1e-50 * np.abs(error)) + 1e-300
    return error / np.maximum(np.sqrt(variance), floor)


def _pinball(miss: Floats, probability: Floats) -> Floats:
    return np.asarray(miss * (probability - (miss < 0)))
