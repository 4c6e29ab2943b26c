"""A layout for stacks of symmetric matrices that halves their memory and suits the cache.

A panel holds some rows of every matrix, from column 0 to the end of those rows' diagonal block:
shape (matrices, rows.stop − rows.start, rows.stop).
"""

from collections.abc import Iterator

from pwagp.types import Floats

_ROWS = 64


def panel_rows(n: int) -> list[slice]:
    """The rows of each panel of an n × n matrix. A small matrix is a single panel."""
    height = 2 * _ROWS if n <= 2 * _ROWS else _ROWS
    return [slice(start, min(start + height, n)) for start in range(0, n, height)]


def cut(stack: Floats) -> Iterator[Floats]:
    """The panels of a (matrices, n, n) array."""
    return (stack[:, rows, : rows.stop].copy() for rows in panel_rows(stack.shape[1]))
