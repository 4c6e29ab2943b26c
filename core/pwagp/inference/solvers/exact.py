"""The exact GP posterior, by one Cholesky factorisation (Rasmussen and Williams, 2006, ch. 2)."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from pwagp.data.clouds import by_size
from pwagp.data.training import TrainingSet, take_rows
from pwagp.distances.marginals import Marginals
from pwagp.inference.solvers import combinations
from pwagp.inference.solvers.base import Solution, invert, singular
from pwagp.kernels.base import Kernel
from pwagp.kernels.cholesky import Factor, factorise, inverted
from pwagp.types import Floats, Ints

_JITTERS = (0.0, 1e-13, 1e-11, 1e-9)
"""Shares of the prior variance to add when rounding, not the kernel, makes K singular."""


class ExactSolution(Solution):
    """K + diag(noise) = UᵀU, in time O(n³) and memory O(n²). `alpha` is its inverse times y."""

    name = "exact"

    def __init__(self, kernel: Kernel, data: TrainingSet[Any]) -> None:
        for jitter in _JITTERS:
            matrix = kernel.gram(data.inputs)
            noise_variance = data.known_variance + jitter * matrix.diagonal()
            matrix.flat[:: len(data) + 1] += noise_variance
            if (upper := factorise(matrix)) is not None:
                break
        else:
            raise singular()
        self._kernel, self._jitter = kernel, jitter
        self._precisions: list[tuple[Ints, Floats]] = []
        self._settle(data, noise_variance, Factor.of(upper))

    def _settle(self, data: TrainingSet[Any], noise_variance: Floats, factor: Factor) -> None:
        self._data, self._noise_variance, self._factor = data, noise_variance, factor
        self.alpha = factor.unwhiten(factor.whiten(data.y))

    def predict(self, queries: Any) -> tuple[Floats, Floats]:
        """k*ᵀα and k** − k*ᵀK⁻¹k*."""
        cross = self._kernel.cross(queries, self._data.inputs)
        white = self._factor.whiten(cross.T)
        variance = self._kernel.diagonal(queries) - np.einsum("ij,ij->j", white, white)
        return cross @ self.alpha, np.maximum(variance, 0)

    def covariance(self, queries: Any, weights: combinations.Weights) -> Floats:
        cross = combinations.with_others(self._kernel, queries, weights, self._data.inputs)
        white = self._factor.whiten(cross.T)
        return combinations.among(self._kernel, queries, weights) - white.T @ white

    def extended(self, data: TrainingSet[Any]) -> Solution | None:
        """In time O(n²). K⁻¹ gains BBᵀ, where B holds the new columns of U⁻¹."""
        n, m = len(self._data), len(data) - len(self._data)
        if isinstance(data.inputs, Marginals):
            data.inputs.follow(self._data.inputs)
        more = take_rows(data.inputs, np.arange(n, n + m))
        own = self._kernel.gram(more)
        noise_variance = data.known_variance[n:] + self._jitter * own.diagonal()
        cross = self._kernel.cross(more, self._data.inputs).T
        if (factor := self._factor.extended(cross, own + np.diag(noise_variance))) is None:
            return None
        grown = copy.copy(self)
        grown._settle(data, np.append(self._noise_variance, noise_variance), factor)
        grown._precisions = []
        if self._precisions and np.array_equal(
            _leaders(data.units[:n]), _leaders(self._data.units)
        ):
            grown._precisions = _products(factor.unwhiten(np.eye(n + m, m, -n)), data.units)
            _add(grown._precisions, self._precisions, n + m)
        return grown

    def held_out(self) -> tuple[Floats, Floats]:
        """The mean and latent variance of each point given those outside its group.

        With A = K⁻¹ and a group g, the errors are A_gg⁻¹ α_g and their covariance is A_gg⁻¹.
        """
        if not self._precisions:
            self._precisions = _products(inverted(self._factor.dense()), self._data.units)
        error, variance = np.empty((2, len(self._data)))
        for members, blocks in self._precisions:
            covariance = invert(blocks) if blocks.shape[1] > 1 else 1 / blocks
            error[members] = np.einsum("gij,gj->gi", covariance, self.alpha[members])
            variance[members] = np.einsum("gii->gi", covariance)
        return self._data.y - error, np.maximum(variance - self._noise_variance, 0)


def _products(root: Floats, groups: Ints) -> list[tuple[Ints, Floats]]:
    """For each size s of group: the (g, s) members, and their (g, s, s) blocks of root rootᵀ."""
    order, found = np.argsort(groups, kind="stable"), []
    for _, rows in by_size(np.unique(groups, return_counts=True)[1]):
        if (members := order[rows]).shape[1] == 1:
            found.append((members, np.einsum("ij,ij->i", root, root)[members][:, None]))
        else:
            block = root[members]
            found.append((members, block @ block.transpose(0, 2, 1)))
    return found


def _add(blocks: list[tuple[Ints, Floats]], old: list[tuple[Ints, Floats]], n: int) -> None:
    """Add the blocks of the groups as they were, to whose ends members may have come since."""
    for members, values in blocks:
        slots = np.full(n, -1)
        slots[members[:, 0]] = np.arange(len(members))
        for old_members, old_values in old:
            found, s = slots[old_members[:, 0]], old_members.shape[1]
            if (found >= 0).any():
                values[found[found >= 0], :s, :s] += old_values[found >= 0]


def _leaders(groups: Ints) -> Ints:
    """The first member of each one's group, whatever the codes."""
    _, firsts, kinds = np.unique(groups, return_index=True, return_inverse=True)
    return firsts[kinds]
