"""Kinds of problem beyond the paper's seven, each built to trip one assumption."""

from typing import Any

import numpy as np

from benchmarks.workloads import Rng, Scenario, scatter


def _smooth(x: np.ndarray) -> np.ndarray:
    return np.sin(3 * x[:, 0]) + x[:, 1] ** 2


def _shape_only(rng: Rng, n: int, training: bool) -> tuple[Any, np.ndarray]:
    """The skewness sets the output; the mean and the spread are distractions."""
    skew = rng.uniform(-1, 1, (n, 1))
    z = rng.standard_normal((n, 100))
    z = np.expm1(0.7 * skew * z) / skew
    z = (z - z.mean(axis=1, keepdims=True)) / z.std(axis=1, keepdims=True)
    clouds = rng.uniform(-1, 1, (n, 1)) + rng.uniform(0.2, 0.4, (n, 1)) * z
    return clouds[:, :, None], np.sin(2 * skew[:, 0])


def _correlation_only(rng: Rng, n: int, training: bool) -> tuple[Any, np.ndarray]:
    """Every marginal is alike, and the output is even in the correlation of two of three."""
    rho = rng.uniform(-0.9, 0.9, (n, 1))
    z = rng.standard_normal((n, 100, 3))
    z[:, :, 1] = rho * z[:, :, 0] + np.sqrt(1 - rho**2) * z[:, :, 1]
    return rng.uniform(-1, 1, (n, 1, 3)) + 0.3 * z, np.cos(3 * rho[:, 0])


def _few_readings(rng: Rng, n: int, training: bool) -> tuple[Any, np.ndarray]:
    x = rng.uniform(-1, 1, (n, 2))
    sizes = np.rint(2 * 20 ** rng.uniform(0, 1, n)).astype(int)
    return [c + rng.normal(0, 0.2, (m, 2)) for c, m in zip(x, sizes, strict=True)], _smooth(x)


def _heavy_samples(rng: Rng, n: int, training: bool) -> tuple[Any, np.ndarray]:
    x = rng.uniform(-1, 1, (n, 2))
    return x[:, None] + 0.1 * rng.standard_t(2, (n, 15, 2)), _smooth(x)


def _heavy_outputs(rng: Rng, n: int, training: bool) -> tuple[Any, np.ndarray]:
    x = rng.uniform(-1, 1, (n, 2))
    return scatter(rng, x, 0.05, 15), _smooth(x) + 0.1 * rng.standard_t(2.5, n)


def _idle_inputs(rng: Rng, n: int, training: bool) -> tuple[Any, np.ndarray]:
    x = rng.uniform(-1, 1, (n, 12))
    return scatter(rng, x, 0.1, 10), _smooth(x) + x[:, 0] * x[:, 2] / 2


def _ridge(rng: Rng, n: int, training: bool) -> tuple[Any, np.ndarray]:
    x = rng.uniform(-1, 1, (n, 5))
    return scatter(rng, x, 0.05, 10), np.sin(x @ [1.5, -1, 0.7, 0.5, 1])


def _prior_draw(rng: Rng, n: int, training: bool) -> tuple[Any, np.ndarray]:
    """The baseline's home ground: one draw from an RBF prior, at exact points."""
    features = np.random.default_rng(5)
    waves = features.standard_normal((3, 300)) / np.array([[0.7], [1.0], [2.0]])
    x = rng.uniform(-1, 1, (n, 3))
    y = np.cos(x @ waves + features.uniform(0, 2 * np.pi, 300)).sum(axis=1) / np.sqrt(150)
    return x[:, None], y


def _error_bars(rng: Rng, n: int, training: bool) -> tuple[Any, np.ndarray]:
    """Stated errors from 0.01 to 0.2, even in their logarithm."""
    x, std = rng.uniform(-1, 1, (n, 2)), 0.01 * 20 ** rng.uniform(0, 1, n)
    read = x + std[:, None] * rng.standard_normal((n, 2))
    return [{"mean": m, "std": s} for m, s in zip(read, std, strict=True)], _smooth(x)


PROBLEMS = {
    "shape only": Scenario(80, _shape_only),
    "correlation only": Scenario(80, _correlation_only),
    "2 to 40 readings": Scenario(80, _few_readings),
    "heavy-tailed samples": Scenario(80, _heavy_samples),
    "heavy-tailed outputs": Scenario(80, _heavy_outputs),
    "9 of 12 inputs idle": Scenario(80, _idle_inputs),
    "ridge function": Scenario(80, _ridge),
    "RBF draw, exact inputs": Scenario(60, _prior_draw),
    "error bars": Scenario(150, _error_bars),
}
