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
from pwagp_service.readers.parsing.cells import distinct

Instants: TypeAlias = NDArray[np.datetime64]

TIME_NAMES = ("time", "timestamp", "datetime", "date_time", "utc", "date")
DAYS = "days since 1970-01-01"
"""The unit of a time that is used as a feature."""

_DAY = 86_400_000_000
MICROSECONDS = {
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
_FIRST_MONDAY = 4 * _DAY
LAST_MICROSECOND = 2.5e17  # the year 9892


def from_iso(texts: Any) -> Instants:
    """NaT for whatever is not ISO 8601. A time without an offset is UTC."""
    index = pd.Index(texts, dtype=object)
    index = index.where(~index.isin(["now", "today"]))  # which pandas reads off the clock
    parsed = pd.to_datetime(index, format="ISO8601", utc=True, errors="coerce", cache=False)
    return np.array(parsed.tz_localize(None), dtype="datetime64[us]")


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


def from_parts(year: Floats, month: Floats | None, day: Floats, *clock: Floats) -> Instants:
    """NaT for no such time. `clock` is the hour, minute and second; with no month, days run on."""
    first = 12 * (year - 1970) + (0 if month is None else month - 1)
    valid = (year > 0) & (year < 9999) & (first % 1 == 0) & (day >= 1)
    valid &= True if month is None else (month >= 1) & (month <= 12)
    months = np.where(valid, first, 0).astype(np.int64).astype("datetime64[M]")
    span = np.timedelta64(12 if month is None else 1, "M")
    start, end = (edge.astype("datetime64[D]") for edge in (months, months + span))
    valid &= day < (end - start).astype(np.int64) + 1
    seconds = (day - 1) * 86400
    for part, length, most in zip(clock, (3600, 60, 1), (24, 60, 60), strict=False):
        valid &= (part >= 0) & (part <= most)
        seconds = seconds + part * length
    elapsed = np.round(np.where(valid, seconds, np.nan) * 1e6).astype("timedelta64[us]")
    return np.asarray(start + elapsed)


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
            if 1 <= count * MICROSECONDS.get(unit, 0) < LAST_MICROSECOND:
                return cls(microseconds=round(count * MICROSECONDS[unit]))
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
