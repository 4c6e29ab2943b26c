"""CSV and its kin. pandas parses; a block with irregular rows is sorted out row by row first."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pwagp.errors import InputError
from pwagp.types import Ints
from pwagp_service.readers.cells import Cells, marks_of
from pwagp_service.readers.encodings import blocks_of, head_of
from pwagp_service.readers.heading import find_heading, split_rows
from pwagp_service.readers.names import Column, listing, tidy
from pwagp_service.readers.table import Chunk, Source, Table, Wanted
from pwagp_service.readers.units import scale_of

_TOTALS = r"(?:sub)?totals?|sum|summe|gesamt|mean|average|итого|合计|合計"
_TOTAL_CELL = re.compile(rf"(?:{_TOTALS}|.* total):?", re.IGNORECASE)
_TOTAL_WORD = re.compile(_TOTALS, re.IGNORECASE)
_NOT_NUMBERS = ["", "NaN", "nan", "NA", "N/A", "n/a", "null", "NULL", "#N/A"]


class DelimitedTable(Table):
    """Text with a header row, which may have a title above it and units below."""

    format = "delimited text"
    place = "line"

    def __init__(self, source: Source, encoding: str) -> None:
        super().__init__(source)
        self._encoding = encoding
        layout, head = source.layout, head_of(source.path, encoding)
        self.heading = heading = find_heading(head, layout.names(), layout.separator, self.notation)
        self.columns = heading.columns(self.notation)
        self._header_text = head.split("\n", heading.header.line)[heading.header.line - 1]
        self._first_short_line = 0
        cells = [
            cell
            for row in heading.sample
            for cell, column in zip(row.cells, self.columns, strict=False)
            if column.kind == "number"
        ]
        self.notation.learn(cells)
        self._warn_of_guesses(cells)

    def _warn_of_guesses(self, cells: list[str]) -> None:
        heading = self.heading
        if self.notation.decimal is None and heading.separator == ";":
            doubtful = [cell for cell in cells if "." in cell and marks_of(cell)]
            if doubtful:
                self.warnings.append(
                    f"the point in {doubtful[0]} was read as a decimal mark; set decimal to ',' "
                    "if it separates thousands"
                )
        if heading.units and not any(scale_of(column.unit) for column in self.columns):
            units = [cell for cell in heading.units.cells if cell]
            self.warnings.append(
                f"{self.place} {heading.units.line} was read as units: {listing(units)}"
            )
        if any(row.filled >= max(3, len(self.columns)) and row.has_values for row in heading.above):
            self.warnings.append(
                f"the values above the header on {self.place} {heading.header.line} were not read"
            )

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        top = (self.heading.units or self.heading.header).line
        for line, text, last in blocks_of(self.source.path, self._encoding, top):
            totals = last and bool(_TOTAL_WORD.search("".join(text[-9999:].split("\n")[-12:])))
            data = text.encode()
            rows = 0 if totals or self._header_text in text else self._regular_rows(data)
            cells = self._parse(data, wanted, self.heading.separator) if rows else {}
            if cells and _are_whole(cells, rows):
                yield Chunk(cells, np.arange(line, line + rows))
                continue
            data, places = self._sorted_out(text, line, totals)
            if len(places):
                yield Chunk(self._parse(data, wanted, "\t"), places)

    def _regular_rows(self, data: bytes) -> int:
        """The number of lines, if each has as many cells as the header; else 0."""
        gaps = len(self.columns) - 1
        if self.heading.separator == " " or not gaps:
            return 0
        raw = np.frombuffer(data, dtype=np.uint8)
        ends = np.flatnonzero(raw == ord("\n"))
        separators = np.flatnonzero(raw == ord(self.heading.separator))
        if len(separators) != gaps * len(ends) and b'"' in data:
            quotes = np.flatnonzero(raw == ord('"'))
            separators = separators[np.searchsorted(quotes, separators) % 2 == 0]
        if len(separators) != gaps * len(ends):
            return 0
        inside = (separators[gaps - 1 :: gaps] < ends).all()
        return len(ends) if inside and (separators[gaps::gaps] > ends[:-1]).all() else 0

    def _sorted_out(self, text: str, first_line: int, totals: bool) -> tuple[bytes, Ints]:
        """The rows that are data, rewritten regularly with tabs, and their line numbers."""
        width, separator = len(self.columns), self.heading.separator
        repeats = [row.cells for row in (self.heading.header, self.heading.units) if row]
        starts = {row[0] for row in repeats}
        rows, line = {}, first_line
        for end, cells in split_rows(text, separator):
            place, line = line, first_line + end
            if line > place + 1 and any(
                "\n" in c and c.count(separator) >= width - 1 for c in cells
            ):
                raise InputError(
                    f"{self.place} {place} opens a quote that it never closes; close it"
                )
            if not "".join(cells).strip():
                continue
            if len(cells) != width and cells[0].startswith(("#", "%", "```")):
                self.skipped["it is a comment"] += 1
            elif tidy(cells[0]) in starts and [*map(tidy, cells)] in repeats:
                self.skipped["it repeats the header"] += 1
            elif len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"{self.place} {place} has {len(cells)} cells where the header has {width}; "
                    f"put quotes around any value that contains {separator!r}, or set separator"
                )
            else:
                rows[place] = cells
        if totals:
            self._drop_totals(rows)
        for place, cells in rows.items():
            if len(cells) != width:
                self._fit_to_header(place, cells)
        out = io.StringIO()
        csv.writer(out, delimiter="\t", lineterminator="\n").writerows(rows.values())
        return out.getvalue().encode(), np.array(list(rows), dtype=np.int64)

    def _drop_totals(self, rows: dict[int, list[str]]) -> None:
        """A label that many rows share names a cloud, even if it is "mean"."""
        labels = {place: next(filter(None, map(tidy, cells)), "") for place, cells in rows.items()}
        uses = Counter(labels.values())
        for place, label in labels.items():
            if uses[label] == 1 and _TOTAL_CELL.fullmatch(label):
                del rows[place]
                self.skipped["it is a row of totals"] += 1

    def _fit_to_header(self, place: int, cells: list[str]) -> None:
        width = len(self.columns)
        if any(self.heading.header.cells[len(cells) :]) and not self._first_short_line:
            self._first_short_line = place
            self.warnings.append(
                f"{self.place} {place} is the first with fewer cells than the header, and its last "
                "columns were taken as empty; check that the file is not cut short"
            )
        cells[:] = (cells + [""] * width)[:width]

    def _parse(self, data: bytes, wanted: Wanted, separator: str) -> dict[Column, Cells]:
        positions = {
            self.columns.index(column): column for column in wanted.columns or self.columns[:1]
        }
        texts = [
            position
            for position, column in positions.items()
            if column in wanted.labels or column.kind in ("text", "time")
        ]
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            header=None,
            names=range(len(self.columns)),
            usecols=list(positions),
            dtype=dict.fromkeys(texts, object),
            na_values={p: [""] if p in texts else _NOT_NUMBERS for p in positions},
            keep_default_na=False,
            decimal=self.notation.decimal or ".",
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
        return {column: frame[position].to_numpy() for position, column in positions.items()}


def _are_whole(cells: dict[Column, Cells], rows: int) -> bool:
    """Whether each line gave one row, and none of them may be a row of bare separators."""
    columns = sorted(cells.values(), key=lambda column: column.dtype == object)
    if len(columns[0]) != rows:
        return False
    blank = np.flatnonzero(pd.isna(columns[0]))
    for column in columns[1:]:
        blank = blank[pd.isna(column[blank])]
    return not len(blank)
