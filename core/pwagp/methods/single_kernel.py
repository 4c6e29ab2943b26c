"""What the methods share that are one kernel, a constant mean and white noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwagp.cost import afford, algebra, read_max_seconds
from pwagp.data.clouds import Clouds
from pwagp.data.training import Training
from pwagp.distances.base import Distance
from pwagp.distances.columns import Columns, Rows
from pwagp.inference.posterior import Embed, Posterior
from pwagp.inference.search import FIXABLE, Fixed, Hyperparameters, Sampling, search
from pwagp.kernels.distance import DistanceKernel
from pwagp.kernels.grams import DistanceGram
from pwagp.methods.base import FitResult
from pwagp.predictive.relevance import ard_length_scales
from pwagp.types import Bools, Floats, Ints, Options, Plain

OPTIONS = (*FIXABLE, "max_seconds")

TOO_MANY = "use pwa or auto, which approximate the algebra on many clouds"


@dataclass(frozen=True)
class KernelFamily:
    """λ radial(Σ_j σ_j D_j) on the clouds as `embed` gives them, with λ and σ still open."""

    embed: Embed
    distance: Distance
    radial: str = "gaussian"

    @classmethod
    def euclidean(
        cls, features: Callable[[Clouds], Floats], clouds: Clouds, radial: str = "gaussian"
    ) -> KernelFamily:
        """The family on (n, k, m) features: k squared distances, each over m of them."""
        distance = Columns.even(*features(clouds.take([0])).shape[1:])
        return cls(lambda c: Rows(features(c).reshape(len(c), -1)), distance, radial)

    def fit(
        self, data: Training, active: Bools, fixed: Fixed, sampling: Sampling | None = None
    ) -> Hyperparameters:
        def gram_of(rows: Ints, _: float) -> DistanceGram:
            embedded = self.embed(data.inputs.take(rows))
            return DistanceGram(self.distance.panels(embedded), self.radial)

        return search(data, gram_of, active, fixed, sampling)

    def condition(self, data: Training, found: Plain, **solver: Any) -> Posterior:
        """The posterior with the hyperparameters that `Hyperparameters.to_plain` wrote."""
        weights = np.array(found["sigma"])
        kernel = DistanceKernel(self.distance, found["amplitude"], weights, self.radial)
        return Posterior(data, kernel, found, self.embed, **solver)


def fit_result(
    found: Hyperparameters, options: Options, ard: Training | None = None, **settings: Any
) -> FitResult:
    """Store and show `found` and the `settings`, with length scales if σ weighs `ard`'s inputs."""
    shown = settings | found.to_plain()
    return FitResult(
        shown | {"max_seconds": read_max_seconds(options)},
        shown,
        found.warnings,
        relevance=ard_length_scales(ard.features, ard.inputs, found.sigma, 2) if ard else (),
        fixed=all(name in options for name in FIXABLE),
    )


def check_algebra(method: str, options: Options, n: int, weights: int = 0) -> None:
    """Refuse an exact GP that is too large, where its distances cost next to nothing."""
    afford(method, options, algebra(n, weights), n, TOO_MANY)
