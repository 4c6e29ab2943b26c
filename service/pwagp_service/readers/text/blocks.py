"""Parses a block of delimited lines with pandas, almost wholly outside the interpreter's lock.

pyarrow is no faster at this, and would be the largest package of the base install.
"""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pwagp.types import Bools, Ints
from pwagp_service.readers.parsing.cells import Cells
from pwagp_service.readers.parsing.names import Column
from pwagp_service.readers.table import Wanted
from pwagp_service.readers.text.heading import Row

_NOT_NUMBERS = ["", "NaN", "nan", "NA", "N/A", "n/a", "null", "NULL", "#N/A"]
_WIDEST_BYTES = 64
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


class BlockParser:
    """Numbers come out as numbers where pandas can read them all, and everything else as text."""

    def __init__(
        self, columns: Sequence[Column], wanted: Wanted, sample: Sequence[Row], decimal: str | None
    ) -> None:
        self._width, self._decimal = len(columns), decimal or "."
        self._wanted = {columns.index(column): column for column in wanted.columns or columns[:1]}
        # Bytes of a fixed width, with room to spare, cost no Python object for each cell.
        self._text_types: dict[int, Any] = {}
        for i, column in self._wanted.items():
            if column in wanted.labels or column.kind in ("text", "time"):
                lengths = [len(row.cells[i].encode()) for row in sample if i < len(row.cells)]
                room = 8 * (max(lengths, default=0) // 8 + 2)
                self._text_types[i] = f"S{room}" if room <= _WIDEST_BYTES else object

    def parse_if_regular(self, data: bytes, separator: str) -> dict[Column, Cells] | None:
        """None unless each line is one row, with all its cells and a value in a wanted one."""
        rows = 0 if separator == " " else _regular_lines(data, separator, self._width)
        if not rows:
            return None
        try:
            cells = self.parse(data, separator)
        except pd.errors.ParserError:
            return None
        columns = sorted(cells.values(), key=lambda column: column.dtype.kind in "OS")
        blank = np.flatnonzero(_is_blank(columns[0]))
        for column in columns[1:]:
            blank = blank[_is_blank(column[blank])]
        return cells if len(columns[0]) == rows and not len(blank) else None

    def parse(self, data: bytes, separator: str) -> dict[Column, Cells]:
        cells = self._read(data, separator, self._text_types)
        for column in cells.values():
            if (
                column.dtype.kind == "S"
                and column.view("u1")[column.itemsize - 1 :: column.itemsize].any()
            ):
                return self._read(data, separator, dict.fromkeys(self._text_types, object))
        return cells

    def _read(self, data: bytes, separator: str, types: dict[int, Any]) -> dict[Column, Cells]:
        missing: Any = _NOT_NUMBERS
        if object in types.values():  # where "NA" may be a label
            missing = {i: [""] if i in types else _NOT_NUMBERS for i in self._wanted}
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            header=None,
            names=range(self._width),
            usecols=list(self._wanted),
            dtype=types,
            na_values=missing,
            keep_default_na=False,
            decimal=self._decimal,
            skipinitialspace=b" " in data and f"{separator} ".encode() in data,  # it is slow
            skip_blank_lines=False,
            low_memory=False,
            **_EXACT,
        )
        return {c: np.ascontiguousarray(frame[i], types.get(i)) for i, c in self._wanted.items()}


def _is_blank(cells: Cells) -> Bools:
    return np.asarray(cells == b"" if cells.dtype.kind == "S" else pd.isna(cells))


def _regular_lines(data: bytes, separator: str, width: int) -> int:
    """The number of lines if each has `width` cells, which pandas does not check; else 0."""
    raw = np.frombuffer(data, dtype=np.uint8)
    ends, separators = np.flatnonzero(raw == ord("\n")), raw == ord(separator)
    expected = (width - 1) * np.arange(1, len(ends) + 1)
    if b'"' in data and np.count_nonzero(separators) != expected[-1]:
        separators &= ~np.logical_xor.accumulate(raw == ord('"'))
    return len(ends) if width > 1 and (_counts_before(separators, ends) == expected).all() else 0


def _counts_before(marks: Bools, positions: Ints) -> Ints:
    """`np.cumsum(marks)[positions - 1]`, counted 64 marks at a time."""
    packed = np.packbits(marks, bitorder="little")
    words = np.pad(packed, (0, -len(packed) % 8)).view("<u8")
    through = np.cumsum(np.bitwise_count(words), dtype=np.int64)
    word, bit = positions >> 6, (positions & 63).astype(np.uint64)
    return np.asarray(through[word] - np.bitwise_count(words[word] >> bit))
