"""CSV and its kin. pandas parses; a block with irregular rows is sorted out row by row first."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Ints
from pwagp_service.readers.parsing.cells import Cells, marks_of
from pwagp_service.readers.parsing.names import Column, listing, tidy
from pwagp_service.readers.parsing.units import scale_of
from pwagp_service.readers.table import Chunk, Source, Table, Wanted
from pwagp_service.readers.text.blocks import BlockParser
from pwagp_service.readers.text.encodings import is_utf8
from pwagp_service.readers.text.heading import (
    find_heading,
    given_heading,
    naming_advice,
    split_rows,
)
from pwagp_service.readers.text.lines import Block, blocks_of, decoded, head_of
from pwagp_service.readers.threads import threaded

_TOTALS = r"(?:sub)?totals?|sum|summe|gesamt|mean|average|итого|合计|合計"
_TOTAL_CELL = re.compile(rf"(?:{_TOTALS}|.* total):?", re.IGNORECASE)
_TOTAL_WORD = re.compile(_TOTALS, re.IGNORECASE)


class DelimitedTable(Table):
    """Text with a header row, which may have a title above it and units below.

    A format that is a dialect of this passes the `head` without its preamble, and either some
    names that are `known` to be in the header, or all the `names` of a table of spaced values.

    Attributes:
        ragged: whether the format lets a row end after its last value.
        has_units: whether the format puts units under the header, so that they are no guess.
    """

    format = "delimited text"
    place = "line"
    comment_marks: tuple[str, ...] = ("#", "%", "```")
    ragged = False
    has_units = False

    def __init__(
        self,
        source: Source,
        head: str | None = None,
        known: Sequence[str] = (),
        names: Sequence[str] = (),
    ) -> None:
        super().__init__(source)
        head, layout = head_of(source.path) if head is None else head, source.layout
        if names:
            heading = given_heading(head, names)
        else:
            keys, given = (known, ()) if known else (layout.names(), layout.columns or ())
            heading = find_heading(head, keys, given, layout.separator, self.notation)
        self.heading, self.columns = heading, heading.columns(self.notation)
        self._header = head.split("\n", heading.header.line)[heading.header.line - 1].encode()
        self._has_full_row, self._nameable = False, not (known or names)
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

    def blocks(self, skip: int) -> Iterator[Block]:
        """The lines of the table, after `skip` lines of the file."""
        return blocks_of(self.source.path, skip)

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
        if not self.has_units and heading.units and units and not any(map(scale_of, units)):
            self.warnings.append(
                f"{self.place} {heading.units.line} was read as units: {listing(units)}"
            )
        if heading.given and any(row.filled > 1 and not row.is_marked for row in heading.above):
            self.warnings.append(
                f"its columns were named by the field columns, and what stands above {self.place} "
                f"{heading.header.line + 1} was not read; set columns=none if that is a header"
            )
        elif any(row.filled >= max(3, len(self.columns)) and row.is_data for row in heading.above):
            self.warnings.append(
                f"the values above the header on {self.place} {heading.header.line} were not read"
            )

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        top = (self.heading.units or self.heading.header).line
        line = top + 1
        parser = BlockParser(self.columns, wanted, self.heading.sample, self.notation.decimal)
        for block, cells in threaded(lambda b: (b, self._quickly(b, parser)), self.blocks(top)):
            if cells:
                self._has_full_row = True
                rows = len(next(iter(cells.values())))
                yield Chunk(cells, np.arange(line, line + rows))
            else:
                text = decoded(block.cleaned(), line)
                rows = text.count("\n")
                data, places = self._sorted_out(text, line, _may_have_totals(block))
                if len(places):
                    yield Chunk(parser.parse(data, "\t"), places)
            line += rows
        if self._first_short_line and not self._has_full_row:
            width = max(len(row.cells) for row in self.heading.sample if not row.is_marked)
            raise InputError(
                f"every row has fewer cells than the {len(self.columns)} names above it; correct "
                "the header" + f", or {naming_advice(width)}" * self._nameable
            )

    def _quickly(self, block: Block, parser: BlockParser) -> dict[Column, Cells] | None:
        """The cells of a block in which every line is a plain row of data."""
        data = regular = block.cleaned()
        if _may_have_totals(block) or not (data.isascii() or is_utf8(data)):
            return None
        if (separator := self.heading.separator) == " " and b'"' not in data:
            lines = map(bytes.split, data.split(b"\n"))
            regular, separator = b"\n".join(map(b"\t".join, lines)), "\t"
        cells = parser.parse_if_regular(regular, separator)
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
            if cells[0].startswith(self.comment_marks) and not self._starts_a_row(cells):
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
            if self.ragged or not any(self.heading.header.cells[len(cells) :]):
                self._has_full_row = True
            elif not self._first_short_line:
                self._warn_of_short_row(place)
            cells += [""] * (width - len(cells))
            del cells[width:]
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

    def _starts_a_row(self, cells: list[str]) -> bool:
        """Whether the first cell is a label or a missing value, such as `#3` or `#N/A`."""
        fits = self.columns[0].kind != "number" or self.notation.is_missing(cells[0])
        return fits and len(cells) == len(self.columns)

    def _warn_of_short_row(self, place: int) -> None:
        self._first_short_line = place
        self.warnings.append(
            f"{self.place} {place} is the first with fewer cells than the header, and its last "
            "columns were taken as empty; check that the file is not cut short, and that no other "
            "cell is left out"
        )


def _may_have_totals(block: Block) -> bool:
    tail = b"".join(block.raw[-9999:].splitlines()[-12:])
    return block.last and bool(_TOTAL_WORD.search(tail.decode(errors="replace")))
