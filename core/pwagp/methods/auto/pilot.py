"""A small, frozen copy of a fitted mean, through which input errors are propagated.

Being frozen, it is a hyperparameter like any other: the noise that it gives a cloud does not change
when others are appended, and costs the same however large the model is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pwagp.distances.columns import Rows
from pwagp.kernels.sums import SumKernel
from pwagp.types import Floats, Ints, Plain

_CHUNK = 2**15
_SLOPE_STEP = 0.1


@dataclass(frozen=True, eq=False)
class PilotMean:
    """The function kernel.cross(·, basis) @ alpha, of some columns of the embedded clouds.

    Attributes:
        inputs: (k,). The inputs on whose position it depends.
        unit: (k,). Their spreads in training, in which all shifts are measured.
        shift: (k, columns). How the columns move as each input is shifted by one unit.
        slope_moments: (k, k). The mean of g gᵀ over the basis, for slopes g.
    """

    kernel: SumKernel
    columns: Ints
    basis: Floats
    alpha: Floats
    inputs: Ints
    unit: Floats
    shift: Floats
    slope_moments: Floats

    @classmethod
    def of(
        cls, kernel: SumKernel, rows: Floats, alpha: Floats, shift: Floats, unit: Floats
    ) -> PilotMean:
        """From a fit to `rows`, with the embedding's `shift` and the spread of every input."""
        kernel = SumKernel(tuple(s for s in kernel.summands if not s.distance.within_groups))
        columns = kernel.columns
        inputs = np.flatnonzero(shift[:, columns].any(axis=1) & (unit > 0))
        kernel = kernel.moved(np.searchsorted(columns, np.arange(rows.shape[1])))
        unit, shift = unit[inputs], shift[inputs][:, columns] * unit[inputs, None]
        pilot = cls(kernel, columns, rows[:, columns], alpha, inputs, unit, shift, np.empty((0, 0)))
        slopes = pilot.slopes(rows)
        return replace(pilot, slope_moments=slopes.T @ slopes / len(rows))

    def values(self, rows: Floats) -> Floats:
        return self._at(rows[:, self.columns])

    def slopes(self, rows: Floats, step: float = _SLOPE_STEP) -> Floats:
        """(n, k). Per unit, over a finite step that smooths a rough fit."""
        k = len(self.inputs)
        return self._changes(rows, np.broadcast_to(step * np.eye(k), (len(rows), k, k)))[0] / step

    def squared_errors(self, rows: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """E(f(x + e) − f(x))² for e ~ N(0, covariance): at each row, and at a typical place.

        The first is three-point Gauss-Hermite quadrature along each axis of the error, which gives
        gᵀΣg on a slope and still sees the curvature on a peak, where g is zero.
        It misses only the twist between two axes.
        """
        errors = covariances[:, self.inputs[:, None], self.inputs] / np.outer(self.unit, self.unit)
        if not errors.any():
            return np.zeros(len(rows)), np.zeros(len(rows))
        values, vectors = np.linalg.eigh(errors)
        roots = (vectors * np.sqrt(3 * values.clip(0))[:, None]) @ vectors.transpose(0, 2, 1)
        odd, even = self._changes(rows, roots)
        here = (odd**2 / 3 + 2 * even**2 / 9).sum(axis=1) + (even.sum(axis=1) / 3) ** 2
        return here, np.einsum("nij,ij->n", errors, self.slope_moments).clip(0)

    def _changes(self, rows: Floats, moves: Floats) -> tuple[Floats, Floats]:
        """The odd and even parts of the change as each row goes ± each of its (n, k, k) moves."""
        centres, steps = rows[:, None, self.columns], moves @ self.shift
        places = np.concatenate([centres, centres + steps, centres - steps], axis=1)
        values = self._at(places.reshape(-1, len(self.columns))).reshape(len(rows), -1)
        changes, k = values[:, 1:] - values[:, :1], len(self.inputs)
        up, down = changes[:, :k], changes[:, k:]
        return (up - down) / 2, (up + down) / 2

    def _at(self, places: Floats) -> Floats:
        size, basis = max(1, _CHUNK // len(self.basis)), Rows(self.basis)
        chunks = (places[start : start + size] for start in range(0, len(places), size))
        return np.concatenate([self.kernel.cross(Rows(c), basis) @ self.alpha for c in chunks])

    def to_state(self) -> Plain:
        return {**vars(self), "kernel": self.kernel.to_state()}

    @classmethod
    def from_state(cls, state: Plain) -> PilotMean:
        return cls(**{**state, "kernel": SumKernel.from_state(state["kernel"])})
