"""Low-rank errors-in-variables Fréchet regression (Song and Han, 2023). It is linear, and no GP.

A cloud is its marginal quantile functions, which live in a Hilbert space. Keeping their leading
principal components removes most of the sampling error, and for a scalar output global Fréchet
regression on those is least squares.
"""

import numpy as np

from pwagp import checks
from pwagp.cost import Cost, afford
from pwagp.data.clouds import Clouds
from pwagp.data.frames import principal_axes
from pwagp.data.quantiles import binned_quantiles
from pwagp.data.training import Training, TrainingSet
from pwagp.errors import InputError
from pwagp.inference import folds
from pwagp.inference.moments import Moments
from pwagp.methods.base import TEN_FOLDS, FitResult, Predictor
from pwagp.types import Floats, Ints, Options, Plain

OPTIONS = ("rank", "max_seconds")

_BINS = 16
_LEAST_NOISE = 1e-8  # in units of var y
_VAGUE = 1e6
"""The prior variance of a coefficient, over var y. It matters only where the data say nothing."""


def fit(data: Training, options: Options) -> FitResult:
    n, width = len(data), _BINS * data.inputs.dimensions
    cost = Cost(1e-9 * width**2 * (n + width) + 2e-6 * n * width, 40.0 * width * (n + width))
    afford("frechet", options, cost, n, "use fewer inputs, or pwa")
    table = quantile_table(data.inputs)
    centre = table.mean(axis=0)
    centred = table - centre
    axes = principal_axes(centred.T @ centred / n)
    spreads = (centred @ axes.T).std(axis=0)
    usable = spreads > 1e-9 * np.abs(table).max()
    basis = (axes[usable] / spreads[usable, None]).T
    y = (data.y - data.y.mean()) / data.y_scale
    rank = _read_rank(options, centred @ basis, y)
    scores = centred @ basis[:, :rank]
    noise_variance = _excess_variance(scores, y, data.known_variance / data.y_scale**2)
    shown = {"rank": rank, "noise_variance": noise_variance * data.y_scale**2}
    stored = {"centre": centre, "basis": basis[:, :rank].copy(), "y_scale": data.y_scale}
    return FitResult(shown | stored, shown, held_out_by=TEN_FOLDS)


def quantile_table(clouds: Clouds) -> Floats:
    """(n, 16 d). The mean of each marginal's quantile function over equal bins."""
    axes = zip(clouds.deviations().T, clouds.means.T, clouds.stds.T, strict=True)
    return np.hstack(
        [mean[:, None] + binned_quantiles(clouds, x, std[:, None], _BINS) for x, mean, std in axes]
    )


def condition(parameters: Plain, data: Training, saved: Plain) -> Predictor:
    design = _design(parameters, data.inputs)
    return _Regression(parameters, TrainingSet(design, data.y, data.known_variance, data.groups))


def _design(parameters: Plain, clouds: Clouds) -> Floats:
    """Each cloud as a row of the design matrix."""
    scores = (quantile_table(clouds) - parameters["centre"]) @ parameters["basis"]
    return np.column_stack([np.ones(len(scores)), scores])


class _Regression(Predictor):
    """Weighted least squares on a design matrix, with the usual variance of a fitted value."""

    solver = "least squares"

    def __init__(self, parameters: Plain, data: TrainingSet[Floats]) -> None:
        self._parameters, self._data, self._offset = parameters, data, float(data.y.mean())
        noise_variance = data.known_variance + parameters["noise_variance"]
        weights = parameters["y_scale"] / np.sqrt(noise_variance)
        design = data.inputs * weights[:, None]
        triangle = np.linalg.qr(np.vstack([design, np.eye(design.shape[1]) / _VAGUE**0.5]), "r")
        self._root = np.linalg.inv(triangle)
        self._white = (weights * (data.y - self._offset)) @ (design @ self._root)

    def predict(self, clouds: Clouds) -> Moments:
        return self._at(_design(self._parameters, clouds))

    def held_out(self) -> Moments:
        return folds.out_of_fold(self._without, self._data)

    def _without(self, rows: Ints) -> Moments:
        return _Regression(self._parameters, self._data.without(rows))._at(self._data.inputs[rows])

    def _at(self, design: Floats) -> Moments:
        white = design @ self._root
        variance = self._parameters["y_scale"] ** 2 * (white**2).sum(axis=1)
        noise_variance = np.full(len(white), self._parameters["noise_variance"])
        return Moments(self._offset + white @ self._white, variance, noise_variance)


def _read_rank(options: Options, scores: Floats, y: Floats) -> int:
    """The user's rank, or the best by generalised cross-validation with two clouds a component."""
    n, available = scores.shape
    if "rank" in options:
        rank, most = checks.count(options["rank"], "options.rank", 0), min(available, n - 2)
        if rank > most:
            raise InputError(f"options.rank is {rank}; these clouds allow at most {most}")
        return rank
    basis = np.linalg.qr(scores[:, : (n - 1) // 2])[0]
    left = y @ y - np.append(0, np.cumsum((y @ basis) ** 2))
    return int(np.argmin(np.maximum(left, n * _LEAST_NOISE) / (n - 1 - np.arange(len(left))) ** 2))


def _excess_variance(scores: Floats, y: Floats, known_variance: Floats) -> float:
    """The noise at which χ² equals its degrees of freedom (Paule and Mandel, 1982)."""
    design = np.column_stack([np.ones(len(y)), scores])
    noise_variance = 1.0
    for _ in range(30 if known_variance.any() else 1):
        weights = 1 / np.sqrt(known_variance + noise_variance)
        fitted = design @ np.linalg.lstsq(design * weights[:, None], y * weights)[0]
        ratio = (((y - fitted) * weights) ** 2).sum() / (len(y) - design.shape[1])
        noise_variance = max(noise_variance * float(ratio), _LEAST_NOISE)
    return noise_variance
