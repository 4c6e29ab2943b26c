"""How many threads each BLAS library gets, as the work and the machine's load change."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from pwagp import host

_WORTH_THREADS = 600
"""Below this order, waking a second BLAS thread costs more than it gains."""

_lock = threading.RLock()
_load = host.Load()
_blocks: list[list[Any]] = []
"""For each open block, the BLAS libraries that it holds to one thread."""
_found: dict[Any, int] = {}
"""For each BLAS, the thread count to go back to. The limit is the whole process's, so however
blocks overlap, the last to end restores what the first found."""


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def lapack_threads(n: int) -> Iterator[None]:
    """Leave the cores to SciPy's LAPACK while it works on matrices of order n.

    NumPy's and SciPy's wheels each bring a BLAS whose idle threads spin, so alternating between
    the two makes them fight for the cores. NumPy's does the lesser work here, and gets one thread.
    """
    quiet = [
        library
        for library in _blas().lib_controllers
        if n < _WORTH_THREADS or "numpy" in library.filepath.rsplit("site-packages")[-1]
    ]
    with sharing(quiet):
        yield


@contextmanager
def sharing(quiet: list[Any]) -> Iterator[None]:
    """Give these BLAS libraries one thread, and the others no more than there are spare cores.

    BLAS's threads wait for each other by spinning, so one that has to share its core holds up all.
    """
    with _lock:
        if not _blocks:
            _found.update({library: library.num_threads for library in _blas().lib_controllers})
        _blocks.append(quiet)
    try:
        set_threads()
        yield
    finally:
        with _lock:
            _blocks.remove(quiet)
            set_threads()
            if not _blocks:
                _found.clear()


def set_threads() -> None:
    """Follow the open blocks and the load. This runs between BLAS calls, as progress is made."""
    with _lock:
        for library, threads in _found.items():
            if _blocks and threads > 1:
                is_quiet = any(library in quiet for quiet in _blocks)
                threads = min(threads, _load.spare_cores(), 1 if is_quiet else threads)
            if threads != library.num_threads:
                library.set_num_threads(threads)
