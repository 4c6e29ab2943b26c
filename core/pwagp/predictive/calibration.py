"""Cross-conformal calibration (Vovk, 2015): from held-out errors to their distribution.

A standardised residual is (y − mean) / std for a cloud that the prediction had not seen. A new one
falls below the k-th smallest of n with probability k / (n + 1), whatever their distribution. That
gives the quantiles at a few levels. Between those the residual is linear in a standard normal
variable, so the distribution has a density, and is exactly normal where the residuals are.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pwagp.data.quadrature import normal_interval
from pwagp.types import Bools, Floats, Ints, Plain

FRESH = "fresh data"
"""The `source` of a calibration on outcomes that the user brought for it."""

TRUST_IN_MODEL = 2
"""The model's own scale counts as this many residuals, which matters only when there are few."""

_STORED = ("source", "count", "effective", "scale", "normals", "scores", "window")
_LEVELS = (0.2, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999, 1 - 1e-4, 1 - 1e-6)
_FEWEST_FOR_SKEW, _CLEAR_SKEW = 40, 2.0
"""Skew is heeded from this count of independent residuals, and from this many standard errors."""

_GAP, _FEW_FALSE, _FALSE_SHARE = 2.5, 3, 0.01
"""Outliers are false readings if they are `_GAP` times as large as every other residual, and number
at most `_FEW_FALSE` or `_FALSE_SHARE` of all. A heavy tail seldom leaves such a gap."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """The distribution of the residual, as a rising function of a standard normal variable.

    Attributes:
        source: Where the residuals came from, in words. "none" is the plain Gaussian.
        count, effective: Their number, and how many independent ones they are worth.
        scale: Their standard deviation, by which the model's own is multiplied.
        normals, residuals: The knots of the function, which runs on straight beyond them.
        window: The density is from the slope over this far to each side.
    """

    source: str
    count: int
    effective: float
    scale: float
    normals: Floats
    residuals: Floats
    window: float = 1e-6

    @classmethod
    def normal(cls) -> Calibration:
        ends = np.array([-1.0, 1.0])
        return cls("none", 0, 0.0, 1.0, ends, ends)

    @classmethod
    def of(
        cls, errors: Floats, source: str, groups: Ints | None = None, warped: bool = False
    ) -> Calibration:
        """From held-out residuals. Those in one group may resemble each other.

        A `warped` output near zero has a very low residual, whose mirror image would be absurd. So
        its upper tail goes no further than the high residuals or Student's t suggest.
        """
        n, sizes = len(errors), np.sort(np.abs(errors))
        scale = math.sqrt((n * robust_scale(sizes) ** 2 + TRUST_IN_MODEL) / (n + TRUST_IN_MODEL))
        effective = n / design_effect(np.abs(errors) > np.quantile(sizes, 0.8), groups)
        highest = effective / (effective + 1)
        levels = np.array(sorted({highest, *(q for q in _LEVELS if abs(q - highest) > 1e-9)}))
        students = -special.stdtrit(effective + TRUST_IN_MODEL, (1 - levels) / 2)
        conformal = _conformal(np.append(0, sizes), levels, effective)
        tails = students * max(scale, (conformal / students)[levels == highest][0])
        widths = np.where(levels <= highest, conformal, tails)
        normals = _mirrored(-special.ndtri((1 - levels) / 2))
        residuals = _mirrored(widths)
        if weight := skew_weight(errors, groups) * (effective >= _FEWEST_FOR_SKEW):
            residuals += weight * (_signed(errors, effective, normals, residuals) - residuals)
        if warped:
            ceiling = students * max(scale, errors.max() / students[levels == highest][0])
            upper = residuals[-len(levels) :]
            upper[:] = np.minimum(upper, np.maximum(ceiling, errors.max()))
        residuals = np.maximum.accumulate(residuals) + 1e-9 * scale * normals
        return cls(source, n, effective, scale, normals, residuals)

    def at_least_students(self) -> Calibration:
        """Widened, if need be, until its 90 % interval is as wide as that of Student's t."""
        ends = normal_interval(0.9)
        least = special.stdtrit(self.effective + TRUST_IN_MODEL, 0.95)
        shortfall = max(0, least - np.ptp(self.residual_at(ends)) / 2) / ends[1]
        residuals = self.residuals + shortfall * self.normals
        return replace(self, scale=max(self.scale, 1), residuals=residuals)

    def to_state(self) -> Plain:
        return dict(zip(_STORED, vars(self).values(), strict=True))

    @classmethod
    def from_state(cls, state: Plain) -> Calibration:
        return cls(*(state[key] for key in _STORED))

    @property
    def highest_level(self) -> float:
        """The level up to which the residuals alone decide the interval. Student's t goes on."""
        return self.effective / (self.effective + 1)

    @property
    def skewness(self) -> float:
        """Kelly's measure, from −1 to 1, on the 5 % and 95 % quantiles."""
        low, middle, high = self.residual_at(special.ndtri(np.array([0.05, 0.5, 0.95])))
        return float((high + low - 2 * middle) / (high - low))

    def residual_at(self, normal: Floats) -> Floats:
        return _interpolate(normal, self.normals, self.residuals)

    def normal_at(self, residual: Floats) -> Floats:
        return _interpolate(residual, self.residuals, self.normals)

    def log_density(self, residual: Floats) -> Floats:
        normal, h = self.normal_at(residual).clip(-1e6, 1e6), self.window
        slope = (self.residual_at(normal + h) - self.residual_at(normal - h)) / (2 * h)
        return np.asarray(-0.5 * normal**2 - np.log(math.sqrt(2 * math.pi) * slope.clip(1e-300)))

    def warnings(self, level: float) -> list[str]:
        if not self.effective or level <= self.highest_level * (1 + 1e-12):
            return []
        needed = math.ceil(level / (1 - level) - 1e-9)
        return [
            f"the interval is not calibrated at level {level:g}: that takes {needed} independent "
            f"held-out scores and there are {self.effective:.0f}, so it rests on the model; "
            "add data or lower the level"
        ]


def robust_scale(errors: Floats) -> float:
    """The root mean square, once the few outliers are drawn in to four standard deviations."""
    sizes = np.abs(errors)
    rough = np.quantile(sizes, 0.8) / special.ndtri(0.9)
    return float(np.sqrt(np.mean(np.minimum(sizes, 4 * rough or np.inf) ** 2)))


def outlying(errors: Floats) -> Ints:
    """The positions of errors too large for chance at 1 % over the whole set, the worst first."""
    n = len(errors)
    limit = max(4.0, -special.stdtrit(n, 0.005 / n)) * max(robust_scale(errors), 0.25)
    worst = np.argsort(-np.abs(errors), kind="stable")
    return worst[np.abs(errors[worst]) > limit]


def false_readings(residuals: Floats) -> Ints:
    """The positions of the few outliers that stand apart from the tail of the rest."""
    worst = outlying(residuals)[: max(_FEW_FALSE, int(_FALSE_SHARE * len(residuals)))]
    sizes = np.append(np.abs(residuals[worst]), np.abs(np.delete(residuals, worst)).max())
    return worst[: np.flatnonzero(sizes[:-1] > _GAP * sizes[1:]).max(initial=-1) + 1]


def design_effect(values: Floats | Bools, groups: Ints | None) -> float:
    """Kish's factor, by which likeness within groups inflates the variance of the values' mean."""
    deviations = values - values.mean()
    if groups is None or not deviations.any():
        return 1.0
    count = len(np.unique(groups))
    between = (np.bincount(groups, deviations) ** 2).sum() * count / max(1, count - 1)
    return float(np.clip(between / (deviations @ deviations), 1, len(values) / count))


def _conformal(ordered: Floats, chances: Floats, effective: float) -> Floats:
    """What a new residual stays below with each chance, from a least value and n sorted residuals.

    The q-quantile of e independent residuals has the chance (eq + ½) / (e + 1).
    """
    n = len(ordered) - 1
    ranks = n * (chances * (effective + 1) - 0.5) / effective + 0.5
    return np.asarray(np.interp(np.maximum(ranks, n * chances / 2), np.arange(n + 1), ordered))


def skew_weight(errors: Floats, groups: Ints | None) -> float:
    """The weight on the signed residuals, which nears 1 as a test of their skew grows sure."""
    if len(errors) < _FEWEST_FOR_SKEW:
        return 0.0
    centred = errors - np.median(errors)
    z = np.clip(centred / (robust_scale(centred) or 1), -3, 3)
    z -= z.mean()
    cubes = z**3 - 3 * z.var() * z
    squared_t = cubes.sum() ** 2 / (cubes @ cubes * design_effect(cubes, groups) + 1e-300)
    return float(1 - _CLEAR_SKEW**4 / 2 / squared_t**2) if squared_t > _CLEAR_SKEW**2 else 0.0


def _signed(errors: Floats, effective: float, normals: Floats, symmetric: Floats) -> Floats:
    """The conformal quantiles of each tail apart. Past the last one they grow as `symmetric`."""
    chances, ordered = special.ndtr(normals), np.sort(errors)
    residuals = _conformal(np.append(ordered[0], ordered), chances, effective)
    known = np.flatnonzero(np.minimum(chances, 1 - chances) >= 1 / (effective + 1))
    nearest = np.arange(len(normals)).clip(known[0], known[-1])
    grown = residuals[nearest] + symmetric - symmetric[nearest]
    wider = np.where(normals < 0, np.minimum(residuals, grown), np.maximum(residuals, grown))
    return np.asarray(wider)


def _mirrored(values: Floats) -> Floats:
    return np.asarray(np.r_[-values[::-1], 0, values])


def _interpolate(x: Floats, knots: Floats, values: Floats) -> Floats:
    """Piecewise linear, with the outermost pieces continued."""
    i = np.searchsorted(knots[1:-1], x)
    slopes = (values[1:] - values[:-1]) / (knots[1:] - knots[:-1])
    return np.asarray(values[i] + (x - knots[i]) * slopes[i])
