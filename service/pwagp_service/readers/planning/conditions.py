"""The field `where`."""

from __future__ import annotations

import operator
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Bools
from pwagp_service.readers.assembly.values import Values
from pwagp_service.readers.parsing.cells import labels
from pwagp_service.readers.parsing.names import Column, folded
from pwagp_service.readers.parsing.times import from_iso
from pwagp_service.readers.table import Chunk

_ORDERINGS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_DATE = re.compile(r"\d{4}-\d\d")
_CONDITION = re.compile(r"(.+?)\s*(>=|<=|!=|==|=|>|<)\s*([^=<>].*)")


@dataclass(frozen=True)
class Condition:
    """A comparison of one column with a value, or with any of several."""

    column: str
    sign: str
    options: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> Condition:
        match = _CONDITION.fullmatch(text)
        if not match or (match[2] in _ORDERINGS and "|" in match[3]):
            raise InputError(f"where has {text!r}; give conditions like flag=5, mode=a|b or x>=0.1")
        return cls(match[1], match[2], tuple(option.strip() for option in match[3].split("|")))

    def __str__(self) -> str:
        return f"{self.column}{self.sign}{'|'.join(self.options)}"

    def passes(self, column: Column, values: Values, chunk: Chunk) -> Bools:
        """A row without a value passes no condition."""
        cells: Any
        options: Any
        as_date = column.kind == "number" and _DATE.match(self.options[0])
        if values.is_time(column) or as_date:
            cells, options = values.instants(column, chunk), from_iso(self.options)
            if np.isnat(options).any():
                raise InputError(f"where has '{self}'; write the time like 2024-03-31T18:00")
            present = ~np.isnat(cells)
        elif column.kind == "number" or self.sign in _ORDERINGS:
            cells, options = values.numbers(column, chunk)[0], self._numbers()
            if chunk.cells[column].dtype == np.float32:
                options = [float(np.float32(option)) for option in options]
            present = ~np.isnan(cells)
        else:
            with values.table.located(column, chunk):
                cells, texts = labels(chunk.cells[column])
            keys = {folded(option) for option in self.options}
            options = [code for code, text in enumerate(texts) if folded(text) in keys]
            present = cells >= 0
        if self.sign in _ORDERINGS:
            return np.asarray(present & _ORDERINGS[self.sign](cells, options[0]))
        return np.asarray(present & (np.isin(cells, options) != (self.sign == "!=")))

    def _numbers(self) -> list[float]:
        try:
            return [float(option) for option in self.options]
        except ValueError:
            raise InputError(f"where has '{self}'; compare that column with a number") from None
