"""The fields `feature_std` and `target_std`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from pwagp.errors import InputError
from pwagp_service.readers.parsing.names import Column, find, folded, listing, position_of

_NUMBER = r"(\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"


@dataclass(frozen=True)
class ErrorBar:
    """A standard deviation of `factor`, times a column if any, times |value| if `relative`."""

    text: str
    factor: float = 1.0
    column: str | None = None
    relative: bool = False

    @classmethod
    def parse(cls, text: str, columns: Sequence[Column]) -> ErrorBar:
        """`0.01`, `5%`, `err`, or `err/1.96` for a column that holds a wider interval."""
        if match := re.fullmatch(rf"({_NUMBER})\s*%", text):
            return cls(text, float(match[1]) / 100, relative=True)
        if re.fullmatch(_NUMBER, text):
            return cls(text, float(text))
        match = re.fullmatch(rf"(.+?)\s*([*/])\s*({_NUMBER})", text)
        if match and float(match[3]) and not find(text, columns):
            return cls(text, float(match[3]) ** (1 if match[2] == "*" else -1), match[1])
        return cls(text, column=text)

    def caution(self) -> str | None:
        """A warning if the column is known not to be a standard deviation."""
        key = folded(self.column or "")
        if key in ("err_lat", "err_lon") and self.factor == 1:
            return (
                f"'{self.column}' was taken as a standard deviation, but in NOAA's files it is a "
                f"95 % interval; write {self.column}/1.96 for those"
            )
        if re.search(r"(^|_)var(iance)?($|_)", key):
            return f"'{self.column}' was taken as a standard deviation, though named as a variance"
        return None


def parse_error_bars(
    field: str,
    items: Sequence[str],
    names: Sequence[str],
    former_names: Sequence[str],
    columns: Sequence[Column],
) -> dict[int, ErrorBar]:
    """The error bar of each position in `names` that has one. A model knows `former_names`."""
    if items and not any("=" in item for item in items):
        bars = [ErrorBar.parse(item, columns) for item in items]
        if len(bars) == 1 and bars[0].column is None:
            bars *= len(names)
        if len(bars) == len(names):
            return dict(enumerate(bars))
    found = {}
    for item in items:
        name, equals, text = (part.strip() for part in item.partition("="))
        position = position_of(name, names)
        position = position_of(name, former_names) if position is None else position
        if not equals or not text or position is None or position in found:
            raise InputError(
                f"{field} has {item!r}; give NAME=COLUMN, NAME=0.1 or NAME=5%, once for each "
                f"NAME among {listing(names)}"
            )
        found[position] = ErrorBar.parse(text, columns)
    return found
