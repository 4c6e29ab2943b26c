"""Choose the warp of a positive output, by how well a pilot fit predicts on each scale."""

from dataclasses import replace

import numpy as np

from pwagp.blas import lapack_threads
from pwagp.data.training import Training, is_constant
from pwagp.inference.search.subsets import FIRST_SUBSET, subset_of_data
from pwagp.methods.auto import averages, constants, regions, seasons
from pwagp.methods.auto.ensemble import Units
from pwagp.methods.auto.explore import Explorer
from pwagp.methods.auto.selection import pilot_search, with_input_errors
from pwagp.predictive.calibration import design_effect, robust_scale
from pwagp.predictive.scales import OutputScale
from pwagp.predictive.variance import fit_variance
from pwagp.types import Floats

POWERS = (0.5, 0.0)


def choose_warp(data: Training, plain: OutputScale) -> OutputScale:
    """`plain` unless the held-out outputs are clearly more probable on another scale."""
    scales = [scale for power in POWERS if (scale := replace(plain, power=power)).admits(data.y)]
    data = data.take(np.flatnonzero(plain.is_continuous(data.y)))
    if not scales or len(data) < constants.FEWEST_FOR_WARP or is_constant(data.y):
        return plain
    if data.y.max() < constants.WARP_RANGE * data.y.min():
        return plain
    periods, data = seasons.periods(data), data.take(subset_of_data(data.inputs, FIRST_SUBSET))
    with lapack_threads(len(data)):
        pilot = pilot_search(_standardised(data, plain), periods)
        best, base = (0.0, plain), _log_densities(pilot, data, plain)
        for scale in scales:
            rival = Explorer(replace(pilot.design, data=_standardised(data, scale)))
            rival.resume([pilot.best])
            gains = _log_densities(rival, data, scale) - base
            count = len(gains) / design_effect(gains, data.groups)
            gain = count * gains.mean() - np.sqrt(count) * gains.std()
            if gain < best[0]:
                break  # a stronger warp would do worse still
            best = gain, scale
    return best[1] if best[0] > constants.FOR_WARP else plain


def _standardised(data: Training, scale: OutputScale) -> Training:
    return Units.of(warped := scale.warped(data)).standardise(warped)


def _log_densities(pilot: Explorer, data: Training, scale: OutputScale) -> Floats:
    """Of each held-out output in the user's unit, under a locally scaled Student's t."""
    units, (explorer, _) = Units.of(scale.warped(data)), with_input_errors(pilot)
    averages.add_average(explorer)
    explorer = regions.with_lines(explorer)
    mean, variance = explorer.design.held_out(explorer.best, data.groups)
    errors = explorer.design.data.y - mean
    covariates = np.column_stack([data.inputs.means, mean])
    variance = variance * fit_variance(covariates, errors, variance, 0, data.groups)[1]
    variance *= robust_scale(errors / np.sqrt(variance)) ** 2 + 1e-300
    densities = -4.5 * np.log1p(errors**2 / variance / 6) - np.log(variance**0.5 * units.scale)
    smallest = data.y[data.y > 0].min()  # a zero would have an infinite density
    return np.asarray(densities + scale.log_slope(np.maximum(data.y, smallest)))
