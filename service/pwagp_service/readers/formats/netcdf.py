"""netCDF as a flat table, as (drifter, time) arrays, or as a CF ragged array."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwagp.errors import InputError
from pwagp.extras import require
from pwagp.types import Bools, Ints
from pwagp_service.readers.spelling.cells import Cells
from pwagp_service.readers.spelling.names import Column, Kind, listing
from pwagp_service.readers.spelling.times import is_time_unit
from pwagp_service.readers.table import Chunk, Source, Table, Wanted

_LIBRARY = threading.RLock()  # the netCDF C library is not thread-safe
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


@dataclass(frozen=True)
class _Ragged:
    """The variable that ties rows to their instance: a count of rows each, or an index a row."""

    variable: str
    instances: str
    rows: str
    counts: bool


class NetcdfTable(Table):
    """The rows run over the dimensions of the largest variable read; the others are repeated."""

    format = "netCDF"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._axes: dict[Column, tuple[str, ...]] = {}
        with self._opened() as file:
            self._lengths = {name: len(axis) for name, axis in file.dimensions.items()}
            for name, variable in file.variables.items():
                characters = variable.dtype == np.dtype("S1") and variable.ndim > 0
                self._axes[_column(name, variable)] = variable.dimensions[
                    : -1 if characters else None
                ]
            self._ragged = self._find_ragged(file)
            self._check_complete(file)
        if not self._axes:
            raise InputError("it has no variables at its top level; send netCDF or openPMD")
        numbered = {axes[0] for axes in self._axes.values() if len(axes) > 1}
        numbered |= {self._ragged.instances} if self._ragged else set()
        self._numbered = {
            Column(a, "text"): a for a in sorted(numbered - {c.name for c in self._axes})
        }
        self._axes |= {column: (axis,) for column, axis in self._numbered.items()}
        self.columns = list(self._axes)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with _LIBRARY:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "numpy.ndarray size changed")
                netcdf = require("netCDF4", "netcdf", "Reading netCDF")
            with netcdf.Dataset(self.source.path.resolve()) as file:
                file.set_auto_chartostring(False)
                yield file

    def _check_complete(self, file: Any) -> None:
        """The library reads zeros past the end of a classic file that was cut short."""
        classic = file.data_model.startswith("NETCDF3")
        if classic and _classic_size(file) > self.source.path.stat().st_size:
            raise ValueError("it is shorter than its variables")

    def _find_ragged(self, file: Any) -> _Ragged | None:
        for name, variable in file.variables.items():
            if variable.ndim != 1:
                continue
            (axis,) = variable.dimensions
            if instances := getattr(variable, "instance_dimension", None):
                return _Ragged(name, instances, axis, counts=False)
            rows = getattr(variable, "sample_dimension", None)
            if rows or name.lower() in ("rowsize", "row_size"):
                self.source.allowance.check(8 * len(variable))
                total = np.ma.filled(variable[:], 0).sum()
                fitting = [
                    a for a, length in self._lengths.items() if length == total and a != axis
                ]
                if not fitting or (rows and rows not in fitting):
                    raise InputError(f"'{name}' does not add up to the number of rows; correct it")
                return _Ragged(name, axis, rows or fitting[0], counts=True)
        return None

    def _row_axes(self, columns: tuple[Column, ...]) -> tuple[str, ...]:
        shapes = [self._axes[column] for column in columns]
        if self._ragged and (self._ragged.rows,) in shapes:
            shapes = [shape for shape in shapes if shape != (self._ragged.instances,)]
        axes = max(shapes, key=len, default=())
        apart = [
            c.name for c in columns if self._axes[c] in shapes and set(self._axes[c]) - set(axes)
        ]
        if apart or not axes:
            raise InputError(
                f"{listing(apart or [column.name for column in columns])} and the other columns "
                "do not run along the same dimensions; choose variables that do"
            )
        return axes

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        axes = self._row_axes(wanted.columns)
        shape = tuple(self._lengths[axis] for axis in axes)
        full = [c for c in wanted.columns if len(self._axes[c]) == len(axes) > 1]
        for start, stop in self.spans(math.prod(shape), wanted):
            rows = np.arange(start, stop)
            index = dict(zip(axes, np.unravel_index(rows, shape), strict=True))
            with self._opened() as file:
                if self._ragged and axes == (self._ragged.rows,):
                    index[self._ragged.instances] = self._instances(file, self._ragged, rows)
                read = {column: self._cells(file, column, index) for column in wanted.columns}
            keep = ~np.all([read[c][1] for c in full], axis=0) if full else np.ones(len(rows), bool)
            if not keep.all():
                self.skipped["it is padding, with no value at all"] += int((~keep).sum())
            yield Chunk({column: cells[keep] for column, (cells, _) in read.items()}, rows[keep])

    def _instances(self, file: Any, ragged: _Ragged, rows: Ints) -> Ints:
        variable = file[ragged.variable]
        if ragged.counts:
            return np.searchsorted(np.cumsum(np.ma.filled(variable[:], 0)), rows, side="right")
        instances = np.ma.filled(variable[rows[0] : rows[-1] + 1].astype(np.int64), -1)
        if instances.min() < 0 or instances.max() >= self._lengths[ragged.instances]:
            raise InputError(f"'{ragged.variable}' points outside its dimension; correct it")
        return np.asarray(instances)

    def _cells(self, file: Any, column: Column, index: dict[str, Any]) -> tuple[Cells, Bools]:
        """The values at some rows, read as one box of the variable; and which are missing."""
        rows = len(next(iter(index.values())))
        at = [index[axis] for axis in self._axes[column]]
        if column in self._numbered:
            return at[0], np.zeros(rows, dtype=bool)
        variable = file.variables[column.name]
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


def _column(name: str, variable: Any) -> Column:
    unit = str(getattr(variable, "units", "")).strip()
    calendar = str(getattr(variable, "calendar", "standard")).lower()
    kind: Kind = "number" if getattr(variable.dtype, "kind", "") in tuple("iuf") else "text"
    if is_time_unit(unit) and calendar not in _CALENDARS:
        unit = f"{calendar} calendar {unit}"
    return Column(name, kind, "" if unit == "1" else unit)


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
