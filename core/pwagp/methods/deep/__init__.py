"""The deep GP of Damianou and Lawrence (2013), with two layers. `layers` has the model.

A cloud is evidence about one true input, with the error that `nigp` gives it. The fit settles both
kernels and the hidden layer. Conditioning then infers the true inputs and the output layer.
"""

from functools import partial

import numpy as np

from pwagp import checks
from pwagp.blas import lapack_threads
from pwagp.cost import Cost, afford, covariances, read_max_seconds
from pwagp.data.clouds import Clouds
from pwagp.data.frames import Frame, read_scale
from pwagp.data.quadrature import square_roots
from pwagp.data.training import Training, varying_inputs
from pwagp.inference.folds import out_of_fold
from pwagp.inference.moments import Moments
from pwagp.inference.solvers.blocks import cut
from pwagp.methods.base import REFITTED, FitResult, Predictor
from pwagp.methods.baselines.input_noise import location_errors
from pwagp.methods.deep import training
from pwagp.methods.deep.layers import Bound, Evidence, Propagation, node_count, prior_inputs
from pwagp.runtime import stage
from pwagp.types import Floats, Ints, Options, Plain

OPTIONS = ("inducing_points", "steps", "max_seconds")

STEPS = 100
_FOLDS, _FEWEST_FOR_FOLDS = 5, 6
_QUERIES_AT_ONCE = 512
_DECIMALS = 6
"""Standardised data are rounded, or L-BFGS would magnify the rounding of their unit."""


def fit(data: Training, options: Options) -> FitResult:
    n, d = len(data), int(varying_inputs(data.inputs).sum())
    points = options.get("inducing_points", min(16 * (d + 1), 64))
    shown = {
        "inducing_points": min(n, checks.count(points, "options.inducing_points")),
        "steps": checks.count(options.get("steps", STEPS), "options.steps"),
    }
    settings = shown | {"max_seconds": read_max_seconds(options)}
    _check_cost(settings, data, 2.7 * (1 + _FOLDS) * shown["steps"])
    with stage(0, 1 / _FOLDS):
        parameters = _fitted(settings, data)
    with stage(1 / _FOLDS, 1):
        refit = partial(_refitted_fold, settings, data)
        held_out = out_of_fold(refit, data, _FOLDS) if n >= _FEWEST_FOR_FOLDS else None
    theta, unit = parameters["theta"], parameters["y_scale"] ** 2
    return FitResult(
        parameters,
        shown | {"noise_variance": float(np.exp(theta["log_noise"]) * unit)},
        held_out=held_out,
        held_out_by=REFITTED if held_out else "",
    )


def condition(parameters: Plain, data: Training, saved: Plain) -> Predictor:
    _check_cost(parameters, data, 1 if saved else (1 + _FOLDS) * parameters["steps"] / 4)
    return _Posterior(parameters, data, saved)


def _fitted(settings: Plain, data: Training) -> Plain:
    frame = Frame.scaled(data.inputs, read_scale({}, data.inputs))
    units = {"frame": dict(vars(frame)), "y_mean": float(data.y.mean()), "y_scale": data.y_scale}
    with lapack_threads(settings["inducing_points"]):
        theta = training.fit(_evidence(units, data), settings["inducing_points"], settings["steps"])
    return settings | units | {"theta": theta}


def _refitted_fold(settings: Plain, data: Training, rows: Ints) -> Moments:
    return _fold(_fitted(settings, data.without(rows)), data, rows)


def _fold(parameters: Plain, data: Training, rows: Ints) -> Moments:
    """Each of these clouds from all outside its group. No input is inferred from their outputs."""
    evidence, units = _evidence(parameters, data), data.units[rows]
    inputs = prior_inputs(evidence.means)
    for key, inferred in _inferred_inputs(parameters, data.without(rows)).items():
        inputs[key][np.delete(np.arange(len(data)), rows)] = inferred
    bound, moments = Bound(parameters["theta"] | inputs, evidence), np.empty((2, len(rows)))
    for unit in np.unique(units):
        group = rows[units == unit]
        moments[:, units == unit] = bound.moments(*bound.posterior(without=group), group)
    return _in_units(parameters, *moments)


class _Posterior(Predictor):
    """The output layer given the data. It saves the inferred inputs, which take a search."""

    solver = "variational"

    def __init__(self, parameters: Plain, data: Training, saved: Plain) -> None:
        self._parameters, self._data = parameters, data
        self._inputs = saved or _inferred_inputs(parameters, data)
        bound = Bound(parameters["theta"] | self._inputs, _evidence(parameters, data))
        self._weights = bound.posterior()

    def predict(self, clouds: Clouds) -> Moments:
        batches = cut(np.arange(len(clouds)), _QUERIES_AT_ONCE)
        return Moments.concatenate([self._at(clouds.take(rows)) for rows in batches])

    def _at(self, clouds: Clouds) -> Moments:
        means, roots = _place(self._parameters, clouds)
        nodes = Propagation(self._parameters["theta"] | prior_inputs(means), means, roots)
        return _in_units(self._parameters, *nodes.moments(*self._weights))

    def held_out(self) -> Moments:
        return out_of_fold(partial(_fold, self._parameters, self._data), self._data, _FOLDS)

    def saved(self) -> Plain:
        return self._inputs


def _inferred_inputs(parameters: Plain, data: Training) -> Plain:
    steps = 1 + parameters["steps"] // 4
    return training.infer_inputs(parameters["theta"], _evidence(parameters, data), steps)


def _in_units(parameters: Plain, mean: Floats, variance: Floats) -> Moments:
    origin, unit = parameters["y_mean"], parameters["y_scale"]
    noise_variance = np.full(len(mean), np.exp(parameters["theta"]["log_noise"]))
    return Moments(origin + unit * mean, unit**2 * variance, unit**2 * noise_variance)


def _place(units: Plain, clouds: Clouds) -> tuple[Floats, Floats]:
    """Each cloud's standardised mean, and the root of its error."""
    framed = Frame(**units["frame"]).apply(clouds)
    return framed.means, square_roots(location_errors(framed))


def _evidence(units: Plain, data: Training) -> Evidence:
    outputs = np.array([data.y - units["y_mean"], np.sqrt(data.known_variance)]) / units["y_scale"]
    means, roots, y, y_std = (x.round(_DECIMALS) for x in (*_place(units, data.inputs), *outputs))
    return Evidence(means, roots, y, y_std**2)


def _check_cost(settings: Plain, data: Training, evaluations: float) -> None:
    m, d = settings["inducing_points"], data.inputs.dimensions
    entries = len(data) * node_count(d) * m
    each = Cost(1e-3 + entries * (4e-8 + 4e-10 * (m + d)), 130.0 * entries)
    cost = each.repeated(evaluations) + covariances(data.inputs)
    afford("deep", settings, cost, len(data), "lower options.steps, or use auto or pwa")
