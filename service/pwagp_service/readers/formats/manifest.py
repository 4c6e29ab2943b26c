"""A table of targets: one row for each of the other files, whose columns it adds to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pwagp.errors import InputError
from pwagp_service.readers.formats.openpmd import BunchTable
from pwagp_service.readers.parsing.cells import CellError, as_text
from pwagp_service.readers.parsing.names import Column, find, folded, listing, tidy
from pwagp_service.readers.table import Table, Wanted, about
from pwagp_service.readers.text.delimited import DelimitedTable

_MOST_ROWS = 100_000
_NAME_COLUMNS = ("file", "filename", "file_name", "path", "bunch")


def join_files(tables: list[Table], dropped: Counter[str], warnings: list[str]) -> list[Table]:
    """The tables of data, each with its name as the column `file` and its row of the targets."""
    found = _find_manifest(tables)
    data = [table for table in tables if not found or table is not found[0]]
    for table in data:
        if not any(folded(column.name) == "file" for column in table.columns):
            table.constants[Column("file", "text")] = table.name
    if found is None:
        return data
    manifest, key = found
    with about(manifest.name):
        rows = _rows(manifest, key)
        matches = _match(data, [tidy(as_text(row[key])) for row in rows])
    for table, position in matches.items():
        added = {c: v for c, v in rows[position].items() if folded(c.name) != "file"}
        names = {folded(column.name) for column in added}
        table.spare = [column for column in table.spare if folded(column.name) not in names]
        table.constants = {c: v for c, v in table.constants.items() if folded(c.name) not in names}
        table.constants |= added
        table.defaults = table.defaults.model_copy(update={"cloud_by": ("file",)})
    warnings += [f"{manifest.name}: {warning}" for warning in manifest.warnings]
    dropped.update(manifest.skipped)
    if unused := len(rows) - len(matches):
        dropped[f"it is a row of {manifest.name} for no file that was sent"] += unused
    if strangers := [table.name for table in data if table not in matches]:
        raise InputError(
            f"{manifest.name} has no row for {listing(strangers)}; add one, with an empty target "
            "for a failed run, or leave the file out"
        )
    return data


def _spellings(name: str) -> list[str]:
    """From the most exact: the name, without its folders, and without its extensions too."""
    path = folded(name).replace("\\", "/")
    tails = [path[i + 1 :] for i in range(-1, len(path)) if i < 0 or path[i] == "/"]
    return [*tails, tails[-1].rpartition(".")[0], tails[-1].partition(".")[0]]


def _names_of(table: Table) -> list[str]:
    step = table.name.removeprefix(table.source.name)
    return [folded(name + step) for name in _spellings(table.source.name) if name]


def _find_manifest(tables: list[Table]) -> tuple[Table, Column] | None:
    """A text table or sheet with a column that names the other files."""
    texts = [table for table in tables if isinstance(table, DelimitedTable)]
    if len(tables) < 2 or not texts:
        return None
    bunches = any(isinstance(table, BunchTable) for table in tables)
    files = {name: t.source for t in tables for name in _spellings(t.source.name) if name}
    files |= {name: table.source for table in tables for name in _names_of(table)}
    for table in texts:
        named = [column for name in _NAME_COLUMNS if (column := find(name, table.columns))]
        for column in (*named, *table.columns):
            # Without an extension a name could be any label, so it takes a hint to count.
            loosely = column in named or (bunches and column.kind == "text")
            position = table.columns.index(column)
            cells = [r.cells[position] for r in table.heading.sample if position < len(r.cells)]
            if len(set(cells)) < len(cells) and not bunches:
                continue
            if (bunches and column in named) or any(
                files.get(name, table.source) is not table.source
                for cell in cells
                if loosely or (column.kind == "text" and "." in cell)
                for name in _spellings(cell)[:-2]
            ):
                return table, column
    return None


def _rows(manifest: Table, key: Column) -> list[dict[Column, Any]]:
    rows: list[dict[Column, Any]] = []
    for chunk in manifest.read(Wanted(tuple(manifest.columns), frozenset([key]))):
        cells = dict(chunk.cells)
        for column in manifest.columns:
            if column.kind == "number" and column is not key:
                with suppress(CellError):  # reported later, if the column is used
                    cells[column] = manifest.notation.numbers(cells[column])
        rows += [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
        if len(rows) > _MOST_ROWS:
            raise InputError(f"it has over {_MOST_ROWS:,} rows; give one row a file")
    return [row for row in rows if not (isinstance(row[key], float) and np.isnan(row[key]))]


def _match(tables: Sequence[Table], cells: list[str]) -> dict[Table, int]:
    """The row of each table that has one."""
    positions: dict[str, list[int]] = {}
    for position, cell in enumerate(cells):
        for name in _spellings(cell)[:-2]:
            positions.setdefault(name, []).append(position)
    matches: dict[int, Table] = {}
    for table in tables:
        rows = next((positions[name] for name in _names_of(table) if name in positions), [])
        if len(rows) > 1 or (rows and rows[0] in matches):
            raise InputError(
                f"its rows do not tell '{table.name}' from another file; give each file a name "
                "of its own and one row"
            )
        if rows:
            matches[rows[0]] = table
    return {table: row for row, table in matches.items()}
