"""Nearest-neighbour conditioning: the exact posterior given the clouds nearest to each query.

This is how a Vecchia (1988) or nearest-neighbour GP (Datta et al., 2016) predicts. Its mean jumps
wherever the neighbours change, which would ruin slopes. So the outermost neighbours fade: their
noise grows without bound towards the edge, as in Rivoirard and Romary's (2011) continuous kriging.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from pwagp.data.training import TrainingSet, take_rows
from pwagp.errors import TooCostlyError
from pwagp.inference.solvers import combinations
from pwagp.inference.solvers.base import Solution, singular
from pwagp.inference.solvers.blocks import block_size, cut, map_blocks
from pwagp.inference.solvers.neighbourhoods import Finder, Places
from pwagp.kernels.base import Kernel, LocalKernel
from pwagp.types import Floats, Ints, Plain

NEIGHBOURS = 64
_FADING = 32
_SHARING = 64
"""The most queries that share one Gram matrix, of all their neighbours."""

_CALL_COST = 100**2
"""What a call to the kernel costs beside its entries, in entries."""

_MOST_FOR_COVARIANCE, _CHUNK = 50_000, 4096
_JITTERS = (1e-11, 1e-9, 1e-7)  # in units of the prior variance


class NeighbourSolution(Solution):
    """Time O(k³ + log n) for each prediction, and nothing to fit but a tree."""

    name = "neighbours"

    def __init__(self, kernel: LocalKernel, data: TrainingSet[Any], saved: Plain) -> None:
        self._kernel, self._data = kernel, data
        self._places = Places(**saved["places"]) if saved else Places.of(kernel, data.inputs)
        self._finder = Finder(self._places.points, data.groups)

    def saved(self) -> Plain:
        return {**super().saved(), "places": dict(vars(self._places))}

    def predict(self, queries: Any) -> tuple[Floats, Floats]:
        local, order = self._around(queries)
        mean, variance = local.moments(queries, order)
        return mean, variance

    def covariance(self, queries: Any, weights: combinations.Weights) -> Floats:
        """Each mean is a sum L y over its neighbours, so this is the covariance of f − L y."""
        local, order = self._around(queries)
        if len(local.data) > _MOST_FOR_COVARIANCE:
            raise TooCostlyError(
                f"these clouds rest on {len(local.data):,} training clouds, and a joint answer can "
                f"take {_MOST_FOR_COVARIANCE:,}; ask for fewer clouds, or for a smaller area"
            )
        kriging, _ = local.kriging(queries, order)
        layout = local.neighbours.ravel(), np.arange(0, kriging.size + 1, kriging.shape[1])
        shape = len(kriging), len(local.data)
        sums = (weights @ sparse.csr_array((kriging.ravel(), *layout), shape)).tocsc()
        kernel, inputs = self._kernel, local.data.inputs
        shared = sum(
            sums[:, rows]
            @ combinations.with_others(kernel, queries, weights, take_rows(inputs, rows)).T
            for rows in cut(np.arange(len(inputs)), _CHUNK)
        )
        noise = (sums * local.data.known_variance @ sums.T).toarray()
        prior = combinations.among(kernel, queries, weights) + combinations.among(
            kernel, inputs, sums
        )
        return np.asarray(prior + noise - shared - np.transpose(shared))

    def _around(self, queries: Any) -> tuple[_Local, Ints]:
        """The neighbourhoods of the queries, and an order in which those overlap."""
        points = self._places.locate(self._kernel, queries)
        distances, found = self._finder.near(points, NEIGHBOURS + 1)
        local = _Local(self._kernel, self._data, distances, found, queries=found[:0, 0])
        return local, np.argsort(self._finder.ranks[found[:, 0]])

    def held_out(self, rows: Ints | None = None) -> tuple[Floats, Floats]:
        """The held-out mean and latent variance of the given training clouds, or of all."""
        rows = np.arange(len(self._data)) if rows is None else rows
        order = np.argsort(self._finder.ranks[rows])
        finder = Finder(self._places.points, self._data.groups)  # its spare trees die with it

        def pack(block: Ints) -> _Local:
            distances, found = finder.near_others(block, NEIGHBOURS + 1)
            return _Local(self._kernel, self._data, distances, found, queries=block)

        moments = np.empty((2, len(rows)))
        blocks = cut(rows[order], block_size(len(rows)))
        moments[:, order] = np.hstack(map_blocks(_Local.held_out, pack, blocks))
        return moments[0], moments[1]


class _Local:
    """The neighbourhoods of q queries, from k + 1 neighbours, the last of which marks the edge.

    Attributes:
        data: Just the clouds that they need, and the `queries` if those are training clouds.
        neighbours: (q, k). Positions in `data`, in rising order.
        fading: (q, k). From 0 for a near neighbour to infinity at the edge.
    """

    def __init__(
        self, kernel: Kernel, data: TrainingSet[Any], distances: Floats, found: Ints, queries: Ints
    ) -> None:
        order = np.argsort(found[:, :-1], axis=1)
        found = np.take_along_axis(found, order, 1)
        needed, positions = np.unique(np.append(found, queries), return_inverse=True)
        self.kernel, self.data, self.queries = kernel, data.take(needed), positions[found.size :]
        self.neighbours: Ints = positions[: found.size].reshape(found.shape)
        self.fading = np.take_along_axis(_fading(distances), order, 1)

    def held_out(self) -> Floats:
        return self.moments(take_rows(self.data.inputs, self.queries), np.arange(len(self.queries)))

    def moments(self, queries: Any, order: Ints) -> Floats:
        """(2, q) means and variances."""
        weights, variance = self.kriging(queries, order)
        return np.array([(weights * self.data.y[self.neighbours]).sum(axis=1), variance])

    def kriging(self, queries: Any, order: Ints) -> tuple[Floats, Floats]:
        """The (q, k) weights of the neighbours, and the variances. Queries next in `order` share
        work if their neighbours overlap."""
        pending, k = cut(order, _SHARING), self.neighbours.shape[1]
        weights, variance = np.empty(self.neighbours.shape), np.empty(len(order))
        while pending:
            rows = pending.pop()
            union, neighbours = np.unique(self.neighbours[rows], return_inverse=True)
            if len(rows) > 1 and 2 * len(union) ** 2 > len(rows) * (k**2 + _CALL_COST):
                pending += np.array_split(rows, 2)
            else:
                near, basis = take_rows(queries, rows), self.data.take(union)
                weights[rows], variance[rows] = self._shared(
                    rows, near, basis, neighbours.reshape(-1, k)
                )
        return weights, variance

    def _shared(
        self, rows: Ints, queries: Any, basis: TrainingSet[Any], neighbours: Ints
    ) -> tuple[Floats, Floats]:
        kernel = self.kernel
        gram, prior = kernel.gram(basis.inputs), kernel.diagonal(queries)
        cross = np.take_along_axis(kernel.cross(queries, basis.inputs), neighbours, 1)
        own = gram.diagonal()[neighbours]
        noise = basis.known_variance[neighbours] + _JITTERS[0] * own
        # A share of var(f(query) − f(neighbour)) keeps the fading gradual where noise is slight.
        noise += self.fading[rows] * (noise + 0.01 * np.abs(prior[:, None] + own - 2 * cross))
        weights = np.array(
            [_solve(gram, *each) for each in zip(neighbours, noise, cross, strict=True)]
        )
        return weights, np.maximum(prior - (weights * cross).sum(axis=1), 0)


def _fading(distances: Floats) -> Floats:
    """(t / (1 − t))², where t goes from 0 to 1 across the outer ring. The missing get t = 1."""
    inner, edge = distances[:, -1 - _FADING, None], distances[:, -1:]
    ring = (distances[:, :-1] > inner) & np.isfinite(edge)
    with np.errstate(invalid="ignore", divide="ignore"):
        t = np.where(
            ring, (distances[:, :-1] - inner) / (edge - inner), np.isinf(distances[:, :-1])
        )
    return np.asarray((t / np.maximum(1 - t, 1e-15)) ** 2)


def _solve(gram: Floats, near: Ints, noise: Floats, cross: Floats) -> Floats:
    """(K + diag(noise))⁻¹ `cross`, for the K among `near`."""
    for jitter in (0.0, *_JITTERS[1:]):
        matrix = gram.take(np.add.outer(near * len(gram), near))
        diagonal = matrix.reshape(-1)[:: len(near) + 1]
        diagonal += noise + jitter * diagonal if jitter else noise
        _, solved, failed = lapack.dposv(matrix.T, cross, overwrite_a=True)
        if not failed:
            return np.asarray(solved)
    raise singular()
