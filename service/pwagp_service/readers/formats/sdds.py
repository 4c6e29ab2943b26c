"""Argonne's self-describing data sets, as text or binary, which elegant and OPAL write."""

from __future__ import annotations

import io
import math
import os
import re
from collections.abc import Iterator
from itertools import count, islice
from typing import Any

import numpy as np

from pwagp.errors import InputError
from pwagp_service.readers.parsing.cells import Cells
from pwagp_service.readers.parsing.names import Column
from pwagp_service.readers.table import Chunk, Source, Table, Wanted, repeated

SIGNATURE = r"\ASDDS[1-9]\s"

_TYPES = {"double": "f8", "float": "f4", "longdouble": "g", "character": "S1", "string": "O"}
_TYPES |= {"long64": "i8", "long": "i4", "short": "i2"}
_TYPES |= {"ulong64": "u8", "ulong": "u4", "ushort": "u2"}
_QUOTED = r'"((?:\\.|[^"\\])*+)"'
_COMMAND = re.compile(rf'\s*&(\w+)((?:{_QUOTED}|[^"&]|&(?!end))*+)&end')
_FIELD = re.compile(rf"(\w+)\s*=\s*(?:{_QUOTED}|([^,\s]*))")
_WORD = re.compile(rf"{_QUOTED}|((?:\\.|[^\s!])+)|(!.*)")
_LONGEST = 2**22
_CUT_SHORT = "a page ends before its last row"

Entry = dict[str, str]
"""The fields of one command in the header."""


class SddsTable(Table):
    """The rows of all pages, each with its parameters; or a row a page, if only those are read."""

    format = "SDDS"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.notation.decimal = "."
        with source.path.open("rb") as file:
            self._header = _read_header(file)
            self._start = file.tell()
        self._rows, self._held = (
            [_column(entry) for entry in self._header[kind]] for kind in ("column", "parameter")
        )
        self._held.append(Column("page", "text"))
        self.columns = self._rows or self._held[:-1]
        taken = {column.name for column in self.columns}
        self.spare = list({c.name: c for c in self._held[::-1] if c.name not in taken}.values())

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        header, start = self._header, 1
        read = {column: i for i, column in enumerate(self._rows) if column in wanted.columns}
        with self.source.path.open("rb") as file:
            file.seek(self._start)
            pages = (_Text if header["data"][0].get("mode") == "ascii" else _Binary)(file, header)
            for number in count(1):
                if not pages.open_page():
                    return
                held = [
                    e["fixed_value"] if "fixed_value" in e else pages.value(e)
                    for e in header["parameter"]
                ]
                for entry in header["array"]:
                    pages.skip(entry)
                parts = pages.rows(wanted.chunk_rows * 4 // max(4, len(self._rows)) + 1)
                for part in parts if read else [[np.empty(1)]]:
                    rows = len(part[0])
                    self.source.allowance.spend(8 * rows * len(wanted.columns))
                    cells = {column: part[i] for column, i in read.items()}
                    for column, value in zip(self._held, [*held, number], strict=True):
                        cells |= {column: repeated(value, rows)} if column in wanted.columns else {}
                    yield Chunk(cells, np.arange(start, start + rows))
                    start += rows
                for _ in parts:  # if no column is read, its rows are still to be passed
                    pass


def _read_header(file: io.BufferedReader) -> dict[str, list[Entry]]:
    """The commands by kind. Comments like `!# big-endian` join the fields of `data`."""
    header: dict[str, list[Entry]] = {kind: [] for kind in ("parameter", "array", "column", "data")}
    file.readline(_LONGEST)
    text, notes = "", Entry()
    while not header["data"]:
        if not (line := file.readline(_LONGEST).decode("latin-1")) or len(text) > _LONGEST:
            raise ValueError("its header has no &data command")
        if line.lstrip().startswith("!"):
            notes[line.strip("!# \t\r\n")] = "1"
            continue
        text += line
        while "&end" in line and (command := _COMMAND.search(text)):
            fields = {key: quoted or bare for key, quoted, bare in _FIELD.findall(command[2])}
            header.setdefault(command[1], []).append(fields)
            text = text[command.end() :]
    if "include" in header:
        raise InputError("it includes another file; join them with sddsconvert")
    header["data"][0] |= notes
    return header


def _column(entry: Entry) -> Column:
    text, unit = _TYPES[entry["type"]] in ("O", "S1"), entry.get("units", "")
    return Column(entry["name"], "text" if text else "number", "" if unit == "1" else unit)


class _Text:
    """Reads the parts of a page in turn. A row may run over several lines."""

    def __init__(self, file: io.BufferedReader, header: dict[str, list[Entry]]) -> None:
        data, self._width = header["data"][0], len(header["column"])
        self._numeric = [entry["type"] in ("double", "float") for entry in header["column"]]
        self._counted = data.get("no_row_counts", "0") == "0"
        self._streamed = data.get("lines_per_row", "1") != "1"
        lines = islice(file, int(data.get("additional_header_lines", 0)), None)
        texts = (line.decode(errors="replace").strip() for line in lines)
        self._lines = (text for text in texts if not text.startswith("!"))
        self._ahead: str | None = None

    def open_page(self) -> bool:
        if self._ahead:
            raise ValueError("it has data but defines none")
        self._ahead = next(filter(None, self._lines), None)
        return self._ahead is not None

    def _line(self) -> str | None:
        line, self._ahead = self._ahead, None
        return line or next(self._lines, None)

    def _words(self) -> list[str]:
        while (line := self._line()) == "":
            pass
        if line is None:
            raise ValueError(_CUT_SHORT)
        return _split(line)

    def value(self, entry: Entry) -> str:
        """A string needs no quotes, and may be empty."""
        words = _split(self._line() or "") if entry["type"] == "string" else self._words()
        return " ".join(words)

    def skip(self, entry: Entry) -> None:
        left = math.prod(map(int, self._words()))
        while left > 0:
            left -= len(self._words())

    def rows(self, most: int) -> Iterator[list[Cells]]:
        rows = self._rows()
        while part := list(islice(rows, most)):
            columns = zip(np.array(part, dtype=object).T, self._numeric, strict=True)
            yield [_as_floats(cells) if numeric else cells for cells, numeric in columns]

    def _rows(self) -> Iterator[list[str]]:
        """Without a count, a blank line ends the page."""
        left = 0 if not self._width else int(self._words()[0]) if self._counted else math.inf
        words: list[str] = []
        while left > 0 and (words or self._counted or (words := _split(self._line() or ""))):
            while len(words) < self._width and (self._streamed or not words):
                words += self._words()
            if len(words) != self._width and not self._streamed:
                raise ValueError(f"a row has {len(words)} values for {self._width} columns")
            yield words[: self._width]
            words, left = words[self._width :], left - 1


def _as_floats(cells: Cells) -> Cells:
    try:
        return cells.astype(np.float64)
    except ValueError:  # reported with its place, if the column is read
        return cells


def _split(line: str) -> list[str]:
    if '"' not in line and "!" not in line:
        return line.split()
    return [quoted or bare for quoted, bare, comment in _WORD.findall(line) if not comment]


class _Binary:
    """Reads the parts of a page in turn, and never more than the file holds."""

    def __init__(self, file: io.BufferedReader, header: dict[str, list[Entry]]) -> None:
        self._file, self._data = file, header["data"][0]
        self._order = (
            ">" if "big-endian" in self._data or self._data.get("endian") == "big" else "<"
        )
        self._types = [self._type(entry) for entry in header["column"]]
        self._size, self._count = os.fstat(file.fileno()).st_size, 0

    def _type(self, entry: Entry) -> np.dtype[Any]:
        return np.dtype(self._order + _TYPES[entry["type"]])

    def _take(self, dtype: np.dtype[Any], length: int = 1) -> Cells:
        least = 4 if dtype.hasobject else dtype.itemsize
        if not 0 <= length * least <= self._size - self._file.tell():
            raise EOFError(_CUT_SHORT)
        if not dtype.hasobject:
            return np.frombuffer(self._file.read(length * least), dtype)
        texts = (self._take(np.dtype("u1"), self._number()).tobytes() for _ in range(length))
        return np.array([text.decode(errors="replace") for text in texts], dtype=object)

    def _number(self, kind: str = "i4") -> int:
        return int(self._take(np.dtype(self._order + kind))[0])

    def open_page(self) -> bool:
        if self._file.tell() >= self._size:
            return False
        self._count = self._number()
        if self._count == -(2**31):  # a count of 64 bits follows
            self._count = self._number("i8")
        return True

    def value(self, entry: Entry) -> Any:
        return self._take(self._type(entry))[0]

    def skip(self, entry: Entry) -> None:
        shape = [self._number() for _ in range(int(entry.get("dimensions", 1)))]
        self._take(self._type(entry), math.prod(shape))

    def rows(self, most: int) -> Iterator[list[Cells]]:
        if self._data.get("column_major_order", "0") != "0" and self._types:
            yield [self._take(dtype, self._count) for dtype in self._types]
            return
        for start in range(0, self._count if self._types else 0, most):
            if rows := self._records(min(most, self._count - start)):
                yield rows
            else:
                return

    def _records(self, length: int) -> list[Cells]:
        """A logger announces more rows than it has yet written, and says `fixed-rowcount`."""
        growing = "fixed-rowcount" in self._data
        if object not in self._types:
            record = np.dtype([("", dtype) for dtype in self._types])
            written = (self._size - self._file.tell()) // record.itemsize
            records = self._take(record, min(length, written) if growing else length)
            if len(records) < length:
                self._file.seek(self._size)
            return [records[name] for name in record.names or () if len(records)]
        rows = []
        try:
            for _ in range(length):
                rows.append([self._take(dtype) for dtype in self._types])
        except EOFError:
            if not growing:
                raise
            self._file.seek(self._size)
        return [np.concatenate(column) for column in zip(*rows, strict=True)]
