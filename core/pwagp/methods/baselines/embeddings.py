"""GPs on kernel mean embeddings, whose inner product is k(μ, ν) = E exp(−σ |x − x'|²).

The expectation is over all pairs of the two clouds' samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pwagp import checks
from pwagp.cost import afford, algebra, evaluations
from pwagp.data.clouds import Clouds
from pwagp.data.training import Training
from pwagp.distances.base import Distance
from pwagp.distances.mean_embedding import between_clouds, clouds_cost, overlaps, overlaps_cost
from pwagp.distances.panels import cut
from pwagp.errors import InputError
from pwagp.inference.posterior import Posterior
from pwagp.inference.search import Fixed, search
from pwagp.kernels.base import Kernel
from pwagp.kernels.grams import CorrelationGram
from pwagp.kernels.radial import gaussian
from pwagp.methods import single_kernel
from pwagp.methods.base import FitResult, Predictor
from pwagp.methods.single_kernel import KernelFamily, fit_result
from pwagp.types import Floats, Ints, Options, Plain

_CHEAPER = "use uigp, which takes each cloud as a Gaussian, or pwa"
_ONE = np.array([True])
_WIDEST = 1e-3
"""The least weight of the inner kernel, over the mean squared distance. By then MMD² is only the
squared shift of the means, and beyond it rounding takes over."""


class MeanEmbeddingGP:
    """λ k: the covariance of a random function's averages over clouds (Szabó et al., 2016)."""

    OPTIONS = single_kernel.OPTIONS

    def fit(self, data: Training, options: Options) -> FitResult:
        fixed = Fixed.from_options(options, 1)
        _check_cost("kme", options, data.inputs, fixed.searched)
        found = search(data, lambda rows, _: product_gram(data.inputs.take(rows)), _ONE, fixed)
        return fit_result(found, options)

    def condition(self, parameters: Plain, data: Training, saved: Plain) -> Predictor:
        _check_cost("kme", parameters, data.inputs)
        kernel = EmbeddingKernel(parameters["amplitude"], parameters["sigma"][0], "kme", parameters)
        return Posterior(data, kernel, parameters)


class DiscrepancyGP:
    """λ exp(−σ MMD²), for the maximum mean discrepancy MMD² = k(μ, μ) + k(ν, ν) − 2 k(μ, ν).

    The bandwidth of k is fitted with the rest. Pairs of a sample with itself are kept: the unbiased
    estimate is no distance.
    """

    OPTIONS = ("bandwidth", *single_kernel.OPTIONS)

    def fit(self, data: Training, options: Options) -> FitResult:
        clouds, fixed = data.inputs, Fixed.from_options(options, 1)
        bandwidth = _read_bandwidth(options)
        _check_cost("mmd", options, clouds, 2 if bandwidth is None else 0)
        if bandwidth is None:
            floor = _WIDEST / (2 * (clouds.pooled_stds**2).sum() or 1)
            gram = partial(discrepancy_gram, floor=floor)
            found = search(data, lambda rows, _: gram(clouds.take(rows)), _ONE.repeat(2), fixed)
            bandwidth = float(2 * (found.sigma[1] + floor)) ** -0.5
            found = replace(found, sigma=found.sigma[:1])
        else:
            found = _family(bandwidth, options).fit(data, _ONE, fixed)
        return fit_result(found, options, bandwidth=bandwidth)

    def condition(self, parameters: Plain, data: Training, saved: Plain) -> Predictor:
        _check_cost("mmd", parameters, data.inputs)
        return _family(parameters["bandwidth"], parameters).condition(data, parameters)


def _check_cost(method: str, options: Options, clouds: Clouds, weights: int = 0) -> None:
    """Both methods sum over all pairs of samples."""
    n = len(clouds)
    kernels = clouds_cost(clouds, clouds).repeated(evaluations(n, weights))
    afford(method, options, kernels + algebra(n, weights), n, _CHEAPER)


@dataclass(frozen=True, eq=False)
class EmbeddingKernel(Kernel):
    """λ k. It refuses queries that cost more than the method's `options` allow."""

    amplitude: float
    sigma: float
    method: str
    options: Options

    def cross(self, queries: Clouds, training: Clouds) -> Floats:
        afford(self.method, self.options, clouds_cost(queries, training), len(queries), _CHEAPER)
        return self.amplitude * between_clouds(queries, training, self.sigma)[0]

    def diagonal(self, queries: Clouds) -> Floats:
        afford(self.method, self.options, overlaps_cost(queries), len(queries), _CHEAPER)
        return self.amplitude * overlaps(queries, self.sigma)


def product_gram(clouds: Clouds) -> CorrelationGram:
    def correlations(sigma: Floats) -> tuple[Floats, Floats]:
        matrix, change = between_clouds(clouds, clouds, sigma[0])
        return matrix, change[None]

    return CorrelationGram(correlations, np.array([2 * (clouds.pooled_stds**2).sum()]))


def _family(bandwidth: float, options: Options) -> KernelFamily:
    inner = EmbeddingKernel(1.0, 0.5 / bandwidth**2, "mmd", options)
    return KernelFamily(partial(_Embedded, inner), _Discrepancy())


@dataclass(frozen=True, eq=False)
class _Embedded:
    kernel: EmbeddingKernel
    clouds: Clouds

    def __len__(self) -> int:
        return len(self.clouds)

    def take(self, rows: Ints) -> "_Embedded":
        return replace(self, clouds=self.clouds.take(rows))

    @cached_property
    def squared_norms(self) -> Floats:
        return self.kernel.diagonal(self.clouds)


class _Discrepancy(Distance):
    """MMD²."""

    def between(self, a: _Embedded, b: _Embedded) -> Floats:
        products = a.kernel.cross(a.clouds, b.clouds)
        return np.maximum(np.add.outer(a.squared_norms, b.squared_norms) - 2 * products, 0)[None]

    def panels(self, a: _Embedded) -> Iterator[Floats]:
        return cut(_discrepancies(a.clouds, a.kernel.sigma)[0][None])


def discrepancy_gram(clouds: Clouds, floor: float) -> CorrelationGram:
    """The Gram in σ, which needs no unit as MMD² ≤ 2, and in k's own weight above `floor`."""

    def correlations(weights: Floats) -> tuple[Floats, Floats]:
        sigma, excess = weights
        squares, change = _discrepancies(clouds, excess + floor)
        matrix = gaussian(sigma * squares)[0]
        return matrix, -sigma * matrix * np.stack([squares, change * excess / (excess + floor)])

    return CorrelationGram(correlations, np.array([1.0, _WIDEST / floor]))


def _discrepancies(clouds: Clouds, weight: float) -> tuple[Floats, Floats]:
    """MMD² among the clouds, and its derivative in the log of the inner kernel's weight."""
    squares, change = (
        np.add.outer(x.diagonal(), x.diagonal()) - 2 * x
        for x in between_clouds(clouds, clouds, weight)
    )
    return np.maximum(squares, 0), change


def _read_bandwidth(options: Options) -> float | None:
    if "bandwidth" not in options:
        if "sigma" in options:
            raise InputError(
                "options.sigma weighs a discrepancy that depends on the bandwidth; "
                "give options.bandwidth too, or leave both out"
            )
        return None
    bandwidth = checks.number(options["bandwidth"], "options.bandwidth")
    if bandwidth < 1e-50:
        raise InputError(f"options.bandwidth is {bandwidth:g}; give a positive length")
    return bandwidth
