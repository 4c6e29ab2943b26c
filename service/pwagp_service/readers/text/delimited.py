"""CSV and its kin. pandas parses; a block with irregular rows is sorted out row by row first."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Ints
from pwagp_service.readers.spelling.cells import Cells, marks_of
from pwagp_service.readers.spelling.names import Column, listing, tidy
from pwagp_service.readers.spelling.units import scale_of
from pwagp_service.readers.table import Chunk, Source, Table, Wanted
from pwagp_service.readers.text.blocks import BlockParser
from pwagp_service.readers.text.encodings import is_utf8
from pwagp_service.readers.text.heading import find_heading, split_rows
from pwagp_service.readers.text.lines import Block, blocks_of, decoded, head_of
from pwagp_service.readers.threads import threaded

_TOTALS = r"(?:sub)?totals?|sum|summe|gesamt|mean|average|итого|合计|合計"
_TOTAL_CELL = re.compile(rf"(?:{_TOTALS}|.* total):?", re.IGNORECASE)
_TOTAL_WORD = re.compile(_TOTALS, re.IGNORECASE)


class DelimitedTable(Table):
    """Text with a header row, which may have a title above it and units below."""

    format = "delimited text"
    place = "line"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        layout, head = source.layout, head_of(source.path)
        self.heading = heading = find_heading(head, layout.names(), layout.separator, self.notation)
        self.columns = heading.columns(self.notation)
        self._header = head.split("\n", heading.header.line)[heading.header.line - 1].encode()
        self._first_short_line = 0
        cells = [
            cell
            for row in heading.sample
            for cell, column in zip(row.cells, self.columns, strict=False)
            if column.kind == "number"
        ]
        self.notation.learn(cells)
        self.notation.separated_by_commas = heading.separator == ","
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
        units = [column.unit for column in self.columns if column.unit]
        if heading.units and units and not any(map(scale_of, units)):
            self.warnings.append(
                f"{self.place} {heading.units.line} was read as units: {listing(units)}"
            )
        if any(row.filled >= max(3, len(self.columns)) and row.has_values for row in heading.above):
            self.warnings.append(
                f"the values above the header on {self.place} {heading.header.line} were not read"
            )

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        top = (self.heading.units or self.heading.header).line
        line = top + 1
        parser = BlockParser(self.columns, wanted, self.heading.sample, self.notation.decimal)
        blocks = blocks_of(self.source.path, top)
        for block, cells in threaded(lambda b: (b, self._quickly(b, parser)), blocks):
            if cells:
                rows = len(next(iter(cells.values())))
                yield Chunk(cells, np.arange(line, line + rows))
            else:
                text = decoded(block.cleaned(), line)
                rows = text.count("\n")
                data, places = self._sorted_out(text, line, _may_have_totals(block))
                if len(places):
                    yield Chunk(parser.parse(data, "\t"), places)
            line += rows

    def _quickly(self, block: Block, parser: BlockParser) -> dict[Column, Cells] | None:
        """The cells of a block in which every line is a plain row of data."""
        data = block.cleaned()
        if _may_have_totals(block) or not (data.isascii() or is_utf8(data)):
            return None
        cells = parser.parse_if_regular(data, self.heading.separator)
        # A repeated header would have turned every column of numbers into text.
        wordy = cells and all(column.dtype.kind in "OS" for column in cells.values())
        return None if wordy and self._header in data else cells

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


def _may_have_totals(block: Block) -> bool:
    tail = b"".join(block.raw[-9999:].splitlines()[-12:])
    return block.last and bool(_TOTAL_WORD.search(tail.decode(errors="replace")))
