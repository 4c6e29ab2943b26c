"""What every file format is turned into: named columns, read a chunk of rows at a time."""

from __future__ import annotations

import errno
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pwagp.errors import InputError, PwagpError
from pwagp.types import Floats, Ints
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.limits import Allowance, TooLargeError
from pwagp_service.readers.parsing.cells import CellError, Cells, Notation, is_float
from pwagp_service.readers.parsing.flags import Flag
from pwagp_service.readers.parsing.names import Column, Kind, folded

CHUNK_CELLS = 2**21
_PATH = re.compile(r"""b?['"]?(?<![\w.])(?:[A-Z]:)?[/\\][^\s'"]+[/\\][^\s'"]+['"]?""")


@dataclass(frozen=True)
class Source:
    """A file to open, under the user's name for it, and where it may unpack."""

    name: str
    path: Path
    layout: Layout
    allowance: Allowance
    scratch: Path


@dataclass(frozen=True)
class Wanted:
    """The columns to read. `labels` and `targets` are among `columns`."""

    columns: tuple[Column, ...]
    labels: frozenset[Column] = frozenset()
    targets: tuple[Column, ...] = ()

    @property
    def chunk_rows(self) -> int:
        return max(1, CHUNK_CELLS // max(4, len(self.columns)))


@dataclass(frozen=True)
class Chunk:
    """Some rows. `places` are their line or row numbers, for messages."""

    cells: dict[Column, Cells]
    places: Ints


@dataclass(frozen=True)
class Derived:
    """A column that is worked out from the cells of others."""

    parts: tuple[Column, ...]
    compute: Callable[[Chunk], Cells]


class Table(ABC):
    """One table of a file.

    Attributes:
        missing: the words that the format has for no reading.
        defaults: the fields that the format itself implies.
        spare: further columns, which are never inputs unless they are named.
        constants: further columns, each with one value for the whole table.
        derived: the time, where the file has it in parts.
        flags: the quality flags that the file or its standard declares, for each column.
        track: the column that the file says tells one platform from another.
        skipped: rows that the format marks as not being data, by reason.
    """

    format: str
    place = "row"
    missing: tuple[str, ...] = ()

    def __init__(self, source: Source, name: str | None = None) -> None:
        self.source = source
        self.name = name or source.name
        self.columns: list[Column] = []
        self.spare: list[Column] = []
        self.constants: dict[Column, Any] = {}
        self.derived: dict[Column, Derived] = {}
        self.flags: dict[Column, list[Flag]] = {}
        self.track: Column | None = None
        self.defaults = Layout()
        self.notation = Notation(
            source.layout.decimal, (*self.missing, *(source.layout.missing or ()))
        )
        self.skipped: Counter[str] = Counter()
        self.warnings: list[str] = []

    @property
    def all_columns(self) -> list[Column]:
        return [*self.columns, *self.spare, *self.constants, *self.derived]

    def add_constant(self, name: str, value: Any, unit: str = "") -> None:
        """A value from the file's preamble, unless a column has its name."""
        if all(folded(name) != folded(column.name) for column in self.all_columns):
            value = float(value) if isinstance(value, str) and is_float(value) else value
            self.constants[Column(name, kind_of(np.asarray(value).dtype), unit)] = value

    def name_clock(self, *names: str) -> None:
        """Let `time` find the first of these columns that there is."""
        for column in (c for name in names for c in self.all_columns if c.name == name):
            column.aliases += ("time",)
            return

    def read(self, wanted: Wanted) -> Iterator[Chunk]:
        """The wanted columns, a bounded number of rows at a time."""
        derived = {column: way for column, way in self.derived.items() if column in wanted.columns}
        needed = [*wanted.columns, *(part for way in derived.values() for part in way.parts)]
        stored = tuple(dict.fromkeys(c for c in needed if c not in self.constants | derived))
        with decoding(self.format):
            for chunk in _pooled(self.chunks(replace(wanted, columns=stored)), wanted):
                for column in self.constants.keys() & needed:
                    chunk.cells[column] = repeated(self.constants[column], len(chunk.places))
                for column, way in derived.items():
                    chunk.cells[column] = way.compute(chunk)
                if len(chunk.places):
                    yield chunk

    @contextmanager
    def located(self, column: Column, chunk: Chunk) -> Iterator[None]:
        """Put its place before the fault of a cell."""
        try:
            yield
        except CellError as error:
            place = f"{self.place} {chunk.places[error.position]}"
            raise InputError(f"{place}, column '{column.name}': {error}") from None

    def numbers(self, column: Column, chunk: Chunk) -> Floats:
        with self.located(column, chunk):
            return self.notation.numbers(chunk.cells[column])

    @abstractmethod
    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        """Cells as the file has them: numbers, datetime64 or text."""

    def spans(self, rows: int, wanted: Wanted) -> Iterator[tuple[int, int]]:
        """Cut a number of rows that the file announces into chunks, if the limits allow it."""
        self.source.allowance.spend(8 * rows * max(1, len(wanted.columns)))
        for start in range(0, rows, wanted.chunk_rows):
            yield start, min(rows, start + wanted.chunk_rows)


def _pooled(chunks: Iterator[Chunk], wanted: Wanted) -> Iterator[Chunk]:
    """Joins chunks whose labels change from row to row, as each label costs a look-up a chunk."""
    pool: list[Chunk] = []
    for chunk in chunks:
        if pool and any(v.dtype != pool[0].cells[c].dtype for c, v in chunk.cells.items()):
            yield _joined(pool)
        pool.append(chunk)
        heads = [cells[:1000] for column, cells in chunk.cells.items() if column in wanted.labels]
        scattered = any(2 * np.count_nonzero(h[1:] != h[:-1]) > len(h) for h in heads)
        if not scattered or sum(len(part.places) for part in pool) >= 4 * wanted.chunk_rows:
            yield _joined(pool)
    if pool:
        yield _joined(pool)


def _joined(pool: list[Chunk]) -> Chunk:
    """Empties the pool into one chunk."""
    parts, pool[:] = pool[:], []
    if len(parts) == 1:
        return parts[0]
    cells = {column: np.concatenate([p.cells[column] for p in parts]) for column in parts[0].cells}
    return Chunk(cells, np.concatenate([part.places for part in parts]))


def repeated(value: Any, rows: int) -> Cells:
    return np.broadcast_to(np.array(value, dtype=object if isinstance(value, str) else None), rows)


def kind_of(dtype: np.dtype[Any]) -> Kind:
    return "number" if dtype.kind in "iuf" else "time" if dtype.kind == "M" else "text"


@contextmanager
def about(name: str) -> Iterator[None]:
    """Put a file's name before the errors that reading it raises."""
    try:
        yield
    except InputError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else InputError
        raise kind(f"{name}: {error}") from error


@contextmanager
def decoding(format_name: str) -> Iterator[None]:
    """Blame the file for whatever a format's library raises, since they raise all sorts."""
    try:
        yield
    except (PwagpError, MemoryError):
        raise
    except BaseException as error:
        # A panic in a Rust library is no Exception, and its class cannot be imported.
        from_library = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if not from_library or getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise
        detail = _PATH.sub("the file", " ".join(str(error).split()))[:200]
        raise InputError(
            f"it cannot be read as {format_name} ({detail}); it may be damaged or cut short, "
            "so save or download it again"
        ) from error
