"""PWA-GP: the projected Wasserstein ARD kernel on the coordinate axes (Luo et al., equation 7)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pwagp import checks
from pwagp.errors import InputError
from pwagp.kernels import ProjectedWassersteinKernel
from pwagp.marginals import Marginals
from pwagp.relevance import ard_relevance
from pwagp.search import FIXABLE, Fixed, search
from pwagp.solvers.exact import ExactPosterior
from pwagp.task import Learned, Predictor, Task, varying_inputs
from pwagp.types import Plain
from pwagp.wasserstein import wasserstein_panels

OPTIONS = ("p", *FIXABLE)


def read_p(options: Mapping[str, Any]) -> float:
    """The order of the Wasserstein distance."""
    p = checks.number(options.get("p", 2), "options.p")
    if not 1 <= p <= 2:
        raise InputError(
            f"options.p is {p:g}; choose p from 1 to 2, since W_p is no distance below 1, "
            "and exp(−σ W_p^p) is not positive definite above 2"
        )
    return p


def learn(task: Task, options: Mapping[str, Any]) -> Learned:
    p = read_p(options)
    fixed = Fixed.from_options(options, task.clouds.dimensions)
    found = search(
        task,
        lambda rows: wasserstein_panels(Marginals(task.clouds.take(rows)), p),
        varying_inputs(task.clouds),
        fixed,
    )
    parameters = {"p": p, **found.to_plain()}
    relevance = ard_relevance(task.features, task.clouds, found.sigma, p)
    return Learned(
        parameters, parameters, found.warnings, relevance=relevance, fixed=fixed.complete
    )


def condition(parameters: Plain, task: Task, saved: Plain) -> Predictor:
    sigma = np.array(parameters["sigma"])
    kernel = ProjectedWassersteinKernel(parameters["amplitude"], sigma, parameters["p"])
    return ExactPosterior(kernel, task, parameters["prior_mean"], parameters["noise_variance"])
