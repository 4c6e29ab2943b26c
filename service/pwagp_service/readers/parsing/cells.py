"""Cells into numbers and labels, however they are spelt."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pwagp.errors import InputError
from pwagp.types import Floats, Ints
from pwagp_service.readers.parsing.names import quoted, tidy

Cells: TypeAlias = NDArray[Any]

MISSING = frozenset(
    {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null"}
    | {"none", "missing", "#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)
WAVEFORM = "a waveform"
"""Stands for a cell that holds many numbers. It is no number, and no level."""

_TYPOGRAPHY = str.maketrans(
    {chr(0xFF01 + i): chr(0x21 + i) for i in range(94)}
    | dict.fromkeys("−–", "-")
    | dict.fromkeys("\xa0\u2009\u202f'’", " ")
)
_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_PLAIN = {
    mark: re.compile(rf"[-+]?(?:(?:\d{{1,3}}(?: \d{{3}})+|\d+)[{mark}]?\d*|[{mark}]\d+){_EXPONENT}")
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_INFINITE = re.compile(r"[-+]?(?:inf|infinity|∞)", re.IGNORECASE)
_ROUNDED_ID = re.compile(r"\d[.,]\d{1,5}E\+1[1-9]")
_POINT_ZERO = re.compile(r"^(-?\d+)(?:\.0+|,00?)$")
_BLANK_LABELS = ("", "NaN", "nan", "#N/A")
_SUSPECT = ("\n\n", "\n ", " \n", "\t", "\r", "\0", "E+", ".0", ",0", *_BLANK_LABELS[1:])
_LONGEST_NUMBER = 400


class CellError(InputError):
    """A cell that cannot be read. The caller knows the line and the column."""

    def __init__(self, position: int, text: str, fault: str) -> None:
        super().__init__(f"{quoted(text)} {fault}")
        self.position = position


def marks_of(text: str) -> str:
    """The decimal marks under which the text is a number: "", ".", "," or both."""
    if len(text) > _LONGEST_NUMBER:
        return ""
    text = text.translate(_TYPOGRAPHY).strip()
    return "".join(m for m in ".," if _PLAIN[m].fullmatch(text) or _GROUPED[m].fullmatch(text))


def is_float(text: str) -> bool:
    """Whether the text is a number as programs write one."""
    return "." in marks_of(text) and not set(text) - set("0123456789+-.eE")


def distinct(cells: Cells) -> tuple[Ints, Cells]:
    """Each cell's position among the distinct values, or -1 for a null; and those values."""
    if len(cells) and not cells.strides[0]:
        codes, values = distinct(cells[:1].copy())
        return np.repeat(codes, len(cells)), values
    if cells.dtype.kind == "S":
        return _distinct_bytes(cells)
    codes, values = pd.factorize(cells.astype(cells.dtype.newbyteorder("="), copy=False))
    return codes.astype(np.int64, copy=False), np.asarray(values)


def _distinct_bytes(cells: Cells) -> tuple[Ints, Cells]:
    """Compared as 64-bit words, once for each run of equal cells, and only then decoded."""
    width = -(-cells.itemsize // 8)
    words = np.ascontiguousarray(cells, f"S{8 * width}").view(np.int64).reshape(-1, width).T
    changes = np.arange(len(cells)) == 0
    for word in words:
        changes[1:] |= word[1:] != word[:-1]
    starts = np.flatnonzero(changes)
    codes = np.zeros(len(starts), dtype=np.int64)
    for word in words[:, starts]:
        if (word != word[:1]).any():
            parts = distinct(word)[0]
            codes = distinct(codes * len(starts) + parts)[0] if codes.any() else parts
    firsts = starts[np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))]
    texts = [value.decode(errors="replace") for value in cells[firsts].tolist()]
    return np.repeat(codes, np.diff(starts, append=len(cells))), np.array(texts, dtype=object)


def first_with(codes: Ints, code: int) -> int:
    return int(np.argmax(codes == code))


class Notation:
    """How one table writes numbers. What a cell cannot tell, the others may."""

    def __init__(self, decimal: str | None, missing: Sequence[str]) -> None:
        self.decimal = decimal
        self.separated_by_commas = False
        self._stated = decimal is not None
        self._missing = MISSING | {word.casefold() for word in missing}

    def is_missing(self, text: str) -> bool:
        return tidy(text).casefold() in self._missing

    def learn(self, texts: Iterable[str]) -> None:
        """Settle the decimal mark, if it is still open, by the cells that allow only one."""
        if self.decimal is None:
            votes = Counter(marks for text in texts if len(marks := marks_of(text)) == 1)
            self.decimal = max(votes, key=votes.__getitem__, default=None)

    def numbers(self, cells: Cells) -> Floats:
        """NaN for the missing."""
        if cells.dtype.kind in "iuf":
            return cells.astype(np.float64, copy=False)
        codes, values = distinct(cells)
        texts = [tidy(as_text(value)).translate(_TYPOGRAPHY) for value in values]
        mark, groups = self._style(texts)
        other = "," if mark == "." else "."
        numbers = np.full(len(texts) + 1, np.nan)
        for code, text in enumerate(texts):
            if text.casefold() in self._missing:
                continue
            if len(text) <= _LONGEST_NUMBER and _PLAIN[mark].fullmatch(text):
                plain = text.replace(" ", "").replace(mark, ".")
                numbers[code] = float(plain.lower().replace("d", "e"))
            elif groups and _GROUPED[mark].fullmatch(text):
                numbers[code] = float(text.replace(other, "").replace(mark, "."))
            elif _INFINITE.fullmatch(text):
                numbers[code] = math.inf
            else:
                raise CellError(first_with(codes, code), as_text(values[code]), _fault(text, mark))
        return numbers[codes]

    def _style(self, texts: list[str]) -> tuple[str, bool]:
        """A column's decimal mark, and whether the other mark may be taken to group thousands."""
        if self._stated:
            return self.decimal or ".", True
        self.learn(texts)
        usual = self.decimal or "."
        other = "," if usual == "." else "."
        shown = {marks_of(text) for text in texts if other in text}
        if other in shown and not any(marks_of(text) == usual for text in texts):
            return other, False  # a column pasted in from another program
        return usual, usual in shown or (self.separated_by_commas and self.decimal == ".")


def _fault(text: str, mark: str) -> str:
    marks = marks_of(text)
    if len(marks) == 2:
        return "could have a decimal mark or a thousands separator; set decimal to '.' or ','"
    if marks:
        return f"has the decimal mark '{marks}' where the file's is '{mark}'; use one throughout"
    return "is not a number; correct it, or list it in the field 'missing' if it means no reading"


def as_text(value: Any) -> str:
    """A cell as text. A whole number has no fraction, whichever type a format stored it in."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating) and value.is_integer() and abs(int(value)) < 2**63:
        return str(int(value))
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    return str(value)


def labels(cells: Cells) -> tuple[Ints, list[str]]:
    """Each cell's position in a list of labels in order of appearance, or -1 where it is blank."""
    codes, values = distinct(cells)
    texts = values.tolist()
    if pd.api.types.infer_dtype(values) != "string":
        texts = [as_text(value) for value in values]
    # Nearly always there is nothing to mend, and one search of them all shows it.
    joined = "\n".join(["", *texts, ""])
    if joined.isascii() and not any(sign in joined for sign in _SUSPECT):
        return codes, texts
    texts = [_POINT_ZERO.sub(r"\1", tidy(text)) for text in texts]
    for code, text in enumerate(texts):
        if "E+" in text and _ROUNDED_ID.fullmatch(text):
            fault = "is an id that a spreadsheet has rounded; export the column as text"
            raise CellError(first_with(codes, code), text, fault)
    blank = [code for code, text in enumerate(texts) if text in _BLANK_LABELS]
    return np.where(np.isin(codes, blank), -1, codes), texts
