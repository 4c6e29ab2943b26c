"""The National Data Buoy Center's text files, historical and real-time."""

from __future__ import annotations

import re

from pwagp_service.readers.parsing.cells import is_float
from pwagp_service.readers.table import Source
from pwagp_service.readers.text.delimited import DelimitedTable

SIGNATURE = r'(?mi)\A(?:.*\n){0,9}?"?#? ?(?:YY|YYYY|STN\W+LAT\W+LON\W+YYYY)\W+MM\W+DD\W+hh'

# A historical file writes as many nines as the column is wide. So 99 is a direction, and 999 hPa
# a pressure.
_FILLS = {
    r"PRES|BARO?|[GPW]TIME|HEIGHT|DEP\d*|DEPTH|[SL]W?RAD\d?": (9999.0,),
    r"WDIR|WD|MWD|GDR|SwD|WWD|DIR\d*|SPD\d+|Speed|O2%|EH|\d*\.\d+": (999.0, 9999.0),
}
_USUAL_FILLS = (99.0, 999.0, 9999.0, -99.0)
_WIND, _WAVES = "wind_from_direction", "sea_surface_wave_from_direction"
_DIRECTIONS = {"WD": _WIND, "WDIR": _WIND, "MWD": _WAVES}
"""The files from before 2007 give no units."""


class NdbcTable(DelimitedTable):
    """A real-time file writes `MM` for no reading. A profiler's rows end at their last bin."""

    format = "NDBC text"
    has_units = True
    missing = ("MM",)

    def __init__(self, source: Source) -> None:
        super().__init__(source, known=("DD", "hh", "hhmm"))
        for i, column in enumerate(self.columns):
            column.fills = _fills(column.name)
            column.standard_name = _DIRECTIONS.get(column.name.upper(), "")
            cells = [cell for row in self.heading.sample for cell in row.cells[i : i + 1]]
            if all(is_float(cell) and float(cell) in column.fills for cell in cells):
                column.kind = "empty"
        self.ragged = any(column.name == "DEP01" for column in self.columns)
        self.track = self.columns[0] if self.columns[0].name == "STN" else None


def _fills(name: str) -> tuple[float, ...]:
    if name.upper() in ("YY", "YYYY", "LAT", "LON"):
        return ()
    known = (fills for names, fills in _FILLS.items() if re.fullmatch(names, name, re.I))
    return next(known, _USUAL_FILLS)
