"""The expectation at several clouds at once: its covariance, draws and average."""

from dataclasses import replace
from typing import Any

import numpy as np

from pwagp import checks
from pwagp.cost import require_memory
from pwagp.errors import InputError, TooCostlyError
from pwagp.predictive.posterior import Posterior
from pwagp.predictive.results import Average, Prediction, by_output
from pwagp.types import Floats

_MOST_JOINT, _MOST_AVERAGED, _MOST_DRAWN = 2_000, 50_000, 4_000_000
_WORKING_COPIES = 10
"""About this many arrays as large as one output's answer are held while it is worked out."""


def with_covariance(
    prediction: Prediction, each: list[Posterior], covariance: bool, draws: Any, seed: Any
) -> Prediction:
    """Add `latent_cov`, `draws`, or both."""
    count, rows = 0 if draws is None else checks.count(draws, "draws"), prediction.mean.ndim == 2
    check_size(each, covariance, count)
    rng = np.random.default_rng(checks.count(seed, "seed", 0))
    if covariance:
        matrices = np.array([posterior.latent.covariance() for posterior in each])
        prediction = replace(prediction, latent_cov=matrices if rows else matrices[0])
    if count:
        values = by_output([posterior.latent.samples(count, rng) for posterior in each], rows)
        prediction = replace(prediction, draws=np.moveaxis(values, -1, 0))
    return prediction


def check_size(each: list[Posterior], covariance: bool, draws: int) -> None:
    n, k = len(each[0].centre), len(each)
    _limit("covariance and draws take", n, _MOST_JOINT, "clouds")
    _limit("draws times clouds can be", draws * n, _MOST_DRAWN, "numbers")
    numbers = 2 * k * n * (n * covariance + draws) + _WORKING_COPIES * n * max(n, draws)
    require_memory(8 * numbers, f"covariance and draws for {n:,} clouds and {k} output(s)")


def with_average(prediction: Prediction, each: list[Posterior], given: Any) -> Prediction:
    _limit("average takes", len(prediction.mean), _MOST_AVERAGED, "clouds")
    weights, rows = _read_weights(given, len(prediction.mean)), prediction.mean.ndim == 2
    parts = np.transpose([p.latent.average(weights, prediction.level) for p in each])
    return replace(prediction, average=Average(*(by_output(part, rows) for part in parts.tolist())))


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
