"""GPs on features of the clouds' covariances, which are blind to where the clouds are."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pwagp import checks
from pwagp.cost import afford, covariances
from pwagp.data.clouds import Clouds
from pwagp.data.quadrature import symmetric_roots
from pwagp.data.training import Training
from pwagp.distances.base import ROUNDING
from pwagp.inference.search import Fixed
from pwagp.methods import single_kernel
from pwagp.methods.base import FitResult, Predictor
from pwagp.methods.single_kernel import KernelFamily, check_algebra, fit_result
from pwagp.types import Floats, Options, Plain


def root_features(clouds: Clouds) -> Floats:
    """Σ^½, with one weight for each input's row.

    The root makes the kernel linear in a cloud's width, so narrow clouds are not all alike to it.
    """
    return symmetric_roots(clouds.covariances)


def gromov_features(clouds: Clouds, bound: str) -> Floats:
    """Features for λ exp(−σ GW_2²), through a bound for Gaussians (Luo et al., appendix E).

    For sorted eigenvalues D and D' of two covariances, Delon, Desolneux and Salmona (2022) give

        lower = 4 (tr D − tr D')² + 4 (|D| − |D'|)² + 4 |D − D'|²
        upper = 4 (tr D − tr D')² + 8 |D − D'|²,

    with zeros to pad the shorter list. Each is a squared Euclidean distance, so its kernel is
    positive definite, and lower ≤ upper by the triangle inequality.
    """
    values = np.linalg.eigvalsh(clouds.covariances)
    rest = [np.linalg.norm(values, axis=1), values] if bound == "lower" else [2**0.5 * values]
    return np.asarray(2 * np.column_stack([values.sum(axis=1), *rest])[:, None])


class ShapeMethod:
    """An RBF kernel on `features`, as `KernelFamily.euclidean` takes them.

    Args:
        choices: Each further argument of `features` is an option, with these values, default first.
    """

    def __init__(self, name: str, features: Callable[..., Floats], **choices: list[str]) -> None:
        self._name, self._features, self._choices = name, features, choices
        self.OPTIONS = (*choices, *single_kernel.OPTIONS)

    def fit(self, data: Training, options: Options) -> FitResult:
        chosen: Plain = {
            key: checks.choice(options.get(key, values[0]), f"options.{key}", values)
            for key, values in self._choices.items()
        }
        cost = covariances(data.inputs).repeated(4)
        afford(self._name, options, cost, len(data), "use fewer inputs, or pwa")
        blocks = self._features(data.inputs, **chosen)
        active = np.ptp(blocks, axis=0).max(axis=1) > ROUNDING * np.abs(blocks).max(axis=(0, 2))
        fixed = Fixed.from_options(options, len(active))
        check_algebra(self._name, options, len(data), fixed.searched)
        found = self._family(chosen, data).fit(data, active, fixed)
        blind = (
            f"{self._name} sees only the spread of a cloud and ignores its location; "
            "if the output depends on where the inputs are, use pwa or auto"
        )
        return fit_result(replace(found, warnings=(blind, *found.warnings)), options, **chosen)

    def condition(self, parameters: Plain, data: Training, saved: Plain) -> Predictor:
        check_algebra(self._name, parameters, len(data))
        return self._family(parameters, data).condition(data, parameters)

    def _family(self, chosen: Plain, data: Training) -> KernelFamily:
        features = partial(self._features, **{key: chosen[key] for key in self._choices})
        return KernelFamily.euclidean(features, data.inputs)


covariance = ShapeMethod("covariance", root_features)
gwgp = ShapeMethod("gwgp", gromov_features, bound=["lower", "upper"])
