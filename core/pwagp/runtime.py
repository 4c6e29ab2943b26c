"""Where long work reports its progress and runs its independent parts."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

from pwagp import blas, host

Mapper: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Works like the built-in `map`: applies a picklable function to picklable items, in order."""

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_DEFAULT_MEMORY = min(8e9, host.memory() / 2)


@dataclass(frozen=True)
class _Context:
    progress: Callable[[float], None] | None = None
    mapper: Mapper | None = None
    memory: float = _DEFAULT_MEMORY
    start: float = 0.0
    width: float = 1.0


_OUTSIDE_ANY_BLOCK = _Context()
_context = ContextVar("pwagp_context", default=_OUTSIDE_ANY_BLOCK)


@contextmanager
def _within(context: _Context) -> Iterator[None]:
    token = _context.set(context)
    try:
        yield
    finally:
        _context.reset(token)


@contextmanager
def running(
    progress: Callable[[float], None] | None = None,
    mapper: Mapper | None = None,
    memory: float = _DEFAULT_MEMORY,
) -> Iterator[None]:
    """Set the conditions for the fits within this block, whose BLAS keeps to the spare cores.

    Args:
        progress: Called with the share of the work that is done, from 0 to 1.
        mapper: Runs independent tasks, such as folds, in place of the built-in `map`.
        memory: A fit that would need more bytes than this is refused before it starts.
    """
    with _within(_Context(progress and _never_falling(progress), mapper, memory)), blas.sharing([]):
        yield


def _never_falling(progress: Callable[[float], None]) -> Callable[[float], None]:
    highest = 0.0

    def report_highest(fraction: float) -> None:
        nonlocal highest
        highest = max(highest, fraction)
        progress(highest)

    return report_highest


def memory_limit() -> float:
    """The bytes that one fit may plan to use."""
    return _context.get().memory


@contextmanager
def stage(start: float, stop: float) -> Iterator[None]:
    """Give the enclosed work this share of the current stage's progress."""
    outer = _context.get()
    width = (stop - start) * outer.width
    with _within(replace(outer, start=outer.start + start * outer.width, width=width)):
        yield
    report(stop)


def report(fraction: float) -> None:
    """Say how much of the current stage is done."""
    context = _context.get()
    blas.set_threads()
    if context.progress is not None:
        context.progress(min(1.0, context.start + fraction * context.width))


def map_tasks(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Apply a picklable function to each item, wherever the current mapper runs things."""
    context, results = _context.get(), []
    if context.mapper is None or len(items) < 2:
        for i, item in enumerate(items):
            with stage(i / len(items), (i + 1) / len(items)):
                results.append(function(item))
        return results
    with _within(replace(context, mapper=None)):
        for result in context.mapper(function, items):
            results.append(result)
            report(len(results) / len(items))
    return results
