"""A little disk space held back, so that on a full disk the service can still start and delete."""

import shutil
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from pwagp_service.errors import is_disk_full

_Result = TypeVar("_Result")

FILE = "reserve"
BYTES = 512 * 1024


def replenish(data_dir: Path) -> None:
    with suppress(OSError):
        if not (data_dir / FILE).exists() and shutil.disk_usage(data_dir).free > 4 * BYTES:
            (data_dir / FILE).write_bytes(bytes(BYTES))


def despite_full_disk(data_dir: Path, action: Callable[[], _Result]) -> _Result:
    """Do an action; and if the disk is too full for it, once more with the reserve given up."""
    try:
        return action()
    except (OSError, sqlite3.OperationalError) as error:
        if not is_disk_full(error):
            raise
    (data_dir / FILE).unlink(missing_ok=True)
    return action()
