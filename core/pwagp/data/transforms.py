"""From the user's inputs to the coordinates that every method sees."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pwagp.data.angles import Circle
from pwagp.data.clouds import Clouds
from pwagp.data.compression import Sphere
from pwagp.data.levels import Levels
from pwagp.data.sphere import Chart
from pwagp.types import Floats, Plain


class InputTransform(Protocol):
    """A dataclass of plain values, which are stored. It is settled when a model is fitted."""

    def axes(self, features: tuple[str, ...]) -> tuple[str, ...]:
        """The names of the coordinates that `apply` gives."""

    def check(self, clouds: Clouds) -> None:
        """Refuse clouds that it cannot take."""

    def apply(self, clouds: Clouds) -> Clouds: ...


@dataclass(frozen=True)
class Order:
    """An `InputTransform` that adds, as the last axis, the place in the sequence of observations.

    Attributes:
        count: How many there have been.
        horizon: A query stands for any of the next so many, and is put in their middle.
    """

    count: int
    horizon: float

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
        """`apply` for the training clouds, which are the latest so many of a sequence."""
        if not self.steps or not isinstance(order := self.steps[-1], Order):
            return self.apply(clouds)
        places = order.count - np.arange(len(clouds), 0, -1.0)
        return order.placed(InputSpace(self.steps[:-1]).apply(clouds), places)

    def after(self, added: int, horizon: int) -> InputSpace:
        """Once so many more have been observed, and with a new horizon."""
        return InputSpace(
            tuple(
                Order(s.count + added, horizon) if isinstance(s, Order) else s for s in self.steps
            )
        )

    def to_state(self) -> list[Plain]:
        names = {kind: name for name, kind in _KINDS.items()}
        return [{"kind": names[type(step)], "fields": dict(vars(step))} for step in self.steps]

    @classmethod
    def from_state(cls, state: list[Plain]) -> InputSpace:
        return cls(tuple(_KINDS[step["kind"]](**step["fields"]) for step in state))
