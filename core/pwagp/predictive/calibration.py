"""Cross-conformal calibration (Vovk, 2015): from held-out errors to their distribution.

A score is (y − mean) / std for a cloud that the prediction had not seen. A new score falls below
the k-th smallest of n with probability k / (n + 1), whatever their distribution. That gives the
quantiles at a few levels. Between those the score is linear in a standard normal variable, so the
distribution has a density, and is exactly normal where the scores are.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from pwagp.types import Bools, Floats, Ints

FRESH = "fresh data"
"""The `source` of a calibration on outcomes that the user brought for it."""

TRUST_IN_MODEL = 2
"""The model's own scale counts as this many scores, which matters only when there are few."""

_LEVELS = (0.2, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999, 1 - 1e-4, 1 - 1e-6)
_FEWEST_FOR_SKEW, _CLEAR_SKEW = 40, 2.0
"""Skew is heeded on so many independent scores, from so many standard errors on."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """The distribution of the score, as a rising function of a standard normal variable.

    Attributes:
        source: Where the scores came from, in words. "none" is the plain Gaussian.
        count, effective: How many scores there were, and how many independent ones they are worth.
        scale: Their standard deviation, by which the model's own is multiplied.
        mean_scale: The same, as far as it sets the mean of a warped output. Recalibrating keeps it.
        normals, scores: The knots of the function, which runs on straight beyond them.
        window: The density is from the slope over this far to each side.
    """

    source: str
    count: int
    effective: float
    scale: float
    mean_scale: float
    normals: Floats
    scores: Floats
    window: float = 1e-6

    @classmethod
    def normal(cls, scale: float = 1.0) -> Calibration:
        ends = np.array([-1.0, 1.0])
        return cls("none", 0, 0.0, scale, scale, ends, scale * ends)

    @classmethod
    def of(
        cls, errors: Floats, source: str, groups: Ints | None = None, warped: bool = False
    ) -> Calibration:
        """From held-out scores. Those in one group may resemble each other.

        A `warped` output near zero has a wildly low score, whose mirror image would be absurd. So
        its upper tail goes no further than the high scores or Student's t suggest.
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
        scores = _mirrored(widths)
        if weight := _skew_weight(errors, groups) * (effective >= _FEWEST_FOR_SKEW):
            scores += weight * (_signed(errors, effective, normals, scores) - scores)
        if warped:
            ceiling = students * max(scale, errors.max() / students[levels == highest][0])
            scores[-len(levels) :] = np.minimum(
                scores[-len(levels) :], np.maximum(ceiling, errors.max())
            )
        scores = np.maximum.accumulate(scores) + 1e-9 * scale * normals
        return cls(source, n, effective, scale, scale, normals, scores)

    @property
    def highest_level(self) -> float:
        """The level up to which the scores alone decide the interval. Student's t goes on."""
        return self.effective / (self.effective + 1)

    @property
    def skewness(self) -> float:
        """Kelly's measure, from −1 to 1, on the 5 % and 95 % quantiles."""
        low, middle, high = self.score_at(special.ndtri(np.array([0.05, 0.5, 0.95])))
        return float((high + low - 2 * middle) / (high - low))

    def score_at(self, normal: Floats) -> Floats:
        return _interpolate(normal, self.normals, self.scores)

    def normal_at(self, score: Floats) -> Floats:
        return _interpolate(score, self.scores, self.normals)

    def log_density(self, score: Floats) -> Floats:
        normal, h = self.normal_at(score).clip(-1e6, 1e6), self.window
        slope = (self.score_at(normal + h) - self.score_at(normal - h)) / (2 * h)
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
    """The root mean square, once the few wild errors are drawn in to four standard deviations."""
    sizes = np.abs(errors)
    rough = np.quantile(sizes, 0.8) / special.ndtri(0.9)
    return float(np.sqrt(np.mean(np.minimum(sizes, 4 * rough or np.inf) ** 2)))


def outlying(errors: Floats) -> Ints:
    """The positions of errors too large for chance at 1 % over the whole set, the worst first."""
    n = len(errors)
    limit = max(4.0, -special.stdtrit(n, 0.005 / n)) * max(robust_scale(errors), 0.25)
    worst = np.argsort(-np.abs(errors), kind="stable")
    return worst[np.abs(errors[worst]) > limit]


def design_effect(values: Floats | Bools, groups: Ints | None) -> float:
    """Kish's factor, by which likeness within groups inflates the variance of the values' mean."""
    deviations = values - values.mean()
    if groups is None or not deviations.any():
        return 1.0
    count = len(np.unique(groups))
    between = (np.bincount(groups, deviations) ** 2).sum() * count / max(1, count - 1)
    return float(np.clip(between / (deviations @ deviations), 1, len(values) / count))


def _conformal(ordered: Floats, chances: Floats, effective: float) -> Floats:
    """What a new score stays below with each chance, from a least value and n sorted scores.

    The q-quantile of e independent scores has the chance (eq + ½) / (e + 1).
    """
    n = len(ordered) - 1
    ranks = n * (chances * (effective + 1) - 0.5) / effective + 0.5
    return np.asarray(np.interp(np.maximum(ranks, n * chances / 2), np.arange(n + 1), ordered))


def _skew_weight(errors: Floats, groups: Ints | None) -> float:
    """The weight on the signed scores, which nears 1 as a test of their third moment grows sure."""
    centred = errors - np.median(errors)
    z = np.clip(centred / (robust_scale(centred) or 1), -3, 3)
    z -= z.mean()
    cubes = z**3 - 3 * z.var() * z
    squared_t = cubes.sum() ** 2 / (cubes @ cubes * design_effect(cubes, groups) + 1e-300)
    return float(1 - _CLEAR_SKEW**4 / 2 / squared_t**2) if squared_t > _CLEAR_SKEW**2 else 0.0


def _signed(errors: Floats, effective: float, normals: Floats, symmetric: Floats) -> Floats:
    """The conformal quantiles of each tail apart. Past the last score they grow as `symmetric`."""
    chances, ordered = special.ndtr(normals), np.sort(errors)
    scores = _conformal(np.append(ordered[0], ordered), chances, effective)
    known = np.flatnonzero(np.minimum(chances, 1 - chances) >= 1 / (effective + 1))
    nearest = np.arange(len(normals)).clip(known[0], known[-1])
    grown = scores[nearest] + symmetric - symmetric[nearest]
    return np.asarray(np.where(normals < 0, np.minimum(scores, grown), np.maximum(scores, grown)))


def _mirrored(values: Floats) -> Floats:
    return np.asarray(np.r_[-values[::-1], 0, values])


def _interpolate(x: Floats, knots: Floats, values: Floats) -> Floats:
    """Piecewise linear, with the outermost pieces continued."""
    i = np.searchsorted(knots[1:-1], x)
    slopes = (values[1:] - values[:-1]) / (knots[1:] - knots[:-1])
    return np.asarray(values[i] + (x - knots[i]) * slopes[i])
