"""Plain, slow versions of what the methods compute."""

import numpy as np
import ot
from numpy.testing import assert_allclose

import pwagp

FIXED = {"amplitude": 1.7, "noise_variance": 0.04, "prior_mean": 0.2}


def pairwise(function, left, right):
    return np.array([[function(a, b) for b in right] for a in left])


def unpack(cloud):
    """The samples and normalised weights of a cloud from `ragged`."""
    return np.array(cloud["samples"]), np.array(cloud["weights"]) / np.sum(cloud["weights"])


def moments(cloud):
    samples, weights = unpack(cloud)
    return weights @ samples, np.atleast_2d(np.cov(samples.T, aweights=weights, ddof=0))


def pot_transport(a, b, p=2):
    (x, u), (y, v) = unpack(a), unpack(b)
    return ot.emd2(u, v, ot.dist(x, y, "euclidean") ** p)


def gaussians(n, dimensions, seed, spread=0.3):
    rng = np.random.default_rng(seed)
    roots = rng.normal(0, spread, (n, dimensions, dimensions))
    return [{"mean": rng.uniform(-1, 1, dimensions), "cov": root @ root.T} for root in roots]


def assert_is_posterior(method, options, clouds, correlation, queries=4, tolerance=1e-7):
    """The last clouds are predicted from the others as a dense solve on `correlation` has it."""
    n = len(clouds) - queries
    y, kernel = np.sin(np.arange(n)), FIXED["amplitude"] * correlation
    gains = np.linalg.solve(kernel[:n, :n] + FIXED["noise_variance"] * np.eye(n), kernel[:n, n:])
    mean = FIXED["prior_mean"] + (y - FIXED["prior_mean"]) @ gains
    variance = np.diagonal(kernel[n:, n:] - kernel[n:, :n] @ gains)
    prediction = pwagp.fit(clouds[:n], y, method, {**FIXED, **options}).predict(clouds[n:])
    assert_allclose(prediction.mean, mean, atol=tolerance)
    assert_allclose(prediction.std**2, variance + FIXED["noise_variance"], atol=tolerance)
