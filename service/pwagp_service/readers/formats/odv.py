"""Ocean Data View's spreadsheet format, which SeaDataNet and EMODnet publish."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pwagp.types import Bools
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.parsing.cells import Cells, distinct, is_float, labels
from pwagp_service.readers.parsing.flags import IOC, WOCE, Flag, Scheme, coded
from pwagp_service.readers.parsing.names import Column, find, folded
from pwagp_service.readers.table import Chunk, Source, Wanted
from pwagp_service.readers.text.delimited import DelimitedTable
from pwagp_service.readers.text.lines import split_preamble

SIGNATURE = (
    r'(?mi)^"?//\s*(?:<(?:Version|DataField|\w+Variable|sdn_\w+|subject)\b|SDN_parameter_mapping)'
    r'|^"?Cruise\W+Station\b.*(?:\WQ[VF]\b|yyyy-mm-dd|mon/day/yr|\[degrees_east\])'
)

_FLAG = re.compile(r"Q[VF](?::([^:]*))?(?::(.+))?", re.IGNORECASE)
_OF_STATION = re.compile(
    r"cruise|station|type|yyyy-mm-dd.*|mon/day/yr|hh:mm|lon(gitude)?|lat(itude)?|local_cdi_id"
    r"|edmo_code|bot\._depth"
)
_SCHEMES: dict[str, Scheme] = {
    "ODV": coded(kept="01", bad="48"),
    "WOD": coded(kept="0", bad="123456789"),
    **dict.fromkeys(("WOCECTD", "WOCESAMPLE", "WOCEBOTTLE"), WOCE),
    **dict.fromkeys(("SEADATANET", "ARGO", "GTSPP", "OCEANSITES", "IODE", "QARTOD"), IOC),
}


class OdvTable(DelimitedTable):
    """A station's own columns carry down its rows. The flag after `TEMP` is named `TEMP_QV`."""

    format = "ODV spreadsheet"
    comment_marks = ("//",)
    ragged = True

    def __init__(self, source: Source) -> None:
        preamble, head = split_preamble(source.path, '"?//')
        super().__init__(source, head, known=("Cruise", "Station"))
        indicators = " ".join(re.findall(r"<MissingValueIndicators>([^<]*)", preamble))
        declared = re.findall(r'<MetaVariable>\s*label="+([^"]*)', preamble)
        last = -1
        for position, column in enumerate(self.columns):
            label, *tag = re.split(r":(METAVAR|INTEGER|FLOAT|DOUBLE|SHORT|BYTE|TEXT)", column.name)
            if match := re.fullmatch(r"(.+?)\s*\[(.*)\]", label) if tag else None:
                label, column.unit = match.groups()
            column.name, column.fills = (
                label,
                tuple(map(float, filter(is_float, indicators.split()))),
            )
            if (
                _OF_STATION.fullmatch(folded(label))
                or "METAVAR" in tag
                or column.heading in declared
            ):
                last = position
        self._of_station = self.columns[: last + 1]
        self._name_flags()
        self._name_times()

    def _name_flags(self) -> None:
        """`QV:SCHEME` is of the column before it, unless it adds another's name, or SAMPLE."""
        variables: list[Column] = []
        for column in self.columns:
            if not (match := _FLAG.fullmatch(column.heading)) or not variables:
                variables += [column] * (column.heading != "STANDARD_DEV")
                continue
            whole_row = (match[2] or "").upper() == "SAMPLE"
            named = [c for c in self.columns if match[2] in (c.name, c.heading)]
            owners = self.columns if whole_row else named or variables[-1:]
            column.name = "SAMPLE_QV" if whole_row else f"{owners[0].name}_QV"
            column.fills = ()
            flag = Flag(column, _SCHEMES.get((match[1] or "ODV").upper(), coded("", "")))
            for owner in owners:
                self.flags.setdefault(owner, []).append(flag)
            if owners[0] in self._of_station and not whole_row:
                self._of_station.append(column)

    def _name_times(self) -> None:
        """In a time series each row has a time, and the station's is only the start."""
        names = [column.name for column in self.columns]
        if julian := find("Chronological Julian Date", self.columns):
            julian.unit = "days since -4713-01-01"
        starts = [name for name in names if folded(name).startswith("yyyy-mm-dd")]
        self.name_clock("time_ISO8601", "Chronological Julian Date", *starts)
        if "mon/day/yr" in names:
            parts = tuple(name for name in ("mon/day/yr", "hh:mm") if name in names)
            self.defaults = Layout(time=parts, date_order="mdy")
        self.track = find("Station", self.columns)

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        marks = [c for name in ("Station", "longitude") if (c := find(name, self._of_station))]
        carried = {c: np.full(1, np.nan) for c in wanted.columns if c in self._of_station}
        columns = tuple(dict.fromkeys([*wanted.columns, *marks]))
        for chunk in super().chunks(replace(wanted, columns=columns)):
            rows = np.arange(1, len(chunk.places) + 1)
            opens = np.any([_is_filled(chunk.cells[mark]) for mark in marks] or [rows > 0], axis=0)
            firsts = np.maximum.accumulate(np.where(opens, rows, 0))
            for column, before in carried.items():
                cells = np.concatenate([before, _as_values(chunk.cells[column])])
                chunk.cells[column] = cells[np.where(_is_filled(cells[1:]), rows, firsts)]
                carried[column] = cells[firsts[-1:]]
            yield chunk


def _is_filled(cells: Cells) -> Bools:
    return labels(cells)[0] >= 0


def _as_values(cells: Cells) -> Cells:
    if cells.dtype.kind != "S":
        return cells
    codes, values = distinct(cells)
    return values[codes]
