"""The Wasserstein GP, λ exp(−σ W_p(μ, ν)^p) on whole clouds (Luo et al., equation 5).

In two or more dimensions this kernel is not positive definite, even between Gaussians, so it is
repaired as `kernels.repair` describes.
"""

from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial.distance import squareform

from pwagp import checks
from pwagp.cost import afford, algebra, covariances
from pwagp.data.clouds import Clouds
from pwagp.data.training import Training
from pwagp.distances.base import beyond_rounding
from pwagp.distances.transport import as_gaussians, transport_cost, transport_powers
from pwagp.errors import InputError
from pwagp.inference.posterior import Posterior
from pwagp.inference.search import Fixed, search
from pwagp.inference.solvers.combinations import Weights
from pwagp.kernels.grams import CorrelationGram
from pwagp.kernels.repair import RepairedKernel, negative_eigenvalues, repaired
from pwagp.methods import single_kernel
from pwagp.methods.base import FitResult
from pwagp.methods.single_kernel import fit_result
from pwagp.methods.transport.pwa import read_p
from pwagp.runtime import stage
from pwagp.types import Floats, Options, Plain

OPTIONS = ("p", "transport", *single_kernel.OPTIONS)

_EIGENVALUES = 5
"""A step with the repair costs about as much as this many without."""

_solved: WeakKeyDictionary[Training, Floats] = WeakKeyDictionary()
"""The distances that `fit` paid for, until `condition` collects them."""


def fit(data: Training, options: Options) -> FitResult:
    clouds, settings, fixed = data.inputs, _read_transport(options), Fixed.from_options(options, 1)
    with stage(0, 0.7):
        distances = _distances({**options, **settings}, clouds, clouds, fixed.searched)
    with stage(0.7, 1):
        active = beyond_rounding(distances, clouds, settings["p"])
        found = search(data, lambda rows, _: gram(distances[np.ix_(rows, rows)]), active, fixed)
    _solved[data] = distances
    removed, warnings = negative_eigenvalues(distances, found.sigma[0]), found.warnings
    if len(removed):
        warnings += (
            f"the Wasserstein kernel is not positive definite on these clouds, so {len(removed)} "
            f"negative eigenvalue(s), down to {removed[0]:.2g} of the amplitude, were removed; "
            "swgp and pcpwa need no such repair",
        )
    repair = {"eigenvalues_removed": len(removed), "lowest": float(removed.min(initial=0))}
    result = fit_result(replace(found, warnings=warnings), options, **settings)
    return replace(result, hyperparameters=result.hyperparameters | {"repair": repair})


def gram(distances: Floats) -> CorrelationGram:
    return CorrelationGram(partial(repaired, distances), np.array([distances.mean()]))


class _Posterior(Posterior):
    """The posterior of the repaired kernel. It saves the distances, which are slow to redo."""

    def __init__(self, parameters: Plain, data: Training, saved: Plain) -> None:
        to_training = partial(_distances, parameters, b=data.inputs)
        distances = squareform(saved["distances"]) if saved else _solved.pop(data, None)
        if distances is None:
            distances = to_training(data.inputs)
        self._distances = squareform(distances, checks=False)
        amplitude, sigma = parameters["amplitude"], parameters["sigma"][0]
        kernel = RepairedKernel(data.inputs, distances, to_training, amplitude, sigma)
        super().__init__(data, kernel, parameters, kernel.embed)

    def covariance(self, clouds: Clouds, weights: Weights) -> None:
        """The repair does not reach the covariances between queries."""

    def extended(self, data: Training) -> None:
        """The repair changes with every cloud."""

    def saved(self) -> Plain:
        return {"distances": self._distances}


condition = _Posterior


def _read_transport(options: Options) -> Plain:
    p, kinds = read_p(options), ("exact", "gaussian")
    transport = checks.choice(options.get("transport", "exact"), "options.transport", kinds)
    if transport == "gaussian" and p != 2:
        raise InputError(
            f"options.p is {p:g}, but the closed form for Gaussians exists only for p = 2; "
            "leave p out, or set options.transport to 'exact'"
        )
    return {"p": p, "transport": transport}


def _distances(settings: Plain, a: Clouds, b: Clouds, weights: int = 0) -> Floats:
    """W_p^p, if it can be afforded, with the algebra that follows for the training set."""
    training, cheaper = a is b, "use swgp or pwa"
    if settings["transport"] == "gaussian":
        afford("wgp", settings, covariances(a), len(a), cheaper)
        a = as_gaussians(a)
        b = a if training else as_gaussians(b)
    elif max(a.sizes.max(), b.sizes.max()) > 1:
        cheaper = f"set options.transport to 'gaussian', or {cheaper}"
    cost = transport_cost(a, b, settings["p"])
    if training:
        once = algebra(len(a), weights)
        cost += once.repeated(_EIGENVALUES) + once + once
    afford("wgp", settings, cost, len(a), cheaper)
    return transport_powers(a, b, settings["p"])
