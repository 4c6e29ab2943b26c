"""What an output's hyperparameters were fitted to, and whether edits have gone beyond it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pwagp.data.clouds import Clouds
from pwagp.data.training import Training, is_constant, varying_inputs
from pwagp.types import Bools, Floats, Ints

LEVEL = 0.9
"""Each appended outcome is checked against the interval of this level before it is learned."""

REMEMBERED = 200
"""The number of those checks that are kept."""

_SEVERALFOLD = 3.0
_MUCH_FURTHER = 2.0
_TOLERATED_MISSES, _CHANCE = 0.2, 1e-4
"""Misses are too many once even twice their due rate would give as many only by this chance."""

_DRIFT = 0.12, 2e-3
"""The same for ordered data, where a change is expected and a needless refit does no harm."""

_STEP = 0.15
"""Adaptive conformal inference (Gibbs and Candès, 2021): each miss widens the intervals of ordered
data by nine times what each hit narrows them, so that in the long run one outcome in ten misses."""


@dataclass(frozen=True, eq=False)
class DriftMonitor:
    """The data at the last fit, and how the outcomes since then were predicted.

    Attributes:
        extents: (d,). How far each input ranged: zero where it was constant.
        constant: Whether the output was.
        misses: Whether each of the latest appended outcomes was outside its interval.
        since_fit: How many outcomes were appended since the fit.
        widening: The factor on the intervals that those have called for.
    """

    size: int
    extents: Floats
    constant: bool
    misses: Bools
    since_fit: int = 0
    widening: float = 1.0

    @classmethod
    def of(cls, data: Training) -> DriftMonitor:
        return cls(len(data), _extents(data.inputs), is_constant(data.y), np.zeros(0, np.bool_))

    def after(self, count: int, misses: Bools, ordered: bool) -> DriftMonitor:
        """Once `count` outcomes have been appended, of which the latest had these `misses`.

        A batch was predicted at once, so it moves the intervals as five outcomes at the most.
        """
        change = (misses - (1 - LEVEL)).sum() * _STEP / max(1, len(misses) / 5) * ordered
        return replace(
            self,
            misses=np.append(self.misses, misses)[-REMEMBERED:],
            since_fit=self.since_fit + count,
            widening=float(np.clip(self.widening * np.exp(change), 0.8, 100)),
        )

    def carried(self, old: DriftMonitor) -> DriftMonitor:
        """After a refit of ordered data: their record, and some of the widening that it led to."""
        return replace(self, misses=old.misses, widening=float(np.clip(old.widening, 1, 1.3)))

    def following(self, old: DriftMonitor, residuals: Floats) -> DriftMonitor:
        """After a refit: where `old` had too many misses, those that the residuals repeat."""
        earlier, latest = np.split(np.abs(residuals), [max(0, len(residuals) - len(old.misses))])
        if not _too_many(old.misses) or len(earlier) < 2 / (1 - LEVEL):
            return self
        return replace(self, misses=latest > np.quantile(earlier, LEVEL))

    def without(self, ages: Ints) -> DriftMonitor:
        """Once the outcomes at these places from the end, counted from 1, have been removed."""
        return replace(self, misses=np.delete(self.misses, -ages[ages <= len(self.misses)]))

    def moved_inputs(self, data: Training) -> Bools:
        return _extents(data.inputs) > _MUCH_FURTHER * self.extents

    def voids_intervals(self, data: Training) -> bool:
        """Whether no interval can be trusted, wherever the query lies."""
        misses = self.misses if data.order is None else self._latest
        return (self.constant and not is_constant(data.y)) or _too_many(misses)

    @property
    def _latest(self) -> Bools:
        """The misses since the fit."""
        return self.misses[max(0, len(self.misses) - self.since_fit) :]

    def departures(self, data: Training) -> list[str]:
        """The ways in which `data` call for a new fit, in words."""
        found = [
            f"the input '{data.features[j]}' "
            + ("ranges much further" if self.extents[j] else "has started to move")
            for j in np.flatnonzero(self.moved_inputs(data))
        ]
        if self.constant and not is_constant(data.y):
            found.append("the output has started to vary")
        if max(len(data) / self.size, self.size / len(data)) >= _SEVERALFOLD:
            found.append(f"the data have gone from {self.size} clouds to {len(data)}")
        if data.order is not None and self.since_fit >= max(10, self.size / 2):
            found.append(f"{self.since_fit} outcomes have come since the fit to {self.size}")
        if _too_many(self._latest, *(() if data.order is None else _DRIFT)):
            found.append("the latest outcomes fell far outside their intervals")
        return found


def _extents(clouds: Clouds) -> Floats:
    widths = np.ptp(clouds.means, axis=0) + 2 * clouds.stds.mean(axis=0)
    return np.asarray(widths * varying_inputs(clouds))


def _too_many(misses: Bools, rate: float = _TOLERATED_MISSES, chance: float = _CHANCE) -> bool:
    """A binomial test on the last outcome, the last two, and so on."""
    counts, trials = np.cumsum(misses[::-1]), np.arange(1, len(misses) + 1)
    return bool((special.bdtrc(counts - 1, trials, rate) < chance).any())
