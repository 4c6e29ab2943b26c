"""The regression data of one output, as all the numerics see them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from pwagp.data.clouds import Clouds
from pwagp.types import Bools, Floats, Ints

_Inputs = TypeVar("_Inputs")

_ROUNDING = 1e-14
"""Values that differ by less than this share of their size are the same value."""


def positions_among(rows: Ints, wanted: Ints) -> Ints:
    """Where each of `wanted` is among the sorted `rows`. Any that is not there is left out."""
    return np.searchsorted(rows, wanted[np.isin(wanted, rows)])


def is_constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= _ROUNDING * np.abs(values).max())


def varying_inputs(clouds: Clouds) -> Bools:
    """(d,). False for an input that is one and the same number throughout."""
    size = np.abs(clouds.means).max(axis=0)
    return np.asarray(np.ptp(clouds.means, axis=0) + clouds.stds.max(axis=0) > _ROUNDING * size)


def take_rows(inputs: Any, rows: Ints) -> Any:
    """Some clouds, embedded or not: rows of an array, or else whatever its own `take` gives."""
    return inputs[rows] if isinstance(inputs, np.ndarray) else inputs.take(rows)


@dataclass(frozen=True, eq=False)
class TrainingSet(Generic[_Inputs]):
    """Inputs, one output, and the noise that is not to be fitted.

    Attributes:
        inputs: n clouds for a method, and their embedding for a solver.
        y: (n,).
        known_variance: (n,). For a method the square of `y_std`, and for a solver all the noise.
        groups: (n,). Clouds with the same code are held out together. None if each stands alone.
        features: A name for each axis of the clouds.
        time: The axis that is time, in days.
        order: The axis along which the response may drift, where predictions are for what follows.
    """

    inputs: _Inputs
    y: Floats
    known_variance: Floats
    groups: Ints | None = None
    features: tuple[str, ...] = ()
    time: int | None = None
    order: int | None = None

    def __len__(self) -> int:
        return len(self.y)

    @property
    def units(self) -> Ints:
        """(n,). `groups`, spelt out when each cloud stands alone."""
        return np.arange(len(self)) if self.groups is None else self.groups

    @property
    def is_grouped(self) -> bool:
        """Whether groups shape the data, as a few repeated settings do not."""
        return self.groups is not None and len(np.unique(self.groups)) < 0.8 * len(self)

    @property
    def clock(self) -> int | None:
        """The axis along which a query may lie ahead."""
        return self.order if self.time is None else self.time

    @property
    def y_scale(self) -> float:
        """The unit in which y is of order one. A constant y borrows it from its size."""
        if not is_constant(self.y):
            return float(self.y.std())
        return float(np.sqrt(self.known_variance.mean()) or 1e-3 * abs(self.y[0]) or 1e-3)

    def take(self, rows: Ints) -> TrainingSet[_Inputs]:
        return replace(
            self,
            inputs=take_rows(self.inputs, rows),
            y=self.y[rows],
            known_variance=self.known_variance[rows],
            groups=None if self.groups is None else self.groups[rows],
        )

    def without(self, rows: Ints) -> TrainingSet[_Inputs]:
        return self.take(np.delete(np.arange(len(self)), rows))


Training: TypeAlias = TrainingSet[Clouds]
"""What a method is given."""
