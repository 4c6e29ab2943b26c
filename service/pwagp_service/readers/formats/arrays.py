"""NumPy's .npz and .npy files, mapped from disk and never unpickled."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Ints
from pwagp_service.readers.formats.archives import is_zip, unzip
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.parsing.cells import Cells, as_text
from pwagp_service.readers.parsing.names import Column, listing
from pwagp_service.readers.table import Chunk, Source, Table, Wanted, kind_of

SIGNATURE = b"\x93NUMPY"

_SIZES = ("sizes", "counts", "rowsize")
_SAMPLES = ("clouds", "samples")


@dataclass(frozen=True)
class _Slice:
    """Where a column is: `axes` index the array by row, cloud or sample, and then comes `last`."""

    path: Path
    axes: tuple[str, ...]
    last: tuple[int, ...] = ()
    field: str | None = None


def open_arrays(source: Source) -> ArrayTable:
    members = unzip(source) if is_zip(source) else [("x", source.path)]
    return ArrayTable(source, {name.removesuffix(".npy"): path for name, path in members})


class ArrayTable(Table):
    """Arrays as columns. Those with one entry a cloud are repeated along its samples.

    The file has clouds if it has an (n, m, d) array, several (n, m) ones, or their `sizes`.
    """

    format = "NumPy arrays"

    def __init__(self, source: Source, paths: dict[str, Path]) -> None:
        super().__init__(source)
        arrays = {name: _mapped(name, path) for name, path in paths.items()}
        names = [as_text(n) for n in np.ravel(arrays.pop("features", []))[:10_000]]
        names = names or list(source.layout.columns or ())
        arrays = {name: array for name, array in arrays.items() if array.ndim and array.nbytes}
        if not arrays:
            raise InputError("it has no arrays with rows; save one array a column")
        self._slices: dict[Column, _Slice] = {}
        self._rows = len(max(arrays.values(), key=np.size))
        self._starts: Ints | None = None
        grid = self._find_clouds(arrays)
        unused = []
        for name, array in arrays.items():
            axes = self._axes(array.shape, grid)
            if axes and array.ndim <= len(axes) + 1:
                self._add(name, array, _Slice(paths[name], axes), names)
            else:
                unused.append(name)
        if unused:
            self.warnings.append(f"{listing(unused)} left out, as the shape fits no other array's")
        self._cloud = Column("cloud", "text")
        self.columns = list(self._slices)
        if self._starts is not None:
            self.columns += [] if "cloud" in arrays else [self._cloud]
            weight = ("weights",) if "weights" in arrays else None
            self.defaults = Layout(cloud_by=("ids" if "ids" in arrays else "cloud",), weight=weight)

    def _find_clouds(self, arrays: dict[str, Cells]) -> tuple[int, ...] | None:
        """Set where each cloud starts, if there are any; return (n, m) if they are a grid."""
        flat = Counter(a.shape for name, a in arrays.items() if a.ndim == 2 and name not in "XY")
        grids = [a.shape[:2] for a in arrays.values() if a.ndim == 3]
        grids += [shape for shape, uses in flat.items() if uses > 1 and shape[1] > 1]
        for name in _SIZES:
            sizes = arrays.get(name, np.empty(0))
            if sizes.ndim == 1 and sizes.dtype.kind in "iu" and not grids and len(sizes):
                if sizes.min() < 0 or sizes.sum() != self._rows:
                    raise InputError(
                        f"'{name}' must add up to the {self._rows:,} samples; correct it"
                    )
                self._starts = np.cumsum(arrays.pop(name), dtype=np.int64) - sizes.astype(np.int64)
                return None
        grids += [
            arrays[name].shape for name in _SAMPLES if name in arrays and arrays[name].ndim == 2
        ]
        if not grids:
            return None
        clouds, size = grids[0]
        self._rows, self._starts = clouds * size, np.arange(clouds) * size
        return grids[0]

    def _axes(self, shape: tuple[int, ...], grid: tuple[int, ...] | None) -> tuple[str, ...]:
        if shape[:2] == grid:
            return ("cloud", "sample")
        if shape[0] == self._rows:
            return ("row",)
        if self._starts is not None and shape[0] == len(self._starts):
            return ("cloud",)
        return ("sample",) if grid and shape == grid[1:] else ()

    def _add(self, name: str, array: Cells, whole: _Slice, features: list[str]) -> None:
        if array.dtype.names:
            for field in array.dtype.names:
                if array[field].ndim == len(whole.axes):
                    column = Column(field, kind_of(array[field].dtype))
                    self._slices[column] = _Slice(whole.path, whole.axes, field=field)
        elif array.ndim == len(whole.axes):
            self._slices[Column(name, kind_of(array.dtype))] = whole
        else:
            width = array.shape[-1]
            if width > 10_000:
                raise InputError(f"'{name}' has {width:,} columns; save it with one row a sample")
            labels = [name] if width == 1 else [f"{name}{i}" for i in range(width)]
            named = len(features) == width and name.lower() != "y"
            for i, label in enumerate(features if named else labels):
                self._slices[Column(label, kind_of(array.dtype))] = _Slice(
                    whole.path, whole.axes, (i,)
                )

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        for start in range(0, self._rows, wanted.chunk_rows):
            index = {"row": np.arange(start, min(start + wanted.chunk_rows, self._rows))}
            if self._starts is not None:
                index["cloud"] = np.searchsorted(self._starts, index["row"], side="right") - 1
                index["sample"] = index["row"] - self._starts[index["cloud"]]
            yield Chunk({c: self._cells(c, index) for c in wanted.columns}, index["row"])

    def _cells(self, column: Column, index: dict[str, Any]) -> Cells:
        if column is self._cloud:
            return np.asarray(index["cloud"])
        part = self._slices[column]
        # Mapped anew each time, so that pages already read do not stay in memory.
        array = _mapped(column.name, part.path)
        array = array[part.field] if part.field else array
        if array.dtype.kind in "SU":
            self.source.allowance.check(array.itemsize * len(index["row"]))
        return np.asarray(array[(*(index[axis] for axis in part.axes), *part.last)])


def _mapped(name: str, path: Path) -> Cells:
    try:
        array: Cells = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if "object" not in str(error) and "pickle" not in str(error):
            raise
        raise InputError(
            f"'{name}' is pickled Python objects, which could run code; save numbers or strings, "
            "and unequal clouds as 'samples' (total, d) with their 'sizes'"
        ) from None
    return array
