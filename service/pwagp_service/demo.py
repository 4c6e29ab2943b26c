"""A small generated data set, for `pwagp serve --demo` and for the examples in /docs."""

import numpy as np

from pwagp.types import Floats, Plain

NAME = "demo"
FEATURES = ["quadrupole", "corrector"]


def _beam_size(samples: Floats) -> float:
    """A beam that is smallest at one focusing strength. Jitter in either magnet widens it."""
    quadrupole, corrector = samples.T
    return float(np.sqrt(np.mean(0.25 + 4 * (quadrupole - 1) ** 2 + corrector**2)))


def observations(n: int, samples: int, seed: int) -> Plain:
    """n magnet settings, each read back `samples` times, and the beam size measured there."""
    random = np.random.default_rng(seed)
    settings = random.uniform([0.4, -1], [1.6, 1], (n, 1, 2))
    jitter = random.uniform(0.01, 0.1, (n, 1, 2))
    clouds = settings + jitter * random.standard_normal((n, samples, 2))
    y = np.array([_beam_size(cloud) for cloud in clouds]) + random.normal(0, 0.02, n)
    return {"clouds": clouds.round(3).tolist(), "y": y.round(3).tolist()}


def training(n: int = 80, samples: int = 12) -> Plain:
    """The body of a /train request."""
    return {
        "name": NAME,
        "features": FEATURES,
        "outputs": ["beam_size"],
        **observations(n, samples, seed=0),
    }


QUERY: Plain = {
    "model": NAME,
    "clouds": [{"mean": [1.0, 0.2], "std": [0.05, 0.05]}, [[1.3, -0.5], [1.36, -0.42]]],
}
"""The body of a /predict request."""
