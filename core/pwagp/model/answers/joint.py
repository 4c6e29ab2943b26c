"""The underlying function over several clouds at once: its covariance, draws and average.

The posterior gives the correlations, and each cloud keeps its own calibrated distribution: a
Gaussian copula. That is exact for an output with no warp and no limits.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse, special

from pwagp import checks
from pwagp.data.clouds import Clouds
from pwagp.data.quadrature import symmetric_roots
from pwagp.errors import InputError, TooCostlyError
from pwagp.model.fitted import Fitted
from pwagp.model.output.output import Output
from pwagp.predictive.observed import PredictiveDistribution
from pwagp.predictive.results import Average, Prediction, by_output
from pwagp.types import Floats

_MOST_JOINT, _MOST_AVERAGED, _MOST_DRAWN = 2_000, 50_000, 4_000_000


def with_covariance(
    prediction: Prediction,
    fitted: Fitted,
    clouds: Clouds,
    each: list[PredictiveDistribution],
    covariance: bool,
    draws: Any,
    seed: Any,
) -> Prediction:
    """Add `latent_cov`, `draws`, or both."""
    _limit("covariance and draws take", len(clouds), _MOST_JOINT, "clouds")
    count = 0 if draws is None else checks.count(draws, "draws")
    _limit("draws times clouds can be", count * len(clouds), _MOST_DRAWN, "numbers")
    rng, stacked = np.random.default_rng(checks.count(seed, "seed", 0)), fitted.spec.rows
    correlations = [_correlations(o, fitted, clouds, np.eye(len(clouds))) for o in fitted.outputs]
    pairs = list(zip(each, correlations, strict=True))
    if covariance:
        matrices = np.array([np.outer(d.latent_std, d.latent_std) * c for d, c in pairs])
        prediction = replace(prediction, latent_cov=matrices if stacked else matrices[0])
    if count:
        normals = [symmetric_roots(c) @ rng.standard_normal((len(c), count)) for c in correlations]
        values = [
            d.without_noise().quantiles(special.ndtr(z)) for d, z in zip(each, normals, strict=True)
        ]
        prediction = replace(prediction, draws=np.moveaxis(by_output(values, stacked), -1, 0))
    return prediction


def average(
    fitted: Fitted, clouds: Clouds, each: list[PredictiveDistribution], given: Any, level: float
) -> Average:
    """The weighted mean over the clouds, taken as normal."""
    _limit("average takes", len(clouds), _MOST_AVERAGED, "clouds")
    weights, answers = _read_weights(given, len(clouds)), []
    for output, d in zip(fitted.outputs, each, strict=True):
        variance = _correlations(
            output, fitted, clouds, (weights * d.without_noise().std)[None]
        ).item()
        mean, std = weights @ d.mean, max(variance, 0) ** 0.5
        ends = mean + std * special.ndtri(np.array([1 - level, 1 + level]) / 2)
        answers.append([mean, std, *ends.clip(d.scale.lower, d.scale.upper)])
    return Average(*(by_output(part, fitted.spec.rows) for part in np.transpose(answers).tolist()))


def _correlations(output: Output, fitted: Fitted, clouds: Clouds, weights: Floats) -> Floats:
    """W R Wᵀ, for the correlation matrix R."""
    if output.scale.period:
        raise InputError("a periodic output has no covariance, draws or average; leave those out")
    flat = fitted.space.apply(clouds)
    stds = np.sqrt(output.body.moments(flat).latent_variance)
    return output.body.covariance(
        flat, sparse.csc_array(weights / np.where(stds > 0, stds, np.inf))
    )


def _read_weights(given: Any, n: int) -> Floats:
    if given is True:
        return np.full(n, 1 / n)
    weights = np.atleast_1d(checks.non_negative(checks.numbers(given, "average", 1), "average"))
    if len(weights) != n or not weights.any():
        raise InputError(
            f"average has {np.count_nonzero(weights)} positive weight(s) among {len(weights)}; "
            f"give true, or one weight for each of the {n} clouds, not all zero"
        )
    return np.asarray(weights / weights.sum())


def _limit(what: str, size: int, most: int, unit: str) -> None:
    if size > most:
        raise TooCostlyError(
            f"{what} at most {most:,} {unit}, and this has {size:,}; ask for fewer"
        )
