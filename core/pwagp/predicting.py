"""Assemble a `Prediction` from the forecasts of a model's outputs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pwagp import checks, diagnostics, sensitivity
from pwagp.clouds import Clouds
from pwagp.errors import InputError
from pwagp.fitted import Fitted
from pwagp.forecast import Forecast
from pwagp.results import Prediction, Tolerance, by_output
from pwagp.types import Bools, Floats


def predict(
    fitted: Fitted, clouds: Clouds, level: float, y_std: Floats | None, threshold: Any
) -> Prediction:
    flat = fitted.flatten(clouds)
    moments = [output.moments(flat) for output in fitted.outputs]
    outside = fitted.support.excludes(flat)
    flags = [outside | o.unfamiliar(m) for o, m in zip(fitted.outputs, moments, strict=True)]
    forecasts = fitted.forecasts(moments, y_std)
    prediction = _assembled(fitted, forecasts, flags, level)
    if threshold is None:
        return prediction
    limits, k = checks.numbers(threshold, "threshold", 1), len(forecasts)
    if limits.size not in (1, k):
        raise InputError(f"threshold has {limits.size} entries; give one for each output, {k}")
    pairs = zip(forecasts, np.broadcast_to(limits, k), strict=True)
    chances = [forecast.probability_above(limit) for forecast, limit in pairs]
    return replace(prediction, probability_above=by_output(chances, fitted.recipe.rows))


def cross_validated(fitted: Fitted, level: float) -> Prediction:
    flags = [output.unfamiliar(output.held_out) for output in fitted.outputs]
    return _assembled(fitted, fitted.held_out(), flags, level)


def slopes(fitted: Fitted, clouds: Clouds) -> Any:
    extents = fitted.data.clouds.pooled_stds
    each = [sensitivity.slopes(forecast, clouds, extents) for forecast in _forecasters(fitted)]
    return by_output(each, fitted.recipe.rows)


def tolerance(fitted: Fitted, clouds: Clouds, level: float) -> Tolerance:
    """Each query borrows the shape of the training cloud whose mean is nearest."""
    known, forecasters = fitted.outputs[0].task.clouds, _forecasters(fitted)
    scale = np.where(known.pooled_stds > 0, known.pooled_stds, np.inf)
    spreads = []
    for i, place in enumerate(fitted.flatten(clouds).means):
        nearest = (((known.means - place) / scale) ** 2).sum(axis=1).argmin()
        cloud, template = clouds.take([i]), fitted.data.clouds.take([nearest])
        spreads.append([sensitivity.spread_over(f, cloud, template, level) for f in forecasters])
    parts = np.transpose(spreads, (2, 1, 0))
    return Tolerance(*(by_output(list(part), fitted.recipe.rows) for part in parts))


def _forecasters(fitted: Fitted) -> list[sensitivity.Forecaster]:
    return [partial(fitted.forecast, k) for k in range(len(fitted.outputs))]


def _assembled(
    fitted: Fitted, forecasts: Sequence[Forecast], flags: Sequence[Bools], level: float
) -> Prediction:
    each = [
        (forecast.mean, forecast.std, *forecast.interval(level), forecast.latent_std, flag)
        for forecast, flag in zip(forecasts, flags, strict=True)
    ]
    mean, std, lower, upper, latent_std, extrapolating = (
        by_output(values, fitted.recipe.rows) for values in zip(*each, strict=True)
    )
    warnings = diagnostics.level_warnings(fitted, level)
    if count := np.count_nonzero(np.logical_or.reduce(flags)):
        warnings.append(
            f"{count} of {len(mean)} clouds are extrapolating, where the interval may not "
            "hold its level; train on data near them"
        )
    return Prediction(level, mean, std, lower, upper, latent_std, extrapolating, tuple(warnings))
