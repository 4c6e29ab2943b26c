"""Make an `Output`: fit its regressions, and calibrate them on errors that they did not see."""

from dataclasses import replace

import numpy as np

from pwagp.blas import lapack_threads
from pwagp.data.training import Training, is_constant, positions_among
from pwagp.model.output.monitor import Scope
from pwagp.model.output.output import Output, local_drivers, parted, training_sets
from pwagp.model.output.regression import Regression
from pwagp.model.specification import Specification
from pwagp.predictive.calibration import FRESH, Calibration
from pwagp.predictive.extrapolation import Support, timeless
from pwagp.predictive.forecasts import Forecasts, lead_times, rolling_origins
from pwagp.predictive.observed import PredictiveDistribution
from pwagp.predictive.relevance import with_shares
from pwagp.predictive.scales import OutputScale
from pwagp.predictive.variance import VarianceFunction, fit_variance
from pwagp.runtime import stage
from pwagp.types import Floats, Ints


def fit(spec: Specification, k: int, training: Training) -> Output:
    scale, regressions = spec.output_scale(k, training), []
    sets = training_sets(training, scale)
    for i, data in enumerate(sets):
        with stage(i / len(sets), (i + 1) / len(sets)):
            regressions.append(Regression.fit(spec.method, data, spec.method_options))
    output = _calibrated(_plain(training, scale, regressions, Scope.of(training)), spec)
    body, *others = output.components
    with lapack_threads(len(training)):
        mean = (lambda clouds: body.moments(clouds).mean) if scale.period else output.mean
        shares = with_shares([r.result.relevance for r in regressions], training.inputs, mean)
        forecasts = _forecasts(output)
    body = replace(body, result=replace(body.result, relevance=shares))
    return replace(output, components=(body, *others), forecasts=forecasts)


def edited(old: Output, spec: Specification, training: Training, kept: Ints) -> Output:
    """With the same hyperparameters, on the `kept` old clouds followed by any new ones."""
    rows = [positions_among(old.free, kept)] * len(old.components) + [kept] * len(old.piles)
    each = zip(old.regressions, training_sets(training, old.scale), rows, strict=True)
    regressions = [regression.edited(data, own) for regression, data, own in each]
    output = replace(_plain(training, old.scale, regressions, old.scope), forecasts=old.forecasts)
    if not old.body.result.fixed and old.scope.moved_inputs(training).any():
        output = replace(output, support=old.support)
    output = _calibrated(output, spec)
    if old.calibration.source == FRESH:
        return replace(output, calibration=old.calibration, local=old.local)
    return output


def recalibrated(
    output: Output, predicted: PredictiveDistribution, y: Floats, groups: Ints | None
) -> Output:
    """On fresh outcomes, and what the output predicted of them."""
    if not (free := output.scale.is_free(y) & ~np.isnan(y)).any():
        return output
    groups = None if groups is None else groups[free]
    fresh = Calibration.of(predicted.errors(y)[free], FRESH, groups, output.scale.power != 1)
    calibration = replace(fresh, mean_scale=output.calibration.mean_scale)
    scope = replace(output.scope, misses=output.scope.misses[:0])
    return replace(output, calibration=calibration, scope=scope)


def _plain(
    training: Training, scale: OutputScale, regressions: list[Regression], scope: Scope
) -> Output:
    uncalibrated = Calibration.normal(), VarianceFunction(), np.ones(len(regressions[0].training))
    parts = *parted(regressions, scale), Support.of(training), scope
    return Output(training, scale, *parts, *uncalibrated)


def _calibrated(output: Output, spec: Specification) -> Output:
    """On the held-out errors: first in each place, and then as a whole."""
    body, data, moments = output.body, output.body.training, output.held_out
    if is_constant(data.y) or not spec.calibrates(body.result.fixed):
        return output
    if spec.adapts:
        drivers = local_drivers(timeless(data.inputs, data.order), moments, data.known_variance)
        # Nearly equal held-out means differ by what each left out, so they give its error away.
        drivers[:, -2] *= moments.mean.var() > np.median(moments.latent_variance)
        local, factors = fit_variance(
            drivers, output.errors, np.ones(len(data)), 0, data.groups, likely=2
        )
        output = replace(output, local=local, held_out_factors=factors)
    is_warped = output.scale.power != 1
    calibration = Calibration.of(output.errors, body.held_out_by, data.groups, is_warped)
    return replace(output, calibration=calibration)


def _forecasts(output: Output) -> Forecasts:
    """From predictions of the record's later parts by its earlier ones."""
    data, y, tried = output.body.training, output.training.y[output.free], []
    if data.clock is None or not output.calibration.count:
        return Forecasts()
    times = data.inputs.means[:, data.clock]
    for earlier, later in rolling_origins(times):
        clouds, known = data.inputs.take(later), data.known_variance[later]
        moments = output.scale.combined([part.given(earlier, clouds) for part in output.components])
        local = output.local(local_drivers(clouds, moments, known))
        scores = output.scores(y[later], moments, known) / np.sqrt(local)
        leads = lead_times(times[later], times[earlier])
        tried.append([leads, scores / output.calibration.scale, moments.latent_variance])
    return Forecasts.of(*np.hstack(tried)) if tried else Forecasts()
