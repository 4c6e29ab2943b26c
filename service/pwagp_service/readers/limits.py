"""What reading may cost."""

from dataclasses import dataclass

from pwagp.errors import InputError

ALWAYS_ALLOWED_BYTES = 256 * 2**20


class TooLargeError(InputError):
    """A file that would unpack, or make clouds, beyond a limit."""


@dataclass(frozen=True)
class ReadLimits:
    """Bounds on one request's files.

    Attributes:
        max_unpacked_bytes: what all the files together may unpack to.
        max_expansion: how many times their own size they may unpack to, once past 256 MiB.
        max_clouds: clouds made.
        max_samples: samples held, over all clouds, after large ones are summarised.
        max_dimensions: features.
    """

    max_unpacked_bytes: int = 8 * 2**30
    max_expansion: int = 200
    max_clouds: int = 2_000_000
    max_samples: int = 50_000_000
    max_dimensions: int = 256


class Allowance:
    """The bytes that a request's files may still unpack to."""

    def __init__(self, limits: ReadLimits, packed_bytes: int) -> None:
        in_proportion = max(ALWAYS_ALLOWED_BYTES, limits.max_expansion * packed_bytes)
        self.total = min(limits.max_unpacked_bytes, in_proportion)
        self._spent = 0

    def check(self, size: float) -> None:
        """Refuse a size that is announced, before any of it is unpacked."""
        if size > self.total:
            raise TooLargeError(
                f"it unpacks to more than the limit of {self.total:,} bytes for an upload of this "
                "size; send less at once, or send it uncompressed"
            )

    def spend(self, size: int) -> None:
        self._spent += size
        self.check(self._spent)
