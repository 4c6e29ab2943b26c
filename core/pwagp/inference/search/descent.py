"""Maximum marginal likelihood for a kernel λ radial(Σ_j σ_j D_j) with white noise.

The search is deterministic. It scans long and short length scales on a subset, descends from the
best of them, and carries the winner up a ladder of larger subsets, so that only the last few steps
pay for all n clouds. Every start and bound is relative to the data, so units never matter.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pwagp.blas import lapack_threads
from pwagp.data.training import Training
from pwagp.errors import InputError
from pwagp.inference.likelihood import Likelihood
from pwagp.inference.newton import Minimum, Objective, minimise
from pwagp.inference.search.bounds import Bounds
from pwagp.inference.search.hyperparameters import Fixed, Hyperparameters
from pwagp.inference.search.subsets import (
    FIRST_SUBSET,
    PATCH_SIZE,
    PATCH_TOLERANCE,
    Summed,
    growing_subsets,
    patches,
)
from pwagp.kernels.grams import Gram
from pwagp.types import Bools, Floats, Ints

_CHEAP_STEPS = 600
_UNSETTLED = 0.5
"""A curvature in log noise below this leaves the noise uncertain by over a factor of four."""

_NEARLY_AS_LIKELY = 0.5
_EVIDENCE_FOR_NOISE = 2.0
"""Stated output errors are taken at their word unless further noise gains this log likelihood."""


@dataclass(frozen=True)
class Sampling:
    """The part of a large training set that the search looks at.

    Attributes:
        scattered: The size of the ladder's top rung.
        places: From σ to a point for each cloud, by which dense patches are found. None for none.
    """

    scattered: int
    places: Callable[[Floats], Floats] | None


class SearchGram(Gram, Protocol):
    """A Gram whose θ is log(σ_1, ..., σ_k, λ), whatever the kernel does with each weight σ_j."""

    def mean_distances(self) -> Floats:
        """For each σ_j, the typical size of what it multiplies."""


def search(
    data: Training,
    gram_of: Callable[[Ints, float], SearchGram],
    active: Bools,
    fixed: Fixed,
    sampling: Sampling | None = None,
) -> Hyperparameters:
    """Fit whatever is not fixed.

    Args:
        gram_of: The Gram matrix of some training rows, given those and the unit of y.
        active: One for each σ_j. False gives it no weight, as for an input that never varies.
        sampling: For data that are too many to search as a whole.
    """
    mean = float(data.y.mean()) if fixed.prior_mean is None else fixed.prior_mean
    if not (fixed.amplitude is None or fixed.sigma is None or fixed.noise_variance is None):
        return Hyperparameters(fixed.amplitude, fixed.sigma, fixed.noise_variance, mean)

    scale = math.hypot(data.y_scale, mean - data.y.mean())

    def likelihood_of(rows: Ints, gram: Gram | None = None) -> Likelihood:
        y, known = (data.y[rows] - mean) / scale, data.known_variance[rows] / scale**2
        return Likelihood(gram or gram_of(rows, scale), y, known, np.ones((1, len(rows))))

    top = min(len(data), sampling.scattered if sampling else len(data))
    best: Minimum | None = None
    for rows in growing_subsets(data.inputs, top):
        gram = gram_of(rows, scale)
        likelihood = likelihood_of(rows, gram)
        bounds = Bounds(gram.mean_distances(), active, fixed, scale, len(data))
        with lapack_threads(len(rows)):
            best = _improve(likelihood, bounds, best, last=len(rows) == top)
    assert best is not None
    if sampling and sampling.places and top < len(data):
        best = _on_patches(likelihood, likelihood_of, sampling.places, bounds, best)
    if not math.isfinite(best.value):
        raise InputError(
            "the fixed hyperparameters make the covariance singular; "
            "raise options.noise_variance, or leave it out"
        )
    values = np.exp(best.theta)
    return Hyperparameters(
        fixed.amplitude or float(values[-2]) * scale**2,
        np.where(bounds.fitted, values[:-2], 0.0) if fixed.sigma is None else fixed.sigma,
        float(values[-1]) * scale**2 if fixed.noise_variance is None else fixed.noise_variance,
        mean,
        bounds.warnings(best.theta, stated_errors=bool(data.known_variance.any())),
    )


def _improve(
    likelihood: Likelihood, bounds: Bounds, previous: Minimum | None, last: bool
) -> Minimum:
    """The best minimum on one rung of the ladder, from the previous rung's where that is sound."""
    n = len(likelihood.y)
    final = 1e-3 if n <= _CHEAP_STEPS else 0.05
    tolerance = 1e-4 if n <= FIRST_SUBSET else final if last else 0.3

    def descend(start: Floats) -> Minimum:
        return minimise(likelihood, start, bounds.lower, bounds.upper, tolerance)

    found = [] if previous is None else [descend(previous.theta)]
    if not found or _is_flat(found[0], n):
        found += [descend(min(family, key=likelihood.value)) for family in bounds.families()]
    # Near ties go to the earlier, smoother start, so that rounding never decides.
    lowest = min(minimum.value for minimum in found)
    best = next(minimum for minimum in found if minimum.value <= lowest + 1e-2)
    if last and likelihood.known_variance.all():
        return _quieted(likelihood, bounds, best, tolerance)
    if last and bounds.lower[-1] < bounds.upper[-1] and best.curvature[-1, -1] < _UNSETTLED:
        return _with_most_noise(likelihood, bounds, best)
    return best


def _with_most_noise(likelihood: Likelihood, bounds: Bounds, best: Minimum) -> Minimum:
    """The largest noise that fits nearly as well, where the data hardly tell noise from signal.

    The likeliest noise is then often zero, and the interval at a training cloud would collapse.
    """
    steps = 10 if len(likelihood.y) <= _CHEAP_STEPS else 0
    limit, too_much = best.value + _NEARLY_AS_LIKELY, 0.0
    while too_much - best.theta[-1] > 0.6:  # by bisection on its logarithm
        middle = (best.theta[-1] + too_much) / 2
        lower, upper = (np.append(bound[:-1], middle) for bound in (bounds.lower, bounds.upper))
        found = minimise(likelihood, best.theta, lower, upper, 0.02, steps)
        best, too_much = (found, too_much) if found.value < limit else (best, middle)
    return best


def _on_patches(
    scattered: Likelihood,
    likelihood_of: Callable[[Ints], Likelihood],
    places: Callable[[Floats], Floats],
    bounds: Bounds,
    best: Minimum,
) -> Minimum:
    """Descend on the scattered subset and dense patches together: see `patches`."""
    theta = bounds.start(1.0, 0.3) if _is_flat(best, len(scattered.y)) else best.theta
    with lapack_threads(PATCH_SIZE):
        for shortenings in (6, 1):  # what is near depends on the length scales, so look twice
            parts = [likelihood_of(rows) for rows in patches(places(np.exp(theta[:-2])))]
            objective = Summed([scattered, *parts])
            found = minimise(objective, theta, bounds.lower, bounds.upper, PATCH_TOLERANCE)
            if shorter := [bounds.shortened(theta, 4.0**i) for i in range(1, shortenings)]:
                start = min(shorter, key=Summed(parts).value)
                rival = minimise(objective, start, bounds.lower, bounds.upper, PATCH_TOLERANCE)
                found = rival if rival.value < found.value - 2 * PATCH_TOLERANCE else found
            theta = found.theta
        if scattered.known_variance.all():
            return _quieted(objective, bounds, found, PATCH_TOLERANCE)
    return found


def _is_flat(minimum: Minimum, n: int) -> bool:
    """Whether it explains n standardised outputs hardly better than white noise does."""
    return minimum.value > 0.5 * n * (1 + math.log(2 * math.pi)) - 5


def _quieted(objective: Objective, bounds: Bounds, best: Minimum, tolerance: float) -> Minimum:
    """The minimum with no noise beyond the stated errors, unless more is clearly likelier."""
    if best.theta[-1] <= bounds.lower[-1]:
        return best
    upper = np.append(bounds.upper[:-1], bounds.lower[-1])
    quiet = minimise(objective, best.theta, bounds.lower, upper, tolerance)
    return quiet if quiet.value < best.value + _EVIDENCE_FOR_NOISE else best
