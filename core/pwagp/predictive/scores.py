"""Score posteriors against outcomes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pwagp.data.observations import Observations
from pwagp.predictive.posterior import Posterior
from pwagp.predictive.results import CalibrationCurve, CoverageByThird, Scores, by_output
from pwagp.types import Bools, Floats, Ints

CURVE_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
SQUARED_ERROR, COVERED, CRPS, WIDTH, NLPD = range(5)


def covers(posterior: Posterior, y: Floats, levels: Any) -> Bools:
    """(n,) for one level, and (levels, n) for several."""
    each, y = np.atleast_1d(levels), posterior.link.scale.nearest(y, posterior.centre)
    lower, upper = np.split(posterior.observed.quantiles(np.append(1 - each, 1 + each) / 2).T, 2)
    return np.reshape((lower <= y) & (y <= upper), (*np.shape(levels), len(y)))


def losses(posteriors: Sequence[Posterior], y: Floats, level: float) -> Floats:
    """(n, 5, k). The scores in the order of the constants above, and NaN where y is."""
    table = np.full((len(y), 5, len(posteriors)), np.nan)
    for k, (rows, posterior, seen) in enumerate(_measured(posteriors, y)):
        if len(rows):
            f, held = posterior.observed, covers(posterior, seen, level)
            width = np.ptp(f.interval(level), 0)
            each = (f.mean - seen) ** 2, held, f.crps(seen), width, f.nlpd(seen)
            table[rows, :, k] = np.transpose(each)
    return table


def filled(table: Floats) -> Floats:
    """With its gaps filled so that each column keeps its mean, and that mean its standard error."""
    gaps = np.isnan(table)
    if not gaps.any():
        return table
    shares = np.where(gaps.all(axis=0), np.nan, 1 - gaps.mean(axis=0))
    means = np.where(gaps, 0, table).mean(axis=0) / shares
    return np.asarray(means + np.where(gaps, 0, table - means) / shares)


def score(posteriors: Sequence[Posterior], data: Observations, level: float, rows: bool) -> Scores:
    """The means of `losses`, and the coverage at other levels and in each third."""
    each, k = losses(posteriors, data.y, level), len(posteriors)
    means = filled(each).mean(axis=0)
    means[SQUARED_ERROR] **= 0.5
    rmse, coverage, crps, width, nlpd = (by_output(row.tolist(), rows) for row in means)
    curves = np.full((k, len(CURVE_LEVELS)), np.nan)
    thirds = np.full((k, 1 + data.clouds.dimensions, 3), np.nan)
    for j, (known, f, y) in enumerate(_measured(posteriors, data.y)):
        if len(known):
            curves[j] = covers(f, y, CURVE_LEVELS).mean(axis=1)
            along = (f.observed.mean, *data.clouds.means[known].T)
            thirds[j] = [_by_third(each[known, COVERED, j], values) for values in along]
    curve = CalibrationCurve(np.array(CURVE_LEVELS), by_output(list(curves), rows))
    thirds = thirds if rows else thirds[0]
    by_third = CoverageByThird(thirds[..., 0, :], thirds[..., 1:, :])
    return Scores(len(data), level, rmse, coverage, crps, nlpd, width, curve, (), by_third)


def _measured(
    posteriors: Sequence[Posterior], y: Floats
) -> Iterator[tuple[Ints, Posterior, Floats]]:
    """For each output: the rows that have it, their posteriors, and its values."""
    for whole, column in zip(posteriors, y.T, strict=True):
        f = whole.take(rows := np.flatnonzero(~np.isnan(column)))
        yield rows, f, f.link.scale.nearest(column[rows], f.centre)


def _by_third(covered: Floats, values: Floats) -> list[float]:
    """Equal values share their mean coverage, so the order given never decides."""
    _, kinds, counts = np.unique(values, return_inverse=True, return_counts=True)
    held, edges = np.append(0, np.bincount(kinds, covered).cumsum()), np.append(0, counts.cumsum())
    totals = np.interp(np.linspace(0, len(values), 4), edges, held)
    return list(np.clip(np.diff(totals) * 3 / len(values), 0, 1))
