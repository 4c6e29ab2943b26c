"""What a new model's columns stand for: directions, levels and time."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pwagp.types import Plain
from pwagp_service.readers.assembly.values import Values
from pwagp_service.readers.parsing import units
from pwagp_service.readers.parsing.cells import WAVEFORM, marks_of
from pwagp_service.readers.parsing.names import Column, folded, listing
from pwagp_service.readers.schema import Variable
from pwagp_service.readers.table import Wanted

_BEARING = re.compile(r"(deg(rees?)?|°)[\s_.]*\(?(t|true|mag|magnetic)\)?", re.IGNORECASE)
_DIRECTION = re.compile(
    r"\w+_(from|to)_direction(_at_\w+)?|direction_of_\w+|platform_(course|orientation)"
    r"|\w+_azimuth_angle"
)
"""CF's standard names of compass directions."""


def period_of(column: Column, unit: str) -> float | None:
    """A full turn, if the unit or the standard name says that this is a direction."""
    if _BEARING.fullmatch(unit):
        return 360
    if not _DIRECTION.fullmatch(column.standard_name or folded(column.name)):
        return None
    if unit.startswith("rad"):
        return 2 * math.pi
    return 360 if units.conversion(unit or "deg", "deg") == units.Scale() else None


def has_levels(column: Column, values: Values, is_stated: bool) -> bool:
    """Whether its first cells are mostly words; or any is, if it is stated to be categorical."""
    table = values.table
    if values.is_time(column) or (column.kind == "number" and not is_stated):
        return False
    counted = table.skipped.copy()
    chunk = next(table.read(Wanted((column,), frozenset([column]))), None)
    table.skipped = counted
    if chunk is None:
        return False
    codes, texts = values.levels(column, chunk)
    words = {code: texts[code] for code in np.unique(codes[codes >= 0]).tolist()}
    words = {code: text for code, text in words.items() if not marks_of(text) and text != WAVEFORM}
    worded = np.isin(codes, list(words)).sum()
    if is_stated or 2 * worded <= (codes >= 0).sum():
        return is_stated and bool(worded)
    if all(re.match(r"\W{0,2}\d", text) for text in words.values()):
        table.warnings.append(
            f"'{column.name}' is text, such as {listing([*words.values()][:2])}, so its values "
            "were taken as levels with no order; write bare numbers if they are amounts"
        )
    return True


def implied_options(
    options: Mapping[str, Any], variables: Sequence[Variable], times: Sequence[str]
) -> Plain:
    """The options of `fit`, with what the columns imply. `times` are the inputs that are dates.

    A null `time` or `periodic` switches off what is implied. Faulty values stay, for the core.
    """
    implied: Plain = {
        "periodic": {v.name: v.period for v in variables if v.period},
        "categorical": [v.name for v in variables if v.levels is not None],
    }
    free = [name for name in times if name not in (*implied["periodic"], *implied["categorical"])]
    merged = {key: value for key, value in implied.items() if value}
    merged |= {"time": free[0]} if free else {}
    for key, value in options.items():
        if key == "periodic" and isinstance(value, Mapping):
            value = implied[key] | dict(value)
        elif key == "categorical" and isinstance(value, list | str):
            named = [value] if isinstance(value, str) else value
            value = [*named, *(name for name in implied[key] if name not in named)]
        merged[key] = value
    return {k: v for k, v in merged.items() if v is not None or k not in ("time", "periodic")}
