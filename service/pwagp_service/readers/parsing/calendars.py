"""Times that are counted from an origin, in CF's units and calendars."""

from __future__ import annotations

import re

import numpy as np

from pwagp.extras import require
from pwagp.types import Floats
from pwagp_service.readers.parsing.times import (
    LAST_MICROSECOND,
    MICROSECONDS,
    Instants,
    from_iso,
    from_parts,
)

JULIAN_DAYS = "days since -4713-01-01 12:00"
_SINCE = re.compile(
    r"\s*(?:(?P<calendar>\w+) calendar )?(?P<step>\w+)\s+since\s+"
    r"(?P<year>[-−]?\d{1,4})-(?P<month>\d\d?)-(?P<day>\d\d?)(?P<clock>.*)",
    re.IGNORECASE,
)
_MODELS = ("noleap", "365_day", "all_leap", "366_day", "360_day")
_REAL = (None, "julian", "proleptic_gregorian")
_REFORM = (1582, 10, 15)


def in_calendar(unit: str, calendar: str) -> str:
    """The unit, which names its calendar unless that counts just as the standard one does."""
    match = _SINCE.match(unit)
    if not match or calendar in ("", "standard", "gregorian", "utc", "tai"):
        return unit
    alike = calendar == "proleptic_gregorian" and _origin(match) >= _REFORM
    return unit if alike else f"{calendar} calendar {unit}"


def is_time_unit(unit: str) -> bool:
    """Whether numbers in this unit are instants, as in "hours since 1950-01-01"."""
    match = _SINCE.match(unit)
    known = match and match["calendar"] in _REAL + _MODELS
    return bool(match and known and match["step"].lower() in MICROSECONDS)


def from_counts(counts: Floats, unit: str) -> Instants | None:
    """Instants from numbers in a CF unit, or in a plain one such as `s`; None for another unit."""
    unit = f"{unit} since 1970-01-01" if unit.lower() in MICROSECONDS else unit
    match = _SINCE.match(unit)
    if not match or not is_time_unit(unit):
        return None
    clock = match["clock"].strip().removesuffix("UTC").lstrip("T").strip()
    clock = re.sub(r"^(\d\d?)?(?=Z?$)", lambda hour: f"{hour[0] or 0:0>2}:00", clock)
    (start,), (_, month, day) = from_iso([f"1970-01-01 {clock}"]), _origin(match)
    if np.isnat(start) or not (1 <= month <= 12 and 1 <= day <= 31):
        return None
    elapsed = np.round(counts * MICROSECONDS[match["step"].lower()])
    known = np.abs(elapsed) < LAST_MICROSECOND
    ticks = np.where(known, elapsed, 0).astype(np.int64) + start.astype(np.int64)
    # After 285 years a float has no microseconds left, and 01:00 would fall just short.
    ticks = np.where(np.abs(elapsed) > 2**53, (ticks + 500) // 1000 * 1000, ticks)
    if match["calendar"] in _MODELS:
        since = "microseconds since {:04}-{}-{}".format(*_origin(match))
        cftime = require("cftime", "netcdf", "Reading a model's calendar")
        unique, at = np.unique(ticks, return_inverse=True)
        dates = cftime.num2date(unique, since, match["calendar"])
        parts = np.array([date.timetuple()[:6] for date in dates], dtype=np.float64)
        instants = (from_parts(*parts.T) + unique % 10**6)[at]
    else:
        instants = _first_day(*_origin(match), match["calendar"]) + ticks.astype("timedelta64[us]")
    return np.where(known, instants, np.datetime64("NaT", "us"))


def _origin(match: re.Match[str]) -> tuple[int, int, int]:
    return int(match["year"].replace("−", "-")), int(match["month"]), int(match["day"])


def _first_day(year: int, month: int, day: int, calendar: str | None) -> np.datetime64:
    """The standard calendar is Julian until October 1582, and like that one has no year 0."""
    if calendar == "julian" or (calendar is None and (year, month, day) < _REFORM):
        year += year < 0
        from_march = year - (month <= 2)
        day += from_march // 100 - from_march // 400 - 2
    return np.datetime64(12 * (year - 1970) + month - 1, "M") + np.timedelta64(day - 1, "D")
