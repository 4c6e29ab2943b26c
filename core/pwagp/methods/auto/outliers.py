"""Keep a few outliers from bending the fit, by giving them noise of their own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from pwagp.methods.auto import constants
from pwagp.methods.auto.design import Design
from pwagp.methods.auto.explore import Explorer
from pwagp.predictive.calibration import robust_scale
from pwagp.types import Floats

_UNMISTAKABLE = 5.0


def outlier_noise(errors: Floats, variance: Floats, levels: Floats | None = None) -> Floats:
    """The further noise for clouds with these held-out errors, which should have this variance."""
    return np.maximum(errors**2 / constants.TAME**2 - _rescaled(errors, variance, levels), 0)


def discounted(explorer: Explorer, stds: float, refit: Callable[[Explorer], object]) -> Explorer:
    """Allow for outliers and `refit`, while some error passes `stds` and doing so helps.

    A sharp but real feature, such as a resonance, looks like one too. It is told apart by its
    neighbours, which agree with it, or which are predicted worse without it. An output of two
    values, as the classifier of a point mass has, has no outliers.
    """
    if len(np.unique(explorer.design.data.y)) <= 2:
        return explorer
    (errors, variance), undiscounted = explorer.design.errors(explorer.best), explorer
    for _ in range(3):
        levels = explorer.design.level_shapes(explorer.best.structure.levels)
        if not (errors**2 > stds**2 * _rescaled(errors, variance, levels)).any():
            break
        further = outlier_noise(errors, variance, levels)
        refit(rival := Explorer(replace(explorer.design, outlier_noise=further)))
        rival_errors, variance = rival.design.errors(rival.best)
        residuals = rival_errors / np.sqrt(_rescaled(rival_errors, variance, levels))
        if _is_a_feature(rival.design, residuals):
            return undiscounted
        ordinary = np.abs(rival_errors[further == 0]).sum()
        if np.abs(errors).sum() - np.abs(rival_errors).sum() <= constants.OUTLIER_GAIN * ordinary:
            break
        explorer, errors = rival, rival_errors
    return explorer


def _is_a_feature(design: Design, residuals: Floats) -> bool:
    """Whether most of the gross errors have one of the same sign among their two nearest clouds.

    Only other groups can confirm one: a faulty sensor agrees with itself.
    """
    signs = np.sign(residuals) * (np.abs(residuals) > _UNMISTAKABLE)
    gross, places = np.flatnonzero(signs), design.data.inputs.standard_means()
    gaps, groups = cdist(places[gross], places).round(9), design.data.units
    gaps[groups[gross, None] == groups] = np.inf
    nearest = np.argsort(gaps, axis=1, kind="stable")[:, :2]
    return bool(2 * (signs[nearest] == signs[gross, None]).any(axis=1).sum() > len(gross))


def _rescaled(errors: Floats, variance: Floats, levels: Floats | None) -> Floats:
    """Outliers inflate the fitted variance, so the bulk of the errors sets its scale, by level."""
    codes = np.zeros(len(errors)) if levels is None else 2.0 ** np.arange(len(levels)) @ levels
    residuals, scales = errors / np.sqrt(variance), np.empty(len(errors))
    for code in np.unique(codes):
        scales[codes == code] = robust_scale(residuals[codes == code])
    return variance * scales**2
