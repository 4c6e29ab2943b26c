"""Quantile functions averaged over bins: the steps on those bins nearest to a cloud in W_2."""

from functools import cache

import numpy as np
from scipy import special

from pwagp.data.clouds import Clouds, by_size
from pwagp.data.quadrature import normal_density
from pwagp.types import Floats


def binned_quantiles(clouds: Clouds, deviations: Floats, std: Floats, bins: int) -> Floats:
    """(n, bins), for equal bins, from the samples' `deviations` along a line and the (n, 1) std."""
    edges, quantiles = np.linspace(0, 1, bins + 1), std * normal_bins(bins)
    for members, rows in by_size(clouds.sizes):
        if (m := rows.shape[1]) == 1:
            continue
        if clouds.weights is None:
            filled = np.clip(edges * m - np.arange(m)[:, None], 0, 1) / m
            quantiles[members] = np.sort(deviations[rows]) @ (bins * np.diff(filled))
        else:
            rows = np.take_along_axis(rows, deviations[rows].argsort(), 1)
            quantiles[members] = bin_means(deviations[rows], clouds.weights[rows], edges)
    return quantiles


@cache
def normal_bins(bins: int) -> Floats:
    """The same for a standard normal."""
    return -bins * np.diff(normal_density(special.ndtri(np.linspace(0, 1, bins + 1))))


def bin_means(ordered: Floats, masses: Floats, edges: Floats) -> Floats:
    """The mean of each sorted row's quantile function between consecutive `edges`."""
    levels = np.broadcast_to(_running_sum(masses), (len(ordered), ordered.shape[1] + 1))
    pairs = zip(levels, _running_sum(ordered * masses), strict=True)
    integrals = [np.interp(edges * level[-1], level, integral) for level, integral in pairs]
    return np.diff(integrals) / np.diff(edges)


def _running_sum(values: Floats) -> Floats:
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums
