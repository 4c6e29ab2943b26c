"""Applies the quality flags whose meaning is known, and points out the others."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pwagp.types import Bools
from pwagp_service.readers.parsing.cells import labels
from pwagp_service.readers.parsing.flags import Flag, is_named_as_flag, is_named_as_flag_of_rows
from pwagp_service.readers.parsing.names import Column, folded, listing
from pwagp_service.readers.table import Chunk, Table

NOAA_GOOD = "5"
_NOAA_FLAGS = ("flg_sst", "flg_sst1", "flg_sst2")


def flags_of(
    table: Table, read: Sequence[Column], tested: Sequence[Column]
) -> tuple[list[Flag], list[Column]]:
    """The declared flags of the columns read, and NOAA's; but none that `where` has tested."""
    declared = {flag.column: flag for column in read for flag in table.flags.get(column, ())}
    known = {flag.column for flags in table.flags.values() for flag in flags}
    noaa = []
    for column in table.all_columns:
        if column in known or column in tested or column in read:
            continue
        named = any(is_named_as_flag(column.name, other.name) for other in read)
        if named and folded(column.name) in _NOAA_FLAGS:
            noaa.append(column)
        elif named or is_named_as_flag_of_rows(column.name):
            table.warnings.append(
                f"'{column.name}' looks like a quality flag and was not applied; keep the good "
                f"rows with where, as in where={column.name}=1 if 1 means good"
            )
    settled = {*tested, *read}
    return [flag for column, flag in declared.items() if column not in settled], noaa


def subject_of(flag: Column, table: Table, read: Sequence[Column]) -> Column | None:
    """The column that a flag speaks of, if it is only one of those that are read."""
    concerned = [
        column
        for column in read
        if any(own.column is flag for own in table.flags.get(column, ()))
        or is_named_as_flag(flag.name, column.name)
    ]
    return concerned[0] if len(set(concerned)) == 1 else None


def passes(flag: Flag, table: Table, chunk: Chunk) -> Bools:
    """A code of unknown meaning is kept, with a warning."""
    codes, texts = labels(chunk.cells[flag.column])
    verdicts = {code: flag.scheme(texts[code]) for code in np.unique(codes).tolist() if code >= 0}
    if unknown := sorted(texts[code] for code, kept in verdicts.items() if kept is None):
        name = flag.column.name
        good = "|".join(texts[code] for code, kept in verdicts.items() if kept) or unknown[0]
        table.warnings.append(
            f"the quality flag '{name}' has {listing(unknown, 5)}, of unknown meaning, and those "
            f"rows were kept; choose the good codes with where, as in where={name}={good}"
        )
    return ~np.isin(codes, [code for code, kept in verdicts.items() if kept is False])
