"""HDF5: tables in groups, as NeXus and MATLAB 7.3 have them; or else openPMD or netCDF."""

from __future__ import annotations

import math
import posixpath
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pwagp.errors import InputError
from pwagp.extras import require
from pwagp_service.readers.formats.matlab import OBJECTS
from pwagp_service.readers.formats.netcdf import NetcdfTable
from pwagp_service.readers.formats.openpmd import open_bunches
from pwagp_service.readers.formats.trees import Leaf, TreeTable
from pwagp_service.readers.parsing.cells import Cells, as_text
from pwagp_service.readers.parsing.names import Column, find
from pwagp_service.readers.table import Chunk, Source, Table, Wanted

SIGNATURE = rb"(?s)(?:.{512})?\x89HDF\r\n\x1a\n"

_OF_NETCDF = {"DIMENSION_LIST", "_FillValue", "missing_value", "scale_factor", "add_offset"}


class GroupsTable(TreeTable):
    """Units come from the attribute `units`. What links to other files is never followed."""

    format = "HDF5"

    def __init__(self, source: Source, file: Any, datasets: dict[str, list[str]]) -> None:
        matlab = any("MATLAB_class" in file[path].attrs for path in datasets)
        super().__init__(source, list(_leaves(file, datasets)), "." if matlab else "/")
        self.format = "MAT-file" if matlab else self.format
        self._file = file

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        with _opened(self.source) as self._file:
            yield from super().chunks(wanted)

    def values(self, leaf: Leaf, box: tuple[slice, ...]) -> Cells:
        dataset = self._file[leaf.array]
        if leaf.dtype.kind in "iuf" and "MATLAB_class" in dataset.attrs:  # stored transposed
            return np.asarray(dataset[(*box, *leaf.part)[::-1]]).T
        values = np.asarray(dataset[(*box, *leaf.part)])
        factor = dataset.attrs.get("scaling_factor")
        return values if factor is None else values * float(np.ravel(factor)[0])


def open_hdf5(source: Source) -> Sequence[Table]:
    with _opened(source) as file:
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        datasets, outside = _walk(file, links, source)
        nexus = any("NX_class" in file[path].parent.attrs for path in datasets)
        bunches = "openPMD" in file.attrs or "position/x" in links
        bunches = bunches or any(path.endswith("/momentum/x") for path in links)
        if not bunches and (nexus or not _is_netcdf(file, datasets, source)):
            if any("pandas_type" in file[path].parent.attrs for path in datasets):
                raise InputError(
                    "it is a pandas HDFStore; save the frame with to_parquet or to_csv"
                )
            table = GroupsTable(source, file, datasets)
            table.warnings += [OBJECTS] * any(path.startswith("#subsystem#") for path in datasets)
            return [table]
        if outside:
            raise InputError(f"'{outside[0]}' refers to another file; save it with its data inside")
        if bunches:
            return open_bunches(source, file, lambda: _opened(source))
    return [NetcdfTable(source)]


def _opened(source: Source) -> Any:
    netcdf = ".nc" in source.name.lower()
    extra, purpose = ("netcdf", "Reading netCDF") if netcdf else ("hdf5", "Reading HDF5")
    return require("h5py", extra, purpose).File(source.path, "r", locking=False)


def _walk(
    file: Any, links: dict[str, Any], source: Source
) -> tuple[dict[str, list[str]], list[str]]:
    """Each dataset's paths, by its first; and what points into other files, here the server's."""
    h5py = require("h5py", "hdf5", "Reading HDF5")
    paths: dict[Any, list[str]] = {}
    owners, outside = {}, []
    for name, link in links.items():
        if isinstance(link, h5py.ExternalLink):
            outside.append(name)
        elif isinstance(link, h5py.HardLink) and isinstance(node := file[name], h5py.Dataset):
            if node.external or node.is_virtual:
                outside.append(name)
                continue
            if node.chunks:  # a chunk is unpacked whole, however little of it is read
                source.allowance.check(node.dtype.itemsize * math.prod(node.chunks))
            owners[name] = paths.setdefault(node.id, [])
            owners[name].append(name)
    for name, link in links.items():
        if isinstance(link, h5py.SoftLink):
            target = posixpath.normpath(posixpath.join("/", name, "..", link.path))
            owners.get(target.lstrip("/"), []).append(name)
    return {names[0]: names for names in paths.values()}, outside


def _is_netcdf(file: Any, datasets: dict[str, list[str]], source: Source) -> bool:
    """Plain arrays at the top level count, since its library gives them dimensions by length."""
    if "_NCProperties" in file.attrs or any(_OF_NETCDF & set(file[p].attrs) for p in datasets):
        return True
    top = {path: file[path] for path in datasets if "/" not in path}
    if any(dataset.dtype.names or "MATLAB_class" in dataset.attrs for dataset in top.values()):
        return False
    arrays = [Column(path, "number") for path, dataset in top.items() if dataset.shape]
    return len(top) == len(datasets) or any(find(name, arrays) for name in source.layout.names())


def _leaves(file: Any, datasets: dict[str, list[str]]) -> Iterator[Leaf]:
    for path, links in datasets.items():
        dataset = file[path]
        attributes, shape = dataset.attrs, dataset.shape
        if "MATLAB_class" in attributes:
            plain = as_text(attributes["MATLAB_class"]) != "char" and dataset.dtype.kind in "iuf"
            if (
                path[0] == "#"
                or not plain
                or {"MATLAB_empty", "MATLAB_object_decode"} & {*attributes}
            ):
                continue
            shape = shape[::-1]
        if shape is not None and path[0] != "#":
            unit = as_text(np.ravel(attributes.get("units", attributes.get("unit", "")))[0])
            yield Leaf(
                tuple(tuple(link.split("/")) for link in links),
                path,
                shape,
                dataset.dtype,
                "" if unit == "1" else unit.strip(),
            )
