"""Small data sets and oracles that the core's tests share."""

import numpy as np
import ot


def wave(n=20, seed=0, samples=10):
    """Clouds of std 0.02 evenly spaced on [0, 1], and y = sin 6x with noise of std 0.05."""
    rng = np.random.default_rng(seed)
    x = np.linspace(0, 1, n)
    scatter = rng.normal(0, 0.02, (n, samples, 1))
    clouds = x[:, None, None] + scatter - scatter.mean(axis=1, keepdims=True)
    return clouds, np.sin(6 * x) + rng.normal(0, 0.05, n)


def ragged(n, dimensions, seed, weighted=True, sizes=(1, 9)):
    """Clouds of unequal size, as they would come in JSON."""
    rng = np.random.default_rng(seed)
    clouds = []
    for size in rng.integers(*sizes, n):
        samples = rng.uniform(-1, 1, dimensions) + rng.normal(0, 0.3, (size, dimensions))
        weights = rng.uniform(0.1, 2, size) if weighted else np.ones(size)
        clouds.append({"samples": samples.tolist(), "weights": weights.tolist()})
    return clouds


def pot_powers(left, right, p):
    """W_p^p along each axis by POT, one pair at a time: (d, len(left), len(right))."""

    def pair(a, b):
        u, v = (np.array(cloud["weights"]) / np.sum(cloud["weights"]) for cloud in (a, b))
        columns = zip(np.transpose(a["samples"]), np.transpose(b["samples"]), strict=True)
        return [ot.wasserstein_1d(x, y, u, v, p=p) for x, y in columns]

    return np.moveaxis([[pair(a, b) for b in right] for a in left], 2, 0)
