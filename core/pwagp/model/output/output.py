"""One output of a model: the way from a method's moments to a calibrated distribution.

`calibrating` makes one.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pwagp.data.clouds import Clouds
from pwagp.data.training import Training
from pwagp.inference.moments import Moments
from pwagp.model.output.masses import Pile, pile_labels
from pwagp.model.output.monitor import Scope
from pwagp.model.output.regression import Regression
from pwagp.predictive.calibration import Calibration, outlying
from pwagp.predictive.extrapolation import Support, timeless
from pwagp.predictive.forecasts import REACH, Forecasts, lead_times
from pwagp.predictive.observed import PredictiveDistribution, scores_of
from pwagp.predictive.scales import OutputScale
from pwagp.predictive.variance import VarianceFunction
from pwagp.types import Bools, Floats, Ints, Plain

Flagged: TypeAlias = tuple[PredictiveDistribution, Bools]
"""A distribution for each cloud, and whether it is extrapolating."""


@dataclass(frozen=True, eq=False)
class Output:
    """A fitted, calibrated output.

    Attributes:
        training: In the user's unit.
        components: Regressions of the values that are in no pile, as `scale` presents them.
        local: The factor on the body's variance that its held-out errors ask for in each place.
        held_out_factors: That factor at each of the body's clouds, as fitted without it.
        forecasts: A further factor for queries that lie ahead in time.
    """

    training: Training
    scale: OutputScale
    components: tuple[Regression, ...]
    piles: tuple[Pile, ...]
    support: Support
    scope: Scope
    calibration: Calibration
    local: VarianceFunction
    held_out_factors: Floats
    forecasts: Forecasts = field(default_factory=Forecasts)

    @property
    def body(self) -> Regression:
        """The one component; for an angle, the sine."""
        return self.components[0]

    @property
    def regressions(self) -> list[Regression]:
        return [*self.components, *(pile.classifier for pile in self.piles)]

    def mean(self, clouds: Clouds) -> Floats:
        return self.distribution(clouds).mean

    def distribution(self, clouds: Clouds) -> PredictiveDistribution:
        return self.predict(clouds, None)[0]

    def predict(self, clouds: Clouds, known: Floats | None) -> Flagged:
        """The distribution, and whether the model knows too little of each cloud.

        `known` is the variance of the measurement's error, or None for the typical one.
        """
        moments, clock = self._moments(clouds), self.training.clock
        if known is None:
            known = np.full(len(clouds), self._typical_variance)
        else:
            known = self.scale.variance(self.scale.unwarp(moments.mean), known)
        factors = self.local(local_drivers(clouds, moments, known)) if self.local.drivers else 1.0
        usual: Floats | float = self._familiar_variance
        if clock is not None:
            record = self.training.inputs.means[:, clock]
            leads = lead_times(clouds.means[:, clock], record)
            factors = factors * self.forecasts(leads) * self.scope.widening**2
            ahead = max(self._familiar_variance, 2 * self.forecasts.usual_variance)
            usual = np.select([leads > REACH * np.ptp(record), leads > 0], [-1, ahead], usual)
        classified = [pile.classifier.moments(clouds) for pile in self.piles]
        return self._assembled(moments, known, factors, classified, usual)

    def excludes(self, clouds: Clouds) -> Bools:
        return self.support.excludes(timeless(clouds, self.training.clock))

    def _moments(self, clouds: Clouds) -> Moments:
        return self.scale.combined([part.moments(clouds) for part in self.components])

    def cross_validated(self) -> Flagged:
        """`predict` for each training cloud, without it and its group."""
        moments, n = self.held_out, len(self.training)
        known, factors = np.full(n, self._typical_variance), np.ones(n)
        known[self.free] = self.body.training.known_variance
        factors[self.free] = self.held_out_factors
        if len(piled := np.delete(np.arange(n), self.free)):
            of_piled = self._moments(self.training.inputs.take(piled))
            moments = Moments.concatenate([moments, of_piled])
            moments = moments.take(np.argsort(np.concatenate([self.free, piled])))
        classified = [pile.classifier.held_out for pile in self.piles]
        return self._assembled(moments, known, factors, classified, self._familiar_variance)

    def _assembled(
        self,
        moments: Moments,
        known: Floats,
        factors: Floats | float,
        classified: list[Moments],
        usual: Floats | float,
    ) -> Flagged:
        chances = {p.limit: p.chance(m) for p, m in zip(self.piles, classified, strict=True)}
        never = np.zeros(len(known))
        lower, upper = (chances.get(limit, never) for limit in (self.scale.lower, self.scale.upper))
        upper = np.minimum(upper, 1 - lower)
        latent, total = moments.latent_variance, moments.variance + known
        distribution = PredictiveDistribution(
            moments.mean,
            factors * total,
            factors * latent,
            self.calibration,
            self.scale,
            lower,
            upper,
        )
        unfamiliar = (latent > usual) & (lower + upper < 0.5)
        return distribution, unfamiliar | self.untrusted

    def departures(self, training: Training) -> list[str]:
        """Why the hyperparameters do not suit these data. The user's own are not questioned."""
        return [] if self.body.result.fixed else self.scope.departures(training)

    def outgrows_warp(self, y: Floats) -> bool:
        """Whether these outputs reach much further on a warped scale, as one near zero does."""
        if self.scale.power == 1:
            return False
        warped = self.scale.warp(y[self.scale.is_free(y)])
        return bool(np.ptp(warped) > 1.5 * np.ptp(self.body.training.y))

    @cached_property
    def stale(self) -> list[str]:
        return self.departures(self.training)

    @cached_property
    def untrusted(self) -> bool:
        return not self.body.result.fixed and self.scope.voids_intervals(self.training)

    @cached_property
    def errors(self) -> Floats:
        """The held-out score of each of the body's clouds."""
        y, known = self.training.y[self.free], self.body.training.known_variance
        return self.scores(y, self.held_out, known) / np.sqrt(self.held_out_factors)

    def scores(self, y: Floats, moments: Moments, known: Floats) -> Floats:
        values = self.scale.nearest(self.scale.warp(y), moments.mean)
        return scores_of(values, moments.mean, moments.variance + known)

    @cached_property
    def held_out(self) -> Moments:
        return self.scale.combined([part.held_out for part in self.components])

    @cached_property
    def outliers(self) -> Ints:
        """Positions in `training`."""
        return self.free[outlying(self.errors)]

    @cached_property
    def free(self) -> Ints:
        """The positions in `training` of the values that are in no pile."""
        return np.flatnonzero(self.scale.is_free(self.training.y))

    @cached_property
    def _typical_variance(self) -> float:
        return float(self.body.training.known_variance.mean())

    @cached_property
    def _familiar_variance(self) -> float:
        """Held-out groups can be far from all the rest, so knowing next to nothing also counts."""
        data, moments = self.body.training, self.held_out
        usual, high = np.quantile(moments.latent_variance, [0.5, 0.95])
        ignorant = max(0.75 * data.y_scale**2, 2 * usual)
        noise = np.median(moments.noise_variance + data.known_variance)
        return float(max(min(2 * high, ignorant), noise))

    def to_state(self) -> Plain:
        return {
            "scale": self.scale.to_state(),
            "regressions": [r.to_state() for r in self.regressions],
            "support": dict(vars(self.support)),
            "scope": dict(vars(self.scope)),
            "calibration": dict(vars(self.calibration)),
            "local": self.local.to_state(),
            "held_out_factors": self.held_out_factors,
            "forecasts": dict(vars(self.forecasts)),
        }

    @classmethod
    def from_state(cls, state: Plain, method: str, training: Training) -> Output:
        scale = OutputScale.from_state(state["scale"])
        pairs = zip(state["regressions"], training_sets(training, scale), strict=True)
        regressions = [Regression.from_state(one, method, data) for one, data in pairs]
        return cls(
            training,
            scale,
            *parted(regressions, scale),
            Support(**state["support"]),
            Scope(**state["scope"]) if state["scope"] else Scope.of(training),
            Calibration(**state["calibration"]),
            VarianceFunction.from_state(state["local"]),
            state["held_out_factors"],
            Forecasts(**state["forecasts"]),
        )


def training_sets(training: Training, scale: OutputScale) -> list[Training]:
    return [*scale.components(training), *(pile_labels(training, limit) for limit in scale.piles)]


def parted(
    regressions: list[Regression], scale: OutputScale
) -> tuple[tuple[Regression, ...], tuple[Pile, ...]]:
    count = len(regressions) - len(scale.piles)
    return tuple(regressions[:count]), tuple(map(Pile, scale.piles, regressions[count:]))


def local_drivers(clouds: Clouds, moments: Moments, known: Floats) -> Floats:
    """What the local factor may depend on: each input, the prediction, and its std."""
    return np.column_stack([clouds.means, moments.mean, np.sqrt(moments.variance + known)])
