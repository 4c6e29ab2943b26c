"""Turn what a user passed into arrays, text and options, or say exactly what is wrong with it."""

import difflib
import math
import reprlib
from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from numbers import Integral, Real
from typing import Any, cast

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Floats

LARGEST = 1e100
"""Variances and their reciprocals must fit in a float, which ends near 1e308."""

_JSON_NUMBERS = {int, float}


def shown(value: Any) -> str:
    """A short spelling of a value for an error message, in JSON's words where it has them."""
    if value is None or isinstance(value, bool | np.bool_):
        return "null" if value is None else str(value).lower()
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def numbers(value: Any, place: str, max_depth: int = 2, largest: float = LARGEST) -> Floats:
    """A finite number, or a rectangular nest of them at most `max_depth` lists deep."""
    array = _quickly(value)
    if array is None or array.ndim > max_depth or not (np.abs(array) <= largest).all():
        _check_each(value, place, max_depth, largest)
        array = np.array(value, dtype=np.float64)
    return array


def with_gaps(value: Any, place: str) -> Floats:
    """`numbers`, where rows of several may hold null or NaN for what was not measured."""
    try:
        return numbers(value, place)
    except InputError:
        if not _is_list(value) or not all(_is_list(row) and len(row) > 1 for row in _listed(value)):
            raise
    rows = [_listed(row) for row in _listed(value)]
    gaps = [[x is None or (isinstance(x, float) and math.isnan(x)) for x in row] for row in rows]
    filled = [
        [0 if gap else x for x, gap in zip(*pair, strict=True)]
        for pair in zip(rows, gaps, strict=True)
    ]
    table = numbers(filled, place)
    return np.where(gaps, np.nan, table)


def number(value: Any, place: str) -> float:
    """One finite number."""
    return float(numbers(value, place, 0))


def probability(value: Any, place: str) -> float:
    """A number strictly between 0 and 1."""
    level = number(value, place)
    if not 0 < level < 1:
        raise InputError(f"{place} is {level:g}; give a fraction between 0 and 1, such as 0.9")
    return level


def non_negative(array: Floats, place: str) -> Floats:
    """`array`, once no entry is below zero."""
    if (array < 0).any():
        where = np.argwhere(array < 0)[0]
        raise InputError(
            f"{place}{_subscript(where)} is {array[tuple(where)]:g}; it must be zero or more"
        )
    return array


def one_or_each(array: Floats, place: str, size: int) -> Floats:
    """(size,), from as many numbers or from one for all."""
    if array.size not in (1, size):
        raise InputError(f"{place} has {array.size} entries; give {size}, or one for all")
    return array * np.ones(size)


def count(value: Any, place: str, least: int = 1) -> int:
    """A whole number of at least `least`."""
    whole = number(value, place)
    if whole != int(whole) or whole < least:
        raise InputError(f"{place} is {shown(value)}; give a whole number of {least} or more")
    return int(whole)


def choice(value: Any, place: str, choices: Collection[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{place} is {shown(value)}; {_suggestion(value, choices)}")
    return value


def known_keys(mapping: Mapping[Any, Any], place: str, keys: Collection[str]) -> None:
    """Refuse a misspelt key, rather than quietly ignore it."""
    for key in mapping:
        if key not in keys:
            raise InputError(f"{place} has the unknown key {shown(key)}; {_suggestion(key, keys)}")


def unambiguous(shape: tuple[int, ...]) -> None:
    """Refuse a table of unnamed inputs, whose rows may be points or clouds of 1-D samples."""
    if len(shape) == 2 and shape[1] > 1:
        raise InputError(
            f"clouds has shape {shape}, which is ambiguous; pass X[:, None, :] for points "
            "or X[:, :, None] for 1-D samples, or name the features"
        )


def labels(value: Any, place: str, *, unique: bool = False) -> tuple[str, ...]:
    """Names, ids or groups as text. Numbers are welcome, and 7.0 is the same label as 7."""
    items = _listed(value) if _is_list(value) else [value]
    if set(map(type, items)) != {str}:
        items = [_label(item, f"{place}[{i}]") for i, item in enumerate(items)]
    if unique and len(set(items)) < len(items):
        seen: set[str] = set()
        for i, item in enumerate(items):
            if item in seen:
                raise InputError(f"{place}[{i}] repeats {shown(item)}; each must be different")
            seen.add(item)
    return tuple(items)


def _label(item: Any, place: str) -> str:
    if isinstance(item, str):
        return str(item)
    if isinstance(item, Integral) and not isinstance(item, bool):
        return str(int(item))
    if isinstance(item, float | np.floating) and math.isfinite(item):
        return str(int(item)) if item == int(item) else repr(float(item))
    raise InputError(f"{place} is {shown(item)}; give text or a number")


def _quickly(value: Any) -> Floats | None:
    """Convert numeric arrays and well-formed JSON at C speed; None for anything else."""
    try:
        if type(value) is list:
            kinds = set(map(type, value))
            if kinds <= _JSON_NUMBERS:
                return np.array(value, dtype=np.float64)
            if kinds == {list} and len(set(map(len, value))) == 1:
                flat = list(chain.from_iterable(value))
                if set(map(type, flat)) <= _JSON_NUMBERS:
                    array = np.fromiter(flat, np.float64, len(flat))
                    return array.reshape(len(value), len(value[0]))
        elif type(value) in _JSON_NUMBERS or (
            hasattr(value, "__array__")
            and not np.ma.is_masked(value)
            and np.asarray(value).dtype.kind in "fiu"
        ):
            return np.array(value, dtype=np.float64)
    except OverflowError:
        pass
    return None


def _check_each(value: Any, place: str, depth: int, largest: float) -> tuple[int, ...]:
    """Walk to the first fault and name it. Returns the shape if there is none."""
    if not _is_list(value):
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"{place} is {shown(value)}; give a number")
        if value != value or value in (math.inf, -math.inf):
            raise InputError(f"{place} is {value}; give a finite number, or leave that row out")
        if abs(cast(float, value)) > largest:
            raise InputError(f"{place} is beyond ±{largest:g}; give it in a larger unit")
        return ()
    if depth == 0:
        raise InputError(f"{place} is a list where a number is due; remove a level of brackets")
    shapes = [
        _check_each(item, f"{place}[{i}]", depth - 1, largest)
        for i, item in enumerate(_listed(value))
    ]
    for i, shape in enumerate(shapes):
        if shape != shapes[0]:
            raise InputError(
                f"{place}[{i}] is {_described(shape)} but {place}[0] is {_described(shapes[0])}; "
                "give every row the same length"
            )
    return (len(shapes), *(shapes[0] if shapes else ()))


def _is_list(value: Any) -> bool:
    if hasattr(value, "__array__"):
        return bool(np.ndim(value) > 0)
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _listed(value: Any) -> list[Any]:
    return list(np.ma.asarray(value).tolist() if hasattr(value, "__array__") else value)


def _described(shape: tuple[int, ...]) -> str:
    return f"a list of {' × '.join(map(str, shape))}" if shape else "a bare number"


def _subscript(where: Any) -> str:
    return "".join(f"[{i}]" for i in where)


def _suggestion(value: Any, choices: Collection[str]) -> str:
    close = difflib.get_close_matches(value[:50], choices, 1) if isinstance(value, str) else []
    return (f"did you mean '{close[0]}'? Use" if close else "use") + f" one of {', '.join(choices)}"
