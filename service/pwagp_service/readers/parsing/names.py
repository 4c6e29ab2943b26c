"""Columns, and how a name that a user typed finds one."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from pwagp.errors import InputError

Kind = Literal["number", "time", "text", "empty"]

LONGITUDES = ("longitude", "lon", "long", "lng", "lon360")
LATITUDES = ("latitude", "lat")
SEA_TEMPERATURES = ("sst", "temp", "temperature", "sea_surface_temperature")
_INVISIBLE = re.compile("[\0\u200b\u2060\ufeff]")
_FIXED_SPACE = re.compile("[\xa0\u2007\u2009\u202f]")


@dataclass(eq=False)
class Column:
    """One column of a table.

    Attributes:
        heading: its name as written, where that includes the unit.
        aliases: other names that find it, if no column has them outright.
        fills: the values that its format writes for "no reading".
        standard_name: CF's, if the file or its format gives one.
    """

    name: str
    kind: Kind
    unit: str = ""
    heading: str = ""
    aliases: tuple[str, ...] = ()
    fills: tuple[float, ...] = ()
    standard_name: str = ""


def tidy(text: str) -> str:
    """Text without the differences that a reader cannot see."""
    if text.isascii():
        return text.strip(" \t\r\n\0")
    spaced = _FIXED_SPACE.sub(" ", _INVISIBLE.sub("", text))
    return unicodedata.normalize("NFC", spaced).strip()


@lru_cache(maxsize=2**16)
def folded(name: str) -> str:
    """A name without its letter case, or the choice between a space and an underscore."""
    return "_".join(unicodedata.normalize("NFKC", tidy(name)).casefold().split())


def is_geographic(names: Iterable[str]) -> bool:
    keys = {folded(name) for name in names}
    return not keys.isdisjoint(LONGITUDES) and not keys.isdisjoint(LATITUDES)


def find(name: str, columns: Sequence[Column]) -> Column | None:
    """The column of that name: as spelt, else in any case, else by a usual synonym."""
    matches = [column for column in columns if name in (column.name, column.heading)]
    key = folded(name)
    families = [LONGITUDES, LATITUDES]
    if not matches and key in SEA_TEMPERATURES and is_geographic(c.name for c in columns):
        families.append(SEA_TEMPERATURES)
    for spelling in (key, *next((family for family in families if key in family), ())):
        matches = matches or [c for c in columns if spelling in (folded(c.name), folded(c.heading))]
    joined = key.replace("_", "")
    matches = matches or [c for c in columns if folded(c.name).replace("_", "") == joined]
    matches = matches or [c for c in columns if key in map(folded, c.aliases)]
    if len(matches) > 1:
        names = list(dict.fromkeys(column.name for column in matches))
        remedy = f"name one of {listing(names)}" if len(names) > 1 else "rename all but one"
        raise InputError(f"{len(matches)} columns are named '{name}'; {remedy}")
    return matches[0] if matches else None


def position_of(name: str, names: Sequence[str]) -> int | None:
    """Where `find` would find a name among names."""
    columns = [Column(other, "number") for other in names]
    column = find(name, columns)
    return columns.index(column) if column else None


def require(name: str, columns: Sequence[Column], field: str) -> Column:
    """The column that a form field names, or an error that lists the choices."""
    if column := find(name, columns):
        return column
    names = [column.name for column in columns]
    close = difflib.get_close_matches(name, names, n=1, cutoff=0.75)
    hint = f" (did you mean '{close[0]}'?)" if close else ""
    clear = "" if field in ("features", "target") else ", or to 'none'"
    raise InputError(
        f"there is no column '{name}'{hint}; set {field} to any of {listing(names, 30)}{clear}"
    )


def path_names(
    things: Sequence[Sequence[tuple[str, ...]]], joint: str
) -> list[tuple[str, tuple[str, ...]]]:
    """For things in a tree, each with its paths: its shortest unique tail, and all its tails."""
    tails = [
        dict.fromkeys(joint.join(path[-n:]) for path in paths for n in range(1, len(path) + 1))
        for paths in things
    ]
    uses = Counter(tail for own in tails for tail in own)
    return [
        (next((tail for tail in own if uses[tail] == 1), joint.join(paths[0])), tuple(own))
        for own, paths in zip(tails, things, strict=True)
    ]


def numbered(names: Iterable[str]) -> list[str]:
    """A name that is repeated becomes `I0_1`, `I0_2`, …, where the user cannot rename it."""
    uses, distinct = Counter[str](), []
    for name in names:
        distinct.append(f"{name}_{uses[name]}" if uses[name] else name)
        uses[name] += 1
    return distinct


def listing(names: Sequence[str], most: int = 12) -> str:
    """Names for a message, cut short if there are many."""
    shown = ", ".join(quoted(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def quoted(text: str) -> str:
    """A user's text for a message: short, and on one line."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
