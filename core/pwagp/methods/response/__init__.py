"""The response beneath the jitter: a GP of which each output is the mean over its cloud.

This is the method that `suggest` fits, since it answers for any Gaussian jitter in closed form. Its
inputs are in units of their ranges, and its queries are Gaussians.
"""

from dataclasses import replace

import numpy as np

from pwagp.data.clouds import Clouds
from pwagp.data.training import Training
from pwagp.inference.moments import Moments
from pwagp.methods.base import FitResult, Predictor
from pwagp.methods.response.kernel import Kernel, as_samples
from pwagp.methods.response.likelihood import Objective
from pwagp.methods.response.noise import Noise, Solved
from pwagp.types import Options, Plain

OPTIONS = ("goal", "limits", "shots")
"""The goal of `suggest` or the output's two limits; and how many shots a measurement averages."""

_FITTED_CLOUDS, _FITTED_SAMPLES, _KEPT_SAMPLES = 150, 800, 3000
_PASSES = 3
_NUGGET = 1e-9


def fit(data: Training, options: Options) -> FitResult:
    """The first clouds matter most. A pilot with white noise shows how the noise varies."""
    limits, goal, centre = options.get("limits"), options.get("goal", "explore"), data.y.mean()
    if limits is not None:
        centre = min(limits, key=lambda limit: abs(limit - data.y.mean()))
    unit = float(np.sqrt(np.mean((data.y - centre) ** 2))) or abs(centre) or 1.0
    ends = (np.array(limits or [-np.inf, np.inf]) - centre) / unit
    fixed = {"centre": centre, "unit": unit, "shots": options["shots"], "ends": ends}
    few = _standardised(data, fixed, _FITTED_CLOUDS, _FITTED_SAMPLES)
    inputs = np.unique(data.features, return_inverse=True)[1]
    is_switch = [len(set(axis)) == 2 for axis in few.inputs.means.T]
    switches = np.flatnonzero(is_switch & (np.bincount(inputs)[inputs] > 1))

    # A false reading would bend the pilot until it looked true, so a stiff kernel names suspects.
    stiff = Kernel(np.full(len(inputs), 0.3 * len(set(inputs)) ** 0.5), np.array([1, 0.02]), 1)
    noise = Noise(np.r_[0, 0, 0.05, 0 * switches], switches)
    solved, logs = Solved(stiff, noise, few, ends), None
    for step in range(_PASSES):
        kept = np.flatnonzero(~solved.false)
        shapes = noise.shapes(few.inputs.means, solved.levels)[1:, kept]
        objective = Objective(few.take(kept), inputs, shapes, limits is not None)
        kernel, factors = objective.unpacked(
            logs := objective.most_probable(logs, 1e-4 if step else 3e-3)
        )
        noise = replace(noise, factors=factors * np.r_[few.is_grouped, shapes.any(axis=1)])
        is_settled = step and len(kept) == len(few) and not noise.function.drivers
        if is_settled or step == _PASSES - 1:
            break
        solved = Solved(kernel, noise, few, ends)
        levels = solved.levels
        sought = {"min": levels.min(), "max": levels.max(), "explore": None}
        near = sought[goal] if isinstance(goal, str) else (goal - centre) / unit
        function = solved.variance_function()
        near = (
            None if near is None or function.drivers else np.clip(near, *np.sort(levels)[[0, -1]])
        )
        noise = replace(noise, function=function, sought=near)
    optimism = (1 + min(0.5, (len(set(inputs)) + 3) / len(few))) ** 2
    return FitResult(fixed | {"kernel": kernel, "noise": noise, "optimism": optimism}, {})


def condition(parameters: Plain, data: Training, saved: Plain) -> "Conditioned":
    return Conditioned(parameters, data)


class Conditioned(Predictor):
    """An output is `centre` + `unit` × the `response`."""

    def __init__(self, parameters: Plain, data: Training) -> None:
        self.centre, self.unit, self.noise, self._shots, self._optimism = (
            parameters[key] for key in ("centre", "unit", "noise", "shots", "optimism")
        )
        data = _standardised(data, parameters, len(data), _KEPT_SAMPLES)
        solved = Solved(parameters["kernel"], self.noise, data, parameters["ends"])
        self.response, self._held_out = solved.response, solved.held_out()

    def predict(self, clouds: Clouds) -> Moments:
        """A mean over a few shots varies as if the setting had a share of the jitter, passed on by
        the slope, and the response were smoothed by the rest."""
        covs = clouds.gaussian_cov
        whole = self.response.at(clouds, slopes := self._shots < np.inf and bool(covs.any()))
        noise = self.noise(clouds.samples, whole.mean)
        if slopes:
            noise += np.einsum("ni,nij,nj->n", whole.slopes, covs, whole.slopes) / self._shots
            smoothed = self.response.at(replace(clouds, stated_cov=covs * (1 - 1 / self._shots)))
            noise += np.maximum(smoothed.variance - whole.variance, 0)
        return self._in_units(
            Moments(whole.mean, *self._optimism * np.array([whole.variance, noise]))
        )

    def held_out(self) -> Moments:
        return self._in_units(self._held_out)

    def _in_units(self, moments: Moments) -> Moments:
        mean, latent, noise = vars(moments).values()
        return Moments(self.centre + self.unit * mean, self.unit**2 * latent, self.unit**2 * noise)


def _standardised(data: Training, parameters: Plain, count: int, samples: int) -> Training:
    """The first `count` clouds, as about `samples` samples in all."""
    data, unit = data.take(np.arange(min(count, len(data)))), parameters["unit"]
    y, known = (data.y - parameters["centre"]) / unit, data.known_variance / unit**2 + _NUGGET
    clouds = as_samples(data.inputs, samples // len(data))
    return replace(data, inputs=clouds, y=y, known_variance=known)
