"""One table's cells as numbers and instants, without fill values, and with places in errors."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from pwagp.checks import LARGEST
from pwagp.errors import InputError
from pwagp.types import Bools, Floats, Ints
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.spelling import times
from pwagp_service.readers.spelling.cells import (
    CellError,
    Cells,
    as_text,
    distinct,
    labels,
    marks_of,
)
from pwagp_service.readers.spelling.dates import Calendar
from pwagp_service.readers.spelling.names import Column, folded, is_geographic
from pwagp_service.readers.table import Chunk, Table

TIME_NAMES = ("time", "timestamp", "datetime", "date_time", "utc", "date")
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00)?$")
_FILLS = (-1e34, 1e34, -999999.0, 9.969209968386869e36, 9.96921e36)
_LIKELY_FILLS = (999.999, -999.0, -9999.0, -99999.0, -999.9, -999.99, -999.999, 9999.0, 99999.0)
"""No reading in an ocean file, but a current or a position in another."""


class Values:
    """Reads the columns of one table's chunks. `units` are those that the user stated."""

    def __init__(self, table: Table, layout: Layout, units: dict[Column, str]) -> None:
        self.table = table
        self.geographic = is_geographic(column.name for column in table.columns)
        self.units = dict(units)
        self._calendar = Calendar(layout.date_order, table.notation)
        automatic = () if layout.missing == () else _FILLS + _LIKELY_FILLS * self.geographic
        stated = [float(word) for word in layout.missing or () if _is_number(word)]
        self._fills = np.array([*automatic, *stated])
        self._doubted: set[Column] = set(table.all_columns) if layout.missing == () else set()

    def unit(self, column: Column) -> str:
        return self.units.get(column, column.unit)

    def is_time(self, column: Column) -> bool:
        named = column.kind == "text" and folded(column.name) in TIME_NAMES
        return named or column.kind == "time" or times.is_time_unit(self.unit(column))

    @contextmanager
    def located(self, column: Column, chunk: Chunk) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            place = f"{self.table.place} {chunk.places[error.position]}"
            raise InputError(f"{place}, column '{column.name}': {error}") from None

    def labels(self, column: Column, chunk: Chunk) -> tuple[Ints, list[str]]:
        with self.located(column, chunk):
            return labels(chunk.cells[column])

    def numbers(self, column: Column, chunk: Chunk) -> tuple[Floats, Bools | None]:
        """NaN for the missing; and which of those were fill values, if any."""
        cells = chunk.cells[column]
        with self.located(column, chunk):
            numbers = self.table.notation.numbers(cells)
        low, high = (
            np.fmin.reduce(numbers, initial=np.inf),
            np.fmax.reduce(numbers, initial=-np.inf),
        )
        fills = self._fills
        if cells.dtype == np.float32:
            with np.errstate(over="ignore"):
                fills = fills.astype(np.float32).astype(np.float64)
        slack = 1e-7 * np.abs(fills) * (np.abs(fills) > 1e30)  # once stored in single precision
        filled = None
        for fill, margin in zip(fills, slack, strict=True):
            if low <= fill + margin and fill - margin <= high:
                hits = np.abs(numbers - fill) <= margin
                filled = hits if filled is None else filled | hits
        if filled is not None:
            numbers = np.where(filled, np.nan, numbers)
        if max(-low, high) > LARGEST:  # some programs write infinity as the largest float
            numbers = np.where(np.abs(numbers) > LARGEST, np.inf, numbers)
        self._doubt(column, numbers, [end for end in (low, high) if end in _LIKELY_FILLS])
        return numbers, filled

    def refuse_negative(self, column: Column, chunk: Chunk, numbers: Floats) -> None:
        """Errors and weights cannot be below zero."""
        if (negative := numbers < 0).any():
            at = int(negative.argmax())
            with self.located(column, chunk):
                fault = "is negative; correct it, or list it in the field 'missing'"
                raise CellError(at, as_text(chunk.cells[column][at]), fault)

    def _doubt(self, column: Column, numbers: Floats, ends: list[float]) -> None:
        """Warn of a usual fill value that stands far from all the other values."""
        for end in ends if column not in self._doubted and not self.geographic else ():
            others = numbers[np.isfinite(numbers) & (numbers != end)]
            if len(others) and np.abs(others - end).min() > np.ptp(others):
                self._doubted.add(column)
                self.table.warnings.append(
                    f"'{column.name}' has {end:g}, which was taken as a reading; set "
                    f"missing={end:g} if it is a fill value"
                )

    def instants(self, column: Column, chunk: Chunk, clock: Column | None = None) -> times.Instants:
        """From dates or from counts of time. `clock` has the time of day, if that is apart."""
        cells = chunk.cells[column]
        if clock is None and column.kind in ("number", "empty"):
            return self._counted(column, self.numbers(column, chunk)[0])
        if clock is not None:
            days, hours = self._texts(cells), self._texts(chunk.cells[clock])
            pairs = zip(days, hours, strict=True)
            cells = np.array(
                [f"{_MIDNIGHT.sub('', d)} {h}" if d and h else "" for d, h in pairs], object
            )
        with self.located(column, chunk):
            return self._calendar.instants(cells)

    def _texts(self, cells: Cells) -> Sequence[str]:
        codes, values = distinct(cells)
        texts = ["" if self.table.notation.is_missing(t) else t for t in map(as_text, values)]
        return list(np.array([*texts, ""], dtype=object)[codes])

    def _counted(self, column: Column, counts: Floats) -> times.Instants:
        finite = counts[np.isfinite(counts)]
        if not len(finite):
            return np.full(len(counts), "NaT", dtype="datetime64[us]")
        unit = self.unit(column)
        if unit in ("", "UTC"):
            if (spelt := times.from_digits(counts)) is not None:
                self.table.warnings.append(f"'{column.name}' was read as dates, like 20240331")
                return spelt
            if guess := times.epoch_unit(finite):
                unit = self.units[column] = guess
                self.table.warnings.append(f"'{column.name}' was read as {guess}")
        instants = times.from_counts(counts, unit)
        if instants is None:
            raise InputError(
                f"'{column.name}' holds numbers whose unit of time is {unit or 'not stated'}; set "
                f"units={column.name}=s, or one like units={column.name}=days since 1899-12-30"
            )
        return instants


def _is_number(word: str) -> bool:
    return "." in marks_of(word) and not set(word) - set("0123456789+-.eE")
