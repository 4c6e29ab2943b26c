"""The mean and std of an output, as averages over its held-out residuals (Duan, 1983).

A warp that makes residuals look normal says little about a mean, which rests on their far tail. So
the residuals are averaged as they are, with no assumed shape.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from pwagp.data.quadrature import normal_density
from pwagp.inference.moments import Moments
from pwagp.inference.solvers.blocks import cut
from pwagp.predictive.calibration import design_effect, false_readings, robust_scale, skew_weight
from pwagp.predictive.scales import OutputScale
from pwagp.types import Floats, Ints

NORMAL_NODES = np.linspace(-7, 11, 91)  # further above, where a log-normal has its weight
NORMAL_WEIGHTS = normal_density(NORMAL_NODES) / normal_density(NORMAL_NODES).sum()
CLOUDS_AT_ONCE = 4096

_BINS = 64


@dataclass(frozen=True, eq=False)
class Smearing:
    """The standardised residual as weighted nodes. By default it is standard normal.

    Attributes:
        robust_scale: Of the residuals, by which the nodes can be brought to any calibration.
        level_share: The variance of their mean that the Gaussian process does not account for, as
            a share of a measurement's variance. All clouds have that error in common.
        blend: The mean's weights on the smeared value and on the unwarped centre.
    """

    nodes: Floats = field(default_factory=lambda: NORMAL_NODES)
    weights: Floats = field(default_factory=lambda: NORMAL_WEIGHTS)
    robust_scale: float = 1.0
    level_share: float = 0.0
    blend: tuple[float, float] = (1.0, 0.0)

    @classmethod
    def of(
        cls, residuals: Floats, held_out: Moments, scale: OutputScale, groups: Ints | None
    ) -> Smearing:
        """Without a warp, residuals are mirrored unless they are clearly skewed, as quantiles are.

        `held_out` has the predictions that left them, with known errors counted as noise.
        """
        kept = np.delete(np.arange(len(residuals)), false_readings(residuals))
        residuals, groups = residuals[kept], None if groups is None else groups[kept]
        nodes, weights = _binned(residuals)
        skew = 1.0 if scale.power != 1 else 0.0 if scale.period else skew_weight(residuals, groups)
        if not (size := robust_scale(residuals - skew * residuals.mean())):
            return cls()
        if skew < 1:
            nodes, weights = np.r_[nodes, -nodes], np.outer([1 + skew, 1 - skew], weights / 2)
        found = cls(nodes, weights.ravel(), size)

        share = found._level_share(held_out, scale, skew, design_effect(residuals, groups))
        found = replace(found, level_share=share)
        if scale.power == 1:
            return found
        step = len(kept) // CLOUDS_AT_ONCE + 1
        return found._checked(residuals[::step], held_out.take(kept[::step]), scale)

    def _level_share(
        self, held_out: Moments, scale: OutputScale, skew: float, kish: float
    ) -> float:
        """The Gaussian process leaves out three parts of the variance of the residuals' mean.

        It does not see a far tail. Where nothing was learned, it takes its constant as known. And
        it takes the noise within a group as independent; `kish` is the design effect of the groups.
        Few groups say little about their own scatter, which Student's t allows for.
        """
        centre, latent, noise = (np.median(part, keepdims=True) for part in vars(held_out).values())
        mean, variance = self.moments(scale, centre, total := latent + noise + 1e-300)
        spread = variance * np.exp(2 * scale.log_slope(mean)) / self.robust_scale**2
        count = len(held_out.mean) / kish
        students = (special.stdtrit(max(count - 1, 1), 0.95) / special.ndtri(0.95)) ** 2
        missed = skew**2 * (spread - total).clip(0) + (noise - count * latent).clip(0) / kish
        missed += (1 - 1 / kish) * (students * total - latent)
        return float((missed / total).item() / count)

    def _checked(self, residuals: Floats, held_out: Moments, scale: OutputScale) -> Smearing:
        """Under a warp the mean rests on the variance, which is modelled less well than the centre.

        So the held-out outputs decide, by weighted least squares, how far it moves towards a fixed
        multiple of the unwarped centre. That share is shrunk by its standard error.
        """
        centre, variance = held_out.mean, held_out.variance
        smeared, spread = self.moments(scale, centre, variance)
        y = scale.unwarp(centre + np.sqrt(variance) * residuals)
        stds = np.sqrt(spread) + 1e-150
        misses, smeared, plain = (y - smeared) / stds, smeared / stds, scale.unwarp(centre) / stds
        multiple = float(smeared @ smeared / (smeared @ plain + 1e-150))
        move = multiple * plain - smeared
        gain, error = float(misses @ move), float(np.linalg.norm(misses * move))
        if gain <= error or move @ move < 1e-6:
            return self
        share = min(1, gain / float(move @ move)) * (1 - (error / gain) ** 2)
        return replace(self, blend=(1 - share, share * multiple))

    @cached_property
    def _mean_and_std(self) -> tuple[float, float]:
        return mean_and_std(self.nodes, self.weights)

    def residual_at(self, normals: Floats) -> Floats:
        """A continuous quantile function through the nodes, with their mean and variance."""
        nodes, weights = self.nodes[order := self.nodes.argsort()], self.weights[order]
        knots = special.ndtri((weights.cumsum() - weights / 2).clip(1e-15, 1 - 1e-15))
        middle, std = mean_and_std(np.interp(NORMAL_NODES, knots, nodes), NORMAL_WEIGHTS)
        offset, spread = self._mean_and_std
        return offset + (np.interp(normals, knots, nodes) - middle) * spread / (std or 1)

    def mean(self, scale: OutputScale, centre: Floats, variance: Floats) -> Floats:
        mean = self.moments(scale, centre, variance)[0]
        if not scale.is_plain:
            mean = self.blend[0] * mean + self.blend[1] * scale.unwarp(centre)
            mean = mean.clip(scale.lower, scale.upper)
        return mean

    def moments(
        self, scale: OutputScale, centre: Floats, variance: Floats
    ) -> tuple[Floats, Floats]:
        """The mean and variance of unwarp(centre + √variance × residual)."""
        if scale.is_plain:
            offset, std = self._mean_and_std
            return centre + offset * np.sqrt(variance), std**2 * variance
        mean, spread, _ = expanded(scale.unwarp, centre, variance**0.5, self.nodes, self.weights)
        return mean, spread


def expanded(
    function: Callable[[Floats], Floats],
    centre: Floats,
    std: Floats,
    nodes: Floats = NORMAL_NODES,
    weights: Floats = NORMAL_WEIGHTS,
    basis: Floats | None = None,
) -> tuple[Floats, Floats, Floats]:
    """The mean and variance of function(centre + std × node), and its covariance with each column
    of the `basis`, which has one row a node."""
    basis = np.zeros((len(nodes), 0)) if basis is None else basis * weights[:, None]
    mean, variance = np.empty((2, len(centre)))
    coefficients = np.empty((len(centre), basis.shape[1]))
    for rows in cut(np.arange(len(centre)), CLOUDS_AT_ONCE):
        values = function(centre[rows, None] + std[rows, None] * nodes)
        mean[rows] = values @ weights
        values -= mean[rows, None]
        variance[rows], coefficients[rows] = values**2 @ weights, values @ basis
    return mean, variance, coefficients


def _binned(values: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights with the same mean and variance. The bins are narrowest in the tails."""
    n, reach = len(values), -special.ndtri(1 / (len(values) + 1))
    starts = np.unique((n * special.ndtr(np.linspace(-reach, reach, _BINS))).astype(int))
    weights = np.diff(starts, append=n) / n
    nodes = np.add.reduceat(np.sort(values), starts) / (n * weights)
    mean, std = mean_and_std(nodes, weights)
    return mean + (nodes - mean) * values.std() / (std or 1), weights


def mean_and_std(nodes: Floats, weights: Floats) -> tuple[float, float]:
    return float(mean := weights @ nodes), float(weights @ (nodes - mean) ** 2) ** 0.5
