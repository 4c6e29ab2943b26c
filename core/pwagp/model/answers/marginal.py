"""Assemble a `Prediction` from the distributions of a model's outputs."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pwagp import checks
from pwagp.data.clouds import Clouds
from pwagp.errors import InputError
from pwagp.model.diagnostics import warnings as diagnostics
from pwagp.model.fitted import Fitted
from pwagp.model.output.output import Flagged, Output
from pwagp.predictive import sensitivity
from pwagp.predictive.observed import PredictiveDistribution
from pwagp.predictive.results import Prediction, Tolerance, by_output
from pwagp.types import Floats

_MOST_QUANTILES = 1000
_INSIDE = 0.9
"""The share of a tolerance that the training data should cover."""

_BLURRED = 0.5
"""Training clouds this wide, as a share of a tolerance's width, hide part of what it causes."""


def summarised(
    fitted: Fitted, each: list[Flagged], level: float, threshold: Any = None, quantiles: Any = None
) -> Prediction:
    """What was asked of each output's distribution."""
    distributions, flags = zip(*each, strict=True)
    stacked = partial(by_output, rows=fitted.spec.rows)
    answers = [(d.mean, d.std, *d.interval(level), d.latent_std, flag) for d, flag in each]
    mean, std, lower, upper, latent_std, flagged = map(stacked, zip(*answers, strict=True))
    warnings = diagnostics.level_warnings(fitted, level) + diagnostics.extrapolation_warnings(flags)
    prediction = Prediction(level, mean, std, lower, upper, latent_std, flagged, tuple(warnings))
    if threshold is not None:
        pairs = zip(distributions, _read_thresholds(threshold, len(each)), strict=True)
        chances = [d.probability_above(np.full(len(mean), limit)) for d, limit in pairs]
        prediction = replace(prediction, probability_above=stacked(chances))
    if quantiles is not None:
        probabilities = _read_probabilities(quantiles)
        values = stacked([d.quantiles(probabilities) for d in distributions])
        widest = max(level, float(np.abs(2 * probabilities - 1).max().round(12)))
        warnings += diagnostics.level_warnings(fitted, widest)
        prediction = replace(prediction, warnings=tuple(dict.fromkeys(warnings)))
        prediction = replace(prediction, quantiles=values, probabilities=probabilities)
    return prediction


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


def slopes(fitted: Fitted, clouds: Clouds) -> Any:
    extents = fitted.data.clouds.pooled_stds
    each = [
        sensitivity.slopes(distribution, clouds, extents) for distribution in _by_output(fitted)
    ]
    return by_output(each, fitted.spec.rows)


def with_tolerance(prediction: Prediction, fitted: Fitted, clouds: Clouds) -> Prediction:
    """Each query's points borrow the shape of the training cloud whose mean is nearest."""
    predictors, spreads, outside, blurred = _by_output(fitted), [], 0, 0
    for i in range(len(clouds)):
        template = fitted.nearest(cloud := clouds.take([i]))
        nodes, level = sensitivity.Nodes(cloud, template), prediction.level
        spreads.append(
            [sensitivity.spread(nodes.distribution(f), nodes.weights, level) for f in predictors]
        )
        excluded = fitted.outputs[0].excludes(fitted.space.apply(nodes.few))
        outside += bool(nodes.shares @ ~excluded < _INSIDE)
        wide = (template.stds > _BLURRED * cloud.stds) & (cloud.stds > 0)
        blurred += bool(wide.any()) and not template.is_gaussian[0]
    notes = {
        f"tolerance: {outside} cloud(s) reach well beyond the training data, where the spread "
        "may be understated; train on data that cover them": outside,
        f"tolerance: for {blurred} cloud(s), the training clouds are about as wide, so if their "
        "outputs are averages the spread is understated; train on narrower clouds": blurred,
    }
    parts = np.transpose(spreads, (2, 1, 0))
    return replace(
        prediction,
        tolerance=Tolerance(*(by_output(list(part), fitted.spec.rows) for part in parts)),
        warnings=(*prediction.warnings, *(note for note, count in notes.items() if count)),
    )


def _by_output(fitted: Fitted) -> list[sensitivity.Predict]:
    def at(output: Output, clouds: Clouds) -> PredictiveDistribution:
        return output.distribution(fitted.space.apply(clouds))

    return [partial(at, output) for output in fitted.outputs]
