"""The sources of noise in an output. Fitted factors turn their shapes into variances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from pwagp.data.clouds import Clouds
from pwagp.methods.auto import constants
from pwagp.methods.auto.pilot import PilotMean
from pwagp.predictive.variance import VarianceFunction
from pwagp.types import Floats, Ints, Plain

OUTPUT, READINGS, STATED, LEVELS = range(4)
"""The shapes: the output's own noise, the two kinds of `InputErrors`, and then any `LevelNoise`."""

_MOST_POOLED = 4.0
_CHUNK = 2**13


@dataclass(frozen=True, eq=False)
class OutputNoise:
    """Noise of the measurement itself, which may vary with any of the `covariates`."""

    function: VarianceFunction

    def shapes(self, clouds: Clouds, rows: Floats, pilot: PilotMean) -> list[Floats]:
        by_level = 2 * clouds.dimensions + 1 in self.function.covariates
        levels = pilot.values(rows) if by_level else np.zeros(len(clouds))
        return [self.function(self.covariates(clouds, levels))]

    @staticmethod
    def covariates(clouds: Clouds, levels: Floats) -> Floats:
        return np.column_stack([clouds.means, clouds.stds, clouds.readings, levels])

    def names(self, inputs: tuple[str, ...]) -> list[str]:
        spreads = (f"the spread of {name}" for name in inputs)
        names = [*inputs, *spreads, "the number of readings", "the output"]
        return list(dict.fromkeys(names[j] for j in self.function.covariates))


@dataclass(frozen=True, eq=False)
class InputErrors:
    """How far the output moves as the input errs: by Σ/m for m readings, or by a Gaussian's Σ.

    Attributes:
        typical: (d, d). The covariance of the readings in a typical training cloud.
        pooled: Two readings say little about their own scatter, so a cloud's covariance is blended
            with that, as if from this number of further readings.
    """

    typical: Floats
    pooled: float

    @classmethod
    def of(cls, clouds: Clouds) -> InputErrors:
        """By empirical Bayes: the more the log variances differ beyond what sampling explains, the
        less they are pooled (Smyth, 2004)."""
        several = np.flatnonzero(clouds.readings >= 1.5)
        scales = np.where(clouds.pooled_stds > 0, clouds.pooled_stds, 1)
        m = clouds.readings[several]
        covariances = clouds.covariances[several] * (m / (m - 1))[:, None, None]
        variances = np.diagonal(covariances, axis1=1, axis2=2) / scales**2
        seen = variances > 1e-20
        if seen.sum() < 2:
            return cls(np.zeros((clouds.dimensions,) * 2), 0.0)
        half = (m[:, None] - 1) / 2
        logs = np.log(np.where(seen, variances, 1)) - special.digamma(half) + np.log(half)
        centres = (logs * seen).sum(axis=0) / seen.sum(axis=0).clip(1)
        excess = ((logs - centres) ** 2 - special.polygamma(1, half))[seen].mean()
        pooled = min(_MOST_POOLED, (1 + np.sqrt(1 + 2 * max(excess, 0))) / max(excess, 1e-9))
        shrink = np.sqrt(np.minimum(1, np.exp(centres) / variances.mean(axis=0).clip(1e-20)))
        return cls(covariances.mean(axis=0) * np.outer(shrink, shrink), float(pooled))

    def shapes(self, clouds: Clouds, rows: Floats, pilot: PilotMean) -> list[Floats]:
        m = clouds.readings[:, None, None]
        pooled = self.pooled * np.minimum(m - 1, 1)
        scatter = (m * clouds.covariances + pooled * self.typical) / (m - 1 + pooled).clip(1e-12)
        errors = np.where(m > 1, scatter / m, clouds.covariances)
        here, elsewhere = pilot.squared_errors(rows, errors)
        variance = (1 - constants.ELSEWHERE) * here + constants.ELSEWHERE * elsewhere
        variance /= 1 + variance / constants.CEILING
        return [variance * ~clouds.is_gaussian, variance * clouds.is_gaussian]


@dataclass(frozen=True, eq=False)
class LevelNoise:
    """Further noise at some levels of a category, each marked by a column of the embedded rows."""

    columns: Ints

    def shapes(self, clouds: Clouds, rows: Floats, pilot: PilotMean) -> list[Floats]:
        return list(1.0 * (rows[:, self.columns].T > 0))


@dataclass(frozen=True, eq=False)
class _FormatOneNoise:
    """Only in models of state format 1: a shape ∝ 1/m, and one that rises along a line."""

    usual_readings: float
    trend: Floats
    trend_centre: Floats

    def shapes(self, clouds: Clouds, rows: Floats, pilot: PilotMean) -> list[Floats]:
        usual = self.usual_readings
        covariates = np.column_stack([clouds.means, pilot.values(rows)])
        along = (covariates - self.trend_centre) @ self.trend
        few = np.where(clouds.is_gaussian, usual > 0, usual / clouds.readings)
        return [few, (2 * special.expit(1.5 * along)) ** 2]


NoiseSource = InputErrors | LevelNoise | _FormatOneNoise
_SOURCES = {"inputs": InputErrors, "levels": LevelNoise, "format 1": _FormatOneNoise}


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The output's own noise, and the `others` by their stored names."""

    pilot: PilotMean
    output: OutputNoise
    others: dict[str, NoiseSource]

    @classmethod
    def of(cls, pilot: PilotMean, clouds: Clouds) -> NoiseModel:
        return cls(pilot, OutputNoise(VarianceFunction()), {"inputs": InputErrors.of(clouds)})

    def shapes(self, clouds: Clouds, rows: Floats) -> Floats:
        """(shapes, n)."""
        if len(clouds) > _CHUNK:
            parts = np.array_split(np.arange(len(clouds)), -(-len(clouds) // _CHUNK))
            return np.hstack([self.shapes(clouds.take(part), rows[part]) for part in parts])
        sources = (self.output, *self.others.values())
        return np.array([shape for s in sources for shape in s.shapes(clouds, rows, self.pilot)])

    def to_state(self) -> Plain:
        state = {"pilot": self.pilot.to_state(), "output": self.output.function.to_state()}
        return state | {"others": {name: dict(vars(s)) for name, s in self.others.items()}}

    @classmethod
    def from_state(cls, state: Plain) -> NoiseModel:
        output = OutputNoise(VarianceFunction.from_state(state["output"]))
        stored = state["others"]
        others = {name: kind(**stored[name]) for name, kind in _SOURCES.items() if name in stored}
        return cls(PilotMean.from_state(state["pilot"]), output, others)
