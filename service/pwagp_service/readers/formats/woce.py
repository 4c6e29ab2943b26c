"""WHP-Exchange, the CCHDO's format for WOCE and GO-SHIP bottle and CTD data."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from pwagp_service.readers.parsing.flags import IOC, WOCE, Flag
from pwagp_service.readers.parsing.names import Column, find, folded
from pwagp_service.readers.parsing.times import Instants, from_parts
from pwagp_service.readers.table import Chunk, Derived, Source
from pwagp_service.readers.text.delimited import DelimitedTable
from pwagp_service.readers.text.lines import Block, split_preamble

SIGNATURE = r'\A\s*"?(?:BOTTLE|CTD)\b(?:\W+\d{8}|.*\n.*(?:EXPOCODE|NUMBER_HEADERS)|\W*\n"?#)'

_SCHEMES = {"w": WOCE, "i": IOC}
_END = re.compile(rb'^\s*"?END_DATA', re.MULTILINE)


class WoceTable(DelimitedTable):
    """A CTD file's header gives further columns. `DATE` and `TIME` make the column `time`."""

    format = "WHP-Exchange"
    has_units = True

    def __init__(self, source: Source) -> None:
        preamble, head = split_preamble(source.path, r'"?(?:(?:BOTTLE|CTD)\b|#|\s*\w+\s*=)')
        super().__init__(source, _END.split(head.encode())[0].decode(), known=("CTDPRS",))
        for name, value in re.findall(r'(?m)^[" ]*(\w+) *=([^,;"\t\n]*)', preamble):
            self.add_constant(name, value.strip())
        for column in self.all_columns:
            column.fills = (-999.0,)
            match = re.fullmatch(r"(.+)_flag_([wi])", folded(column.name))
            if match and (owner := find(match[1], self.columns)):
                self.flags[owner] = [Flag(column, _SCHEMES[match[2]])]
        self._parts = [c for name in ("DATE", "TIME") if (c := find(name, self.all_columns))]
        if find("DATE", self._parts):
            for part in self._parts:  # so that `time` finds no bare HHMM
                part.name = part.heading = part.name.upper()
            self.derived[Column("time", "time", "UTC")] = Derived(tuple(self._parts), self._times)

    def _times(self, chunk: Chunk) -> Instants:
        """From YYYYMMDD and HHMM. Without a time of day it is midnight."""
        date, *clock = (self.numbers(part, chunk) for part in self._parts)
        hhmm = np.fmax(clock[0], 0) if clock else np.zeros(len(date))
        return from_parts(date // 10_000, date // 100 % 100, date % 100, hhmm // 100, hhmm % 100)

    def blocks(self, skip: int) -> Iterator[Block]:
        for block in super().blocks(skip):
            data, *after = _END.split(block.raw, maxsplit=1)
            if data.strip() or not after:
                yield Block(data, block.last or bool(after))
            if after:
                return
        self.warnings.append("it has no END_DATA line; check that it is not cut short")
