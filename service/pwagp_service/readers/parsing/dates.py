"""Dates as people write them."""

from __future__ import annotations

import re
from datetime import date

import numpy as np

from pwagp_service.readers.parsing.cells import (
    CellError,
    Cells,
    Notation,
    as_text,
    distinct,
    first_with,
)
from pwagp_service.readers.parsing.times import Instants, from_iso, to_days

CLOCK = re.compile(
    r"(?<!\d)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?\s*([-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)
}
_FILLERS = {name[:length] for name in _WEEKDAYS.split() for length in (3, 9)}
_FILLERS |= {"t", "st", "nd", "rd", "th", "of", "at", "utc", "gmt", *"年月日년월일"}
_ORDERS = ("dmy", "mdy", "ymd")


def readings_of(text: str) -> dict[str, date]:
    """The day that a text means under each order of day, month and year that makes it one."""
    tokens = [t for t in re.findall(r"[0-9]+|[^\W\d]+", text[:80].lower()) if t not in _FILLERS]
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if len(numbers) == 2 and len(words) == 1 and words[0] in _MONTH_NUMBERS:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        certain = _day(year, str(_MONTH_NUMBERS[words[0]]), day)
    elif words or len(numbers) != 3:
        return {}
    elif len(numbers[0]) == 4:
        certain = _day(*numbers)
    else:
        days = {order: _day(*(numbers[order.index(part)] for part in "ymd")) for order in _ORDERS}
        return {order: day for order, day in days.items() if day}
    return dict.fromkeys(_ORDERS, certain) if certain else {}


def _day(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None


def looks_like_date(text: str) -> bool:
    return bool(readings_of(CLOCK.sub(" ", text[:80])))


class Calendar:
    """Reads one table's dates, and narrows down their order of day and month as it goes."""

    def __init__(self, order: str | None, notation: Notation) -> None:
        self._orders = [order] if order else list(_ORDERS)
        self._notation = notation

    def instants(self, cells: Cells) -> Instants:
        """NaT for the missing."""
        if cells.dtype.kind == "M":
            return cells.astype("datetime64[us]")
        codes, values = distinct(cells)
        texts = values if values.dtype == object else np.array([as_text(v) for v in values], object)
        instants = from_iso(texts)
        others = {
            int(code): text
            for code in np.flatnonzero(np.isnat(instants))
            if not self._notation.is_missing(text := as_text(texts[code]))
        }
        if others:
            try:
                instants[list(others)] = self._respelt(list(others.values()))
            except _DateError as error:
                code = list(others)[error.index]
                raise CellError(first_with(codes, code), others[code], error.fault) from None
        return np.append(instants, np.datetime64("NaT", "us"))[codes]

    def _respelt(self, texts: list[str]) -> Instants:
        days = [CLOCK.sub(" ", text[:80], count=1) for text in texts]
        readings = {day: readings_of(day) for day in dict.fromkeys(days)}
        for day, possible in readings.items():
            orders = [order for order in self._orders if order in possible]
            if not orders:
                raise _DateError(days.index(day), _MIXED if possible else _UNREADABLE)
            self._orders = orders
        for day, possible in readings.items():
            if len({possible[order] for order in self._orders}) > 1:
                if day.count(".") < 2 or "dmy" not in self._orders:
                    fault = f"could be several dates; set date_order to {' or '.join(self._orders)}"
                    raise _DateError(days.index(day), fault)
                self._orders = ["dmy"]  # those who write dots put the day first
        iso = {day: possible[self._orders[0]].isoformat() for day, possible in readings.items()}
        instants = from_iso([iso[d] + _clock(text) for d, text in zip(days, texts, strict=True)])
        if np.isnat(instants).any():
            raise _DateError(int(np.isnat(instants).argmax()), _UNREADABLE)
        return instants


_MIXED = "does not fit the order of day and month of the other dates, or of date_order; correct it"
_UNREADABLE = (
    "is not a date and time; write it like 2024-03-31 18:00, with an offset such as -05:00 "
    "unless it is UTC"
)


class _DateError(Exception):
    def __init__(self, index: int, fault: str) -> None:
        self.index, self.fault = index, fault


def seconds_of_day(text: str) -> float:
    """NaN unless the text is a time of day."""
    if not CLOCK.fullmatch(text.strip()):
        return float("nan")
    return float(to_days(from_iso(["1970-01-01" + _clock(text)]))[0] * 86400)


def _clock(text: str) -> str:
    """The time of day in a text, in ISO 8601."""
    match = CLOCK.search(text[:80])
    if not match:
        return "T00:00Z"
    hours, minutes, seconds, fraction, half, offset = match.groups()
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    return f"T{hour:02}:{minutes}:{seconds or '00'}.{(fraction or '0')[:6]}{offset or 'Z'}"
