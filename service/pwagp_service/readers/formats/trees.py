"""Named arrays in a tree, as JSON, YAML, MAT-files and HDF5 have them, read as one table."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwagp.errors import InputError
from pwagp_service.readers.parsing.cells import Cells, as_text
from pwagp_service.readers.parsing.names import Column, Kind, find, listing, path_names
from pwagp_service.readers.table import Chunk, Source, Table, Wanted, kind_of, repeated
from pwagp_service.readers.text.heading import kind_of_texts

_WIDEST_MATRIX = 64
_INDEX = re.compile(r"-?\d[-+\d.:TZ ]*")


@dataclass(frozen=True)
class Leaf:
    """An array, the paths that lead to it, and the field or the index that picks a column of it."""

    paths: tuple[tuple[str, ...], ...]
    array: Any
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    unit: str = ""
    part: tuple[int | str, ...] = ()


class TreeTable(Table):
    """The arrays that have the shape of those asked for. A single value holds for every row.

    A column has the shortest end of its path that is its own. A matrix `X` gives `X0`, `X1`, ….
    """

    def __init__(self, source: Source, leaves: Sequence[Leaf], joint: str = ".") -> None:
        super().__init__(source)
        leaves = [part for leaf in leaves if math.prod(leaf.shape) for part in self._split(leaf)]
        names = path_names([leaf.paths for leaf in leaves], joint)
        self._leaves = {
            Column(name, self._kind(leaf), leaf.unit, aliases=aliases): leaf
            for leaf, (name, aliases) in zip(leaves, names, strict=True)
        }
        self._shape = self._common_shape()
        self.columns = [c for c, leaf in self._leaves.items() if _squeezed(leaf) == self._shape]
        self.spare = [c for c, leaf in self._leaves.items() if _squeezed(leaf) != self._shape]

    def _split(self, leaf: Leaf) -> Iterator[Leaf]:
        if leaf.dtype.names:
            for name in leaf.dtype.names:
                paths = tuple((*path, name) for path in leaf.paths)
                if not leaf.dtype[name].shape:
                    yield replace(leaf, paths=paths, dtype=leaf.dtype[name], part=(name,))
            return
        yield leaf
        if len(leaf.shape) == 2 and min(leaf.shape) > 1 and leaf.shape[1] <= _WIDEST_MATRIX:
            given = self.source.layout.columns or ()
            for i in range(leaf.shape[1]):
                paths = tuple((*path[:-1], f"{path[-1]}{i}") for path in leaf.paths)
                if len(given) == leaf.shape[1]:
                    paths = ((*leaf.paths[0], given[i]),)
                yield replace(leaf, paths=paths, shape=leaf.shape[:1], part=(i,))

    def _kind(self, leaf: Leaf) -> Kind:
        if leaf.dtype.kind not in "OU" or not isinstance(leaf.array, np.ndarray):
            return kind_of(leaf.dtype)
        cells = self.values(leaf, (slice(1000),) * len(leaf.shape)).ravel()[:1000]
        return kind_of_texts([as_text(cell) for cell in cells], self.notation)

    def _common_shape(self) -> tuple[int, ...]:
        """That of the first array that is named, or else the one that most vectors have."""
        columns = list(self._leaves)
        named = [c for name in self.source.layout.names() if (c := find(name, columns))]
        asked = [shape for column in named if (shape := _squeezed(self._leaves[column]))]
        shapes = Counter(_squeezed(self._leaves[c]) for c in columns if c.kind == "number")
        if not shapes:
            raise InputError("it has no numbers; send a table")
        usual = max(shapes, key=lambda shape: (len(shape) == 1, shapes[shape], shape))
        return asked[0] if asked else usual

    def values(self, leaf: Leaf, box: tuple[slice, ...]) -> Cells:
        """The part of a leaf's column that is in a box."""
        return np.asarray(leaf.array[(*box, *leaf.part)])

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        leaves = {column: self._leaves[column] for column in wanted.columns}
        shapes = {_squeezed(leaf) for leaf in leaves.values()} - {()}
        if len(shapes) > 1:
            sizes = [
                f"{c.name} ({'×'.join(map(str, leaf.shape)) or 1})" for c, leaf in leaves.items()
            ]
            raise InputError(
                f"the arrays differ in shape: {listing(sizes)}; choose ones of the same shape, "
                "such as the columns X0, X1, … of a matrix X"
            )
        for start, stop in self.spans(math.prod(*shapes or [()]), wanted):
            cells = {column: self._cells(leaf, start, stop) for column, leaf in leaves.items()}
            yield Chunk(cells, np.arange(start, stop) + 1)

    def _cells(self, leaf: Leaf, start: int, stop: int) -> Cells:
        """Some of its values in order, read as whole slices along its first long axis."""
        if not (shape := _squeezed(leaf)):
            return repeated(
                self.values(leaf, (slice(None),) * len(leaf.shape)).flat[0], stop - start
            )
        step, box = math.prod(shape[1:]), [slice(None)] * len(leaf.shape)
        box[leaf.shape.index(shape[0])] = slice(start // step, -(-stop // step))
        self.source.allowance.check(leaf.dtype.itemsize * (stop - start + step))
        return self.values(leaf, tuple(box)).ravel()[start % step :][: stop - start]


def _squeezed(leaf: Leaf) -> tuple[int, ...]:
    return tuple(length for length in leaf.shape if length != 1)


def leaves_of(node: Any, source: Source, path: tuple[str, ...] = ()) -> Iterator[Leaf]:
    """The arrays in nested dicts and lists. A list of records has one for each of their keys."""
    if isinstance(node, np.ndarray) and node.dtype == object:
        node = node.tolist()
    if isinstance(node, list) and len(node) == 1 and isinstance(node[0], Mapping):
        node = node[0]  # a wrapper, perhaps of further records
    if isinstance(node, list) and any(isinstance(item, Mapping) for item in node):
        records = [item if isinstance(item, Mapping) else {} for item in node]
        keys = dict.fromkeys(key for record in records for key in record)
        source.allowance.spend(8 * len(keys) * len(records))
        node = {key: [record.get(key) for record in records] for key in keys}
    if isinstance(node, Mapping):
        for key, child in node.items():
            yield from leaves_of(child, source, (*path, str(key)))
    else:
        array = _array(node) if isinstance(node, list) else np.asarray(node)
        yield Leaf((path or ("x",),), array, array.shape, array.dtype)


def _array(items: list[Any]) -> Cells:
    """Numbers as numbers, unless gaps or size would cost whole ones their digits."""
    if items and all(isinstance(item, list | np.ndarray) for item in items):
        rows = [_array(item) if isinstance(item, list) else item for item in items]
        if len({row.shape for row in rows}) == 1:
            return np.stack(rows)
    items = [
        (None if not len(i) else "a list") if isinstance(i, list | np.ndarray) else i for i in items
    ]
    types = set(map(type, items))
    if types <= {int, float, type(None)} and (float in types or types == {int}):
        with suppress(OverflowError):
            return np.array(items, dtype=np.float64 if float in types else np.int64)
    return np.fromiter(items, dtype=object, count=len(items))


def by_index(node: Mapping[Any, Any]) -> Any:
    """pandas' `{column: {index: value}}` as columns, and its `{index: record}` as records."""
    if _is_indexed(node) and all(isinstance(child, Mapping) for child in node.values()):
        return [_time_of(key) | record for key, record in node.items()]
    series = {name: child for name, child in node.items() if _is_indexed(child)}
    keys = list(dict.fromkeys(key for child in series.values() for key in child))
    if not keys or len(keys) > 2 * min(map(len, series.values())) + 1000:
        return node
    if all(str(key).isdecimal() for key in keys):
        keys.sort(key=int)  # YAML has them in the order 1, 10, 2
    times = {"time": [_time_of(key).get("time") for key in keys]} if _time_of(keys[0]) else {}
    return times | dict(node) | {name: [*map(child.get, keys)] for name, child in series.items()}


def _is_indexed(node: Any) -> bool:
    return isinstance(node, Mapping) and bool(node) and all(map(_INDEX.fullmatch, map(str, node)))


def _time_of(key: Any) -> dict[str, str]:
    """pandas writes an index of times in ISO 8601, or in milliseconds since 1970."""
    text = str(key)
    if re.fullmatch(r"[1-3]\d{12}|\d{12}", text):
        text = str(np.datetime64(int(text), "ms"))
    return {"time": text} if re.match(r"\d{4}-\d\d-\d\d", text) else {}
