"""The points of a map: an axis along some inputs, and a fixed value for each of the others."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwagp import InputError, Model
from pwagp.checks import LARGEST, number, shown
from pwagp.types import Floats
from pwagp_service.errors import LimitError
from pwagp_service.readers import Schema, Variable
from pwagp_service.readers.assembly.measures import stated_units
from pwagp_service.readers.parsing import times
from pwagp_service.readers.parsing.names import folded, listing, position_of

MOST_AXES = 3


@dataclass(frozen=True)
class Coordinate:
    """The values that a map gives one input: (n,) along an axis, or () if it is fixed.

    Attributes:
        kind: "time" for days since 1970, "latitude", "longitude", or else empty.
    """

    feature: int
    variable: Variable
    unit: str
    kind: str
    values: Floats


@dataclass(frozen=True)
class Grid:
    """The axes are in CF's order: time, any others, latitude, longitude."""

    axes: list[Coordinate]
    fixed: list[Coordinate]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    def points(self, rows: Any) -> Floats:
        """(n, d), at these positions among all the points."""
        points = np.empty((len(rows), len(self.axes) + len(self.fixed)))
        for axis, places in zip(self.axes, np.unravel_index(rows, self.shape), strict=True):
            points[:, axis.feature] = axis.values[places]
        for coordinate in self.fixed:
            points[:, coordinate.feature] = coordinate.values
        return points

    def spread(self, kind: str) -> Floats:
        """The values of the coordinate of this kind, shaped to broadcast over the grid."""
        (found,) = (c for c in (*self.axes, *self.fixed) if c.kind == kind)
        return found.values.reshape([-1 if axis is found else 1 for axis in self.axes])


def by_position(given: Mapping[str, Any], field: str, model: Model) -> dict[int, Any]:
    """The entries of a field that is keyed by the names of inputs."""
    found = {}
    for name, value in given.items():
        if (j := position_of(name, model.features)) is None or j in found:
            raise InputError(
                f"{field} has {shown(name)}; name each input once, "
                f"among {listing(model.features, 30)}"
            )
        found[j] = value
    return found


def make_grid(
    model: Model,
    schema: Schema,
    places: tuple[int, int] | None,
    ranges: dict[int, Any],
    fixed: dict[int, Any],
    most: int,
) -> Grid:
    """`ranges` are from, to and step, or a file's own axes as arrays. `most` limits the points."""
    units, coordinates = stated_units(schema), []
    kinds = dict(zip(places or (), ("longitude", "latitude"), strict=False))
    for j in dict.fromkeys([*ranges, *range(len(model.features))]):
        name = model.features[j]
        variable, unit, given = schema.variable(name), units.get(name, ""), ranges.get(j)
        if j in ranges and j in fixed:
            raise InputError(f"'{name}' is in both grid and fixed; choose one")
        takes_dates = unit in ("", times.DAYS) and j not in kinds and variable.levels is None
        if isinstance(given, np.ndarray):
            values = given
        elif j in ranges:
            values = _axis(given, f"grid.{name}", variable, takes_dates, most)
        elif j in fixed:
            values = np.array(_value(given := fixed[j], f"fixed.{name}", variable, takes_dates))
        elif not np.ptp(means := model.data.clouds.means[:, j]):
            values = np.array(means[0])
        else:
            raise InputError(f"the input '{name}' has no value; give it in grid or in fixed")
        is_text = isinstance(given[0] if isinstance(given, list) else given, str)
        is_date = takes_dates and (unit or is_text or variable.is_time)
        kind = kinds.get(j, "time" if is_date else "")
        if kind == "latitude" and np.abs(values).max() > 90:
            raise InputError(f"'{name}' reaches {np.abs(values).max():g}; keep it within ±90")
        coordinates.append(Coordinate(j, variable, unit, kind, values))
    axes = [coordinate for coordinate in coordinates if coordinate.values.ndim]
    axes.sort(key=lambda axis: ("time", "", "latitude", "longitude").index(axis.kind))
    if not axes or sum(len(axis.values) > 1 for axis in axes) > MOST_AXES:
        raise InputError(
            f'grid has {len(axes)} axes; give 1 to {MOST_AXES}, such as {{"x": [0, 1, 0.1]}}, '
            "and put the other inputs in fixed"
        )
    grid = Grid(axes, [coordinate for coordinate in coordinates if not coordinate.values.ndim])
    _within(math.prod(grid.shape), most)
    return grid


def _axis(given: Any, place: str, variable: Variable, takes_dates: bool, most: int) -> Floats:
    if not isinstance(given, list) or len(given) != 3:
        raise InputError(f"{place} is {shown(given)}; give [from, to, step]")
    start, end = (_value(given[i], f"{place}[{i}]", variable, takes_dates) for i in (0, 1))
    if takes_dates and isinstance(given[2], str):
        try:
            length = times.Window.parse(given[2])
        except InputError as error:
            raise InputError(str(error).replace("window", f"{place}[2]", 1)) from None
        if length.months:
            return _monthly(start, end, length.months, place)
        step = length.microseconds / times.MICROSECONDS["d"]
    else:
        step = number(given[2], f"{place}[2]")
    if abs(step) < 1 / LARGEST or (end - start) * step < 0:
        raise InputError(f"{place} has a step of {step:g}, which never reaches its end; change it")
    count = math.floor((end - start) / step + 1e-6) + 1
    _within(count, most)
    values = start + step * np.arange(count, dtype=np.float64)
    values = np.round(values, min(300, 9 - math.floor(math.log10(abs(step)))))  # 0.3, not 0.300…04
    if not np.diff(values).all():
        raise InputError(f"{place} has a step of {step:g}, too small to tell its values apart")
    return values


def _monthly(start: float, end: float, months: int, place: str) -> Floats:
    """As far into each month as `start` is into its own, or else on its last day."""
    if not -700_000 < start <= end < 2_900_000:
        raise InputError(f"{place} has a step in months; give two dates, the earlier one first")
    first, last = np.floor([start, end]).astype("datetime64[D]").astype("datetime64[M]")
    month = np.timedelta64(1, "M")
    steps = np.arange(first, last + month, months * month)
    starts, ends = (m.astype("datetime64[D]").astype(np.float64) for m in (steps, steps + month))
    values = np.minimum(starts + start - starts[0], ends - 1 + start % 1)
    return np.asarray(values[values <= end + 1e-9])


def _value(given: Any, place: str, variable: Variable, takes_dates: bool) -> float:
    """A number, the label of a level, or a date."""
    if variable.levels and isinstance(given, str | bool):
        labels = [folded(label) for label in variable.levels]
        if folded(str(given)) not in labels:
            known = listing(variable.levels)
            raise InputError(f"{place} is {shown(given)}; give one of {known}")
        return float(labels.index(folded(str(given))))
    if takes_dates and isinstance(given, str):
        if np.isnan(days := times.to_days(times.from_iso([given]))[0]):
            raise InputError(
                f"{place} is {shown(given)}; give a number, or a time like 2024-03-31T18:00"
            )
        return float(days)
    return number(given, place)


def _within(points: int, most: int) -> None:
    if points > most:
        raise LimitError.exceeded(f"grid has {points:,.9g} points", "max_clouds", most)
