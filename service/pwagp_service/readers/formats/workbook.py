"""Excel workbooks. A sheet is written out as text, so that it is read just as a CSV file is."""

from __future__ import annotations

import csv
import re
import tempfile
from dataclasses import replace
from datetime import date, time
from pathlib import Path
from typing import Any

from pwagp.errors import InputError
from pwagp.extras import require
from pwagp_service.readers.formats.archives import is_zip, unzip
from pwagp_service.readers.parsing.cells import as_text
from pwagp_service.readers.parsing.names import folded, listing
from pwagp_service.readers.table import Source
from pwagp_service.readers.text.delimited import DelimitedTable

SIGNATURE = b"\xd0\xcf\x11\xe0"

_CELL_BYTES = 32
_REFERENCE = re.compile(rb"""<(?:\w+:)?(?:c|row)\s(?:[^<>]*\s)?r\s*=\s*["']([A-Za-z]*)(\d+)""")


class SheetTable(DelimitedTable):
    """One sheet, whose line numbers are its row numbers."""

    place = "row"

    def __init__(self, source: Source, sheet: str) -> None:
        super().__init__(source)
        self.sheet = sheet
        self.format = f"Excel sheet '{sheet}'"


def open_workbook(source: Source) -> SheetTable:
    """The sheet that is asked for, or else the only one that has the columns."""
    calamine = require("python_calamine", "excel", "Reading an Excel workbook")
    if is_zip(source):
        _check_extent(source)
    with source.path.open("rb") as file, calamine.CalamineWorkbook.from_filelike(file) as book:
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
            and (source.layout.sheet or sheet.visible == calamine.SheetVisibleEnum.Visible)
        ]
        if asked := source.layout.sheet:
            if not (chosen := [name for name in names if folded(name) == folded(asked)]):
                raise InputError(f"it has no sheet '{asked}'; set sheet to one of {listing(names)}")
            names = chosen[:1]
        tables, faults = [], []
        for name in names:
            written = _as_text_file(book.get_sheet_by_name(name), source)
            try:
                tables.append(SheetTable(written, name))
            except InputError as fault:
                faults.append(fault)
    if not tables:
        raise faults[0] if faults else InputError("it has no visible sheet; set sheet")
    best = max(map(_fitness, tables))
    fitting = [table for table in tables if _fitness(table) == best]
    if len(fitting) > 1:
        sheets = listing([table.sheet for table in fitting])
        raise InputError(f"several sheets could be the table; set sheet to one of {sheets}")
    return fitting[0]


def _fitness(table: SheetTable) -> tuple[bool, int]:
    return any(column.kind == "number" for column in table.columns), table.heading.matches


def _check_extent(source: Source) -> None:
    """A sheet is loaded as a full rectangle, so one far cell in a tiny file can take gigabytes."""
    for _, path in unzip(source):
        rows = columns = 0
        with path.open("rb") as file:
            carried = b""
            while block := file.read(2**22):
                references = _REFERENCE.findall(carried + block)
                rows = max([rows, *(int(row[:12]) for _, row in references)])
                columns = max([columns, *map(_column_number, {name for name, _ in references})])
                carried = block[-1000:]
        path.unlink()
        source.allowance.check(_CELL_BYTES * rows * columns)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[:8][::-1]))


def _as_text_file(sheet: Any, source: Source) -> Source:
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        # A label merged down a block of rows belongs to each. A merged heading does not.
        if top < len(rows) and left < len(rows[top]) and any(map(_is_number, rows[top])):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    used = (
        (i for i in range(len(rows[0])) if any(row[i] != "" for row in rows)) if rows else iter(())
    )
    margin = next(used, 0)
    with tempfile.NamedTemporaryFile(
        "w", encoding="utf-8", newline="", dir=source.scratch, delete=False
    ) as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        for row in rows:
            source.allowance.spend(
                writer.writerow([_cell(value, source) for value in row[margin:]])
            )
    layout = source.layout.model_copy(update={"separator": "\t"})
    return replace(source, path=Path(file.name), layout=layout)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _cell(value: Any, source: Source) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and not value.is_integer():
        # A stored number is beyond doubt, so it is written with whichever mark the text ones use.
        return repr(value).replace(".", source.layout.decimal or ".")
    return " ".join(as_text(value).split())
