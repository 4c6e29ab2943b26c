"""The sliced Wasserstein GP, λ exp(−σ E_u W_p(μ_u, ν_u)^p) (Luo et al., equation 6).

The directions u are drawn once and stored. The kernel is valid for any fixed set of them, but a
prediction along other directions than the training's would come from no kernel at all.
"""

from pwagp import checks
from pwagp.cost import Cost, afford, algebra
from pwagp.data.clouds import Clouds
from pwagp.data.training import Training
from pwagp.distances.base import beyond_rounding
from pwagp.distances.sliced import Sliced, draw_directions, slice_cost
from pwagp.inference.search import Fixed
from pwagp.methods import single_kernel
from pwagp.methods.base import FitResult, Predictor
from pwagp.methods.single_kernel import KernelFamily, fit_result
from pwagp.methods.transport.pwa import read_p
from pwagp.types import Options, Plain

OPTIONS = ("p", "slices", "seed", *single_kernel.OPTIONS)

_SLICES = 48
"""By default, this many rounded up to whole bases. One input needs only one."""


def fit(data: Training, options: Options) -> FitResult:
    clouds, p, fixed = data.inputs, read_p(options), Fixed.from_options(options, 1)
    d = clouds.dimensions
    default = -(-_SLICES // d) * d if d > 1 else 1
    slices = checks.count(options.get("slices", default), "options.slices")
    seed = checks.count(options.get("seed", 0), "options.seed", 0)
    _check_cost(options, clouds, slices, fixed.searched)
    sliced = Sliced(draw_directions(slices, d, seed), p)
    from_first = sliced.between(sliced.embed(clouds.take([0])), sliced.embed(clouds))
    active = beyond_rounding(from_first, clouds, p)
    result = fit_result(KernelFamily(sliced.embed, sliced).fit(data, active, fixed), options, p=p)
    result.parameters["directions"] = sliced.directions
    result.hyperparameters.update(slices=slices, seed=seed)
    return result


def condition(parameters: Plain, data: Training, saved: Plain) -> Predictor:
    _check_cost(parameters, data.inputs, len(parameters["directions"]))
    sliced = Sliced(parameters["directions"], parameters["p"])
    return KernelFamily(sliced.embed, sliced).condition(data, parameters)


def _check_cost(options: Options, clouds: Clouds, slices: int, weights: int = 0) -> None:
    each = slice_cost(clouds, clouds, read_p(options)) + Cost(1e-4)
    cost = Cost(each.seconds * slices * (1 + weights), each.memory * slices)
    cost += algebra(len(clouds), weights)
    afford("swgp", options, cost, len(clouds), "lower options.slices, or use pcpwa or pwa")
