"""Ordinary GPs on single samples, whose predictions are averaged over a cloud.

The paper defines this twice. "replicates" fits one GP to the j-th sample of every cloud, for each
j. "pooled" fits one GP to all samples, each labelled with its cloud's output.
"""

from dataclasses import replace

import numpy as np

from pwagp import checks
from pwagp.cost import Cost, afford, algebra, read_max_seconds
from pwagp.data.clouds import Clouds
from pwagp.data.quadrature import discretise
from pwagp.data.training import Training, TrainingSet
from pwagp.inference.moments import Moments
from pwagp.inference.search import Fixed
from pwagp.methods.base import FitResult, Predictor
from pwagp.methods.baselines import regular
from pwagp.runtime import stage
from pwagp.types import Floats, Ints, Options, Plain

OPTIONS = ("variant", "samples", *regular.OPTIONS)

_GAUSSIAN_SAMPLES = 16
_DEFAULT_SAMPLES = {"replicates": 32, "pooled": 256}
"""The most that are taken from one cloud."""

_POINTS_AT_ONCE = 256


def fit(data: Training, options: Options) -> FitResult:
    variant = checks.choice(
        options.get("variant", "replicates"), "options.variant", _DEFAULT_SAMPLES
    )
    samples = _DEFAULT_SAMPLES[variant]
    if variant == "replicates":
        samples = min(samples, int(_natural_sizes(data.inputs).max()))
    samples = min(checks.count(options.get("samples", samples), "options.samples"), 10**9)
    shown = {"variant": variant, "samples": samples, "kernel": regular.read_kernel(options)}
    settings: Plain = {**shown, "max_seconds": read_max_seconds(options)}
    fixed = Fixed.from_options(options, data.inputs.dimensions)
    _check_cost(settings, data.inputs, fixed.searched)
    training_sets, found = _training_sets(settings, data), []
    for j, part in enumerate(training_sets):
        with stage(j / len(training_sets), (j + 1) / len(training_sets)):
            family = regular.on_means(part.inputs, settings["kernel"])
            found.append(family.fit(part, regular.varying_means(part.inputs), fixed))
    members = {"members": [member.to_plain() for member in found]}
    warnings = [w for w in found[0].warnings if all(w in member.warnings for member in found)]
    return FitResult(settings | members, shown | members, warnings, fixed=fixed.complete)


class _Average(Predictor):
    """The mean and variance of an equal mixture, over a cloud's samples, of GP predictions."""

    def __init__(self, parameters: Plain, data: Training, saved: Plain) -> None:
        _check_cost(parameters, data.inputs, 0)
        self._settings, self._sizes = parameters, _sizes(parameters, data.inputs)
        family = regular.on_means(data.inputs, parameters["kernel"])
        parts = zip(_training_sets(parameters, data), parameters["members"], strict=True)
        self._members = [family.condition(part, found) for part, found in parts]

    def predict(self, clouds: Clouds) -> Moments:
        nodes = discretise(clouds, _sizes(self._settings, clouds))
        parts = []
        for j, member in enumerate(self._members):
            points = nodes.samples[j :: len(self._members)]
            batches = np.split(points, range(_POINTS_AT_ONCE, len(points), _POINTS_AT_ONCE))
            parts.append(Moments.concatenate([member.predict(Clouds.points(b)) for b in batches]))
        return _mixed(parts, nodes.sizes)

    def held_out(self) -> Moments:
        return _mixed([member.held_out() for member in self._members], self._sizes)


condition = _Average


def _mixed(parts: list[Moments], sizes: Ints) -> Moments:
    """The moments of each cloud's mixture. Member j of R has every R-th sample from the j-th."""
    means, latent, noise = np.transpose([list(vars(p).values()) for p in parts], (1, 2, 0))
    mixture = Clouds(means.reshape(-1, 1), sizes)

    def average(values: Floats) -> Floats:
        return mixture.average(values.reshape(-1, 1))[:, 0]

    return Moments(mixture.means[:, 0], average(latent) + mixture.stds[:, 0] ** 2, average(noise))


def _natural_sizes(clouds: Clouds) -> Ints:
    return np.where(clouds.is_gaussian, _GAUSSIAN_SAMPLES, clouds.sizes)


def _sizes(settings: Plain, clouds: Clouds) -> Ints:
    if settings["variant"] == "pooled":
        return np.minimum(_natural_sizes(clouds), settings["samples"])
    return np.full(len(clouds), settings["samples"])


def _training_sets(settings: Plain, data: Training) -> list[Training]:
    nodes, n = discretise(data.inputs, _sizes(settings, data.inputs)), len(data)
    if settings["variant"] == "pooled":
        owners = np.repeat(np.arange(n), nodes.sizes)
        y, known_variance = data.y[owners], data.known_variance[owners]
        return [TrainingSet(Clouds.points(nodes.samples), y, known_variance, data.units[owners])]
    # Samples come sorted, so that their order as given cannot matter. A seed deals them out, in
    # the same way for copies of a cloud.
    _, firsts, copies = np.unique(nodes.samples.reshape(n, -1), True, True, axis=0)
    dealt = np.random.default_rng(0).random((n, settings["samples"])).argsort(axis=1)
    dealt = dealt[firsts[copies.ravel()]]
    return [replace(data, inputs=Clouds.points(nodes.samples[nodes.starts + j])) for j in dealt.T]


def _check_cost(settings: Plain, clouds: Clouds, weights: int) -> None:
    n, members = len(clouds), settings["samples"]
    if settings["variant"] == "pooled":
        cost = algebra(int(_sizes(settings, clouds).sum()), weights)
    else:
        each = algebra(n, weights) + Cost(0.03 if weights else 0.001)
        cost = each.repeated(members) + Cost(0, 8.0 * n**2 * members)
    afford("aggregated", settings, cost, n, "lower options.samples, or use pwa or regular")
