"""What every file format is turned into: named columns, read a chunk of rows at a time."""

from __future__ import annotations

import errno
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pwagp.errors import InputError, PwagpError
from pwagp.types import Ints
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.limits import Allowance, TooLargeError
from pwagp_service.readers.spelling.cells import Cells, Notation
from pwagp_service.readers.spelling.names import Column, Kind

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


class Table(ABC):
    """One table of a file.

    Attributes:
        defaults: the fields that the format itself implies.
        constants: further columns, each with one value for the whole table.
        skipped: rows that the format marks as not being data, by reason.
    """

    format: str
    place = "row"

    def __init__(self, source: Source, name: str | None = None) -> None:
        self.source = source
        self.name = name or source.name
        self.columns: list[Column] = []
        self.constants: dict[Column, Any] = {}
        self.defaults = Layout()
        self.notation = Notation(source.layout.decimal, source.layout.missing or ())
        self.skipped: Counter[str] = Counter()
        self.warnings: list[str] = []

    @property
    def all_columns(self) -> list[Column]:
        return [*self.columns, *self.constants]

    def read(self, wanted: Wanted) -> Iterator[Chunk]:
        """The wanted columns, a bounded number of rows at a time."""
        stored = tuple(column for column in wanted.columns if column not in self.constants)
        with decoding(self.format):
            for chunk in _pooled(self.chunks(replace(wanted, columns=stored)), wanted):
                for column in self.constants.keys() & wanted.columns:
                    value = self.constants[column]
                    cell = np.array(value, dtype=object if isinstance(value, str) else None)
                    chunk.cells[column] = np.broadcast_to(cell, len(chunk.places))
                if len(chunk.places):
                    yield chunk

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
