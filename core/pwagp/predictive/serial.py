"""A test of whether held-out errors depend on the order in which the clouds were given."""

import numpy as np

from pwagp.data.training import Training, is_constant
from pwagp.predictive.calibration import robust_scale
from pwagp.types import Floats

_FEWEST_FOR_DRIFT, _NYBLOM, _SERIAL = 20, 0.6, 2.8
"""Independent errors pass one of the limits by a chance of about 3 %."""


def drifts(errors: Floats, data: Training) -> bool:
    """Whether the errors of successive clouds or groups are alike, or wander (Nyblom, 1989).

    An optimum that moves gives errors of both signs, so their slope along each input is tested too.
    """
    reach = 2.5 * robust_scale(errors)
    _, firsts, units = np.unique(data.units, True, True)
    if len(firsts) < _FEWEST_FOR_DRIFT or is_constant(errors):
        return False
    places = data.inputs.standard_means()
    regressors = np.column_stack([np.ones(len(data)), places - places.mean(axis=0)])
    z = np.zeros((len(firsts), regressors.shape[1]))
    np.add.at(z, units, regressors * errors.clip(-reach, reach)[:, None])
    z = z[np.argsort(firsts)] - z.mean(axis=0)
    z /= np.linalg.norm(z, axis=0) + 1e-300
    limits = _NYBLOM + 0.18 * np.log([1, *[2 * places.shape[1]] * places.shape[1]])
    wanders = (np.cumsum(z, axis=0) ** 2).mean(axis=0) > limits
    return bool(wanders.any() or serial_scores(z)[0] > _SERIAL)


def serial_scores(columns: Floats) -> Floats:
    """The lag-one autocorrelation of each column, in standard errors."""
    z = columns - columns.mean(axis=0)
    products, squares = (z[1:] * z[:-1]).sum(axis=0), (z * z).sum(axis=0)
    return np.asarray(len(z) ** 0.5 * products / (squares + 1e-300))
