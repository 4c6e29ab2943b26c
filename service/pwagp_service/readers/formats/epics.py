"""The EPICS Archiver Appliance's JSON: channels that are each logged when they change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Ints
from pwagp_service.readers.parsing import units
from pwagp_service.readers.parsing.cells import WAVEFORM, Cells, marks_of
from pwagp_service.readers.parsing.names import Column
from pwagp_service.readers.table import Chunk, Source, Table, Wanted

_INVALID = 3
_SECOND = 10**9
_PAUSE = 3600 * _SECOND
"""Exports that are closer together than this are parts of one."""
_STALE = 24 * _PAUSE
_SHAPE = '{"meta": {"name": ...}, "data": [{"secs": ..., "nanos": ..., "val": ...}]}'


def is_archiver(document: Any) -> bool:
    entry = document[0] if isinstance(document, list) and document else document
    events = entry.get("data") if isinstance(entry, dict) and "meta" in entry else None
    return isinstance(events, list) and all(isinstance(e, dict) and "secs" in e for e in events[:1])


@dataclass(frozen=True)
class _Export:
    """One channel's events in one file, in order. Times are in nanoseconds.

    Attributes:
        outages: when the archiver lost the channel. No value is held past one.
    """

    source: Source
    times: Ints
    values: Cells
    outages: list[int]


class ArchiverTable(Table):
    """A row for each reading of the target, or without one for each change of any channel read."""

    format = "EPICS archiver JSON"
    place = "reading"

    def __init__(self, source: Source, document: Any) -> None:
        super().__init__(source)
        self._time = Column("time", "time", "UTC")
        self._exports: dict[Column, list[_Export]] = {}
        self.columns = [self._time]
        self._entries = [
            (source, e) for e in (document if isinstance(document, list) else [document])
        ]
        self._add(self._entries)

    def absorb(self, other: ArchiverTable) -> None:
        """Take in the channels of another file."""
        self._add(other._entries)

    def _add(self, entries: Sequence[tuple[Source, Any]]) -> None:
        for position, (source, entry) in enumerate(entries):
            try:
                self._add_channel(source, entry["meta"], entry["data"])
            except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
                raise InputError(
                    f"entry {position} is not an EPICS archiver channel; each must be {_SHAPE}"
                ) from None

    def _add_channel(self, source: Source, meta: Any, events: list[Any]) -> None:
        name, unit = meta["name"].strip(), str(meta.get("EGU") or "").strip()
        if not name:
            raise ValueError("a channel has no name")
        column = next((c for c in self._exports if c.name == name), None)
        if column is None:
            self.columns.append(column := Column(name, "empty"))
        exports = self._exports.setdefault(column, [])
        events = sorted(events, key=_time_of)
        times = np.array([_time_of(event) for event in events], dtype=np.int64)
        values, outages = (
            [],
            [int(meta["cnxlostepsecs"]) * _SECOND] if meta.get("cnxlostepsecs") else [],
        )
        for position, event in enumerate(events):
            fields = event.get("fields") or {}
            unit = str(fields.get("EGU") or unit).strip()
            column.unit = column.unit or unit
            values.append(self._converted(_value(event), unit, column))
            if "cnxlostepsecs" in fields:  # it is 0 after a restart, when the time is not known
                before = times[position - 1] + 1 if position else 0
                outages.append(max(int(fields["cnxlostepsecs"]) * _SECOND, before))
        column.unit = column.unit or unit
        if events:
            words = [value for value in values if isinstance(value, str) and not marks_of(value)]
            column.kind = "text" if 2 * len(words) > len(values) else "number"
            cells = np.array(values, dtype=object if str in map(type, values) else np.float64)
            exports.append(_Export(source, times, cells, outages))

    def _converted(self, value: Any, unit: str, column: Column) -> Any:
        """Into the unit that the channel had first."""
        if not unit or unit == column.unit:
            return value
        scale = units.conversion(*(units.spelt_out(column.name, u) for u in (unit, column.unit)))
        fate = (
            f"converted to {column.unit}" if scale else f"left out, as it is first in {column.unit}"
        )
        if (warning := f"the values of '{column.name}' in {unit} were {fate}") not in self.warnings:
            self.warnings.append(warning)
        number = self.notation.numbers(np.array([value]))[0] if scale else np.nan
        return float(number * scale.factor + scale.offset) if scale else number

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        read = [column for column in wanted.columns if column in self._exports]
        clocks = [column for column in wanted.targets if column in self._exports] or read
        if not clocks:
            raise InputError("no channel is among the columns to read; set features")
        ticking = [export for column in clocks for export in self._exports[column]]
        times = np.unique(np.concatenate([np.empty(0, np.int64), *(e.times for e in ticking)]))
        held = {column: _timeline(self._exports[column], ticking) for column in read}
        for start, stop in self.spans(len(times), wanted):
            cells = {self._time: times[start:stop].astype("datetime64[ns]")}
            for column, (changes, values) in held.items():
                cells[column] = values[np.searchsorted(changes, times[start:stop], side="right")]
            yield Chunk(cells, np.arange(start, stop))


def _timeline(exports: list[_Export], ticking: list[_Export]) -> tuple[Ints, Cells]:
    """When a channel's value changes, and what it is before, between and after those times."""
    ends = [_end_of(export, ticking) for export in exports]
    gaps = [end for end in ends if not any(e.times[0] < end <= e.times[-1] for e in exports)]
    gaps += [outage for export in exports for outage in export.outages]
    times = np.concatenate([np.array(gaps, np.int64), *(export.times for export in exports)])
    values = np.concatenate([np.full(len(gaps), np.nan), *(export.values for export in exports)])
    order = np.argsort(times, kind="stable")  # of several values at one time, the last stands
    return times[order], np.append(np.nan, values[order])


def _end_of(export: _Export, ticking: list[_Export]) -> int:
    """When its last value stops holding: after the run of readings that it was exported with.

    An export starts with the value then in force, however old. So a lone event may be from long
    before its run, but the last of several cannot be.
    """
    last = int(export.times[-1])
    beside = [int(e.times[-1]) for e in ticking if e.source is export.source]
    end = max(beside) if beside else last
    lone = not beside and len(export.times) == 1
    reach = np.inf if lone else _PAUSE if beside else _STALE
    for other in sorted(ticking, key=lambda e: e.times[0]):
        if other.times[-1] >= end - _PAUSE and other.times[0] - end <= reach:
            end, reach = max(end, int(other.times[-1])), _PAUSE
    return max(end, last) + 1


def _time_of(event: Any) -> int:
    return round(float(event["secs"]) * 1e6) * 1000 + int(event.get("nanos", 0))


def _value(event: Any) -> Any:
    value = event["val"]
    if value is None or int(event.get("severity") or 0) >= _INVALID:
        return np.nan
    if isinstance(value, list):
        return value[0] if len(value) == 1 else WAVEFORM
    return value if type(value) in (int, float) else str(value)
