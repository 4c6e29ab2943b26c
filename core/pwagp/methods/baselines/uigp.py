"""The uncertain-input GP of Girard et al. (2002): an ARD RBF kernel averaged over Gaussian inputs.

Each cloud stands for the Gaussian of its mean and covariance, and its output for the mean of f over
its m readings. Two clouds then have the closed-form covariance k. A cloud's own variance is
k + (λ − k) / m, which for a stated Gaussian, with m = 1, is the λ of a single true input.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pwagp.cost import afford, algebra, evaluations
from pwagp.data.clouds import Clouds
from pwagp.data.training import Training, varying_inputs
from pwagp.distances.mean_embedding import between_gaussians, gaussian_overlaps, gaussians_cost
from pwagp.inference.posterior import Posterior
from pwagp.inference.search import Fixed, search
from pwagp.kernels.grams import CorrelationGram
from pwagp.methods import single_kernel
from pwagp.methods.base import FitResult, Predictor
from pwagp.methods.single_kernel import fit_result
from pwagp.types import Floats, Options, Plain

OPTIONS = single_kernel.OPTIONS


def fit(data: Training, options: Options) -> FitResult:
    clouds, fixed = data.inputs, Fixed.from_options(options, data.inputs.dimensions)
    _check_cost(options, clouds, fixed.searched)
    found = search(data, lambda rows, _: gram(clouds.take(rows)), varying_inputs(clouds), fixed)
    return fit_result(found, options, ard=data)


def condition(parameters: Plain, data: Training, saved: Plain) -> Predictor:
    _check_cost(parameters, data.inputs)
    kernel = UncertainKernel(parameters["amplitude"], np.array(parameters["sigma"]))
    return Posterior(data, kernel, parameters)


@dataclass(frozen=True, eq=False)
class UncertainKernel:
    amplitude: float
    sigma: Floats

    def cross(self, queries: Clouds, training: Clouds) -> Floats:
        return self.amplitude * between_gaussians(queries, training, self.sigma)[0]

    def gram(self, training: Clouds) -> Floats:
        return self.amplitude * _correlations(training, self.sigma)[0]

    def diagonal(self, queries: Clouds) -> Floats:
        overlaps = gaussian_overlaps(queries, self.sigma)
        return self.amplitude * (overlaps + (1 - overlaps) / queries.readings)


def gram(clouds: Clouds) -> CorrelationGram:
    return CorrelationGram(partial(_correlations, clouds), 2 * clouds.pooled_stds**2)


def _correlations(clouds: Clouds, sigma: Floats) -> tuple[Floats, Floats]:
    matrix, changes = between_gaussians(clouds, clouds, sigma)
    own, shares = np.arange(len(clouds)), 1 / clouds.readings
    matrix[own, own] += (1 - matrix[own, own]) * shares
    changes[:, own, own] *= 1 - shares
    return matrix, changes


def _check_cost(options: Options, clouds: Clouds, weights: int = 0) -> None:
    n = len(clouds)
    kernels = gaussians_cost(clouds, clouds).repeated(evaluations(n, weights))
    afford("uigp", options, kernels + algebra(n, weights), n, "use nigp or pwa")
