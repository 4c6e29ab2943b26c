"""Rough, map-like data: a field with detail at every scale, as drifters would sample it."""

import numpy as np

from benchmarks.workloads import NOISE_STD, Sample, scatter

_WAVES = 1000
_TRACK = 100


def field(x: np.ndarray, seed: int = 0) -> np.ndarray:
    """Eddies on a basin-wide gradient, of unit order on the unit square or cube.

    The eddies are a draw from a Matérn process with ν = 1 and length scale 0.1, which is none of
    the kernels that pwagp fits. A third input is time, along which they change five times slower.
    """
    rng = np.random.default_rng(seed)
    frequencies = rng.standard_normal((x.shape[1], _WAVES)) / np.sqrt(rng.exponential(size=_WAVES))
    frequencies /= np.array([0.1, 0.1, 0.5])[: x.shape[1], None]
    phases = rng.uniform(0, 2 * np.pi, _WAVES)
    parts = np.array_split(x, 1 + len(x) // 2000)
    eddies = np.concatenate([np.cos(part @ frequencies + phases).sum(axis=1) for part in parts])
    return eddies * np.sqrt(2 / _WAVES) + 2 * np.cos(np.pi * x[:, 1])


def map_workload(n: int, seed: int, samples: int = 20) -> Sample:
    """Clouds spread evenly over the unit square."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, (n, 2))
    return Sample(scatter(rng, x, 0.002, samples), field(x) + rng.normal(0, NOISE_STD, n))


def track_workload(n: int, seed: int, samples: int = 8) -> Sample:
    """Days of drifters that wander for a hundred days each, in (x, y, time), grouped by drifter."""
    rng = np.random.default_rng(seed)
    count = -(-n // _TRACK)
    headings = rng.uniform(0, 2 * np.pi, (count, 1)) + rng.normal(0, 0.4, (count, _TRACK)).cumsum(1)
    steps = np.stack([np.cos(headings), np.sin(headings), np.full_like(headings, 0.4)], 2) / 200
    walked = rng.uniform(0, 1, (count, 1, 3)) + steps.cumsum(axis=1)
    x = np.abs((walked.reshape(-1, 3)[:n] + 1) % 2 - 1)  # they bounce off the walls
    clouds = x[:, None] + steps.reshape(-1, 1, 3)[:n] * np.linspace(-0.5, 0.5, samples)[:, None]
    groups = [str(i // _TRACK) for i in range(n)]
    return Sample(clouds, field(x) + rng.normal(0, NOISE_STD, n), groups)
