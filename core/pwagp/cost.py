"""Estimates of time and memory, by which a hopeless fit is refused before it starts.

Estimates count operations at the speed of one recent core. They never time anything, so a request
gets the same answer on every machine, and they are good to a factor of about five.
"""

from __future__ import annotations

from dataclasses import dataclass

from pwagp import checks
from pwagp.data.clouds import Clouds
from pwagp.errors import InputError, TooCostlyError
from pwagp.runtime import memory_limit
from pwagp.types import Options

_DEFAULT_SECONDS = 300.0
_FIRST_SUBSET, _SEARCH_STEPS = 250, 12
_FLOPS = 4e10
_SECONDS_PER_ELEMENT = 1.5e-9


@dataclass(frozen=True)
class Cost:
    """Seconds, and bytes at the peak."""

    seconds: float = 0.0
    memory: float = 0.0

    def __add__(self, other: Cost) -> Cost:
        return Cost(self.seconds + other.seconds, self.memory + other.memory)

    def repeated(self, times: float) -> Cost:
        """The same work done again and again in the same memory."""
        return Cost(self.seconds * times, self.memory)


def algebra(n: int, weights: int = 0) -> Cost:
    """The cost of conditioning an exact GP on n points, after a search for any `weights`."""
    factorisations = n**3 / _FLOPS * (1 + _SEARCH_STEPS * (weights > 0))
    matrices = (weights + 4) * n**2 * _SECONDS_PER_ELEMENT * evaluations(n, weights)
    return Cost(factorisations + matrices, 8.0 * n**2 * (3 + weights / 2))


def evaluations(n: int, weights: int) -> float:
    """How often that works out the whole kernel matrix. A search scans its starts on a subset."""
    if not weights:
        return 1.0
    return (
        1
        + (40 + 4 * weights) * min(1, _FIRST_SUBSET / n) ** 2
        + _SEARCH_STEPS * (n > _FIRST_SUBSET)
    )


def covariances(clouds: Clouds) -> Cost:
    """The cost of every cloud's covariance and its eigenvectors, which many inputs make large."""
    n, d = len(clouds), clouds.dimensions
    return Cost(d**2 * (3e-9 * len(clouds.samples) + 1e-9 * n * d), 40.0 * n * d**2)


def read_max_seconds(options: Options) -> float:
    seconds = checks.number(options.get("max_seconds", _DEFAULT_SECONDS), "options.max_seconds")
    if seconds <= 0:
        raise InputError(f"options.max_seconds is {seconds:g}; give a positive number of seconds")
    return seconds


def afford(method: str, options: Options, cost: Cost, n: int, cheaper: str) -> None:
    """Refuse work on n clouds that would pass the limit of time or of memory.

    Args:
        options: The method's options or its stored parameters, which may set `max_seconds`.
        cheaper: Advice that goes with a refusal, such as "use pwa".
    """
    max_seconds = read_max_seconds(options)
    if cost.memory > memory_limit():
        limit, remedy = _size(memory_limit()), "allow more memory"
    elif cost.seconds > max_seconds:
        limit, remedy = _duration(max_seconds), "train with a higher options.max_seconds"
    else:
        return
    raise TooCostlyError(
        f"method '{method}' would take about {_duration(cost.seconds)} and {_size(cost.memory)} "
        f"on these {n:,} clouds, over the limit of {limit}; {cheaper}, or {remedy}"
    )


def require_memory(need: float, work: str) -> None:
    """Refuse work that would take more bytes than are allowed."""
    if need > memory_limit():
        raise TooCostlyError(
            f"{work} would take about {_size(need)}, over the limit of {_size(memory_limit())}; "
            "ask for fewer, or allow more memory"
        )


def _duration(seconds: float) -> str:
    return _in_units(seconds, {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1})


def _size(memory: float) -> str:
    return _in_units(memory, {"TB": 1e12, "GB": 1e9, "MB": 1e6})


def _in_units(value: float, units: dict[str, float]) -> str:
    """Two digits, in the largest unit of which there are at least two."""
    name = next((name for name, size in units.items() if value >= 2 * size), list(units)[-1])
    return f"{float(f'{value / units[name]:.2g}'):,.10g} {name}"
