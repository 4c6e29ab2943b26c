"""A new measurement at each cloud: its mean, stds, interval, quantiles and exceedance."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pwagp import checks
from pwagp.cost import require_memory
from pwagp.errors import InputError
from pwagp.model.diagnostics import warnings as diagnostics
from pwagp.model.fitted import Fitted
from pwagp.predictive.posterior import Posterior
from pwagp.predictive.results import Prediction, by_output
from pwagp.types import Floats

_MOST_QUANTILES = 1000
_WORKING_COPIES = 8


def summarised(
    fitted: Fitted, each: list[Posterior], level: float, threshold: Any, quantiles: Any
) -> Prediction:
    """What was asked of each output. The warnings are for the furthest tail that it reaches."""
    stacked, views = partial(by_output, rows=fitted.spec.rows), [p.observed for p in each]
    answers = [
        (view.mean, view.std, *view.interval(level), p.latent.std, p.extrapolating)
        for p, view in zip(each, views, strict=True)
    ]
    prediction = Prediction(level, *map(stacked, zip(*answers, strict=True)))
    warnings = diagnostics.level_warnings(fitted, level) + diagnostics.extrapolation_warnings(each)
    if threshold is not None:
        pairs = zip(views, _read_thresholds(threshold, len(each)), strict=True)
        chances = [view.probability_above(limit) for view, limit in pairs]
        warnings += diagnostics.tail_warnings(fitted, chances)
        prediction = replace(prediction, probability_above=stacked(chances))
    if quantiles is not None:
        probabilities, n = _read_probabilities(quantiles), len(prediction.mean)
        numbers = n * len(probabilities) * (2 * len(each) + _WORKING_COPIES)
        require_memory(8 * numbers, f"{len(probabilities)} quantiles of {n:,} clouds")
        values = stacked([view.quantiles(probabilities) for view in views])
        widest = max(level, float(np.abs(2 * probabilities - 1).max().round(12)))
        warnings += diagnostics.level_warnings(fitted, widest)
        prediction = replace(prediction, quantiles=values, probabilities=probabilities)
    return replace(prediction, warnings=tuple(dict.fromkeys(warnings)))


def _read_thresholds(threshold: Any, k: int) -> Floats:
    limits = checks.numbers(threshold, "threshold", 1)
    if limits.size not in (1, k):
        raise InputError(f"threshold has {limits.size} entries; give one for each output, {k}")
    return np.broadcast_to(limits, k)


def _read_probabilities(quantiles: Any) -> Floats:
    values = np.atleast_1d(checks.numbers(quantiles, "quantiles", 1))
    if not 0 < len(values) <= _MOST_QUANTILES:
        raise InputError(f"quantiles has {len(values)} entries; give 1 to {_MOST_QUANTILES}")
    return np.array([checks.probability(p, f"quantiles[{i}]") for i, p in enumerate(values)])
