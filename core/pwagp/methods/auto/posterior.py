"""An ensemble given its training clouds: each member solved, and their predictions mixed."""

from __future__ import annotations

import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from pwagp import host
from pwagp.data.clouds import Clouds
from pwagp.data.training import Training, TrainingSet
from pwagp.distances.columns import Rows
from pwagp.inference.moments import Moments
from pwagp.inference.solvers import choice
from pwagp.inference.solvers.base import Solution
from pwagp.inference.solvers.blocks import block_size, cut, map_blocks
from pwagp.inference.solvers.combinations import Weights
from pwagp.inference.solvers.layered import LayeredSolution
from pwagp.kernels.sums import SumKernel
from pwagp.methods.auto import outliers
from pwagp.methods.auto.ensemble import Ensemble
from pwagp.methods.auto.features import Embedding
from pwagp.methods.auto.noise import LEVELS
from pwagp.runtime import stage
from pwagp.types import Floats, Ints, Plain

_OUTLIER_PASSES = 3
_MOST_THREADS = 4
_THREAD_CHUNK = 1024


class EnsemblePosterior:
    """The `Predictor` of an ensemble."""

    def __init__(self, ensemble: Ensemble, data: Training, solver: str, saved: Plain) -> None:
        self._ensemble = ensemble
        data = ensemble.units.standardise(data)
        parts = (saved["embedded"], saved["shapes"]) if saved else _described(ensemble, data.inputs)
        self._embedded: Floats = parts[0]
        self._shapes: Floats = parts[1]

        def solve(k: int, name: str, groups: Ints | None, earlier: Plain) -> Solution:
            embedded = replace(self._embedded_for(k, data), groups=groups)
            return _solve(ensemble.kernels[k], ensemble.embedding, embedded, name, earlier)

        self._outlier_noise = saved["allowance"] if saved else np.zeros(len(data))
        passes, name = _OUTLIER_PASSES if ensemble.discounts_outliers and not saved else 0, solver
        for i in range(passes):
            with stage(i / (passes + 1), (i + 1) / (passes + 1)):
                pilot = solve(0, name, None, {})
                self._outlier_noise = self._allowance(data, *pilot.held_out())
            if (name := pilot.name) != "exact" and i:
                break  # a pass over many clouds is dear, and a third changes little

        # The first member's choice of solver holds for all, so that the model has one to name.
        self._solutions: list[Solution] = []
        with stage(passes / (passes + 1), 1):
            for k, state in enumerate(saved.get("solutions", [{}] * len(ensemble.kernels))):
                self._solutions.append(solve(k, self.solver if k else solver, data.groups, state))

    def _embedded_for(self, member: int, data: Training) -> TrainingSet[Rows]:
        noise = self._ensemble.noise_factors[member] @ self._shapes + data.known_variance
        rows = Rows(self._embedded, data.groups)
        return TrainingSet(rows, data.y, noise + self._outlier_noise, data.groups)

    def _allowance(self, data: Training, mean: Floats, latent: Floats) -> Floats:
        """The outliers' further noise, from the first member's held-out moments."""
        noise = self._ensemble.noise_factors[0] @ self._shapes + data.known_variance
        levels = self._shapes[LEVELS:] if "levels" in self._ensemble.noise.others else None
        return outliers.outlier_noise(data.y - mean, latent + noise, levels)

    def extended(self, data: Training) -> EnsemblePosterior | None:
        """A new cloud is judged as an outlier once, by the clouds before it."""
        ensemble, n, grown = self._ensemble, len(self._embedded), copy.copy(self)
        if self.solver != "exact":
            return None
        data = ensemble.units.standardise(data)
        more = _describe(ensemble, data.inputs.take(np.arange(n, len(data))))
        grown._embedded, grown._shapes = _joined([(self._embedded, self._shapes), more])
        grown._outlier_noise = np.append(self._outlier_noise, np.zeros(len(data) - n))
        if ensemble.discounts_outliers:
            first = self._solutions[0]
            moments = np.hstack([first.held_out(), first.predict(Rows(more[0]))])
            grown._outlier_noise[n:] = grown._allowance(data, *moments)[n:]
        each = [s.extended(grown._embedded_for(k, data)) for k, s in enumerate(self._solutions)]
        grown._solutions = [solution for solution in each if solution]
        return grown if all(each) else None

    @property
    def solver(self) -> str:
        return self._solutions[0].name

    def predict(self, clouds: Clouds) -> Moments:
        rows = self._ensemble.embedding(clouds)
        members = [solution.predict(Rows(rows)) for solution in self._solutions]
        return self._mixture(members, self._ensemble.noise.shapes(clouds, rows))

    def covariance(self, clouds: Clouds, weights: Weights) -> Floats:
        ensemble, rows = self._ensemble, Rows(self._ensemble.embedding(clouds))
        each = [solution.covariance(rows, weights) for solution in self._solutions]
        total = np.tensordot(ensemble.weights, each, 1)
        if len(each) > 1:
            blocks = cut(np.arange(len(rows)), _THREAD_CHUNK)
            means = np.block([[s.predict(rows[b])[0] for b in blocks] for s in self._solutions])
            gaps = weights @ (means - ensemble.weights @ means).T
            total += gaps * ensemble.weights @ gaps.T
        return ensemble.units.scale**2 * total

    def held_out(self) -> Moments:
        return self._mixture([solution.held_out() for solution in self._solutions], self._shapes)

    def saved(self) -> Plain:
        own = {"embedded": self._embedded, "shapes": self._shapes, "allowance": self._outlier_noise}
        return own | {"solutions": [solution.saved() for solution in self._solutions]}

    def _mixture(self, members: list[tuple[Floats, Floats]], shapes: Floats) -> Moments:
        """Where the members disagree, that counts as uncertainty too."""
        weights, units = self._ensemble.weights, self._ensemble.units
        means, variances = np.array(members).transpose(1, 0, 2)
        mean = weights @ means
        latent = weights @ (variances + (means - mean) ** 2)
        noise = weights @ self._ensemble.noise_factors @ shapes
        squared = units.scale**2
        return Moments(units.centre + units.scale * mean, squared * latent, squared * noise)


def _solve(
    kernel: SumKernel, embedding: Embedding, data: TrainingSet[Rows], name: str, saved: Plain
) -> Solution:
    """Where neighbours are chosen, cycles and linear parts get a layer of their own."""
    pairs = zip(embedding.features, embedding.columns, strict=True)
    cycles = [columns[0] for feature, columns in pairs if feature.kind == "cycle"]
    cyclic = [k for k in kernel.summands if np.isin(cycles, k.distance.columns).any()]
    far = [k for k in kernel.summands if k.radial == "linear" or k in cyclic]
    if "far" not in saved:
        solution = choice.solve(kernel, data, name, saved, distances=0)
        if not far or solution.name != "neighbours":
            return solution
    near = tuple(k for k in kernel.summands if k not in far)
    return LayeredSolution(SumKernel(tuple(far)), SumKernel(near), data, saved)


def _described(ensemble: Ensemble, clouds: Clouds) -> tuple[Floats, Floats]:
    """The (n, columns) embedded clouds and their (sources, n) noise shapes."""
    if len(clouds) <= choice.MOST_EXACT:
        return _describe(ensemble, clouds)
    blocks = cut(np.arange(len(clouds)), block_size(len(clouds)))
    with stage(0, 0):
        return _joined(map_blocks(partial(_describe_block, ensemble), clouds.take, blocks))


def _describe_block(ensemble: Ensemble, clouds: Clouds) -> tuple[Floats, Floats]:
    """This is elementwise work, which BLAS's threads cannot share and the GIL does not hold up."""
    parts = map(clouds.take, cut(np.arange(len(clouds)), _THREAD_CHUNK))
    with ThreadPoolExecutor(min(_MOST_THREADS, host.cores())) as pool:
        return _joined(list(pool.map(partial(_describe, ensemble), parts)))


def _describe(ensemble: Ensemble, clouds: Clouds) -> tuple[Floats, Floats]:
    embedded = ensemble.embedding(clouds)
    return embedded, ensemble.noise.shapes(clouds, embedded)


def _joined(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    embedded, shapes = zip(*parts, strict=True)
    return np.vstack(embedded), np.hstack(shapes)
