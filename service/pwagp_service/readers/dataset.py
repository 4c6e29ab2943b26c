"""What reading gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pwagp_service.readers.schema import Schema

if TYPE_CHECKING:
    from pwagp.data.clouds import Clouds
    from pwagp.types import Floats


@dataclass(frozen=True, eq=False)
class Dataset:
    """Clouds and targets, with an account of every row that was read.

    Attributes:
        y: (n,) for one target, (n, k) for several, None for none. `y_std` has its shape.
        ids: one a cloud. They are row numbers, from 0, unless `named`.
        layout: the columns and units to store with a model and pass back as `remembered`.
        options: for a new model, those that were given, with what the columns imply.
        rows: rows read, kept or not.
        dropped: rows left out, by reason.
        files: the name and format of each table read.
        columns: the name, type, unit and role of each column, used or not.
        summary_error: the largest W_2 error of a summarised marginal, as a share of its std.
    """

    clouds: Clouds
    y: Floats | None
    y_std: Floats | None
    ids: list[str]
    groups: list[str] | None
    features: list[str]
    outputs: list[str]
    layout: Schema
    options: dict[str, Any]
    warnings: list[str]
    rows: int
    dropped: dict[str, int]
    files: list[dict[str, str]]
    columns: list[dict[str, str]]
    summarised: int = 0
    summary_error: float = 0.0

    @property
    def named(self) -> bool:
        """Whether the ids come from the file's own values."""
        return bool(self.layout.cloud_by or self.layout.window)

    def report(self) -> dict[str, Any]:
        """How the files were read, ready for JSON. No user-chosen name is a key."""
        sizes = self.clouds.sizes
        return {
            "files": self.files,
            "columns": self.columns,
            "features": self.features,
            "outputs": self.outputs,
            "rows": self.rows,
            "rows_used": self.rows - sum(self.dropped.values()),
            "dropped": [{"reason": reason, "rows": n} for reason, n in self.dropped.items()],
            "clouds": len(sizes),
            "first_ids": self.ids[:5],
            "smallest_cloud": int(sizes.min()),
            "largest_cloud": int(sizes.max()),
            "summarised_clouds": self.summarised,
            "summary_error": self.summary_error,
        }
