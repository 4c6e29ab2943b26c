"""The fitted default model: a weighted average of a few GPs that share an embedding."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pwagp.data.training import Training
from pwagp.kernels.sums import SumKernel
from pwagp.methods.auto.features import Embedding
from pwagp.methods.auto.noise import LevelNoise, NoiseModel
from pwagp.methods.auto.selection import Selection
from pwagp.types import Floats, Plain


@dataclass(frozen=True)
class Units:
    """The centre and scale that standardise the output."""

    centre: float
    scale: float

    @classmethod
    def of(cls, data: Training) -> Units:
        """Outliers are drawn in first, so that they do not set the scale."""
        low, high = np.quantile(data.y, [0.1, 0.9])
        reach = 3 * (high - low) if high - low > 1e-9 * data.y_scale else np.inf
        tamed = replace(data, y=data.y.clip(low - reach, high + reach))
        return cls(float(tamed.y.mean()), tamed.y_scale)

    def standardise(self, data: Training) -> Training:
        y, known = (data.y - self.centre) / self.scale, data.known_variance / self.scale**2
        return replace(data, y=y, known_variance=known)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """All the hyperparameters.

    Attributes:
        weights: (members,), summing to 1.
        noise_factors: (members, sources).
        discounts_outliers: Whether conditioning gives outliers noise of their own.
    """

    units: Units
    embedding: Embedding
    noise: NoiseModel
    kernels: tuple[SumKernel, ...]
    weights: Floats
    noise_factors: Floats
    discounts_outliers: bool

    @classmethod
    def of(cls, selection: Selection, units: Units) -> Ensemble:
        """Keeps only the features that the members and the pilot use."""
        design, pilot = selection.design, selection.noise.pilot
        fits, weights = selection.members()
        kernels = [fit.kernel(design.embedding) for fit in fits]
        used = np.concatenate([pilot.columns, *(kernel.columns for kernel in kernels)])
        embedding, positions = design.embedding.keeping(used)
        noise = replace(selection.noise, pilot=replace(pilot, columns=positions[pilot.columns]))
        if levels := sorted({t for fit in fits for t in fit.structure.levels}):
            marks = positions[[design.embedding.columns[t][0] for t in levels]]
            noise = replace(noise, others=noise.others | {"levels": LevelNoise(marks)})
        moved = tuple(kernel.moved(positions) for kernel in kernels)
        factors = np.array([design.noise_factors(fit, levels) for fit in fits])
        has_outliers = bool(design.outlier_noise.any())
        return cls(units, embedding, noise, moved, weights, factors, has_outliers)

    def to_state(self) -> Plain:
        parts = {"embedding": self.embedding.to_state(), "noise": self.noise.to_state()}
        kernels = [kernel.to_state() for kernel in self.kernels]
        return vars(self) | parts | {"units": dict(vars(self.units)), "kernels": kernels}

    @classmethod
    def from_state(cls, state: Plain) -> Ensemble:
        embedding, kernels = Embedding.from_state(state["embedding"]), state["kernels"]
        parts = Units(**state["units"]), embedding, NoiseModel.from_state(state["noise"])
        numbers = state["weights"], state["noise_factors"], state["discounts_outliers"]
        return cls(*parts, tuple(map(SumKernel.from_state, kernels)), *numbers)
