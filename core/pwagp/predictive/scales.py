"""An output's own scale: the warp under which a GP suits it, and the limits that it cannot pass."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwagp.data.angles import turns
from pwagp.data.training import TrainingSet
from pwagp.inference.moments import Moments
from pwagp.types import Bools, Floats, Plain

_FEWEST_IN_MASS, _MASS_SHARE, _OVER_TIES = 5, 0.02, 4
"""The least count of a point mass: in all, as a share, and as a multiple of any other value's."""

_FEWEST_CONTINUOUS = 6


@dataclass(frozen=True)
class OutputScale:
    """The GP models y^power, or log y where `power` is 0 (Box and Cox, 1964).

    Attributes:
        lower, upper: Limits, which the output can reach and not pass.
        masses: The point masses: those of the limits at which the output often is exactly.
        period: Of an angle, and otherwise 0. The GPs then model its sine and cosine.
        centre, start: The direction from which those are taken, and the least mean that is given.
    """

    power: float = 1.0
    lower: float = -math.inf
    upper: float = math.inf
    masses: tuple[float, ...] = ()
    period: float = 0.0
    centre: float = 0.0
    start: float = 0.0

    @classmethod
    def circular(cls, y: Floats, period: float) -> OutputScale:
        """Means are given from 0, or about 0, as the data are."""
        centre = np.angle(np.exp(2j * np.pi * y / period).sum()) * period / (2 * np.pi)
        return cls(period=period, centre=float(centre), start=-period / 2 if y.min() < 0 else 0.0)

    def nearest(self, y: Floats, to: Floats | float) -> Floats:
        """An angle, moved by whole periods to lie within half a period of another."""
        return y - turns(y - to, self.period) if self.period else y

    def components(self, data: TrainingSet[Any]) -> list[TrainingSet[Any]]:
        """What is regressed: the warped continuous part, or an angle's sine and cosine."""
        if not self.period:
            return [self.warped(data)]
        radius = self.period / (2 * np.pi)
        return [
            replace(data, y=radius * f((data.y - self.centre) / radius)) for f in (np.sin, np.cos)
        ]

    def combined(self, components: Sequence[Moments]) -> Moments:
        """For an angle, the delta method; its variance stops at that of a uniform one."""
        if not self.period:
            return components[0]
        (sine, cosine), radius = components, self.period / (2 * np.pi)
        angle = np.arctan2(sine.mean, cosine.mean)
        length = np.maximum(np.hypot(sine.mean, cosine.mean) / radius, 1e-6)
        latent, noise = (
            (np.cos(angle) ** 2 * of_sine + np.sin(angle) ** 2 * of_cosine) / length**2
            for of_sine, of_cosine in (
                (sine.latent_variance, cosine.latent_variance),
                (sine.noise_variance, cosine.noise_variance),
            )
        )
        excess = np.maximum(1, (latent + noise) * 12 / self.period**2)
        mean = self.nearest(self.centre + radius * angle, self.start + self.period / 2)
        return Moments(mean, latent / excess, noise / excess)

    @property
    def is_plain(self) -> bool:
        return self.power == 1 and self.lower == -math.inf and self.upper == math.inf

    @property
    def least(self) -> float:
        """A warp has a limit of its own, at zero."""
        return self.lower if self.power == 1 else max(self.lower, 0)

    def with_masses(self, y: Floats, anywhere: bool) -> OutputScale:
        """The lowest or highest value is a point mass if it recurs far more than rounding explains.

        Unless it may lie `anywhere`, it must be one of the limits.
        """
        values, counts = np.unique(y, return_counts=True)
        if len(values) < _FEWEST_CONTINUOUS + 2:
            return self
        needed = max(_FEWEST_IN_MASS, _MASS_SHARE * len(y), _OVER_TIES * counts[1:-1].max())
        ends = {"lower": (values[0], counts[0]), "upper": (values[-1], counts[-1])}
        found = {
            side: float(value)
            for side, (value, count) in ends.items()
            if count >= needed and (anywhere or value == getattr(self, side))
        }
        return replace(self, masses=tuple(found.values()), **found)

    def mixed(self, mean: Floats, chances: Sequence[Floats]) -> Floats:
        """The expectation, from the continuous part's and the chance of each point mass, given that
        the output is at no lower one."""
        for limit, chance in zip(self.masses[::-1], chances[::-1], strict=True):
            mean = (mean + chance * (limit - mean)).clip(self.lower, self.upper)
        return mean

    def is_continuous(self, y: Floats) -> Bools:
        """Whether each value is at no point mass."""
        return ~np.isin(y, self.masses)

    def admits(self, y: Floats) -> bool:
        rest = y[self.is_continuous(y)]
        if len(rest) < 2 or y.min() < self.lower or y.max() > self.upper:
            return False
        return bool(self.power == 1 or rest.min() > 0 or (self.power and rest.min() == 0))

    def warped(self, data: TrainingSet[Any]) -> TrainingSet[Any]:
        """The values that are at no point mass, as the GP sees them."""
        if self.masses:
            data = data.take(np.flatnonzero(self.is_continuous(data.y)))
        known = self.variance(data.y, data.known_variance)
        return replace(data, y=self.warp(data.y), known_variance=known)

    def warp(self, y: Floats) -> Floats:
        if self.power == 1:
            return y
        return np.maximum(y, 0) ** self.power if self.power else np.log(np.maximum(y, 1e-300))

    def unwarp(self, value: Floats) -> Floats:
        """Back to the user's unit, and within the limits."""
        if self.power == 0:
            value = np.exp(np.minimum(value, 300))  # the square of the result must still be a float
        elif self.power != 1:
            value = np.clip(value, 0, 1e130**self.power) ** (1 / self.power)
        return value if self.is_plain else np.clip(value, self.lower, self.upper)

    def log_slope(self, y: Floats) -> Floats:
        """Of `warp`: the log Jacobian."""
        return math.log(self.power or 1) + (self.power - 1) * np.log(np.maximum(y, 1e-300))

    def variance(self, y: Floats, variance: Floats) -> Floats:
        """A variance about y, after warping."""
        if self.power == 1:
            return variance
        if self.power == 0:
            return 2 * np.log(np.hypot(1, np.sqrt(variance) / np.maximum(y, 1e-150)))
        return variance * np.exp(2 * self.log_slope(np.maximum(y, np.sqrt(variance))))

    def to_state(self) -> Plain:
        limits = np.array([self.lower, self.upper])  # in an array, since JSON has no infinity
        circle = [self.period, self.centre, self.start]
        return {"power": self.power, "limits": limits, "piles": list(self.masses), "circle": circle}

    @classmethod
    def from_state(cls, state: Plain) -> OutputScale:
        lower, upper = state["limits"].tolist()
        return cls(state["power"], lower, upper, tuple(state["piles"]), *state["circle"])
