"""The posterior of one output at some clouds. Every answer and every score is a view of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from pwagp.inference.solvers.combinations import Weights
from pwagp.predictive.calibration import Calibration
from pwagp.predictive.latent import Chance, Latent
from pwagp.predictive.observed import Observed
from pwagp.predictive.scales import OutputScale
from pwagp.predictive.smearing import Smearing
from pwagp.types import Bools, Floats, Ints

Correlation: TypeAlias = Callable[[int, Ints, Weights], Floats]
"""W R Wᵀ, where R is the correlation matrix of the k-th Gaussian process at some of the clouds.
The first process is that of the continuous part, and each point mass has another."""


@dataclass(frozen=True, eq=False)
class Link:
    """From a Gaussian process to an output: the warp and the limits, and the held-out residuals."""

    scale: OutputScale
    calibration: Calibration
    smearing: Smearing

    @property
    def stretch(self) -> float:
        """The factor that brings the smearing's residuals to the calibration's scale."""
        return self.calibration.scale / self.smearing.robust_scale


@dataclass(frozen=True, eq=False)
class Posterior:
    """A measurement is at a point mass, or else it is unwarp(centre + √variance × residual).

    Each array has one row a cloud. Variances are on the warped scale, and include the calibrator's
    factor at that cloud.

    Attributes:
        latent_variance: Of the Gaussian process.
        typical_variance: Of a measurement like those that the fit rests on. It sets the mean.
        variance: Of the measurement in question.
        added_variance: Of a further error of that measurement, in the user's unit.
        chances: Of each of the scale's point masses.
        correlation: Between the clouds. Joint answers need it.
    """

    link: Link
    centre: Floats
    latent_variance: Floats
    typical_variance: Floats
    variance: Floats
    added_variance: Floats
    extrapolating: Bools
    chances: tuple[Chance, ...]
    correlation: Correlation | None = None

    @property
    def observed(self) -> Observed:
        """The view of a new measurement."""
        return Observed(self)

    @cached_property
    def latent(self) -> Latent:
        """The view of that measurement's expectation."""
        return Latent.of(self)

    @cached_property
    def mean(self) -> Floats:
        """Both views share it."""
        return self.link.scale.mixed(self.continuous_mean, [c.mean for c in self.chances])

    @cached_property
    def continuous_mean(self) -> Floats:
        """The expectation of a measurement that is at no point mass."""
        return self.link.smearing.mean(self.link.scale, self.centre, self.typical_variance)

    def take(self, rows: Ints) -> Posterior:
        return self._combined([self], lambda arrays: arrays[0][rows])

    @classmethod
    def concatenate(cls, parts: Sequence[Posterior]) -> Posterior:
        return parts[0] if len(parts) == 1 else cls._combined(parts, np.concatenate)

    @classmethod
    def _combined(cls, parts: Sequence[Posterior], combine: Callable[[Any], Any]) -> Posterior:
        """With each array made from that array of all the parts."""
        names = [f.name for f in fields(cls) if isinstance(getattr(parts[0], f.name), np.ndarray)]
        arrays = {name: combine([getattr(part, name) for part in parts]) for name in names}
        masses = zip(*(part.chances for part in parts), strict=True)
        chances = (Chance(*map(combine, zip(*mass, strict=True))) for mass in masses)
        return cls(parts[0].link, chances=tuple(chances), **arrays)
