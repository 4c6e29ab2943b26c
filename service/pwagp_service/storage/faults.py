"""Which model files are damaged. A file is read for that only when it is new or has changed."""

import os
from pathlib import Path

from pwagp.errors import FormatError
from pwagp.types import Plain
from pwagp_service.storage import files
from pwagp_service.storage.files import Link


class Faults:
    """What was found in each file of a folder, with the file's time and size at that moment."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._found: dict[str, tuple[tuple[int, int], str | None]] = {}

    def load(self, link: Link) -> Plain:
        """A file's content. Once it has loaded it is known to be sound."""
        stamp = self._stamp(link)
        content = files.load(self._folder / link.file, link.checksum)
        self._found[link.file] = stamp, None
        return content

    def cause(self, link: Link) -> str | None:
        """What is wrong with a file, if anything."""
        stamp = self._stamp(link)
        known, cause = self._found.get(link.file, (None, None))
        if known == stamp:
            return cause
        try:
            files.verify(self._folder / link.file, link.checksum)
        except (FormatError, OSError) as error:
            return self.record(link, error)
        self._found[link.file] = stamp, None
        return None

    def record(self, link: Link, error: Exception) -> str:
        """Remember an error as the file's fault, and give its cause in words."""
        cause = (
            f"cannot be loaded from {link.file}: {getattr(error, 'strerror', error)}; "
            "roll back, train it again, or restore that file from a backup"
        )
        self._found[link.file] = self._stamp(link), cause
        return cause

    def forget(self, file: str) -> None:
        self._found.pop(file, None)

    def _stamp(self, link: Link) -> tuple[int, int]:
        try:
            status = os.stat(f"{self._folder}/{link.file}")  # noqa: PTH116, a Path takes longer
        except OSError:
            return -1, -1
        return status.st_ctime_ns, status.st_size
