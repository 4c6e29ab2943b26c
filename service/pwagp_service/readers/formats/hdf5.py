"""Opens HDF5 files, and only those that keep to themselves."""

from __future__ import annotations

import math
from typing import Any

from pwagp.errors import InputError
from pwagp.extras import require
from pwagp_service.readers.table import Source

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


def open_hdf5(source: Source) -> Any:
    """An h5py file, to be closed by the caller."""
    netcdf = ".nc" in source.name.lower()
    extra, purpose = ("netcdf", "Reading netCDF") if netcdf else ("hdf5", "Reading HDF5")
    return require("h5py", extra, purpose).File(source.path, "r", locking=False)


def check_self_contained(file: Any, source: Source) -> None:
    """HDF5 can point into other files, which here would be the server's."""
    h5py = require("h5py", "hdf5", "Reading HDF5")
    links: list[tuple[str, Any]] = []
    file.visititems_links(lambda name, link: links.append((name, link)))
    for name, link in links:
        outside = isinstance(link, h5py.ExternalLink)
        if isinstance(link, h5py.HardLink) and isinstance(node := file[name], h5py.Dataset):
            outside = bool(node.external) or node.is_virtual
            if node.chunks:  # a chunk is unpacked whole, however little of it is read
                source.allowance.check(node.dtype.itemsize * math.prod(node.chunks))
        if outside:
            raise InputError(f"'{name}' refers to another file; save it with its data inside")
