"""Which columns tell the time, and a time that is spread over several."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Floats
from pwagp_service.readers.parsing.calendars import is_time_unit
from pwagp_service.readers.parsing.cells import as_text, distinct
from pwagp_service.readers.parsing.dates import seconds_of_day
from pwagp_service.readers.parsing.names import Column, find, folded, listing, require
from pwagp_service.readers.parsing.times import TIME_NAMES, Instants, from_parts
from pwagp_service.readers.table import Chunk, Derived, Table

NUMERIC_TIME_NAMES = (*TIME_NAMES, "t", "secs", "second", "seconds", "epoch")
_DAY_OF_YEAR = ("doy", "day_of_year", "yearday", "yday")
_PARTS = (
    ("year", "yr", "yyyy", "yy"),
    ("month", "mon", "mo", "mm"),
    ("day", "dy", "dd", *_DAY_OF_YEAR),
    ("hour", "hr", "hh", "hhmm", "time", "hh:mm"),
    ("minute", "min", "mn", "mm"),
    ("second", "sec", "ss"),
)


def dated(columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if column.kind == "time" or is_time_unit(column.unit)]


def time_columns(table: Table, names: Sequence[str] | None) -> list[Column]:
    """The named or evident time column; or a date column and a column with the time of day."""
    columns, candidates = table.all_columns, dated(table.all_columns)
    if table.derived and not (names and len(names) == 1):
        return list(table.derived)
    if names:
        return [require(name, columns, "time") for name in names]
    day, clock = find("date", candidates), find("time", columns)
    if day and clock and clock.kind == "text":
        return [day, clock]
    if len(candidates) == 1:
        return candidates
    for name in TIME_NAMES if candidates else NUMERIC_TIME_NAMES:
        if column := find(name, candidates or columns):
            return [column]
    choices = listing([column.name for column in candidates or columns], 30)
    raise InputError(f"window needs a time column; set time to one of {choices}")


def join_time(table: Table, names: Sequence[str] | None) -> None:
    """Add the column `time` if it is in parts: a year, a month or not, a day, and so on."""
    if table.derived:
        return
    columns = table.all_columns
    parts = [column for name in names or () if (column := find(name, columns))]
    if not names or len(parts) < len(names):
        parts = _evident_parts(table.columns)
        others = {folded(column.name) for column in columns if column not in parts}
        if dated(columns) or not others.isdisjoint((*TIME_NAMES, "secs", "seconds", "epoch")):
            return
    yearly = len(parts) > 1 and folded(parts[1].name) in _DAY_OF_YEAR
    if len(parts) < 3 and not yearly:
        return

    def numbers(column: Column, chunk: Chunk) -> Floats:
        if column.kind != "text":
            values = table.numbers(column, chunk)
            return values // 100 + values % 100 / 60 if folded(column.name) == "hhmm" else values
        codes, texts = distinct(chunk.cells[column])
        return np.array([*(seconds_of_day(as_text(text)) / 3600 for text in texts), np.nan])[codes]

    def instants(chunk: Chunk) -> Instants:
        year, *rest = (numbers(part, chunk) for part in parts)
        year = np.where((year >= 0) & (year < 100), year + np.where(year < 69, 2000, 1900), year)
        return from_parts(year, None, *rest[:4]) if yearly else from_parts(year, *rest)

    name = "datetime" if find("time", columns) else "time"
    table.derived[Column(name, "time", "UTC")] = Derived(tuple(parts), instants)


def _evident_parts(columns: Sequence[Column]) -> list[Column]:
    """`MM` is the month, and a second `mm` the minute. A `time` counts only as a time of day."""
    parts: list[Column] = []
    for position, names in enumerate(_PARTS):
        fitting = [
            column
            for column in columns
            if folded(column.name) in names
            and column not in parts
            and (column.kind == "text") == (folded(column.name) in ("time", "hh:mm"))
        ]
        if position == 2:
            fitting = [c for c in fitting if (folded(c.name) in _DAY_OF_YEAR) == (len(parts) == 1)]
        if not fitting and position != 1:
            break
        parts += fitting[:1]
        if parts[-1].kind == "text":
            break
    return parts
