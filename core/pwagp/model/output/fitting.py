"""Make an `Output`: fit its regressions, and calibrate them on residuals that they did not see."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pwagp.blas import lapack_threads
from pwagp.data.clouds import Clouds
from pwagp.data.training import Training, is_constant, positions_among
from pwagp.model.output.calibrator import Calibrator, covariates
from pwagp.model.output.monitor import DriftMonitor
from pwagp.model.output.output import Output, training_sets
from pwagp.model.output.regression import Regression
from pwagp.model.specification import Specification
from pwagp.predictive.calibration import FRESH, Calibration
from pwagp.predictive.extrapolation import Support, timeless
from pwagp.predictive.forecasts import Forecasts, lead_times, rolling_origins
from pwagp.predictive.posterior import Posterior
from pwagp.predictive.relevance import with_shares
from pwagp.predictive.scales import OutputScale
from pwagp.predictive.variance import fit_variance
from pwagp.runtime import stage
from pwagp.types import Floats, Ints


def fit(spec: Specification, k: int, training: Training) -> Output:
    scale, regressions = spec.output_scale(k, training), []
    sets = training_sets(training, scale)
    for i, data in enumerate(sets):
        with stage(i / len(sets), (i + 1) / len(sets)):
            regressions.append(Regression.fit(spec.method, data, spec.method_options))
    output = calibrated(spec, training, scale, regressions, DriftMonitor.of(training))

    def mean(clouds: Clouds) -> Floats:
        return (first.moments(clouds) if scale.period else output.posterior(clouds).observed).mean

    first, *others = regressions
    with lapack_threads(len(training)):
        shares = with_shares([r.result.relevance for r in regressions], training.inputs, mean)
        forecasts = _forecasts(output)
    first = replace(first, result=replace(first.result, relevance=shares))
    return adjusted(replace(output, regressions=(first, *others)), forecasts=forecasts)


def edited(old: Output, spec: Specification, training: Training, kept: Ints) -> Output:
    """With the same hyperparameters, on the `kept` old clouds followed by any new ones."""
    rows = [positions_among(old.continuous, kept)] * len(old.components)
    rows += [kept] * len(old.scale.masses)
    each = zip(old.regressions, training_sets(training, old.scale), rows, strict=True)
    regressions = [regression.edited(data, own) for regression, data, own in each]
    output = calibrated(spec, training, old.scale, regressions, old.monitor)
    if not old.regression.result.fixed and old.monitor.moved_inputs(training).any():
        output = replace(output, support=old.support)
    if old.calibration.source == FRESH:
        output = adjusted(output, calibration=old.calibration, local=old.calibrator.local)
    return adjusted(output, forecasts=old.calibrator.forecasts)


def recalibrated(output: Output, predicted: Posterior, y: Floats, groups: Ints | None) -> Output:
    """On fresh outcomes, and what the output predicted of them."""
    if not (used := output.scale.is_continuous(y) & ~np.isnan(y)).any():
        return output
    groups = None if groups is None else groups[used]
    residuals = predicted.observed.residuals(y)[used]
    fresh = Calibration.of(residuals, FRESH, groups, output.scale.power != 1)
    monitor = replace(output.monitor, misses=output.monitor.misses[:0])
    return adjusted(replace(output, monitor=monitor), calibration=fresh)


def calibrated(
    spec: Specification,
    training: Training,
    scale: OutputScale,
    regressions: Sequence[Regression],
    monitor: DriftMonitor,
) -> Output:
    """On the held-out residuals: first in each place, and then as a whole."""
    first, data = regressions[0], regressions[0].training
    calibrator = Calibrator(np.ones(len(data)), smears=spec.calibrates(first.result.fixed))
    output = Output(training, scale, tuple(regressions), Support.of(training), monitor, calibrator)
    if is_constant(data.y) or not calibrator.smears:
        return output
    if spec.adapts:
        moments = output.held_out
        x = covariates(timeless(data.inputs, data.order), moments, data.known_variance)
        # Nearly equal held-out means differ by what each left out, so they give its error away.
        x[:, -2] *= moments.mean.var() > np.median(moments.latent_variance)
        ones = np.ones(len(data))
        local, factors = fit_variance(x, output.residuals, ones, 0, data.groups, likely=2)
        output = adjusted(output, local=local, held_out_factors=factors)
    calibration = Calibration.of(output.residuals, first.held_out_by, data.groups, scale.power != 1)
    return adjusted(output, calibration=calibration)


def adjusted(output: Output, **changes: Any) -> Output:
    """With some fields of its calibrator replaced."""
    return replace(output, calibrator=replace(output.calibrator, **changes))


def _forecasts(output: Output) -> Forecasts:
    """From predictions of the record's later parts by its earlier ones."""
    data, y, tried = output.regression.training, output.training.y[output.continuous], []
    if data.clock is None or not output.calibration.count:
        return Forecasts()
    times = data.inputs.means[:, data.clock]
    for earlier, later in rolling_origins(times):
        clouds, known = data.inputs.take(later), data.known_variance[later]
        moments = output.scale.combined([part.given(earlier, clouds) for part in output.components])
        leads = lead_times(times[later], times[earlier])
        factors = output.calibrator.factors(clouds, moments, known, leads)
        residuals = output.standardised(y[later], moments, known, factors)
        tried.append([leads, residuals / output.calibration.scale, moments.latent_variance])
    return Forecasts.of(*np.hstack(tried)) if tried else Forecasts()
