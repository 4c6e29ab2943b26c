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
from pwagp.types import Floats, Options, Plain

OPTIONS = ("goal", "limits", "shots")
"""The goal of `suggest` or the output's limits; and how many shots a measurement averages."""

_SOUGHT = {"min": -np.inf, "max": np.inf, "explore": None}
_FITTED_CLOUDS, _FITTED_SAMPLES, _KEPT_SAMPLES = 150, 800, 3000
_NUGGET = 1e-9
_MOST_OPTIMISM = 0.5
"""Each fitted number makes a std too small by about one part in its degrees of freedom (Akaike). On
very few the prior decides, so that share stops here."""


def fit(data: Training, options: Options) -> FitResult:
    """The first clouds matter most."""
    limits, goal, mean = options.get("limits", []), options.get("goal", "explore"), data.y.mean()
    centre = min(limits, key=lambda limit: abs(limit - mean), default=mean)
    unit = float(np.sqrt(np.mean((data.y - centre) ** 2))) or abs(centre) or 1.0
    sought = _SOUGHT[goal] if isinstance(goal, str) else (goal - centre) / unit
    parameters = {"centre": centre, "unit": unit, "shots": options["shots"]}
    few = _standardised(data, parameters, _FITTED_CLOUDS, _FITTED_SAMPLES)
    kernel, noise = _search(few, bool(limits), sought)
    return FitResult(parameters | {"kernel": kernel, "noise": noise}, {})


def _search(data: Training, is_limited: bool, sought: float | None) -> tuple[Kernel, Noise]:
    """A pilot with white noise shows how the noise varies, and each later fit shows it better.

    A false reading would bend the pilot until it looked true, so a stiff kernel first finds those.
    """
    inputs = np.unique(data.features, return_inverse=True)[1]
    stiff = Kernel(np.full(len(inputs), 0.3 * len(set(inputs)) ** 0.5), np.array([1, 0.02]), 1)
    noise = Noise.white(data, inputs)
    solved, logs = Solved(stiff, noise, data), None
    for step in range(3):
        kept = np.flatnonzero(~solved.false)
        shapes = noise.shapes(data.inputs.means, solved.levels)[1:, kept]
        objective = Objective(data.take(kept), inputs, shapes, is_limited, noise.switches)
        logs = objective.most_probable(logs, tolerance=1e-4 if step else 3e-3)
        kernel, factors = objective.unpacked(logs)
        noise = replace(noise, factors=factors * np.r_[data.is_grouped, shapes.any(axis=1)])
        if step == 2 or (step and len(kept) == len(data) and not noise.function.covariates):
            break
        solved = Solved(kernel, noise, data)
        noise = solved.reshaped(noise, sought)
    return kernel, noise


def condition(parameters: Plain, data: Training, saved: Plain) -> "Conditioned":
    return Conditioned(parameters, data)


class Conditioned(Predictor):
    """An output is `centre` + `unit` × the `response`."""

    def __init__(self, parameters: Plain, data: Training) -> None:
        self.centre, self.unit, self.noise = (parameters[k] for k in ("centre", "unit", "noise"))
        self._shots, self._fitted = parameters["shots"], len(set(data.features)) + 3
        data = _standardised(data, parameters, len(data), _KEPT_SAMPLES)
        solved = Solved(parameters["kernel"], self.noise, data)
        self.response, self._held_out = solved.response, solved.held_out()
        self.false, self._freedom = solved.false, solved.freedom(self.noise)

    def predict(self, clouds: Clouds) -> Moments:
        """A mean over a few shots varies as if the setting had a share of the jitter, passed on by
        the slope, and the response were smoothed by the rest."""
        covs = clouds.gaussian_cov
        wobbles = self._shots < np.inf and bool(covs.any())
        whole = self.response.at(clouds, slopes=wobbles)
        parts = self.noise.factors[:, None] * self.noise.shapes(clouds.samples, whole.mean)
        noise = parts.sum(axis=0)
        if wobbles:
            noise += np.einsum("ni,nij,nj->n", whole.slopes, covs, whole.slopes) / self._shots
            smoothed = self.response.at(replace(clouds, stated_cov=covs * (1 - 1 / self._shots)))
            noise += np.maximum(smoothed.variance - whole.variance, 0)
        # The inverse of Welch and Satterthwaite's degrees of freedom.
        inverse = (1 / self._freedom) @ (parts / (noise + whole.variance)) ** 2
        optimism = self._fitted * np.maximum(inverse, 1 / len(self.response.clouds))
        widening = 1 + np.minimum(optimism, _MOST_OPTIMISM)
        return self._in_units(Moments(whole.mean, whole.variance, noise), widening)

    def held_out(self) -> Moments:
        return self._in_units(self._held_out, 1)

    def _in_units(self, moments: Moments, widening: Floats | float) -> Moments:
        (mean, latent, noise), factor = vars(moments).values(), (self.unit * widening) ** 2
        return Moments(self.centre + self.unit * mean, factor * latent, factor * noise)


def _standardised(data: Training, parameters: Plain, count: int, samples: int) -> Training:
    """The first `count` clouds, as about `samples` samples in all."""
    data, unit = data.take(np.arange(min(count, len(data)))), parameters["unit"]
    y, known = (data.y - parameters["centre"]) / unit, data.known_variance / unit**2 + _NUGGET
    clouds = as_samples(data.inputs, samples // len(data))
    return replace(data, inputs=clouds, y=y, known_variance=known)
