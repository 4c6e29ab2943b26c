"""New versions of a model: with more clouds, with fewer, or with a new calibration."""

from dataclasses import replace

import numpy as np

from pwagp.data.observations import Observations
from pwagp.data.training import positions_among
from pwagp.errors import InputError
from pwagp.model.diagnostics import warnings as diagnostics
from pwagp.model.fitted import Fitted
from pwagp.model.output import fitting, monitor
from pwagp.model.specification import check_size
from pwagp.predictive.calibration import FRESH, outlying
from pwagp.predictive.scores import covers
from pwagp.types import Bools, Ints


def append(fitted: Fitted, more: Observations, refit: bool | None) -> Fitted:
    """Each outcome is checked against its interval before it is learned."""
    spec, data = fitted.spec, fitted.data.extended(more)
    if spec.ordered or not refit:
        latest = more.take(np.arange(len(more))[-monitor.REMEMBERED :])
        counts = more.measured.sum(axis=0).tolist()
        each = zip(fitted.outputs, counts, _misses(fitted, latest), strict=True)
        outputs = tuple(
            replace(o, monitor=o.monitor.after(count, misses, spec.ordered))
            for o, count, misses in each
        )
        fitted = replace(fitted, outputs=outputs)
    recent = spec.recent(data)
    horizon = min(len(more), len(recent) // 2)
    space = fitted.space.after(len(more), horizon)
    if len(recent) < len(data):
        space, data = space.keeping(recent, len(data)), data.take(recent)
    kept = recent[recent < len(fitted.data)]
    new = _edited(replace(fitted, space=space), data, kept, refit, [])
    return replace(new, space=new.space.after(0, horizon))


def remove(fitted: Fitted, removed: Ints, refit: bool | None) -> Fitted:
    kept = np.delete(np.arange(len(fitted.data)), removed)
    reasons = ["a removed outlier had bent them"] if _is_bent_by(fitted, removed) else []
    outputs = tuple(
        replace(o, monitor=o.monitor.without(len(fitted.data) - removed)) for o in fitted.outputs
    )
    fitted = replace(fitted, outputs=outputs, space=fitted.space.keeping(kept, len(fitted.data)))
    return _edited(fitted, fitted.data.take(kept), kept, refit, reasons)


def recalibrate(fitted: Fitted, fresh: Observations) -> Fitted:
    if (repeats := fitted.data.repeats(fresh)) > len(fresh) / 10:
        raise InputError(
            f"clouds holds {repeats} that are training clouds, which would make the intervals "
            "too narrow; recalibrate on data that the model has not seen"
        )
    predicted, groups = fitted.posteriors(fresh.clouds, fresh.y_std), fitted.spec.groups(fresh)
    each = zip(fitted.outputs, predicted, fresh.y.T, strict=True)
    outputs = [fitting.recalibrated(*one, groups) for one in each]
    notes = diagnostics.bias_warnings(fitted, fresh, predicted)
    return replace(fitted, outputs=tuple(outputs), notes=tuple(notes))


def _edited(
    fitted: Fitted, data: Observations, kept: Ints, refit: bool | None, reasons: list[str]
) -> Fitted:
    """On `data`, which is the `kept` old clouds followed by any new ones.

    Unless `refit` decides, the hyperparameters stay while there is no reason to fit them again.
    """
    check_size(data)
    if refit:
        return _refitted(fitted, data, [])
    pairs = list(zip(fitted.outputs, fitted.spec.training_sets(data, fitted.space), strict=True))
    reasons = reasons + [reason for o, training in pairs for reason in o.departures(training)]
    if not all(output.scale.admits(training.y) for output, training in pairs):
        reasons.append(
            "the outputs no longer keep to the scale and limits that were found for them"
        )
        if refit is not None:
            raise InputError(f"refit is false, but {reasons[-1]}; leave refit out")
    elif fitted.spec.adapts and any(output.outgrows_warp(training.y) for output, training in pairs):
        reasons.append("an output lies far out on its warped scale")
    if reasons and refit is None:
        return _refitted(fitted, data, reasons)
    originals = data.duplicates.originals
    kept = fitted.data.duplicates.positions[kept[originals[originals < len(kept)]]]
    outputs = [
        fitting.edited(output, fitted.spec, training, positions_among(fitted.rows(k), kept))
        for k, (output, training) in enumerate(pairs)
    ]
    return Fitted(fitted.spec, data, fitted.space, tuple(outputs))


def _refitted(old: Fitted, data: Observations, reasons: list[str]) -> Fitted:
    """A new fit does not mend a change of regime, so the latest errors are set beside the rest.

    Ordered data have a model of such changes, and only keep their record.
    """
    new, outputs = Fitted.fit(old.spec, data), []
    for before, output in zip(old.outputs, new.outputs, strict=True):
        if old.spec.ordered:
            output = replace(output, monitor=output.monitor.carried(before.monitor))
        elif reasons:
            following = output.monitor.following(before.monitor, output.residuals)
            output = replace(output, monitor=following)
        outputs.append(output)
    if not reasons:
        return replace(new, outputs=tuple(outputs))
    note = f"the hyperparameters were fitted again, since {' and '.join(dict.fromkeys(reasons))}"
    if old.outputs[0].calibration.source == FRESH:
        note += "; that ended the calibration on fresh data"
    return replace(new, outputs=tuple(outputs), notes=(note,))


def _misses(fitted: Fitted, data: Observations) -> list[Bools]:
    pairs = zip(fitted.posteriors(data.clouds, data.y_std), data.y.T, strict=True)
    return [~covers(posterior, y, monitor.LEVEL)[~np.isnan(y)] for posterior, y in pairs]


def _is_bent_by(fitted: Fitted, removed: Ints) -> bool:
    """Whether outliers among these clouds make up over half of some output's squared residuals."""
    removed = fitted.data.duplicates.positions[removed]
    for k, output in enumerate(fitted.outputs):
        squares = output.residuals**2
        gone = np.isin(fitted.rows(k)[output.outliers], removed)
        if squares[outlying(output.residuals)[gone]].sum() > squares.sum() / 2:
            return True
    return False
