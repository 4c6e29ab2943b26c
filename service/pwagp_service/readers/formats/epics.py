"""The EPICS Archiver Appliance's JSON: channels that are each logged when they change."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Ints
from pwagp_service.readers.spelling.cells import Cells, marks_of
from pwagp_service.readers.spelling.names import Column, Kind
from pwagp_service.readers.table import Chunk, Source, Table, Wanted
from pwagp_service.readers.text.lines import decoded

_INVALID = 3
_BYTES_IN_MEMORY = 8
"""About what parsed JSON takes, for each byte of text."""
_SHAPE = 'a list of {"meta": {"name": ...}, "data": [{"secs": ..., "nanos": ..., "val": ...}]}'


def is_json(head: str) -> bool:
    opens = re.match(r'\s*(?:\[\s*[\[{\]]|\{\s*["}])', head)
    return bool(opens or re.search(r'"meta"\s*:\s*\{', head[:1000]))


@dataclass(frozen=True)
class _Channel:
    """Values in order of their times, which are in nanoseconds."""

    times: Ints
    values: Cells

    @classmethod
    def ordered(cls, times: Ints, values: Cells) -> _Channel:
        """Of several values at one time, as overlapping exports have, the last stands."""
        times, last = np.unique(times[::-1], return_index=True)
        return cls(times, values[::-1][last])

    def held_at(self, times: Ints) -> Cells:
        """The value last logged at or before each time; NaN before the first."""
        return np.append(self.values, np.nan)[np.searchsorted(self.times, times, side="right") - 1]


class ArchiverTable(Table):
    """A row for each reading of the target, or without one for each change of any channel read."""

    format = "EPICS archiver JSON"
    place = "reading"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        source.allowance.check(_BYTES_IN_MEMORY * source.path.stat().st_size)
        try:  # the standard library's parser, since the archiver writes a bare NaN
            document = json.loads(decoded(source.path.read_bytes(), 1).lstrip("\ufeff"))
        except json.JSONDecodeError as error:
            raise InputError(f"it is not valid JSON ({error}); export it again") from None
        self._time = Column("time", "time", "UTC")
        self._channels: dict[Column, _Channel] = {}
        self.columns = [self._time]
        for position, entry in enumerate(document if isinstance(document, list) else [document]):
            try:
                self._add(*_parse(entry))
            except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
                raise InputError(
                    f"entry {position} is not an EPICS archiver channel; a JSON file must be "
                    f"{_SHAPE}, and clouds in JSON go in the request's body"
                ) from None

    def absorb(self, other: ArchiverTable) -> None:
        """Take in the channels of another file."""
        for column, channel in other._channels.items():
            self._add(column, channel)

    def _add(self, column: Column, channel: _Channel) -> None:
        known = next((c for c in self._channels if c.name == column.name), None)
        if known is None:
            self.columns.append(column)
        else:
            if known.unit and column.unit and known.unit != column.unit:
                raise InputError(f"{column.name} is in both {known.unit} and {column.unit}")
            before = self._channels[known]
            channel = _Channel.ordered(
                np.append(before.times, channel.times), np.append(before.values, channel.values)
            )
        self._channels[known or column] = channel

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        read = [column for column in wanted.columns if column in self._channels]
        clocks = [column for column in wanted.targets if column in self._channels] or read
        if not clocks:
            raise InputError("no channel is among the columns to read; set features")
        times = np.unique(np.concatenate([self._channels[column].times for column in clocks]))
        for start, stop in self.spans(len(times), wanted):
            cells = {column: self._channels[column].held_at(times[start:stop]) for column in read}
            cells[self._time] = times[start:stop].astype("datetime64[ns]")
            yield Chunk(cells, np.arange(start, stop))


def _parse(entry: Any) -> tuple[Column, _Channel]:
    meta, data = entry["meta"], entry["data"]
    times = np.array(
        [round(float(event["secs"]) * 1e6) * 1000 + int(event.get("nanos", 0)) for event in data],
        dtype=np.int64,
    )
    values = [_value(event) for event in data]
    words = [value for value in values if isinstance(value, str) and not marks_of(value)]
    kind: Kind = "text" if 2 * len(words) > len(values) else "number"
    cells = np.array(values, dtype=object if str in map(type, values) else np.float64)
    if not meta["name"].strip():
        raise ValueError("a channel has no name")
    column = Column(
        meta["name"].strip(), kind if data else "empty", str(meta.get("EGU") or "").strip()
    )
    return column, _Channel.ordered(times, cells)


def _value(event: Any) -> Any:
    value = event["val"]
    if value is None or int(event.get("severity") or 0) >= _INVALID:
        return np.nan
    if isinstance(value, list):
        return value[0] if len(value) == 1 else "a waveform"
    return value if type(value) in (int, float) else str(value)
