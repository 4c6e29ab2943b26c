"""Cells into UTC instants, and instants into windows."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pwagp.errors import InputError
from pwagp.types import Floats, Ints
from pwagp_service.readers.spelling.cells import Cells, distinct

Instants: TypeAlias = NDArray[np.datetime64]

DAYS = "days since 1970-01-01"
"""The unit of a time that is used as a feature."""

_DAY = 86_400_000_000
_MICROSECONDS = {
    spelling: length
    for spellings, length in {
        "ns nanosecond nanoseconds": 1e-3,
        "us µs microsecond microseconds": 1,
        "ms millisecond milliseconds": 1_000,
        "s sec secs second seconds": 1_000_000,
        "min mins minute minutes": 60_000_000,
        "h hr hrs hour hours": 3_600_000_000,
        "d day days": _DAY,
        "w week weeks": 7 * _DAY,
    }.items()
    for spelling in spellings.split()
}
_MONTHS = {"mo": 1, "month": 1, "months": 1, "y": 12, "year": 12, "years": 12}
_SINCE = re.compile(r"\s*(\w+)\s+since\s+(\d{1,4})-(\d\d?)-(\d\d?)(.*)", re.IGNORECASE)
_FIRST_MONDAY = 4 * _DAY
_LAST_MICROSECOND = 2.5e17  # the year 9892


def from_iso(texts: Any) -> Instants:
    """NaT for whatever is not ISO 8601. A time without an offset is UTC."""
    index = pd.Index(texts, dtype=object)
    index = index.where(~index.isin(["now", "today"]))  # which pandas reads off the clock
    parsed = pd.to_datetime(index, format="ISO8601", utc=True, errors="coerce", cache=False)
    return np.array(parsed.tz_localize(None), dtype="datetime64[us]")


def is_time_unit(unit: str) -> bool:
    """Whether numbers in this unit are instants, as in "hours since 1950-01-01"."""
    match = _SINCE.match(unit)
    return bool(match and match[1].lower() in _MICROSECONDS)


def epoch_unit(counts: Floats) -> str | None:
    """The unit in which these numbers are Unix times between 1973 and 2096, if there is one."""
    typical = np.median(counts[np.isfinite(counts)])
    for power, unit in enumerate(("seconds", "milliseconds", "microseconds", "nanoseconds")):
        if 1e8 <= typical / 1000**power < 4e9:
            return f"{unit} since 1970-01-01"
    return None


def from_digits(numbers: Floats) -> Instants | None:
    """If every number spells a date, as 20240331 does, perhaps with hours, minutes and seconds."""
    finite = numbers[np.isfinite(numbers)]
    for digits in (8, 10, 12, 14):
        years = finite // 10 ** (digits - 4)
        if ((years >= 1900) & (years <= 2100) & (finite % 1 == 0)).all():
            texts = [f"{number:.0f}".ljust(14, "0") for number in numbers]
            instants = from_iso([f"{text[:8]}T{text[8:]}" for text in texts])
            return instants if (np.isnat(instants) == np.isnan(numbers)).all() else None
    return None


def from_counts(counts: Cells, unit: str) -> Instants | None:
    """Instants from numbers in a CF unit, or in a plain one such as `s`; None for another unit."""
    match = _SINCE.match(unit)
    length = _MICROSECONDS.get((match[1] if match else unit).lower())
    if length is None:
        return None
    origin = np.datetime64(0, "us")
    if match:
        year, month, day = (int(part) for part in match.group(2, 3, 4))
        clock = match[5].strip().removesuffix("UTC").lstrip("T").strip() or "00:00"
        offset = from_iso([f"1970-01-01 {clock}"])[0] - origin
        origin = from_iso([f"{year:04}-{month:02}-{day:02}"])[0] + offset
        if np.isnat(origin):
            return None
        if year < 1583:  # CF's standard calendar is Julian until October 1582
            origin += np.timedelta64(year // 100 - year // 400 - 2, "D")
    elapsed = np.round(counts.astype(np.float64) * length)
    elapsed[~(np.abs(elapsed) < _LAST_MICROSECOND)] = np.nan
    instants: Instants = origin + elapsed.astype("timedelta64[us]")
    return instants


def to_days(instants: Instants) -> Floats:
    return np.where(np.isnat(instants), np.nan, instants.view(np.int64) / _DAY)


@dataclass(frozen=True)
class Window:
    """A length of time. Windows start at midnight UTC, weeks on Monday, months on the first."""

    microseconds: int = 0
    months: int = 0

    @classmethod
    def parse(cls, text: str) -> Window:
        match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)?\s*(\w+)", text.strip())
        if match:
            count, unit = float(match[1] or 1), match[2].lower()
            if unit in _MONTHS and count.is_integer() and 0 < count <= 1200:
                return cls(months=int(count) * _MONTHS[unit])
            if 1 <= count * _MICROSECONDS.get(unit, 0) < _LAST_MICROSECOND:
                return cls(microseconds=round(count * _MICROSECONDS[unit]))
        raise InputError(
            f"window is {text!r}; give a length in ms, s, min, h, d, w, mo or y, such as 6h or 1d"
        )

    def labels(self, instants: Instants) -> tuple[Ints, list[str]]:
        """Each instant's position in a list of window starts, or -1 for NaT."""
        unit: Any
        if self.months:
            ticks, step, origin, unit = instants.astype("datetime64[M]"), self.months, 0, "M"
        else:
            ticks, step = instants, self.microseconds
            origin = 0 if step % (7 * _DAY) else _FIRST_MONDAY
            unit = "D" if step % _DAY == 0 else "s" if step % 1_000_000 == 0 else "us"
        missing = np.isnat(instants)
        codes, numbers = distinct((np.where(missing, 0, ticks.view(np.int64)) - origin) // step)
        starts = (numbers * step + origin).astype(ticks.dtype)
        texts = np.datetime_as_string(starts, unit=unit, timezone="UTC")
        return np.where(missing, -1, codes), texts.tolist()
