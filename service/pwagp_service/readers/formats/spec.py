"""SPEC's data files, which hold one scan after another."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pwagp.errors import InputError
from pwagp_service.readers.parsing.cells import Cells, is_float
from pwagp_service.readers.parsing.names import Column, numbered
from pwagp_service.readers.table import Chunk, Source, Table, Wanted
from pwagp_service.readers.text.lines import whole_text

SIGNATURE = r"(?m)\A\s*#F [\s\S]*^#[EO]\d* |\A(?>[\s\S]*?^#S +\d)[\s\S]*^#L\s"

_MISFIT = "it does not fit the #L line of its scan"


@dataclass
class _Scan:
    """`held` are its number and the motors' first positions. Rows may `wrap` to a full width."""

    held: dict[str, str]
    labels: str = ""
    wrap: int = 0
    pending: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    rows: dict[int, list[str]] = field(default_factory=dict)


class SpecTable(Table):
    """The columns of all scans, `scan`, and each motor's position where it was not scanned.

    Those that some scan lacks are inputs only if they are named.
    """

    format = "SPEC"
    place = "line"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        scans = list(self._parse(whole_text(source)))
        self.skipped.update(_MISFIT for scan in scans if scan.pending)
        self._scans = [scan for scan in scans if scan.rows]
        if not self._scans:
            raise InputError("no scan has rows that fit its #L line; check that line")
        counted = dict.fromkeys(name for scan in self._scans for name in scan.names)
        held = dict.fromkeys(name for scan in self._scans for name in scan.held)
        common = set(counted).intersection(*({*scan.names, *scan.held} for scan in self._scans))
        for name in counted | held:
            column = Column(name, "text" if name == "scan" and name not in counted else "number")
            (self.columns if name in common else self.spare).append(column)

    def _parse(self, text: str) -> Iterator[_Scan]:
        scan, motors, uses = _Scan({}), dict[str, str](), dict[str, int]()
        in_spectrum = False
        for number, line in enumerate(text.split("\n"), 1):
            key, rest = [*line.split(maxsplit=1), "", ""][:2]
            if in_spectrum or key.startswith("@"):
                in_spectrum = line.rstrip().endswith("\\")
            elif key == "#S":
                yield scan
                name = [*rest.split(), ""][0]
                uses[name] = uses.get(name, 0) + 1  # a restarted session counts from 1 again
                scan = _Scan({"scan": name if uses[name] == 1 else f"{name}.{uses[name]}"})
            elif key == "#L":
                yield scan
                scan = _Scan(scan.held, rest, scan.wrap)
            elif key == "#N" and (counts := re.fullmatch(r"(\d+)\s+\d+\s*", rest)):
                scan.wrap = int(counts[1])
            elif re.fullmatch(r"#O\d+", key):
                motors[key[2:]] = rest
            elif re.fullmatch(r"#P\d+", key):
                positions = rest.split()
                names = _names(motors.get(key[2:], ""), len(positions))
                scan.held |= {n: p for n, p in zip(names, positions, strict=False) if is_float(p)}
            elif key and not key.startswith("#"):
                self._add_row(scan, number, line.split())
        yield scan

    def _add_row(self, scan: _Scan, number: int, cells: list[str]) -> None:
        cells, scan.pending = scan.pending + cells, []
        if len(cells) < scan.wrap:
            scan.pending = cells
            return
        scan.names = scan.names or numbered(_names(scan.labels, len(cells)))
        if len(cells) == len(scan.names):
            scan.rows[number] = cells
        else:
            self.skipped[_MISFIT] += 1

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        for scan in self._scans:
            self.source.allowance.spend(8 * len(scan.rows) * len(wanted.columns))
            cells = {column: _cells(scan, column.name) for column in wanted.columns}
            yield Chunk(cells, np.array(list(scan.rows)))


def _names(text: str, count: int) -> list[str]:
    """Two spaces part the names, which may hold single ones; but some programs write only one."""
    splits = (re.split(r"\s{2,}|\t", text.strip()), text.split())
    return next((names for names in splits if len(names) == count), [])


def _cells(scan: _Scan, name: str) -> Cells:
    if name not in scan.names:
        return np.full(len(scan.rows), scan.held.get(name), dtype=object)
    position = scan.names.index(name)
    return np.array([row[position] for row in scan.rows.values()], dtype=object)
