"""Keep a few wild outputs from bending the fit, by giving them noise of their own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pwagp.calibration import robust_scale
from pwagp.methods.auto.explore import Explorer
from pwagp.types import Floats

_TAME = 2.3
"""A cloud gets just the variance that brings its held-out error down to this many stds."""

_GAIN = 0.015
"""The share by which the allowance must lower the held-out errors of the ordinary clouds."""


def allowance(errors: Floats, variance: Floats) -> Floats:
    """The further noise for clouds with these held-out errors, which should have this variance."""
    return np.asarray(np.maximum(errors**2 / _TAME**2 - _rescaled(errors, variance), 0))


def discounted(explorer: Explorer, wild: float, refit: Callable[[Explorer], object]) -> Explorer:
    """Allow for outliers and `refit`, while some error passes `wild` stds and doing so helps.

    A sharp but real feature looks like an outlier too, but ignoring it makes held-out errors worse.
    """
    errors, variance = _held_out(explorer)
    for _ in range(3):
        if not (errors**2 > wild**2 * _rescaled(errors, variance)).any():
            break
        rival = Explorer(replace(explorer.problem, allowance=allowance(errors, variance)))
        refit(rival)
        rival_errors, variance = _held_out(rival)
        ordinary = np.abs(rival_errors[rival.problem.allowance == 0]).sum()
        if np.abs(errors).sum() - np.abs(rival_errors).sum() <= _GAIN * ordinary:
            break
        explorer, errors = rival, rival_errors
    return explorer


def _rescaled(errors: Floats, variance: Floats) -> Floats:
    """Outliers inflate the fitted variance, so the bulk of the errors sets its scale."""
    return variance * robust_scale(errors / np.sqrt(variance)) ** 2


def _held_out(explorer: Explorer) -> tuple[Floats, Floats]:
    mean, variance = explorer.problem.held_out(explorer.best, None)
    return explorer.problem.y - mean, variance
