"""The warnings that come with a model, its predictions and its scores."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from pwagp.data.compression import MAX_SAMPLES, SUMMARY_SIZE
from pwagp.data.observations import Observations
from pwagp.data.training import varying_inputs
from pwagp.model.diagnostics import symptoms
from pwagp.model.fitted import Fitted
from pwagp.model.output.output import Output
from pwagp.predictive.calibration import FRESH
from pwagp.predictive.posterior import Posterior
from pwagp.predictive.results import Scores
from pwagp.types import Floats

_SHORTFALL, _FALSE_ALARMS = 0.05, 0.01


def warnings(fitted: Fitted) -> list[str]:
    spec, data, outputs = fitted.spec, fitted.data, fitted.outputs
    varying = varying_inputs(data.clouds)
    fixed = [f"'{name}'" for name, varies in zip(spec.features, varying, strict=True) if not varies]
    notes = symptoms.of_wrapping(fitted) + symptoms.of_repeats(fitted)
    if fixed:
        which = "the input" if len(fixed) == 1 else "each of the inputs"
        notes.append(
            f"{which} {', '.join(fixed)} never varies, so it is ignored; a query that moves it is "
            "extrapolating"
        )
    if data.duplicates.count:
        notes.append(
            f"{data.duplicates.count} cloud(s) repeat an earlier one and its outputs exactly, and "
            "no repeat differs, so each counts once; check the data for rows that were pasted twice"
        )
    if data.clouds.summarised is not None:
        notes.append(
            f"clouds of over {MAX_SAMPLES:,} samples are kept as {SUMMARY_SIZE:,} quantiles, with "
            "their exact mean and covariance"
        )
    if data.groups is not None and len(set(data.groups)) == 1:
        notes.append(
            "groups has a single value, so clouds were held out one by one, and the intervals "
            "may be too narrow for another group; add data from more groups"
        )
    for k, (name, output) in enumerate(zip(spec.outputs, outputs, strict=True)):
        own = [*_stale(output), *symptoms.of_output(output)]
        if count := len(output.outliers):
            worst = ", ".join(f"'{label}'" for label in fitted.outliers(k, 5))
            own.append(
                f"{count} likely outlier(s), by id: {worst}{', ...' if count > 5 else ''}; "
                "check them, and remove any that are faulty"
            )
        notes += [f"{name}: {note}" if len(outputs) > 1 else note for note in own]
    return [*fitted.notes, *notes]


def _stale(output: Output) -> list[str]:
    if output.stale:
        return [
            f"the hyperparameters no longer suit the data, since {' and '.join(output.stale)}, so "
            "the intervals may be too narrow; train again, or edit with refit"
        ]
    if output.untrusted:
        return [
            "the latest outcomes do not fit the earlier ones, so every query is extrapolating; "
            "remove the clouds from before the change, or recalibrate on fresh data"
        ]
    return []


def bias_warnings(fitted: Fitted, fresh: Observations, each: list[Posterior]) -> list[str]:
    """Where fresh outcomes lie mostly on one side of the mean, as after a drift."""
    notes = []
    for name, posterior, y in zip(fitted.spec.outputs, each, fresh.y.T, strict=True):
        view, scale = posterior.observed, posterior.link.scale
        inside = (scale.lower < y) & (y < scale.upper)
        above = np.mean(view.residuals(y)[inside] > 0) if inside.any() else 0.5
        if abs(above - 0.5) > max(0.25, 1.7 / math.sqrt(max(1, inside.sum()))):
            size = abs(np.nanmedian(scale.nearest(y - view.mean, 0)))
            notes.append(
                f"{max(above, 1 - above):.0%} of these values of {name} lie "
                f"{'above' if above > 0.5 else 'below'} the prediction, by "
                f"{size:.3g} at the median, so means and "
                "probabilities are biased, which recalibrating does not mend; train on recent data"
            )
    return notes


def repeat_warnings(training: Observations, test: Observations) -> list[str]:
    if not (repeats := training.repeats(test)):
        return []
    return [
        f"{repeats} of these {len(test)} clouds are training clouds, so the scores flatter "
        "the model; use fresh data, or give no clouds for cross-validated scores"
    ]


def shortfall_warnings(fitted: Fitted, test: Observations, scores: Scores) -> list[str]:
    """For each output, the third that is covered worst, if chance does not explain it."""
    assert scores.coverage_by_third is not None
    spec, thirds = fitted.spec, scores.coverage_by_third
    by_input = thirds.inputs.reshape(len(spec.outputs), -1)
    tables, notes = np.hstack([thirds.prediction.reshape(-1, 3), by_input]), []
    for name, table, size in zip(spec.outputs, tables, test.measured.sum(axis=0) // 3, strict=True):
        worst = int(np.nan_to_num(table, copy=False, nan=1).argmin())
        chance = special.bdtr(round(table[worst] * size), size, scores.level) * len(table)
        if table[worst] < scores.level - _SHORTFALL and chance < _FALSE_ALARMS:
            along = ("the prediction", *(f"'{feature}'" for feature in spec.features))[worst // 3]
            notes.append(
                f"the intervals hold only {table[worst]:.0%} of these values of {name} in the "
                f"{('lowest', 'middle', 'highest')[worst % 3]} third of {along}; add data there"
            )
    return notes


def extrapolation_warnings(each: Sequence[Posterior]) -> list[str]:
    flags = [posterior.extrapolating for posterior in each]
    if not (count := np.count_nonzero(np.logical_or.reduce(flags))):
        return []
    return [
        f"{count} of {len(flags[0])} clouds are extrapolating, where the interval may not "
        "hold its level; train on data near them"
    ]


def level_warnings(fitted: Fitted, level: float) -> list[str]:
    """Why intervals at this level may not hold it, wherever they are asked for."""
    each = ([*o.calibration.warnings(level), *_stale(o)] for o in fitted.outputs)
    return list(dict.fromkeys(note for notes in each for note in notes))


def tail_warnings(fitted: Fitted, chances: Sequence[Floats]) -> list[str]:
    """Where a chance of passing a threshold lies beyond all of an output's held-out residuals."""
    notes = []
    for output, chance in zip(fitted.outputs, chances, strict=True):
        least, tails = (1 - output.calibration.highest_level) / 2, np.minimum(chance, 1 - chance)
        if output.calibration.effective and (tails < least * (1 - 1e-9)).any():
            notes.append(
                f"probability_above is not calibrated within {least:.2g} of 0 or 1, beyond all the "
                "held-out scores, so there it rests on the model; add data"
            )
    return notes


def cross_validation_warnings(fitted: Fitted) -> list[str]:
    if fitted.outputs[0].calibration.source in ("none", FRESH):
        return []
    return [
        "these held-out errors also calibrate the intervals, so their coverage is near the level "
        "by construction; evaluate fresh data to test it",
        *symptoms.of_repeats(fitted),
    ]
