"""Which solver to use: the user's, the exact one while it is cheap, or the better approximation."""

import math
from typing import Any

import numpy as np

from pwagp import checks
from pwagp.data.training import TrainingSet
from pwagp.errors import TooCostlyError
from pwagp.inference.search.subsets import PATCH_SIZE
from pwagp.inference.solvers.base import Solution
from pwagp.inference.solvers.exact import ExactSolution
from pwagp.inference.solvers.inducing import Basis, InducingSolution, choose_basis
from pwagp.inference.solvers.neighbours import NeighbourSolution
from pwagp.kernels.base import LocalKernel
from pwagp.runtime import memory_limit, stage
from pwagp.types import Floats, Options, Plain

SOLVERS = ("auto", "exact", "inducing", "neighbours")

MOST_EXACT = 4000
"""Past this many clouds, "auto" approximates."""

_SCATTERED = 1000
_PROBES = 1000
_MARGIN = 0.99
"""Inducing points predict faster and more smoothly, so neighbours must do this much better."""

_AS_GOOD_AS_EXACT = 0.01
"""Neighbours are not tried if inducing points leave out only this share of the noise variance."""

_HOPELESS = 3.0
"""Inducing points are not tried if they leave out this many times the neighbours' squared error."""


def read_solver(options: Options) -> str:
    return checks.choice(options.get("solver", "auto"), "options.solver", SOLVERS)


def largest_exact(distances: int) -> int:
    """The most clouds for which an exact fit with `distances` matrices fits in memory."""
    return math.isqrt(int(memory_limit() / (8 * (distances / 2 + 4))))


def is_exact(requested: str, n: int, distances: int) -> bool:
    """Whether n clouds get the exact solver. It is refused if it is asked for and cannot fit."""
    largest = largest_exact(distances)
    if requested == "exact" and n > largest:
        needed = memory_limit() * (n / max(largest, 1)) ** 2
        raise TooCostlyError(
            f'options.solver is "exact", which for {n:,} clouds needs about {needed / 1e9:.2g} GB, '
            f"over the limit of {memory_limit() / 1e9:.2g} GB; train on at most {largest:,} "
            'clouds, or with options.solver "auto"'
        )
    return requested == "exact" or (requested == "auto" and n <= min(MOST_EXACT, largest))


def scattered_size(requested: str, distances: int) -> int:
    """How many scattered clouds the search for an approximation's hyperparameters looks at.

    Inducing points cannot follow detail finer than such a subset shows, so when they are forced it
    is all that is used. Otherwise dense patches join it.
    """
    wanted = 2 * _SCATTERED if requested == "inducing" else _SCATTERED
    return max(PATCH_SIZE, min(wanted, largest_exact(distances) // 2))


def solve(
    kernel: LocalKernel, data: TrainingSet[Any], requested: str, saved: Plain, distances: int
) -> Solution:
    """Condition on embedded inputs, with all their noise in `data.known_variance`.

    Args:
        requested: One of `SOLVERS`.
        saved: From an earlier solution of the same data, or else empty.
        distances: How many matrices the kernel holds while it makes its Gram matrix.
    """
    exact = not saved and is_exact(requested, len(data), distances)
    name = "exact" if exact else saved.get("solver", requested)
    if name == "exact":
        return ExactSolution(kernel, data)
    if name == "inducing":
        basis = Basis(**saved["basis"]) if saved else choose_basis(kernel, data)[0]
        return InducingSolution(kernel, data, basis, saved)
    if name == "neighbours":
        return NeighbourSolution(kernel, data, saved)
    return _better_approximation(kernel, data)


def _better_approximation(kernel: LocalKernel, data: TrainingSet[Any]) -> Solution:
    """Inducing points or neighbours, whichever errs less on the same held-out clouds."""
    basis, left_out = choose_basis(kernel, data)
    if left_out <= _AS_GOOD_AS_EXACT * np.quantile(data.known_variance, 0.1):
        return InducingSolution(kernel, data, basis, {})
    probes = np.random.default_rng(1).permutation(len(data))[:_PROBES]
    y = data.y[probes]
    with stage(0, 0.2):
        neighbours = NeighbourSolution(kernel, data, {})
        errors = y - neighbours.held_out(probes)[0]
    if left_out > _HOPELESS * np.mean(errors**2):
        return neighbours
    with stage(0.2, 0.8):
        inducing = InducingSolution(kernel, data, basis, {})
    with stage(0.8, 1):
        rival_errors = y - inducing.held_out(probes)[0]
    noise = data.known_variance[probes]
    return neighbours if _loss(errors, noise) < _MARGIN * _loss(rival_errors, noise) else inducing


def _loss(errors: Floats, noise_variance: Floats) -> float:
    """The mean absolute error, in which clouds noisier than most count for less."""
    typical = np.median(noise_variance)
    return float(np.mean(np.abs(errors) / np.sqrt(np.maximum(noise_variance, typical) + 1e-300)))
