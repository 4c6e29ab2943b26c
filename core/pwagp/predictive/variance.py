"""A variance that changes smoothly with whichever covariates the held-out errors show to matter.

Its logarithm is a sum of Gaussian processes, each on the rank of one covariate and linear between
knots: an additive scale model (Rigby and Stasinopoulos, 2005). Terms are added one at a time while
the evidence favours one. The errors are taken as Student's t, so that one outlier makes no bump.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from pwagp.predictive.calibration import design_effect
from pwagp.types import Floats, Ints, Plain

_STORED = ("drivers", "knots", "values")
_FEWEST = 25
_KNOTS = 25
_LENGTHS = (0.07, 0.25, 1.0)
"""Of a term, as a share of the clouds: a narrow line, a bump, and a trend."""

_AMPLITUDES = np.geomspace(0.05, 6, 9)
_MOST_TERMS = 5
_PENALTY, _LIKELY_PENALTY = 2.0, 1.0
"""The log odds against a term, beside those against its covariate being the one."""

_DEGREES = 8.0
_INFORMATION = _DEGREES / (_DEGREES + 3) / 2
_SCORING_STEPS = 8


@dataclass(frozen=True, eq=False)
class VarianceFunction:
    """exp Σ_t f_t(x[covariates[t]]), where f_t joins `values[t]` at `knots[t]`, flat beyond."""

    covariates: tuple[int, ...] = ()
    knots: tuple[Floats, ...] = ()
    values: tuple[Floats, ...] = ()

    def __call__(self, x: Floats) -> Floats:
        terms = map(np.interp, (x[:, j] for j in self.covariates), self.knots, self.values)
        return np.exp(sum(terms, np.zeros(len(x))))

    def to_state(self) -> Plain:
        return dict(zip(_STORED, map(list, vars(self).values()), strict=True))

    @classmethod
    def from_state(cls, state: Plain) -> VarianceFunction:
        return cls(*(tuple(state.get(key, ())) for key in _STORED))


def fit_variance(
    x: Floats,
    errors: Floats,
    scaled: Floats,
    fixed: Floats | float,
    groups: Ints | None,
    likely: int = 0,
) -> tuple[VarianceFunction, Floats]:
    """The function v for which the errors have the variance `fixed` + c v(x) `scaled`, for some c.

    Also v at each row as it would be without that row's error.

    Args:
        x: (n, covariates). `likely` is the number of last columns that need little evidence.
    """
    n = len(errors)
    hats = {j: _Hats(v) for j, v in enumerate(x.T) if np.ptp(v) > 1e-9 * np.abs(v).max()}
    if n < _FEWEST or not hats or not errors.any():
        return VarianceFunction(), np.ones(n)
    fit = _Fit(errors, scaled, fixed, groups)
    terms: list[tuple[int, Floats, Floats]] = []
    penalties = np.full(x.shape[1], _PENALTY + math.log(len(hats)))
    penalties[len(penalties) - likely :] = _LIKELY_PENALTY
    for _ in range(_MOST_TERMS):
        offers = {j: fit.best_term(hats[j]) for j in hats}
        j = max(offers, key=lambda j: round(offers[j][0] - penalties[j], 5))
        evidence, root = offers[j]
        if evidence < penalties[j]:
            break
        terms.append((j, hats[j].knots, root))
        fit.add(hats[j].times(root))
    if not terms:
        return VarianceFunction(), np.ones(n)
    covariates, knots, roots = zip(*terms, strict=True)
    weights = np.split(fit.weights, np.cumsum([1, *(root.shape[1] for root in roots)]))[1:-1]
    function = VarianceFunction(covariates, knots, tuple(map(np.matmul, roots, weights)))
    return function, function(x) * np.exp(-fit.own_influence())


class _Fit:
    """Fisher scoring for log v = `basis` @ `weights`, whose prior is standard normal."""

    def __init__(
        self, errors: Floats, scaled: Floats, fixed: Floats | float, groups: Ints | None
    ) -> None:
        self._squares, self._scaled, self._fixed, self._groups = errors**2, scaled, fixed, groups
        self._basis, self.weights = np.zeros((len(errors), 0)), np.zeros(0)
        self.add(np.full((len(errors), 1), 5.0))  # a vague constant

    def add(self, columns: Floats) -> None:
        self._basis = np.hstack([self._basis, columns])
        self.weights = np.append(self.weights, np.zeros(columns.shape[1]))
        for _ in range(_SCORING_STEPS):
            self._linearise()
            gradient = self._scores @ self._basis - self.weights
            step = np.linalg.solve(self._precision, gradient)
            self.weights = self.weights + step / max(1, np.abs(self._basis @ step).max() / 2)
        self._linearise()

    def best_term(self, hats: _Hats) -> tuple[float, Floats]:
        """The log Bayes factor of a covariate's best further term, and its covariance's root."""
        weighted = np.transpose([hats.gathered(self._information * b) for b in self._basis.T])
        information = hats.gram(self._information)
        information -= weighted @ np.linalg.solve(self._precision, weighted.T)
        slopes, offers = hats.gathered(self._scores), []
        for length in _LENGTHS:
            root = _root(len(slopes), length)
            values, vectors = np.linalg.eigh(root.T @ information @ root)
            gains = 1 + np.outer(_AMPLITUDES, values.clip(0))
            fits = np.outer(_AMPLITUDES, (slopes @ root @ vectors) ** 2) / gains
            evidence = 0.5 * (fits - np.log(gains)).sum(axis=1)
            offers.append((evidence.max(), root * _AMPLITUDES[evidence.argmax()] ** 0.5))
        return max(offers, key=lambda offer: round(offer[0], 5))

    def own_influence(self) -> Floats:
        """How much each row's error has raised its own log v, to first order."""
        variance = (self._basis.T * np.linalg.solve(self._precision, self._basis.T)).sum(axis=0)
        return np.asarray(variance * self._scores / (1 - variance * self._information))

    def _linearise(self) -> None:
        free = self._scaled * np.exp(self._basis @ self.weights) + 1e-300
        share, squares = free / (free + self._fixed), self._squares / (free + self._fixed)
        scores = 0.5 * ((_DEGREES + 1) * squares / (_DEGREES + squares) - 1) * share
        information = _INFORMATION * share**2
        dispersion = max(1, scores @ scores / information.sum())
        dispersion *= design_effect(scores, self._groups)
        self._scores, self._information = scores / dispersion, information / dispersion
        self._precision = self._basis.T * self._information @ self._basis
        self._precision += np.eye(len(self.weights))


class _Hats:
    """Knots at quantiles, or at each of a few values, and the (n, knots) matrix H that joins them.

    H is never formed: dense it is too large, and sparse too slow on few clouds.
    """

    def __init__(self, column: Floats) -> None:
        if len(knots := np.unique(column)) > _KNOTS:
            knots = np.quantile(column, np.linspace(0, 1, _KNOTS))
        self.knots = knots = knots[np.diff(knots, prepend=-np.inf) > 1e-9 * np.ptp(column)]
        places = np.interp(column, knots, np.arange(len(knots)))
        self._left = np.minimum(places.astype(int), len(knots) - 2)
        self._share = places - self._left

    def times(self, values: Floats) -> Floats:
        """H `values`, for a row at each knot."""
        rises = np.diff(values, axis=0)[self._left]
        return np.asarray(values[self._left] + self._share[:, None] * rises)

    def gathered(self, values: Floats) -> Floats:
        """Hᵀ `values`."""
        right = np.bincount(self._left + 1, values * self._share)
        left = np.bincount(self._left, values * (1 - self._share), len(right))
        return np.asarray(left + right, np.float64)

    def gram(self, weights: Floats) -> Floats:
        """Hᵀ diag(`weights`) H, which is tridiagonal."""
        beside = np.diag(np.bincount(self._left, weights * self._share * (1 - self._share)), 1)
        beside += beside.T
        return np.asarray(beside + np.diag(self.gathered(weights) - beside.sum(axis=0)))


@cache
def _root(knots: int, length: float) -> Floats:
    """R with RRᵀ a Matérn 3/2 covariance among evenly spaced knots, less its negligible part."""
    ranks = np.linspace(0, 3**0.5 / length, knots)
    gaps = np.abs(ranks[:, None] - ranks)
    values, vectors = np.linalg.eigh((1 + gaps) * np.exp(-gaps))
    kept = values > 1e-4 * values[-1]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))
