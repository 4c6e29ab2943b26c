"""From the user's inputs to the coordinates that every method sees."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from pwagp.data.angles import Circle
from pwagp.data.clouds import Clouds
from pwagp.data.compression import Sphere
from pwagp.data.levels import Levels
from pwagp.data.sphere import Chart
from pwagp.types import Floats, Ints, Plain


class InputTransform(Protocol):
    """A dataclass of plain values, which are stored. It is settled when a model is fitted."""

    def axes(self, features: tuple[str, ...]) -> tuple[str, ...]:
        """The names of the coordinates that `apply` gives."""

    def check(self, clouds: Clouds) -> None:
        """Refuse clouds that it cannot take."""

    def apply(self, clouds: Clouds) -> Clouds: ...


@dataclass(frozen=True, eq=False)
class Order:
    """An `InputTransform` that adds, as the last axis, the place in the sequence of observations.

    Attributes:
        count: How many there have been.
        horizon: A query stands for any of the next `horizon`, and is put in their middle.
        gaps: The places of those that were removed from after the first that is kept.
    """

    count: int
    horizon: float
    gaps: list[int] = field(default_factory=list)

    def places(self, n: int) -> Ints:
        """Of the n observations that are kept."""
        every = np.arange(self.count - n - len(self.gaps), self.count)
        return every[~np.isin(every, self.gaps)]

    def keeping(self, rows: Ints, n: int) -> Order:
        places = self.places(n)[rows]
        gaps = np.setdiff1d(np.arange(places.min(initial=self.count), self.count), places)
        return replace(self, gaps=gaps.tolist())

    def axes(self, features: tuple[str, ...]) -> tuple[str, ...]:
        return (*features, "the order")

    def check(self, clouds: Clouds) -> None:
        """It asks nothing of them."""

    def apply(self, clouds: Clouds) -> Clouds:
        return self.placed(clouds, np.full(len(clouds), self.count + (self.horizon - 1) / 2))

    @staticmethod
    def placed(clouds: Clouds, places: Floats) -> Clouds:
        samples = np.column_stack([clouds.samples, clouds.per_sample(places)])
        if (cov := clouds.stated_cov) is not None:
            cov = np.pad(cov, [(0, 0), (0, 1), (0, 1)])
        return replace(clouds, samples=samples, stated_cov=cov)


_KINDS: dict[str, type[InputTransform]] = {
    "sphere": Chart,
    "circle": Circle,
    "levels": Levels,
    "order": Order,
}


@dataclass(frozen=True)
class InputSpace:
    """Transforms that are applied in turn."""

    steps: tuple[InputTransform, ...] = ()

    @property
    def sphere(self) -> Sphere:
        return next(((s.longitude, s.latitude) for s in self.steps if isinstance(s, Chart)), None)

    def axes(self, features: tuple[str, ...]) -> tuple[str, ...]:
        for step in self.steps:
            features = step.axes(features)
        return features

    def check(self, clouds: Clouds) -> None:
        for step in self.steps:
            step.check(clouds)

    def apply(self, clouds: Clouds) -> Clouds:
        for step in self.steps:
            clouds = step.apply(clouds)
        return clouds

    def observed(self, clouds: Clouds) -> Clouds:
        """`apply` for the training clouds, which have their own places in a sequence."""
        if not self.steps or not isinstance(order := self.steps[-1], Order):
            return self.apply(clouds)
        places = order.places(len(clouds)).astype(float)
        return order.placed(InputSpace(self.steps[:-1]).apply(clouds), places)

    def after(self, added: int, horizon: int) -> InputSpace:
        """Once `added` more have been observed, and with a new horizon."""
        return self._reordered(lambda order: Order(order.count + added, horizon, order.gaps))

    def keeping(self, rows: Ints, n: int) -> InputSpace:
        """Once only these of its n observations are left."""
        return self._reordered(lambda order: order.keeping(rows, n))

    def _reordered(self, change: Callable[[Order], Order]) -> InputSpace:
        return InputSpace(tuple(change(s) if isinstance(s, Order) else s for s in self.steps))

    def to_state(self) -> list[Plain]:
        names = {kind: name for name, kind in _KINDS.items()}
        return [{"kind": names[type(step)], "fields": dict(vars(step))} for step in self.steps]

    @classmethod
    def from_state(cls, state: list[Plain]) -> InputSpace:
        return cls(tuple(_KINDS[step["kind"]](**step["fields"]) for step in state))
