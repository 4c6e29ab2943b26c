"""Signs in the data, and in the held-out errors, that a fit is not what its user needs."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from pwagp.data.training import is_constant
from pwagp.model.fitted import Fitted
from pwagp.model.output.output import Output
from pwagp.model.output.regression import Regression
from pwagp.predictive.calibration import FRESH, outlying
from pwagp.predictive.serial import drifts
from pwagp.types import Floats

_CLOUDS_A_WEIGHT = 12
"""With fewer clouds than this for each fitted weight, leave-one-out errors flatter the fit."""

_FEWEST_FOR_REPEATS, _TESTED, _RELEVANT = 30, 1000, 0.02
_ISOLATION, _CLUSTERED = 4.0, 0.6
"""A cloud is in a cluster if its distances to the others jump by the first factor. Settings repeat
if the second share of clouds are in one. Of points scattered along a line, under a third are."""


def of_output(output: Output) -> list[str]:
    training, result, notes = output.training, output.regression.result, []
    if is_constant(training.y):
        return [
            "the output is constant, so nothing was learned but its value, "
            "and the width of the interval is a guess"
        ]
    if not any(map(_learned_something, output.regressions)):
        notes.append(
            "nothing was learned: on held-out clouds the model does not clearly beat the mean "
            "of the output; check the features, or add data"
        )
    weights = np.size(result.hyperparameters.get("sigma", ()))
    optimistic = not (
        output.regression.refitted or result.fixed or output.calibration.source == FRESH
    )
    if optimistic and weights > 1 and len(training) < _CLOUDS_A_WEIGHT * weights:
        notes.append(
            f"{weights} length scales were fitted to only {len(training)} clouds, so the "
            "intervals may be too narrow; use method 'auto', or recalibrate on fresh data"
        )
    if _understates_errors(output):
        notes.append(
            "y_std looks too small: clouds with large stated errors miss by much more than stated, "
            "so their intervals are too narrow; scale y_std up and train again"
        )
    if training.clock is None and drifts(output.residuals, output.regression.training):
        notes.append(
            "the errors drift in the order given; if that is time, the intervals are too narrow "
            "for what comes next, so train with options.ordered"
        )
    return [*notes, *result.warnings]


def _learned_something(regression: Regression) -> bool:
    """Whether held-out errors beat the mean by more than fitting noise would."""
    outliers = outlying(regression.residuals)
    y = np.delete(regression.training.y, outliers)
    errors = y - np.delete(regression.held_out.mean, outliers)
    needed = 2.0 if regression.refitted else 4.0 + regression.training.inputs.dimensions
    return bool(np.mean(errors**2) < y.var() * min(0.98, math.exp(-2 * needed / len(y))))


def _understates_errors(output: Output) -> bool:
    """Whether the residuals grow with the stated errors, which added white noise cannot mend."""
    stated = np.sqrt(output.regression.training.known_variance)
    if is_constant(stated) or is_constant(sizes := np.abs(output.regression.residuals).clip(max=4)):
        return False
    correlation = np.corrcoef(stated / stated.max(), sizes)[0, 1]
    return bool(correlation > max(0.15, 3 / math.sqrt(len(stated))))


def of_repeats(fitted: Fitted) -> list[str]:
    """Clouds that lie in small, tight clusters along the inputs that matter, as shots at one
    setting do when their readbacks jitter."""
    spec, data = fitted.spec, fitted.outputs[0].training
    if data.is_grouped or len(data) < _FEWEST_FOR_REPEATS:
        return []
    entries = [entry for o in fitted.outputs for entry in o.regression.result.relevance]
    names = {e["feature"] for e in entries if e["relevance"] > _RELEVANT} or set(data.features)
    axes = [name in names and name in spec.features for name in data.features]
    places = data.inputs.standard_means()[:_TESTED, axes]
    gaps = np.sort(cdist(places[:: len(places) // 50 + 1], places))[:, 1 : len(places) // 8 + 2]
    share = np.mean((gaps[:, 1:] > _ISOLATION * gaps[:, :-1] + 1e-9).any(axis=1))
    if share < _CLUSTERED or names <= set(spec.categorical):
        return []
    return [
        f"{share:.0%} of the clouds nearly repeat another's setting, and each is held out alone, "
        "so the scores flatter the model and the intervals may be too narrow at a new setting; "
        "name the column of settings in cloud_by, or give groups"
    ]


def of_wrapping(fitted: Fitted) -> list[str]:
    """Inputs and outputs that jump from one end of a circle's usual range to the other."""
    spec, clouds, notes = fitted.spec, fitted.data.clouds, []
    known = {
        *spec.periods,
        *spec.categorical,
        *(spec.features[j] for j in fitted.space.sphere or ()),
    }
    columns = [
        (name, y[~np.isnan(y)], None) for name, y in zip(spec.outputs, fitted.data.y.T, strict=True)
    ]
    columns += list(zip(spec.features, clouds.means.T, clouds.stds.T, strict=True))
    for j, (name, means, stds) in enumerate(columns, -len(spec.outputs)):
        if name in known or (stds is not None and stds.max() < 0.5):
            continue
        values = means if stds is None else clouds.samples[:, j]
        for period in (360, 2 * math.pi):
            if _fills(values, period) and _is_cut(means, stds, period):
                notes.append(
                    f"'{name}' looks like an angle that wraps round, which is modelled as a jump; "
                    f'if it is, train with options.periodic set to {{"{name}": {period:.7g}}}'
                )
    return notes


def _fills(values: Floats, period: float) -> bool:
    """Whether they reach both ends of [0, period] or of ±period / 2, and pass neither."""
    ends = np.array([values.min(), values.max()]) / period
    return any((np.abs(ends - usual) < 0.02).all() for usual in ([0.019, 0.981], [-0.481, 0.481]))


def _is_cut(means: Floats, stds: Floats | None, period: float) -> bool:
    """An input's cloud lies at both ends. An output keeps to the ends, or is in degrees."""
    if stds is not None:
        return (
            bool(stds.max() > period / 4 and np.median(stds) < period / 8)
            or stds.max() > 0.4 * period
        )
    return period == 360 or np.mean(np.abs(means - means.min() - period / 2) < period / 4) < 0.1
