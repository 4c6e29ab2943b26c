"""The Global Drifter Program's own text format: 13 columns of numbers with no header."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Floats, Ints
from pwagp_service.readers.parsing.cells import Cells
from pwagp_service.readers.parsing.names import Column, quoted
from pwagp_service.readers.parsing.units import CELSIUS
from pwagp_service.readers.table import Chunk, Source, Table, Wanted
from pwagp_service.readers.text.lines import blocks_of, decoded

SIGNATURE = r"(?m)\A\s*\d+[ \t]+\d\d?[ \t]+\d\d?\.\d*[ \t]+(?:19|20)\d\d(?:[ \t]+\S+){9}[ \t]*$"

_FIELDS = 13
_FILL = 999.999
_MEASURED = {
    "latitude": "degrees_north",
    "longitude": "degrees_east",
    "temp": CELSIUS,
    "ve": "cm/s",
    "vn": "cm/s",
    "speed": "cm/s",
    "var_lat": "",
    "var_lon": "",
    "var_temp": "",
}


class BuoyTable(Table):
    """The file's columns, with its date as `time` and the roots of its variances as `std_*`."""

    format = "NOAA buoydata"
    place = "line"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.columns = [
            Column("id", "text"),
            Column("time", "time", "UTC"),
            *(Column(name, "number", unit) for name, unit in _MEASURED.items()),
            *(Column(f"std_{name}", "number") for name in ("lat", "lon", "temp")),
        ]

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        first = 1
        for block in blocks_of(self.source.path):
            text = decoded(block.cleaned(), first)
            if "*" in text:  # Fortran's mark for a number too wide for its field
                text = re.sub(r"\*+", " nan ", text)
            lines = text.replace("D", "E").replace("d", "E").split("\n")
            places = np.flatnonzero([bool(line.strip()) for line in lines]) + first
            if len(places):
                rows = _numbers(lines, first)
                yield Chunk({c: _column(c.name, rows, places) for c in wanted.columns}, places)
            first += len(lines) - 1


def _numbers(lines: list[str], first: int) -> Floats:
    try:
        rows = np.loadtxt(lines, ndmin=2, comments=None)
        if rows.shape[1] == _FIELDS:
            return rows
    except ValueError:
        pass
    for number, line in enumerate(lines, first):
        try:
            if len([float(field) for field in line.split()]) in (0, _FIELDS):
                continue
        except ValueError:
            pass
        raise InputError(f"line {number} is not {_FIELDS} numbers: {quoted(line)}; correct it")
    raise ValueError("a number is spelt in an unusual way")


def _column(name: str, rows: Floats, places: Ints) -> Cells:
    if name == "id":
        return rows[:, 0]
    if name == "time":
        month, day, year = rows[:, 1:4].T
        valid = (month >= 1) & (month <= 12) & (day >= 0) & (day < 32) & (abs(year - 2000) < 200)
        if not valid.all():
            raise InputError(f"line {places[valid.argmin()]} has no valid date; correct it")
        months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
        return np.asarray(months + np.round((day - 1) * 86400).astype("timedelta64[s]"))
    values = rows[:, 4 + list(_MEASURED).index(name.replace("std_", "var_"))]
    values = np.where(values >= _FILL, np.nan, values)
    return np.sqrt(np.abs(values)) if name.startswith("std_") else values
