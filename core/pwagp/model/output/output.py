"""One output of a model: the way from a method's moments to the posterior. `fitting` makes one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pwagp.data.clouds import Clouds
from pwagp.data.training import Training, is_constant
from pwagp.errors import InputError
from pwagp.inference.moments import Moments
from pwagp.inference.solvers.combinations import Weights
from pwagp.model.output.calibrator import Calibrator
from pwagp.model.output.masses import PointMass, chances, labels
from pwagp.model.output.monitor import DriftMonitor
from pwagp.model.output.regression import Regression
from pwagp.model.specification import Specification
from pwagp.predictive.calibration import FRESH, Calibration, outlying
from pwagp.predictive.extrapolation import Support, timeless
from pwagp.predictive.forecasts import REACH, lead_times
from pwagp.predictive.observed import standardised
from pwagp.predictive.posterior import Link, Posterior
from pwagp.predictive.scales import OutputScale
from pwagp.predictive.smearing import Smearing
from pwagp.types import Bools, Floats, Ints, Plain


@dataclass(frozen=True, eq=False)
class Output:
    """A fitted, calibrated output.

    Attributes:
        training: In the user's unit.
        regressions: Of each of `training_sets`: the continuous part, and then each point mass.
    """

    training: Training
    scale: OutputScale
    regressions: tuple[Regression, ...]
    support: Support
    monitor: DriftMonitor
    calibrator: Calibrator

    @property
    def regression(self) -> Regression:
        """Of the continuous part; for an angle, of its sine."""
        return self.regressions[0]

    @property
    def components(self) -> tuple[Regression, ...]:
        return self.regressions[: 2 if self.scale.period else 1]

    @property
    def calibration(self) -> Calibration:
        return self.calibrator.calibration

    @property
    def widening(self) -> float:
        """The factor on the stds that outcomes since the fit have called for."""
        is_fresh = self.calibration.source == FRESH
        return self.monitor.widening * (self._link.stretch if is_fresh else 1)

    def posterior(self, clouds: Clouds, known: Floats | None = None) -> Posterior:
        """`known` is the variance of each measurement's error. By default, the training mean."""
        moments, clock, leads = self.moments(clouds), self.training.clock, None
        usual: Floats | float = self._familiar_variance
        if clock is not None:
            record = self.training.inputs.means[:, clock]
            leads = lead_times(clouds.means[:, clock], record)
            ahead = max(self._familiar_variance, 2 * self.calibrator.forecasts.usual_variance)
            usual = np.select([leads > REACH * np.ptp(record), leads > 0], [-1, ahead], usual)

        def factors(known: Floats | float) -> Floats | float:
            return self.monitor.widening**2 * self.calibrator.factors(clouds, moments, known, leads)

        classified = [mass.classifier.moments(clouds) for mass in self._masses]
        typical = self._linked(moments, factors(self._mean_variance), classified, usual)
        if known is None:
            return typical
        if self.scale.power == 1:
            return replace(typical, variance=factors(known) * (moments.variance + known))
        variance = factors(0) * moments.variance
        return replace(typical, variance=variance, added_variance=known)

    def cross_validated(self) -> Posterior:
        """At each training cloud, without it and its group."""
        moments, n = self.held_out, len(self.training)
        known, factors = np.full(n, self._mean_variance), np.ones(n)
        known[self.continuous] = self.regression.training.known_variance
        factors[self.continuous] = self.calibrator.held_out_factors
        if len(rest := np.delete(np.arange(n), self.continuous)):
            moments = Moments.concatenate([moments, self.moments(self.training.inputs.take(rest))])
            moments = moments.take(np.argsort(np.concatenate([self.continuous, rest])))
        classified = [mass.classifier.held_out for mass in self._masses]
        typical = self._linked(moments, factors, classified, self._familiar_variance)
        return replace(typical, variance=factors * (moments.variance + known))

    def excludes(self, clouds: Clouds) -> Bools:
        return self.support.excludes(timeless(clouds, self.training.clock))

    def moments(self, clouds: Clouds) -> Moments:
        """Of the continuous part, on the warped scale and uncalibrated."""
        return self.scale.combined([part.moments(clouds) for part in self.components])

    def correlation(self, k: int, clouds: Clouds, weights: Weights) -> Floats:
        """W R Wᵀ, for the correlation matrix R of regression k."""
        if self.scale.period:
            raise InputError(
                "a periodic output has no covariance, draws or average; leave those out"
            )
        stds = np.sqrt(self.regressions[k].moments(clouds).latent_variance)
        weights = (weights * (1 / np.where(stds > 0, stds, np.inf))).tocsc()
        return self.regressions[k].covariance(clouds, weights)

    def _linked(
        self,
        moments: Moments,
        factors: Floats | float,
        classified: list[Moments],
        usual: Floats | float,
    ) -> Posterior:
        """A cloud is extrapolating where the continuous part is likely, and is less certain than
        both the noise there and what is `usual`. That is negative where nothing is trusted."""
        each, latent = chances(self._masses, classified), moments.latent_variance
        is_unusual = (latent > usual) & ((latent > moments.noise_variance) | (usual < 0))
        is_likely = math.prod(1 - chance.mean for chance in each) > 0.5
        flags = (is_unusual & is_likely) | self.untrusted
        typical = factors * (moments.variance + self._weighted_variance)
        total, added = factors * (moments.variance + self._mean_variance), np.zeros(len(latent))
        variances = factors * latent, typical, total, added
        return Posterior(self._link, moments.mean, *variances, flags, each)

    @cached_property
    def _link(self) -> Link:
        data, moments, smearing = self.regression.training, self.held_out, Smearing()
        if self.calibrator.smears and not is_constant(data.y):
            variances = moments.latent_variance, moments.noise_variance + data.known_variance
            noisy = Moments(moments.mean, *self.calibrator.held_out_factors * variances)
            smearing = Smearing.of(self.residuals, noisy, self.scale, data.groups)
        return Link(self.scale, self.calibration, smearing)

    @cached_property
    def _masses(self) -> list[PointMass]:
        return [PointMass(classifier) for classifier in self.regressions[len(self.components) :]]

    def departures(self, training: Training) -> list[str]:
        """Why the hyperparameters do not suit these data. The user's own are not questioned."""
        return [] if self.regression.result.fixed else self.monitor.departures(training)

    def outgrows_warp(self, y: Floats) -> bool:
        """Whether these outputs reach much further on a warped scale, as one near zero does."""
        if self.scale.power == 1:
            return False
        warped = self.scale.warp(y[self.scale.is_continuous(y)])
        return bool(np.ptp(warped) > 1.5 * np.ptp(self.regression.training.y))

    @cached_property
    def stale(self) -> list[str]:
        return self.departures(self.training)

    @cached_property
    def untrusted(self) -> bool:
        return not self.regression.result.fixed and self.monitor.voids_intervals(self.training)

    @cached_property
    def residuals(self) -> Floats:
        """The standardised, held-out residual of each cloud of the continuous part."""
        y, known = self.training.y[self.continuous], self.regression.training.known_variance
        return self.standardised(y, self.held_out, known, self.calibrator.held_out_factors)

    def standardised(self, y: Floats, moments: Moments, known: Floats, factors: Any) -> Floats:
        values = self.scale.nearest(self.scale.warp(y), moments.mean)
        return standardised(values, moments.mean, factors * (moments.variance + known))

    @cached_property
    def held_out(self) -> Moments:
        return self.scale.combined([part.held_out for part in self.components])

    @cached_property
    def outliers(self) -> Ints:
        """Positions in `training`."""
        return self.continuous[outlying(self.residuals)]

    @cached_property
    def continuous(self) -> Ints:
        """The positions in `training` of the values that are at no point mass."""
        return np.flatnonzero(self.scale.is_continuous(self.training.y))

    @cached_property
    def _mean_variance(self) -> float:
        return float(self.regression.training.known_variance.mean())

    @cached_property
    def _weighted_variance(self) -> float:
        """The known variance of the readings, each weighted as the fit weighs it."""
        known = self.regression.training.known_variance
        total = self.held_out.variance + known + 1e-300
        return float(np.average(known, weights=total.min() / total))

    @cached_property
    def _familiar_variance(self) -> float:
        """Held-out groups can be far from all the rest, so knowing next to nothing also counts."""
        data, moments = self.regression.training, self.held_out
        usual, high = np.quantile(moments.latent_variance, [0.5, 0.95])
        uninformed = max(0.75 * data.y_scale**2, 2 * usual)
        noise = np.median(moments.noise_variance + data.known_variance)
        return float(max(min(2 * high, uninformed), noise))

    def to_state(self) -> Plain:
        return {
            "scale": self.scale.to_state(),
            "regressions": [r.to_state() for r in self.regressions],
            "support": dict(vars(self.support)),
            "scope": dict(vars(self.monitor)),
            **self.calibrator.to_state(),
        }

    @classmethod
    def from_state(cls, state: Plain, spec: Specification, training: Training) -> Output:
        scale = OutputScale.from_state(state["scale"])
        pairs = zip(state["regressions"], training_sets(training, scale), strict=True)
        regressions = tuple(Regression.from_state(one, spec.method, data) for one, data in pairs)
        monitor = DriftMonitor(**state["scope"]) if state["scope"] else DriftMonitor.of(training)
        calibrator = Calibrator.from_state(state, spec.calibrates(regressions[0].result.fixed))
        return cls(training, scale, regressions, Support(**state["support"]), monitor, calibrator)


def training_sets(training: Training, scale: OutputScale) -> list[Training]:
    return [*scale.components(training), *(labels(training, limit) for limit in scale.masses)]
