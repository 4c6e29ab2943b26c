"""The data as the search sees them, and the fit of one candidate kernel to them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pwagp.data.training import Training, TrainingSet
from pwagp.distances.columns import Rows
from pwagp.inference.likelihood import Likelihood
from pwagp.inference.newton import minimise
from pwagp.inference.solvers.exact import ExactSolution
from pwagp.kernels.grams import DistanceGram, SumGram
from pwagp.kernels.linear import LinearGram
from pwagp.kernels.sums import SumKernel, summand
from pwagp.methods.auto.features import Embedding, Feature, standardised
from pwagp.methods.auto.pilot import PilotMean
from pwagp.methods.auto.structure import Key, Prior, Structure, Theta, noise_keys, structure_prior
from pwagp.types import Floats, Ints

_REFIT_STEPS = 1
"""A Newton step from the full fit is the infinitesimal jackknife (Giordano et al., 2019)."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A structure at its most probable hyperparameters.

    Attributes:
        theta: The log hyperparameters.
        evidence: The log probability of the structure and the data, by Laplace's method.
        effective_parameters: How many of the hyperparameters the data, and not the prior, decided.
    """

    structure: Structure
    theta: dict[Key, float]
    evidence: float
    effective_parameters: float = 0.0

    def kernel(self, embedding: Embedding) -> SumKernel:
        summands = []
        for distance, radial, keys in self.structure.summands(embedding):
            *weights, amplitude = (math.exp(self.theta[key]) for key in keys)
            weights = weights or [1.0] * len(distance.blocks)
            summands.append(summand(distance, amplitude, np.array(weights), radial))
        return SumKernel(tuple(summands))

    def swapped(self, swaps: Mapping[int, int]) -> Candidate:
        """With some features of the main kernel replaced by others: a start for a new fit."""
        keys = [key for key in self.theta if key.role != "noise" and key.number in swaps]
        theta = {key._replace(number=swaps[key.number]): self.theta[key] for key in keys}
        structure = self.structure.with_features({swaps.get(t, t) for t in self.structure.features})
        return replace(self, structure=structure, theta=self.theta | theta)


@dataclass(frozen=True, eq=False)
class Design:
    """A standardised training set, with the features and the shapes of noise that are on offer.

    Attributes:
        rows: The embedded clouds.
        outlier_noise: (n,). The further variance that keeps outliers from bending the fit.
        noise_shapes: (sources, n). Each gets a fitted factor.
    """

    data: Training
    embedding: Embedding
    rows: Rows
    outlier_noise: Floats
    noise_shapes: Floats
    _left_one_out: dict[Candidate, tuple[Floats, Floats]] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, data: Training, embedding: Embedding) -> Design:
        """With white noise alone."""
        rows, n = Rows(embedding(data.inputs), data.groups), len(data)
        return cls(data, embedding, rows, np.zeros(n), np.ones((1, n)))

    def __len__(self) -> int:
        return len(self.data)

    @property
    def known_variance(self) -> Floats:
        return self.data.known_variance + self.outlier_noise

    def extended(self, features: Sequence[Feature]) -> tuple[Design, tuple[int, ...]]:
        """With more features on offer, and their numbers. Those that do not vary are left out."""
        origin, old = self.embedding.origin, self.embedding.features
        new, values = standardised(self.data.inputs, origin, features)
        rows = replace(self.rows, values=np.hstack([self.rows.values, values]))
        design = replace(self, embedding=Embedding(origin, old + new.features), rows=rows)
        return design, tuple(range(len(old), len(old) + len(new.features)))

    def take(self, rows: Ints) -> Design:
        noise = self.outlier_noise[rows], self.noise_shapes[:, rows]
        return Design(self.data.take(rows), self.embedding, self.rows.take(rows), *noise)

    def level_shapes(self, levels: Sequence[int]) -> Floats:
        marks = self.rows.values[:, [self.embedding.columns[t][0] for t in levels]]
        return (marks.T > 0).astype(float)

    def noise_factors(self, fit: Candidate, levels: Sequence[int] = ()) -> Floats:
        """The factor on each source of noise, and then on each of these levels."""
        keys = noise_keys(len(self.noise_shapes), levels)
        return np.exp([fit.theta.get(key, -math.inf) for key in keys])

    def noise_variance(self, fit: Candidate) -> Floats:
        shapes: Floats = np.vstack([self.noise_shapes, self.level_shapes(fit.structure.levels)])
        return self.noise_factors(fit, fit.structure.levels) @ shapes

    def solve(self, fit: Candidate, groups: Ints | None = None) -> ExactSolution:
        noise = self.noise_variance(fit) + self.known_variance
        embedded = TrainingSet(self.rows, self.data.y, noise, groups)
        return ExactSolution(fit.kernel(self.embedding), embedded)

    def held_out(self, fit: Candidate, groups: Ints | None) -> tuple[Floats, Floats]:
        """Each cloud's mean given those outside its group, and its variance were it no outlier."""
        known = self._left_one_out if groups is None else {}
        if fit not in known:
            mean, latent = self.solve(fit, groups).held_out()
            known[fit] = mean, latent + self.noise_variance(fit) + self.data.known_variance
        return known[fit]

    def errors(self, fit: Candidate) -> tuple[Floats, Floats]:
        """Each cloud's leave-one-out error, and its variance."""
        mean, variance = self.held_out(fit, None)
        return self.data.y - mean, variance

    def inverse_covariance(self, fit: Candidate) -> Floats:
        objective = self.objective(fit.structure)
        objective.factorised(objective.vector(fit.theta))
        lower = objective.likelihood.inverse()
        return np.asarray(lower + np.tril(lower, -1).T)

    def pilot_mean(self, fit: Candidate) -> PilotMean:
        """The posterior mean, as seen from outside every group."""
        kernel, alpha = fit.kernel(self.embedding), self.solve(fit).alpha
        unit = self.data.inputs.pooled_stds
        return PilotMean.of(kernel, self.rows.values, alpha, self.embedding.shift, unit)

    def objective(self, structure: Structure) -> LogPosterior:
        return LogPosterior(self, structure)


class LogPosterior:
    """Minus the log posterior of one structure's hyperparameters."""

    def __init__(self, design: Design, structure: Structure) -> None:
        self._structure, self._features = structure, design.embedding.features
        self.keys = structure.keys(len(design.noise_shapes))
        self.prior = Prior(structure, self.keys, self._features)
        grams = [
            LinearGram(design.rows.values[:, distance.columns])
            if radial == "linear"
            else DistanceGram(distance.panels(design.rows), radial)
            for distance, radial, _ in structure.summands(design.embedding)
        ]
        shapes = np.vstack([design.noise_shapes, design.level_shapes(structure.levels)])
        self.likelihood = Likelihood(SumGram(grams), design.data.y, design.known_variance, shapes)
        self._theta = self.prior.mean

    def vector(self, named: Theta) -> Floats:
        """From named values, with the prior's centre for those that are missing."""
        theta = [named.get(key, mean) for key, mean in zip(self.keys, self.prior.mean, strict=True)]
        return np.asarray(np.clip(theta, *self.prior.bounds))

    def factorised(self, theta: Floats) -> Floats:
        """θ, drawn towards the prior's centre until the covariance has a Cholesky factor.

        Exact outputs drive a fit to the edge of singularity, which other clouds may put it beyond.
        """
        for pull in (0, *np.geomspace(1 / 64, 1, 7)):
            if math.isfinite(self.value(drawn := theta + pull * (self.prior.mean - theta))):
                break
        return np.asarray(drawn)

    def named(self, theta: Floats) -> dict[Key, float]:
        return dict(zip(self.keys, theta.tolist(), strict=True))

    def value(self, theta: Floats) -> float:
        self._theta = theta
        return self.likelihood.value(theta) + self.prior.penalty(theta)

    def derivatives(self) -> tuple[Floats, Floats]:
        gradient, curvature = self.likelihood.derivatives()
        precision = self.prior.precision
        return gradient + precision @ (self._theta - self.prior.mean), curvature + precision

    def refit(self, start: Candidate) -> Candidate:
        """From a fit to nearly the same data, which would otherwise pass for converged."""
        found = minimise(self, self.vector(start.theta), *self.prior.bounds, 1e-6, _REFIT_STEPS)
        return replace(start, theta=self.named(found.theta))

    def fit(self, *starts: Theta, to_beat: float = -math.inf) -> Candidate:
        """From the best of the starts, and only roughly if that evidence is out of reach."""
        thetas = [self.vector(start) for start in starts]
        theta = min(thetas, key=self.value) if len(thetas) > 1 else thetas[0]
        tolerance = np.clip(len(self.likelihood.y) / 1500, 0.03, 0.6)  # steps grow dear with n
        rarity = structure_prior(self._structure, self._features)
        found = minimise(self, theta, *self.prior.bounds, tolerance, 30, -to_beat - rarity)
        if math.isinf(found.value):
            found = minimise(self, self.factorised(theta), *self.prior.bounds, tolerance, 30)
        occam, effective_parameters = self.prior.occam_factor(found.curvature)
        cost = found.value + occam + rarity
        return Candidate(self._structure, self.named(found.theta), -cost, effective_parameters)
