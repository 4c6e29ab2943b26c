"""What the attributes of netCDF variables mean, by the CF conventions, Argo and OceanSITES."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pwagp_service.readers.parsing import flags, units
from pwagp_service.readers.parsing.calendars import in_calendar, is_time_unit
from pwagp_service.readers.parsing.cells import as_text
from pwagp_service.readers.parsing.names import Column

Attributes = Mapping[str, Any]

_ROLES = ("trajectory_id", "timeseries_id", "profile_id")
_IOC_TABLE = re.compile(r"(argo|oceansites|copernicus).*table 2$", re.IGNORECASE)


def text(attributes: Attributes, name: str) -> str:
    return as_text(attributes.get(name, "")).strip()


def unit_of(attributes: Attributes) -> str:
    unit = in_calendar(text(attributes, "units"), text(attributes, "calendar").lower())
    metadata = text(attributes, "units_metadata")
    unit = units.as_difference(unit, metadata or text(attributes, "standard_name"))
    return "" if unit == "1" else unit


def clock_of(variables: Mapping[Column, Attributes]) -> list[str]:
    """The names of the time coordinates, the likeliest first."""
    return [
        column.name
        for name, value in (("axis", "T"), ("standard_name", "time"))
        for column, attributes in variables.items()
        if text(attributes, name) == value and is_time_unit(column.unit)
    ]


def track_of(variables: Mapping[Column, Attributes]) -> Column | None:
    roles = {text(attributes, "cf_role"): column for column, attributes in variables.items()}
    return next((roles[role] for role in _ROLES if role in roles), None)


def flags_of(variables: Mapping[Column, Attributes]) -> dict[Column, list[flags.Flag]]:
    """Those among a variable's `ancillary_variables`, and those that are named after it."""
    ancillary = {c: set(text(own, "ancillary_variables").split()) for c, own in variables.items()}
    listed = set().union(*ancillary.values())
    known = [
        flags.Flag(column, scheme)
        for column, attributes in variables.items()
        if (scheme := _scheme(column.name, attributes, not listed.isdisjoint(column.aliases)))
    ]
    return {
        column: [
            flag
            for flag in known
            if not names.isdisjoint(flag.column.aliases)
            or flags.is_named_as_flag(flag.column.name, column.name)
        ]
        for column, names in ancillary.items()
    }


def _scheme(name: str, attributes: Attributes, is_ancillary: bool) -> flags.Scheme | None:
    """None unless it is a flag of quality. NOAA's is known by name, and a data mode is none."""
    meanings = text(attributes, "flag_meanings").replace(",", " ").split()
    if name.startswith("flg_sst") or any("delayed" in word for word in meanings):
        return None
    if _IOC_TABLE.match(text(attributes, "conventions")):
        return flags.IOC
    values, masks = (_codes(attributes.get(key, ())) for key in ("flag_values", "flag_masks"))
    if meanings and len(meanings) == len(masks or values):
        return flags.by_meaning(meanings, values, [*map(int, masks)])
    named = flags.has_flag_word(name + text(attributes, "standard_name"))
    return flags.coded("", "") if is_ancillary and (meanings or named) else None


def _codes(attribute: Any) -> list[str]:
    """Some writers give them as text, such as "0b, 1b"."""
    if isinstance(attribute, str | bytes):
        return [re.sub(r"(?<=\d)[bs]$", "", w) for w in re.findall(r"[-\w]+", as_text(attribute))]
    return [as_text(code) for code in np.ravel(attribute)]
