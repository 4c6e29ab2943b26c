"""Sea-Bird's converted data: `.cnv` and `.ros` files."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from pwagp.errors import InputError
from pwagp_service.readers.parsing.calendars import from_counts
from pwagp_service.readers.parsing.cells import Cells, is_float
from pwagp_service.readers.parsing.dates import Calendar, looks_like_date
from pwagp_service.readers.parsing.flags import Flag
from pwagp_service.readers.parsing.names import Column, find, numbered
from pwagp_service.readers.table import Chunk, Derived, Source
from pwagp_service.readers.text.delimited import DelimitedTable
from pwagp_service.readers.text.lines import Block, split_preamble

SIGNATURE = r"(?m)^# *name 0 *=[^:\n]+:"

_FIELD = 11
_ABOVE_DATA = r"(?!\s*[-+]?\.?\d\S*(?:\s+[-+.\d]|\s*$))"
_NAME = re.compile(r"^# *name \d+ *= *([^:\n]+):?[^\[\n]*(?:\[([^\]\n]*)\])?", re.MULTILINE)
_CLOCKS = {
    **dict.fromkeys(("timeK", "timeQ"), "seconds since 2000-01-01"),
    **dict.fromkeys(("timeN", "timeY"), "seconds since 1970-01-01"),
    **dict.fromkeys(("timeJ", "timeJV2", "timeSCP"), "days since {eve_of_year}"),
    "timeS": "seconds since {start}",
    "timeM": "minutes since {start}",
    "timeH": "hours since {start}",
}


class SeabirdTable(DelimitedTable):
    """The cast's position and `time` come from the header too. Scans marked bad are out."""

    format = "Sea-Bird cnv"

    def __init__(self, source: Source) -> None:
        header, head = split_preamble(source.path, _ABOVE_DATA)
        if _entry(header, "file_type").startswith("binary"):
            raise InputError("it is a binary Sea-Bird file; convert it to ASCII with Translate")
        entries = _NAME.findall(header)
        names = numbered(name.strip() for name, _ in entries)
        self._width = len(names)
        super().__init__(source, self._parted(head.encode()).decode(), names=names)
        bad = _entry(header, "bad_flag")
        fills = (float(bad) if is_float(bad) else -9.99e-29,)
        for column, (_, unit) in zip(self.columns, entries, strict=True):
            # The unit is the last part of the like of "ITS-90, deg C".
            column.unit, column.fills = unit.rpartition(",")[2].strip(), fills
        self._add_position(header)
        self._add_time(_entry(header, "start_time"))
        if flag := find("flag", self.columns):
            good = Flag(flag, lambda code: not is_float(code) or float(code) not in fills)
            self.flags = {column: [good] for column in self.columns}

    def blocks(self, skip: int) -> Iterator[Block]:
        return (Block(self._parted(block.raw), block.last) for block in super().blocks(skip))

    def _parted(self, data: bytes) -> bytes:
        """A value that fills its field touches the one before it."""
        width = _FIELD * self._width
        return b"\n".join(
            b" ".join(line[i : i + _FIELD] for i in range(0, width, _FIELD))
            if len(line.rstrip()) == width and len(line.split()) < self._width
            else line
            for line in data.split(b"\n")
        )

    def _add_position(self, header: str) -> None:
        for name, unit in (("latitude", "degrees_north"), ("longitude", "degrees_east")):
            pattern = rf"^\*+ *(?:NMEA )?{name} *[=:] *(\d+)[ °]+(\d+\.?\d*)'? *([NSEW])\b"
            if match := re.search(pattern, header, re.MULTILINE | re.IGNORECASE):
                degrees = float(match[1]) + float(match[2]) / 60
                self.add_constant(name, -degrees if match[3] in "SWsw" else degrees, unit)

    def _add_time(self, text: str) -> None:
        """Each scan's, if a column counts it; or else the start of the cast."""
        if not looks_like_date(text) or find("time", self.columns):
            return
        (start,) = Calendar(None, self.notation).instants(np.array([text], dtype=object))
        counts = [column for name in _CLOCKS for column in self.columns if column.name == name]
        if not counts:
            self.add_constant("time", start, "UTC")
            return
        eve = start.astype("datetime64[Y]") - np.timedelta64(1, "D")
        unit = _CLOCKS[counts[0].name].format(start=start, eve_of_year=eve)

        def instants(chunk: Chunk) -> Cells:
            numbers = self.numbers(counts[0], chunk)
            known = np.where(np.isin(numbers, counts[0].fills), np.nan, numbers)
            return np.asarray(from_counts(known, unit))

        self.derived[Column("time", "time", "UTC")] = Derived((counts[0],), instants)


def _entry(header: str, key: str) -> str:
    match = re.search(rf"^# *{key} *=([^\[\n]*)", header, re.MULTILINE)
    return match[1].strip() if match else ""
