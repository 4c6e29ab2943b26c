"""Predictions over a grid, made a batch at a time."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pwagp import Clouds, Model
from pwagp.data.compression import summarise
from pwagp.data.sphere import Chart
from pwagp.types import Bools, Floats, Ints, Plain
from pwagp_service.mapping.grid import Grid
from pwagp_service.mapping.land import LAKE, LAND, SEA, surface_at
from pwagp_service.readers import Schema

NUMBERS = ("mean", "std", "latent_std", "lower", "upper")

_BATCH_NUMBERS, _BATCH_POINTS = 2**19, 2**13
_MOST_ASHORE, _TESTED_ASHORE = 0.2, 2000
_BELOW_POLE = 90 - 1e-9
"""So that rounding cannot put the mean of a cloud beyond it."""


@dataclass(frozen=True)
class Stencil:
    """The cloud that stands at each point: the training cloud of most typical spread, centred."""

    id: str
    cloud: Clouds
    places: tuple[int, int] | None

    @classmethod
    def of(cls, model: Model, schema: Schema, places: tuple[int, int] | None) -> "Stencil":
        stds = model.data.clouds.stds
        scale = np.where(stds.any(axis=0), stds.mean(axis=0), np.inf)
        typical = int((((stds - np.median(stds, axis=0)) / scale) ** 2).sum(axis=1).argmin())
        cloud = model.data.clouds.take([typical])
        if places is not None:
            cloud = Chart(*places, float(cloud.samples[0, places[0]])).apply(cloud)
        cloud = summarise(cloud)
        ordered = [schema.variable(name).levels is None for name in model.features]
        centred = replace(cloud, samples=cloud.deviations() * ordered)
        return cls(model.data.ids[typical], centred, places)

    def at(self, grid: Grid, rows: Ints) -> Clouds:
        points = grid.points(rows)
        if self.places is not None:
            points[:, self.places[1]] = points[:, self.places[1]].clip(-_BELOW_POLE, _BELOW_POLE)
        return self.cloud.take(np.zeros(len(rows))).shifted(points)


@dataclass(frozen=True)
class Field:
    """A map. Each array has the grid's shape, and one more axis where `y` had rows.

    Attributes:
        numbers: Those that `NUMBERS` names.
        land: Of the grid's shape alone. All false where none is masked.
    """

    grid: Grid
    level: float
    cloud: str
    numbers: dict[str, Floats]
    extrapolating: Bools
    land: Bools
    warnings: list[str]

    def heading(self) -> Plain:
        """The reply without its arrays."""
        return {"level": self.level, "cloud": self.cloud, "warnings": self.warnings}

    def to_dict(self) -> Plain:
        numbers = dict(self.numbers)
        return {
            "axes": [{"name": a.variable.name, "values": a.values} for a in self.grid.axes],
            "interval": {end: numbers.pop(end) for end in ("lower", "upper")},
            **numbers,
            "extrapolating": self.extrapolating,
            "land": self.land,
            **self.heading(),
        }


def predict_field(
    model: Model, grid: Grid, stencil: Stencil, level: float, mask: bool | None
) -> Field:
    """Beside the result, memory follows the batch and not the grid."""
    count, sample = math.prod(grid.shape), model.predict(model.data.clouds.take([0]), level)
    shape = (count, *sample.mean.shape[1:])
    numbers, flags = {name: np.empty(shape) for name in NUMBERS}, np.empty(shape, np.bool_)
    size = max(1, min(_BATCH_POINTS, _BATCH_NUMBERS // stencil.cloud.samples.size))
    for start in range(0, count, size):
        rows = np.arange(start, min(start + size, count))
        batch = model.predict(stencil.at(grid, rows), level)
        for name, values in (*numbers.items(), ("extrapolating", flags)):
            values[rows] = getattr(batch, name)
    land, warnings = _land(model, grid, stencil.places, mask)
    warnings += [note for note in sample.warnings if "clouds are extrapolating" not in note]
    if outside := np.count_nonzero(flags.reshape(count, -1).any(axis=1) & ~land.ravel()):
        warnings.append(
            f"{outside:,} of {count - np.count_nonzero(land):,} points"
            f"{' at sea' * bool(land.any())} are extrapolating, where the interval may not hold "
            "its level"
        )
    shape = (*grid.shape, *shape[1:])
    numbers = {name: values.reshape(shape) for name, values in numbers.items()}
    return Field(grid, level, stencil.id, numbers, flags.reshape(shape), land, warnings)


def _land(
    model: Model, grid: Grid, places: tuple[int, int] | None, mask: bool | None
) -> tuple[Bools, list[str]]:
    """By default it is masked only for a model of water. For one of the sea, so are lakes."""
    nowhere = np.zeros(grid.shape, np.bool_)
    if places is None or mask is False:
        return nowhere, ["no land is masked: the model has no longitude and latitude"] * bool(mask)
    clouds = model.data.clouds
    seen = clouds.samples[clouds.starts[:: len(clouds) // _TESTED_ASHORE + 1]]
    beneath = surface_at(seen[:, places[0]], seen[:, places[1]])
    surface = surface_at(grid.spread("longitude"), grid.spread("latitude"))
    if beneath is None or surface is None:
        return nowhere, ["no land is masked; install the 'maps' extra for that"]
    if (ashore := np.mean(beneath == LAND)) >= _MOST_ASHORE and not mask:
        share = f"{ashore:.0%} of the training clouds are on it"
        return nowhere, [f"no land is masked, since {share}; set mask to true or false"]
    in_lakes = np.mean(beneath == LAKE) >= _MOST_ASHORE
    return nowhere | (surface == LAND if in_lakes else surface != SEA), []
