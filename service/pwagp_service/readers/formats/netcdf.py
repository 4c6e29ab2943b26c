"""netCDF as a flat table, as arrays over shared dimensions, or as CF's ragged arrays."""

from __future__ import annotations

import math
import posixpath
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwagp.errors import InputError
from pwagp.extras import require
from pwagp.types import Bools, Ints
from pwagp_service.readers.formats import cf
from pwagp_service.readers.parsing.cells import Cells
from pwagp_service.readers.parsing.names import Column, Kind, find, listing, path_names
from pwagp_service.readers.table import Chunk, Source, Table, Wanted

SIGNATURE = rb"CDF[\x01\x02\x05]"

_LIBRARY = threading.RLock()  # the netCDF C library is not thread-safe
_LIKE_TIME = ("LATITUDE", "LONGITUDE", "POSITION")
"""OceanSITES gives the positions dimensions of their own, as long as TIME."""

Axes = tuple[str, ...]


@contextmanager
def library() -> Iterator[Any]:
    """netCDF4, for this thread alone."""
    with _LIBRARY:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "numpy.ndarray size changed")
            netcdf = require("netCDF4", "netcdf", "netCDF")
        yield netcdf


@dataclass(frozen=True)
class _Link:
    """The variable that ties rows to their instance: a count of rows each, or an index a row."""

    variable: Column
    instances: str
    counts: bool


class NetcdfTable(Table):
    """The rows run over the dimensions of the finest variable read; the others are repeated."""

    format = "netCDF"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        with self._opened() as file:
            self._check_complete(file)
            variables = _variables(file)
            self._paths = {column: _path(variable) for column, variable in variables.items()}
            self._lengths = {_path(a): len(a) for v in variables.values() for a in v.get_dims()}
            self._lengths |= {name: len(axis) for name, axis in file.dimensions.items()}
            self._axes = _axes(variables, self._lengths)
            attributes = {column: _attributes(variable) for column, variable in variables.items()}
            self._links = dict(self._find_links(file, attributes))
            feature = cf.text(_attributes(file), "featureType").lower()
        if not variables:
            raise InputError("it has no variables; send one that has")
        numbered = {axis for axes in self._axes.values() if len(axes) > 1 for axis in axes}
        numbered |= {link.instances for link in self._links.values()}
        names = {column.name for column in variables}
        self._axes |= {Column(axis, "text"): (axis,) for axis in sorted(numbered - names)}
        nested = [column for column, path in self._paths.items() if "/" in path]
        self.spare = nested if len(nested) < len(variables) else []
        self.columns = [column for column in self._axes if column not in self.spare]
        self.name_clock(*cf.clock_of(attributes))
        self.track = cf.track_of(attributes) or self._station(feature)
        for column, flags in cf.flags_of(attributes).items():
            own = self._axes[column]
            self.flags[column] = [flag for flag in flags if self._reaches(own, flag.column)]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with library() as netcdf, netcdf.Dataset(self.source.path.resolve()) as file:
            file.set_auto_chartostring(False)
            yield file

    def _check_complete(self, file: Any) -> None:
        """The library reads zeros past the end of a classic file that was cut short."""
        classic = file.data_model.startswith("NETCDF3")
        if classic and _classic_size(file) > self.source.path.stat().st_size:
            raise ValueError("it is shorter than its variables")

    def _station(self, feature: str) -> Column | None:
        """With no `cf_role`, the number of a trajectory or a time series tells it from others."""
        if not feature.startswith(("trajectory", "timeseries")):
            return None
        axes = [
            link.instances for link in self._links.values() if link.instances not in self._links
        ]
        if (latitude := find("latitude", self.columns)) and not axes:
            clock = find("time", self.columns)
            along = self._axes[clock][-1:] if clock else ()
            axes = [axis for axis in self._axes[latitude][:1] if along and axis not in along]
        return next((column for column in self.columns if column.name in axes), None)

    def _find_links(
        self, file: Any, attributes: dict[Column, cf.Attributes]
    ) -> Iterator[tuple[str, _Link]]:
        """Each ragged dimension and its link. Rows may be left over at its end, unwritten."""
        for column, axes in self._axes.items():
            if len(axes) != 1:
                continue
            instances, rows = (
                self._near(column, cf.text(attributes[column], f"{kind}_dimension"))
                for kind in ("instance", "sample")
            )
            if instances:
                yield axes[0], _Link(column, instances, counts=False)
            elif rows or column.name.lower() in ("rowsize", "row_size"):
                total = self._counts(file, column).sum()
                fitting = [a for a, n in self._lengths.items() if n == total and a not in axes]
                if total > self._lengths[rows] if rows else not fitting:
                    raise InputError(f"'{column.name}' does not add up to the rows; correct it")
                yield rows or fitting[0], _Link(column, axes[0], counts=True)

    def _near(self, column: Column, axis: str) -> str:
        """A dimension that a variable names: in its own group, or else at the top."""
        beside = posixpath.join(posixpath.dirname(self._paths[column]), axis)
        return beside if axis and beside in self._lengths else axis

    def _counts(self, file: Any, column: Column) -> Ints:
        self.source.allowance.check(8 * self._lengths[self._axes[column][0]])
        return np.asarray(np.ma.filled(file[self._paths[column]][:], 0), dtype=np.int64)

    def _lineage(self, axes: Axes) -> list[str]:
        """These dimensions, their instances, and the instances of those."""
        lineage = list(axes)
        for axis in lineage:
            if axis in self._links and self._links[axis].instances not in lineage:
                lineage.append(self._links[axis].instances)
        return lineage

    def _reaches(self, axes: Axes, column: Column) -> bool:
        """Whether the column has one value for each row along these dimensions."""
        lineage = self._lineage(axes)
        return all(axis in lineage or self._lengths[axis] == 1 for axis in self._axes[column])

    def _row_axes(self, columns: tuple[Column, ...], is_query: bool) -> Axes:
        """Queries that are all coordinates stand for the points of their grid."""
        shapes = sorted((self._axes[column] for column in columns), key=len, reverse=True)
        for column in columns:
            if len(set(self._axes[column])) < len(self._axes[column]):
                raise InputError(
                    f"'{column.name}' has one dimension twice; choose another variable"
                )
        for axes in shapes:
            if all(self._reaches(axes, column) for column in columns):
                return axes
        if is_query and all(self._axes[c] == (self._paths.get(c),) for c in columns):
            own = {self._axes[column][0] for column in columns}
            return tuple(axis for axis in self._lengths if axis in own)
        named = [f"{column.name}({', '.join(self._axes[column])})" for column in columns]
        raise InputError(
            f"{listing(named)} do not run along the same dimensions; choose variables that do"
        )

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        axes = self._row_axes(wanted.columns, not wanted.targets)
        shape = tuple(self._lengths[axis] for axis in axes)
        flags = {flag.column for flags in self.flags.values() for flag in flags}
        full = [c for c in wanted.columns if len(self._axes[c]) == len(axes) > 1 and c not in flags]
        for start, stop in self.spans(math.prod(shape), wanted):
            rows = np.arange(start, stop)
            index = dict(zip(axes, np.unravel_index(rows, shape) if axes else (), strict=True))
            keep = np.ones(len(rows), dtype=bool)
            with self._opened() as file:
                for axis in self._lineage(axes):
                    if link := self._links.get(axis):
                        instances = self._instances(file, link, index[axis])
                        keep &= instances >= 0
                        index.setdefault(link.instances, np.maximum(instances, 0))
                read = {c: self._cells(file, c, index, len(rows)) for c in wanted.columns}
            if full:
                keep &= ~np.all([read[column][1] for column in full], axis=0)
            if not keep.all():
                self.skipped["it is padding, with no value at all"] += int((~keep).sum())
            yield Chunk({column: cells[keep] for column, (cells, _) in read.items()}, rows[keep])

    def _instances(self, file: Any, link: _Link, rows: Ints) -> Ints:
        """-1 for a row that is not written yet."""
        if link.counts:
            ends = np.cumsum(self._counts(file, link.variable))
            found = np.searchsorted(ends, rows, side="right")
            return np.where(found < len(ends), found, -1)
        index = {self._axes[link.variable][0]: rows}
        cells, missing = self._cells(file, link.variable, index, len(rows))
        instances = np.where(missing, -1, cells).astype(np.int64)
        if ((instances < 0) & ~missing).any() or instances.max() >= self._lengths[link.instances]:
            raise InputError(f"'{link.variable.name}' points outside its dimension; correct it")
        return instances

    def _cells(
        self, file: Any, column: Column, index: dict[str, Any], rows: int
    ) -> tuple[Cells, Bools]:
        """The values at some rows, read as one box of the variable; and which are missing."""
        at = [index.get(axis, np.zeros(rows, np.int64)) for axis in self._axes[column]]
        if column not in self._paths:
            return at[0], np.zeros(rows, dtype=bool)
        variable = file[self._paths[column]]
        box = tuple(slice(int(i.min()), int(i.max()) + 1) for i in at)
        extent = math.prod(s.stop - s.start for s in box) * math.prod(variable.shape[len(box) :])
        self.source.allowance.check(extent * (np.dtype(variable.dtype).itemsize or 8))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of attributes that do not fit the variable's type
            stored = np.ma.asarray(variable[box or ...])
        if stored.ndim > len(box):
            letters = np.ascontiguousarray(stored.filled(b""))
            stored = np.ma.asarray(letters.view(f"S{letters.shape[-1]}")[..., 0])
        within = tuple(i - s.start for i, s in zip(at, box, strict=True))
        values = np.broadcast_to(stored.data[within], rows)
        missing = np.broadcast_to(np.ma.getmaskarray(stored)[within], rows)
        if missing.any():
            exact = values.dtype.kind == "f" or (
                values.dtype.kind in "iu" and abs(values).max() < 2**53
            )
            values = np.where(missing, np.nan, values if exact else values.astype(object))
        return values, np.isnan(values) if values.dtype.kind == "f" else missing


def _path(thing: Any) -> str:
    return f"{thing.group().path}/{thing.name}".lstrip("/")


def _attributes(owner: Any) -> cf.Attributes:
    attributes = {}
    for name in owner.ncattrs():
        with suppress(KeyError):  # it is of a type that the library cannot read
            attributes[name] = owner.getncattr(name)
    return attributes


def _variables(file: Any) -> dict[Column, Any]:
    """Those of all groups, each under the shortest end of its path that is its own."""
    groups = [file]
    for group in groups:
        groups += group.groups.values()
    variables = [variable for group in groups for variable in group.variables.values()]
    columns = {}
    names = path_names([[tuple(_path(variable).split("/"))] for variable in variables], "/")
    for variable, (name, aliases) in zip(variables, names, strict=True):
        kind: Kind = "number" if getattr(variable.dtype, "kind", "") in tuple("iuf") else "text"
        attributes = _attributes(variable)
        column = Column(name, kind, cf.unit_of(attributes), aliases=aliases)
        column.standard_name = cf.text(attributes, "standard_name")
        columns[column] = variable
    return columns


def _axes(variables: dict[Column, Any], lengths: dict[str, int]) -> dict[Column, Axes]:
    """Characters spell strings along their last dimension, unless other data run along it too."""
    axes = {column: tuple(map(_path, v.get_dims())) for column, v in variables.items()}
    letters = {column for column, v in variables.items() if v.dtype == np.dtype("S1")}
    of_data = {axis for column in axes.keys() - letters for axis in axes[column]}
    for column in letters:
        axes[column] = axes[column][: None if of_data.issuperset(axes[column][-1:]) else -1]
    if time := next((axis for axis in lengths if axis.upper() == "TIME"), None):
        gridded = {axis for own in axes.values() if len(own) > 1 for axis in own}
        alike = {
            axis: time
            for axis in lengths.keys() - gridded
            if axis.upper() in _LIKE_TIME and lengths[axis] == lengths[time]
        }
        axes = {c: tuple(alike.get(axis, axis) for axis in own) for c, own in axes.items()}
    return axes


def _classic_size(file: Any) -> int:
    """The fewest bytes that a classic file with this header can have, by the format's grammar."""

    def entry(name: str, fixed: int, payload: int = 0) -> int:
        return fixed + sum(-(-size // 4) * 4 for size in (len(name), payload))

    def attributes(owner: Any) -> int:
        values = {name: owner.getncattr(name) for name in owner.ncattrs()}
        sizes = {n: len(v) if isinstance(v, str | bytes) else v.nbytes for n, v in values.items()}
        return 8 + sum(entry(name, 12, size) for name, size in sizes.items())

    size = 24 + attributes(file) + sum(entry(name, 8) for name in file.dimensions)
    for name, variable in file.variables.items():
        size += entry(name, 20 + 4 * variable.ndim) + attributes(variable)
        size += math.prod(variable.shape) * variable.dtype.itemsize
    return size
