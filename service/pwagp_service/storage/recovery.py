"""Rebuild a lost catalogue from the model files, each of which describes itself."""

import logging
import re
import sqlite3
from datetime import UTC, datetime
from pathlib import Path

import orjson

from pwagp.errors import FormatError
from pwagp_service.storage import files
from pwagp_service.storage.database import timestamp

log = logging.getLogger(__name__)

_FILE_NAME = re.compile(r"(?P<name>.+)\.v(?P<number>\d+)\.[0-9a-f]+\.joblib")


def adopt_files(folder: Path, connection: sqlite3.Connection) -> None:
    """Enter every readable file in a new catalogue. Each model's newest version becomes current."""
    for path in sorted(folder.iterdir(), key=lambda path: path.stat().st_mtime):
        if (match := _FILE_NAME.fullmatch(path.name)) is None:
            continue
        try:
            description = orjson.dumps(files.load(path, None)["description"]).decode()
        except (FormatError, KeyError) as error:
            log.error("%s was left out of the rebuilt catalogue: %s", path.name, error)
            continue
        status = path.stat()
        created = timestamp(datetime.fromtimestamp(status.st_mtime, UTC))
        row = match["name"], int(match["number"]), path.name, files.checksum_of(path)
        connection.execute(
            "INSERT OR REPLACE INTO versions VALUES (?, ?, ?, ?, ?, ?, NULL, ?)",
            (*row, status.st_size, created, description),
        )
        log.warning("%s was entered in a new catalogue", path.name)
    connection.execute(
        "INSERT INTO models SELECT name, max(number), max(number), 0 FROM versions GROUP BY name"
    )
