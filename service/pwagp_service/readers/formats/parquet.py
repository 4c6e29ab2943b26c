"""Parquet, a batch of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pwagp.extras import require
from pwagp_service.readers.parsing.cells import Cells
from pwagp_service.readers.parsing.names import Column, Kind
from pwagp_service.readers.table import Chunk, Source, Table, Wanted

SIGNATURE = b"PAR1\x15"


class ParquetTable(Table):
    """Units come from each field's `units` metadata."""

    format = "Parquet"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._arrow = require("pyarrow", "parquet", "Reading Parquet")
        self._parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
        for field in self._parquet.read_schema(source.path):
            metadata = field.metadata or {}
            unit = metadata.get(b"units", metadata.get(b"unit", b"")).decode(errors="replace")
            self.columns.append(Column(field.name, self._kind(field.type), unit))

    def _kind(self, arrow_type: Any) -> Kind:
        types = self._arrow.types
        if types.is_dictionary(arrow_type):
            return self._kind(arrow_type.value_type)
        if types.is_timestamp(arrow_type) or types.is_date(arrow_type):
            return "time"
        checks = (types.is_integer, types.is_floating, types.is_decimal)
        return "number" if any(check(arrow_type) for check in checks) else "text"

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        columns = wanted.columns or self.columns[:1]
        names = [column.name for column in columns]
        texts = [column.name for column in columns if column.kind == "text"]
        with self._parquet.ParquetFile(self.source.path, read_dictionary=texts) as file:
            groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
            self.source.allowance.check(sum(group.total_byte_size for group in groups))
            self.source.allowance.check(8 * len(names) * file.metadata.num_rows)
            start = 1
            # Asked for all row groups at once, pyarrow reads far ahead.
            for group in range(len(groups)):
                for batch in file.iter_batches(
                    wanted.chunk_rows, [group], names, use_threads=False
                ):
                    self.source.allowance.spend(8 * len(names) * len(batch))
                    cells = {c: self._cells(batch[c.name], c in wanted.labels) for c in columns}
                    yield Chunk(cells, np.arange(start, start + len(batch)))
                    start += len(batch)

    def _cells(self, array: Any, is_label: bool) -> Cells:
        types = self._arrow.types
        if types.is_dictionary(array.type):
            values = np.append(self._cells(array.dictionary, is_label).astype(object), [None])
            return np.asarray(values[array.indices.cast("int64").fill_null(-1).to_numpy()])
        if types.is_integer(array.type) and array.null_count and is_label:
            array = array.cast(self._arrow.string())  # as floats, long ids would lose digits
        elif types.is_decimal(array.type) and not is_label:
            array = array.cast(self._arrow.float64())
        return np.asarray(array.to_numpy(zero_copy_only=False))
