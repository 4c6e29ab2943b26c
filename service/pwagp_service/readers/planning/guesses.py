"""The columns that are meant when the user names none."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pwagp.errors import InputError
from pwagp_service.readers.assembly.values import TIME_NAMES
from pwagp_service.readers.spelling.names import Column, find, folded, is_geographic, listing
from pwagp_service.readers.spelling.times import is_time_unit
from pwagp_service.readers.table import Table

_TRACK_NAMES = ("id", "drifter", "trajectory", "traj", "platform", "buoy")
_NUMERIC_TIME_NAMES = (*TIME_NAMES, "t", "secs", "second", "seconds", "epoch")
_BOOKKEEPING = re.compile(
    r"(^|_)(id|idx|index|err|error|std|flg|flag|qc)($|_)|^(column_\d+|unnamed:.*|#|row|shot)$"
)


def track_column(columns: Sequence[Column]) -> Column | None:
    """The column that tells one drifter from another, in a table of positions."""
    if not is_geographic(column.name for column in columns):
        return None
    return next(filter(None, (find(name, columns) for name in _TRACK_NAMES)), None)


def time_columns(columns: Sequence[Column]) -> list[Column]:
    """The evident time column; or a date column and a column with the time of day."""
    dated = [column for column in columns if column.kind == "time" or is_time_unit(column.unit)]
    day, clock = find("date", dated), find("time", columns)
    if day and clock and clock.kind == "text":
        return [day, clock]
    if len(dated) == 1:
        return dated
    for name in TIME_NAMES if dated else _NUMERIC_TIME_NAMES:
        if column := find(name, dated or columns):
            return [column]
    names = [column.name for column in dated or columns]
    raise InputError(f"window needs a time column; set time to one of {listing(names, 30)}")


def default_features(
    table: Table, taken: Sequence[str], windowed: bool
) -> tuple[list[str], list[str]]:
    """The inputs, and the spare columns that might have been.

    Along a track they are the position. Otherwise they are all columns of numbers, except those
    that are named like ids, errors or flags, and times.
    """
    columns = table.columns
    used = {find(name, table.all_columns) for name in taken}
    spare = [column for column in columns if column not in used and column.kind != "text"]
    timed = [column for column in columns if column.kind == "time" or is_time_unit(column.unit)]
    if windowed and not timed:
        timed = [c for c in columns if folded(c.name) in _NUMERIC_TIME_NAMES][:1]
    if timed and is_geographic(column.name for column in spare):
        chosen = [c for name in ("longitude", "latitude") if (c := find(name, spare))]
    else:
        chosen = [
            column
            for column in spare
            if column.kind == "number"
            and column not in timed
            and not _BOOKKEEPING.search(folded(column.name))
        ]
    blank = [c for c in spare if c.kind == "empty" and _BOOKKEEPING.search(folded(c.name))]
    settled = {*chosen, *timed, *blank}
    left_out = [column.name for column in spare if column not in settled]
    return [column.name for column in chosen], left_out
