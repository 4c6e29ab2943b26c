"""The columns that are meant when the user names none."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pwagp_service.readers.parsing.cells import labels
from pwagp_service.readers.parsing.names import Column, find, folded, is_geographic
from pwagp_service.readers.planning.clock import NUMERIC_TIME_NAMES, dated
from pwagp_service.readers.table import Table, Wanted

_TRACK_NAMES = ("id", "drifter", "trajectory", "traj", "platform", "buoy")
_STATION_NAMES = ("platform_number", "platform_code", "platform_id", "station", "station_id", "wmo")
_BOOKKEEPING = re.compile(
    r"(^|_)(id|idx|index|err|error|std|flg|flag|qc)($|_)|^(column_\d+|unnamed:.*|#|row|shot)$"
)


def track_column(tables: Sequence[Table]) -> Column | None:
    """The column that tells one platform from another: by its name, or as the file declares."""
    table = tables[0]
    columns = table.all_columns if is_geographic(c.name for c in table.all_columns) else []
    if named := _first(_TRACK_NAMES, columns):
        return named
    track = table.track or _first(_STATION_NAMES, columns)
    return track if track and (len(tables) > 1 or _varies(table, track)) else None


def _first(names: Sequence[str], columns: Sequence[Column]) -> Column | None:
    return next(filter(None, (find(name, columns) for name in names)), None)


def _varies(table: Table, column: Column) -> bool:
    counted, seen = table.skipped.copy(), set[str]()
    for chunk in table.read(Wanted((column,), frozenset([column]))):
        seen.update(filter(None, labels(chunk.cells[column])[1]))
        if len(seen) > 1:
            break
    table.skipped = counted
    return len(seen) > 1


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
    timed = dated(columns)
    if windowed:
        timed += [part for way in table.derived.values() for part in way.parts]
    if windowed and not timed:
        timed = [c for c in columns if folded(c.name) in NUMERIC_TIME_NAMES][:1]
    flags = {flag.column for flags in table.flags.values() for flag in flags}
    if timed and is_geographic(column.name for column in spare):
        chosen = [c for name in ("longitude", "latitude") if (c := find(name, spare))]
    else:
        chosen = [
            column
            for column in spare
            if column.kind == "number"
            and column not in timed
            and column not in flags
            and not _BOOKKEEPING.search(folded(column.name))
        ]
    blank = [c for c in spare if c.kind == "empty" and _BOOKKEEPING.search(folded(c.name))]
    settled = {*chosen, *timed, *blank}
    left_out = [column.name for column in spare if column not in settled]
    return [column.name for column in chosen], left_out
