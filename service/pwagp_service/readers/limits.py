"""What reading may cost."""

from dataclasses import dataclass

from pwagp.errors import InputError


class TooLargeError(InputError):
    """A file that would unpack, or make clouds, beyond a limit."""


@dataclass(frozen=True)
class ReadLimits:
    """Bounds on one request's files.

    Attributes:
        max_unpacked_bytes: what all the files together may unpack to.
        max_expansion: how many times its own size one file may unpack to, once past 256 MiB.
        max_clouds: clouds made.
        max_samples: samples held, over all clouds, after large ones are summarised.
        max_dimensions: features.
    """

    max_unpacked_bytes: int = 8 * 2**30
    max_expansion: int = 200
    max_clouds: int = 2_000_000
    max_samples: int = 50_000_000
    max_dimensions: int = 256
