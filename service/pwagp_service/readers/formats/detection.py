"""Tells a file's format from its contents, and opens its tables."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pwagp.errors import InputError
from pwagp_service.readers.formats import archives
from pwagp_service.readers.formats.arrays import open_arrays
from pwagp_service.readers.formats.buoydata import BuoyTable, is_buoydata
from pwagp_service.readers.formats.epics import ArchiverTable, is_json
from pwagp_service.readers.formats.hdf5 import HDF5_MAGIC
from pwagp_service.readers.formats.netcdf import NetcdfTable
from pwagp_service.readers.formats.openpmd import open_bunches
from pwagp_service.readers.formats.parquet import ParquetTable
from pwagp_service.readers.formats.workbook import open_workbook
from pwagp_service.readers.table import Source, Table, about, decoding
from pwagp_service.readers.text.delimited import DelimitedTable
from pwagp_service.readers.text.encodings import detect_encoding
from pwagp_service.readers.text.lines import as_utf8, head_of

_DEEPEST_NESTING = 2
_REFUSED = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code; save it as CSV, Parquet or .npz",
    rb"MATLAB \d\.\d MAT-file": "a MAT-file; save the table with writetable, as CSV",
    rb".{257}ustar[\0 ]": "a tar archive; send its files, or a zip archive of them",
}


def open_tables(sources: Sequence[Source]) -> list[Table]:
    """The tables of all files, in order. Archiver files make one together: each is a channel."""
    tables: list[Table] = []
    archiver: ArchiverTable | None = None
    for source in sources:
        with about(source.name):
            members = list(_unpacked(source))
        for member in members:
            with about(member.name):
                for table in _open(member):
                    if archiver and isinstance(table, ArchiverTable):
                        archiver.absorb(table)
                        continue
                    archiver = table if isinstance(table, ArchiverTable) else archiver
                    tables.append(table)
    return tables


def _head(source: Source) -> bytes:
    with source.path.open("rb") as file:
        return file.read(512)


def _zip_kind(source: Source) -> str | None:
    if not _head(source).startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    names = archives.member_names(source)
    if "xl/workbook.xml" in names:
        return "workbook"
    if {"[Content_Types].xml", "mimetype"} & set(names):
        raise InputError("it is an office document of another kind; save the table as .xlsx or CSV")
    return "arrays" if names and all(name.endswith(".npy") for name in names) else "archive"


def _unpacked(source: Source, depth: int = 0) -> Iterator[Source]:
    if depth > _DEEPEST_NESTING:
        raise InputError("it has archives within archives; unpack it first")
    with decoding("a compressed file"):
        if inner := archives.decompressed(source, _head(source)):
            members = [inner]
        elif _zip_kind(source) == "archive":
            members = [
                replace(source, name=name, path=path)
                for name, path in archives.unzip(source)
                if not archives.is_clutter(name)
            ]
            if not members:
                raise InputError("it is an empty archive; put the files in it")
        else:
            yield source
            return
    for member in members:
        yield from _unpacked(member, depth + 1)


def _open(source: Source) -> Sequence[Table]:
    head, zipped = _head(source), _zip_kind(source)
    if zipped == "workbook" or head.startswith(b"\xd0\xcf\x11\xe0"):
        with decoding("an Excel workbook"):
            return [open_workbook(source, zipped is not None)]
    if zipped or head.startswith(b"\x93NUMPY"):
        with decoding("NumPy arrays"):
            return [open_arrays(source, zipped is not None)]
    if head.startswith(b"PAR1\x15"):
        with decoding("Parquet"):
            return [ParquetTable(source)]
    if head.startswith(HDF5_MAGIC):
        with decoding("HDF5"):
            return open_bunches(source) or [NetcdfTable(source)]
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        with decoding("netCDF"):
            return [NetcdfTable(source)]
    for signature, refusal in _REFUSED.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"it is {refusal}")
    with decoding("text"):
        return [_open_text(source)]


def _open_text(source: Source) -> Table:
    encoding, warning = detect_encoding(source)
    source = as_utf8(source, encoding)
    head = head_of(source.path)
    table: Table
    if head.lstrip().lower().startswith(("<!doctype", "<html", "<?xml")):
        raise InputError("it is a web page or XML, not a table; download it again as CSV")
    if is_json(head):
        table = ArchiverTable(source)
    elif is_buoydata(head):
        table = BuoyTable(source)
    else:
        table = DelimitedTable(source)
    table.warnings += [warning] if warning else []
    return table
