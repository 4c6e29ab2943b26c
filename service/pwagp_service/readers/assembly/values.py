"""One table's cells as numbers and instants, without fill values, and with places in errors."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pwagp.checks import LARGEST
from pwagp.errors import InputError
from pwagp.types import Bools, Floats, Ints
from pwagp_service.readers.assembly import fills
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.parsing import calendars, times
from pwagp_service.readers.parsing.cells import (
    CellError,
    Cells,
    as_text,
    distinct,
    is_float,
    labels,
)
from pwagp_service.readers.parsing.dates import Calendar
from pwagp_service.readers.parsing.names import Column, find, folded, is_geographic
from pwagp_service.readers.table import Chunk, Table

_MIDNIGHT = re.compile(r"[T ]0?0:00(:00)?$")


class Values:
    """Reads the columns of one table's chunks. `units` are those that the user stated."""

    def __init__(self, table: Table, layout: Layout, units: dict[Column, str]) -> None:
        self.table = table
        self.geographic = is_geographic(column.name for column in table.columns)
        self.units = dict(units)
        self._calendar = Calendar(layout.date_order, table.notation)
        self._literal = layout.missing == ()
        self._fills: dict[Column | None, list[float]] = defaultdict(list)
        for name, value in stated_fills(layout):
            if not name or (column := find(name, table.all_columns)):
                self._fills[column if name else None].append(value)
        self._watches: dict[Column, fills.Watch] = defaultdict(fills.Watch)

    def unit(self, column: Column) -> str:
        return self.units.get(column, column.unit)

    def is_time(self, column: Column) -> bool:
        named = column.kind == "text" and folded(column.name) in times.TIME_NAMES
        return named or column.kind == "time" or calendars.is_time_unit(self.unit(column))

    def labels(self, column: Column, chunk: Chunk) -> tuple[Ints, list[str]]:
        with self.table.located(column, chunk):
            return labels(chunk.cells[column])

    def levels(self, column: Column, chunk: Chunk) -> tuple[Ints, list[str]]:
        """`labels`, without the words for no reading. "None" is a level, as of a screen."""
        codes, texts = self.labels(column, chunk)
        is_missing = self.table.notation.is_missing
        blank = [code for code, t in enumerate(texts) if is_missing(t) and folded(t) != "none"]
        return np.where(np.isin(codes, blank), -1, codes), texts

    def numbers(self, column: Column, chunk: Chunk) -> tuple[Floats, Bools | None]:
        """NaN for the missing; and which of those were fill values, if any."""
        cells, numbers = chunk.cells[column], self.table.numbers(column, chunk)
        low = np.fmin.reduce(numbers, initial=np.inf)
        high = np.fmax.reduce(numbers, initial=-np.inf)
        usual = (*fills.ANYWHERE, *fills.AT_SEA * self.geographic, *column.fills)
        known = np.array([*usual * (not self._literal), *self._fills[None], *self._fills[column]])
        if cells.dtype == np.float32:
            with np.errstate(over="ignore"):
                known = known.astype(np.float32).astype(np.float64)
        if (filled := fills.filled(numbers, (low, high), known)) is not None:
            numbers = np.where(filled, np.nan, numbers)
        if max(-low, high) > LARGEST:  # some programs write infinity as the largest float
            numbers = np.where(np.abs(numbers) > LARGEST, np.inf, numbers)
        return numbers, filled

    def readings(self, column: Column, chunk: Chunk) -> tuple[Floats, Bools | None]:
        """Numbers that a model will see, which are watched for fill values."""
        numbers, filled = self.numbers(column, chunk)
        self._watch(column, numbers)
        return numbers, filled

    def doubts(self) -> list[str]:
        """Warnings of the readings that look like fill values."""
        return [
            f"'{column.name}' has {text}, far from its other values, and it was taken as a "
            f"reading; set missing={column.name}={text} if it is a fill value"
            for column, watch in self._watches.items()
            for text in map(_shortest, watch.suspects())
        ]

    def errors(self, column: Column, chunk: Chunk) -> Floats:
        """Standard deviations. A negative one that is written in nines is missing."""
        numbers = self.numbers(column, chunk)[0]
        if nines := [value for value in np.unique(numbers[numbers < 0]) if fills.is_nines(value)]:
            numbers = np.where(np.isin(numbers, nines), np.nan, numbers)
        self.refuse_negative(column, chunk, numbers)
        self._watch(column, numbers)
        return numbers

    def _watch(self, column: Column, numbers: Floats) -> None:
        if not self._literal:
            self._watches[column].add(numbers)

    def refuse_negative(self, column: Column, chunk: Chunk, numbers: Floats) -> None:
        """Errors and weights cannot be below zero."""
        if (negative := numbers < 0).any():
            at = int(negative.argmax())
            with self.table.located(column, chunk):
                fault = "is negative; correct it, or list it in the field 'missing'"
                raise CellError(at, as_text(chunk.cells[column][at]), fault)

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
        with self.table.located(column, chunk):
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
        instants = calendars.from_counts(counts, unit)
        if instants is None:
            julian = 2.3e6 < np.median(finite) < 2.6e6
            example = calendars.JULIAN_DAYS if julian else "s, or one like days since 1899-12-30"
            raise InputError(
                f"'{column.name}' holds numbers whose unit of time is {unit or 'not stated'}; set "
                f"units={column.name}={example}"
            )
        if "calendar" in unit and np.count_nonzero(~np.isnat(instants)) < len(finite):
            self.table.warnings.append(
                f"the dates of '{column.name}' that no real year has, such as 30 February, count "
                "as missing"
            )
        return instants


def stated_fills(layout: Layout) -> list[tuple[str, float]]:
    """The numbers in the field `missing`, each with the name of its column or with none."""
    items = (item.rpartition("=") for item in layout.missing or ())
    return [(name.strip(), float(word)) for name, _, word in items if is_float(word.strip())]


def _shortest(value: float) -> str:
    """As the file had it, in single precision or in double."""
    single = abs(value) < 1e38 and float(np.float32(value)) == value and len(repr(value)) > 12
    return (str(np.float32(value)) if single else repr(value)).removesuffix(".0")
