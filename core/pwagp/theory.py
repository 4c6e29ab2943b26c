"""The paper's guarantees, as numbers for a given model (Luo et al., sections 1 and 2.3)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pwagp import checks
from pwagp.cost import afford, algebra
from pwagp.data.clouds import Clouds
from pwagp.data.frames import Frame
from pwagp.distances.marginals import Marginals
from pwagp.distances.projected import ProjectedWasserstein
from pwagp.distances.wasserstein import wasserstein_powers
from pwagp.errors import InputError
from pwagp.inference.moments import Moments
from pwagp.inference.posterior import Posterior
from pwagp.inference.solvers.blocks import cut
from pwagp.inference.solvers.exact import ExactSolution
from pwagp.kernels.distance import DistanceKernel
from pwagp.model import Model
from pwagp.model.output.regression import Regression
from pwagp.types import Bools, Floats

__all__ = ["Band", "naive_coverage", "uniform_band"]

_QUERIES_AT_ONCE = 256


def naive_coverage(slope: Any, input_cov: Any, noise_std: float, level: float = 0.9) -> float:
    """How often y ± z `noise_std` holds f(x), if f is affine and its input has a Gaussian error.

    Proposition 1: 2 Φ(z σ / √(σ² + wᵀΣw)) − 1, which is below `level` whenever wᵀΣw > 0.

    Args:
        slope: w, one for each input.
        input_cov: Σ: a matrix, a variance for each input, or one variance for all.
    """
    w = np.atleast_1d(checks.numbers(slope, "slope", 1))
    cov, level = checks.numbers(input_cov, "input_cov"), checks.probability(level, "level")
    if cov.shape not in ((), w.shape, w.shape * 2):
        raise InputError(
            f"input_cov has the shape {cov.shape} and slope has {len(w)} entries; "
            "give a square matrix of that size, a variance for each input, or one for all"
        )
    cov = cov if cov.ndim == 2 else np.diag(cov * np.ones_like(w))
    stds = np.sqrt(checks.non_negative(cov.diagonal(), "input_cov's diagonal"))
    correlation = cov / np.outer(*[np.where(stds > 0, stds, 1)] * 2)
    if not np.allclose(correlation, correlation.T) or np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise InputError("input_cov is no covariance; give a symmetric, positive definite matrix")
    noise_std = _positive(noise_std, "noise_std")
    share = noise_std / math.hypot(noise_std, math.sqrt(max(0.0, float(w @ cov @ w))))
    return float(2 * special.ndtr(special.ndtri((1 + level) / 2) * share) - 1)


@dataclass(frozen=True, eq=False)
class Band:
    """|f − mean| ≤ √β std + γ at all clouds at once, with posterior probability 1 − δ or more.

    Attributes:
        gamma: (L_f + `mean_lipschitz`) τ + √β `std_modulus`.
        mean_lipschitz: The paper's bound N L_k ‖α‖∞ on the slope of the mean.
        std_modulus: ω(τ), the most that `std` can change over a distance τ.
        mean, std: (n,). The plain posterior of f, with no noise and no calibration.
        conservative: (n,). Whether z > √β and std ≥ γ / (z − √β), under which mean ± z std
            contains the band.
    """

    beta: float
    gamma: float
    covering_number: int
    mean_lipschitz: float
    std_modulus: float
    mean: Floats
    std: Floats
    lower: Floats
    upper: Floats
    conservative: Bools


def uniform_band(
    model: Model,
    clouds: Any,
    *,
    delta: float,
    tau: float,
    lipschitz: float,
    covering_number: int | None = None,
    candidates: Any = None,
    weights: Any = 1.0,
    level: float = 0.9,
    output: int = 0,
) -> Band:
    """The uniform posterior band of a `pwa`, `pcpwa` or `swgp` model with p = 1, at `clouds`.

    Distance is D = √(Σ_r a_r W_1(μ_r, ν_r)²) over the model's projections r, which for one input
    or one slice is W_1. With a log transform, f is the logarithm of the output.

    Args:
        delta: δ, the chance that the band may fail.
        tau: τ, the radius of the net, in D.
        lipschitz: L_f, a bound on the slope of the true function in D.
        covering_number: The size of a τ-net of all the clouds for which the band is to hold.
        candidates: In its place, those clouds. A net is counted over them and `clouds`.
        weights: a_r, one for each projection or one for all.
        level: Gives the z of `Band.conservative`.
        output: Which output, by position.
    """
    delta, level = checks.probability(delta, "delta"), checks.probability(level, "level")
    tau, lipschitz = _positive(tau, "tau"), _positive(lipschitz, "lipschitz", or_zero=True)
    if (index := checks.count(output, "output", 0)) >= len(model.outputs):
        raise InputError(f"output is {index}; the model has {len(model.outputs)}, counted from 0")
    fitted = model._fitted
    kernel, frame = _along_projections(chosen := fitted.outputs[index].regression)

    def projected(given: Any) -> Clouds:
        return frame.apply(fitted.space.apply(fitted.read(given)))

    queries, a = projected(clouds), _read_weights(weights, len(kernel.weights))
    if covering_number is None:
        others = [] if candidates is None else [projected(candidates)]
        size = _net_size(Marginals(Clouds.concatenate([queries, *others])), a, tau)
    elif candidates is None:
        size = checks.count(covering_number, "covering_number")
    else:
        raise InputError("covering_number and candidates are both given; give one or the other")

    # The exact posterior, whichever solver the model itself uses.
    training = frame.applied_to(chosen.training)
    exact = Posterior(training, kernel, chosen.result.hyperparameters, Marginals)
    assert isinstance(exact.solution, ExactSolution)
    # By Cauchy-Schwarz, the kernel's exponent is at most `rate` × D.
    rate = float(np.hypot.reduce(kernel.weights / np.sqrt(a)))
    alpha = exact.solution.alpha
    mean_lipschitz = len(alpha) * kernel.amplitude * rate * float(np.abs(alpha).max())
    # std is a norm of f(μ), so it changes by no more than the prior std of f(μ) − f(ν).
    modulus = math.sqrt(-2 * kernel.amplitude * math.expm1(-rate * tau))
    root_beta = float(-special.ndtri(delta / (2 * size)))
    gamma = (lipschitz + mean_lipschitz) * tau + root_beta * modulus
    batches = cut(np.arange(len(queries)), _QUERIES_AT_ONCE)
    moments = Moments.concatenate([exact.predict(queries.take(rows)) for rows in batches])
    mean, std = moments.mean, np.sqrt(moments.latent_variance)
    half = root_beta * std + gamma
    conservative = special.ndtri((1 + level) / 2) * std >= half
    constants = root_beta**2, gamma, size, mean_lipschitz, modulus
    return Band(*constants, mean, std, mean - half, mean + half, conservative)


def _along_projections(output: Regression) -> tuple[DistanceKernel[ProjectedWasserstein], Frame]:
    """The model's kernel as PWA's, and the frame whose axes are its projections."""
    found, clouds = output.result.hyperparameters, output.training.inputs
    if output.method not in ("pwa", "pcpwa", "swgp") or found["p"] != 1:
        raise InputError(
            "the band is proved only for p = 1 along fixed directions; "
            'train the model with method pwa, pcpwa or swgp and options {"p": 1}'
        )
    sigma = np.array(found["sigma"])
    directions = np.array(found.get("directions", np.eye(clouds.dimensions)))
    if output.method == "swgp":
        stored = output.result.parameters
        directions = stored["directions"] @ stored["frame"]["matrix"]
        sigma = np.full(len(directions), sigma[0] / len(directions))
    afford(output.method, {}, algebra(len(clouds)), len(clouds), "take the band of a smaller model")
    kernel = DistanceKernel(ProjectedWasserstein(1), found["amplitude"], sigma)
    return kernel, Frame(clouds.means[0], directions)


def _net_size(clouds: Marginals, weights: Floats, tau: float) -> int:
    """The size of a τ-net that adds the farthest cloud each time: a bound on the least one's."""
    gaps, size = np.full(len(clouds), np.inf), 0
    while gaps[farthest := int(gaps.argmax())] > tau:
        distances = wasserstein_powers(clouds.take(np.array([farthest])), clouds, 1)[:, 0]
        gaps = np.minimum(gaps, np.sqrt(weights @ distances**2))
        gaps[farthest], size = 0, size + 1
    return size


def _read_weights(weights: Any, projections: int) -> Floats:
    a = checks.numbers(weights, "weights", 1)
    if a.size not in (1, projections) or (a <= 0).any():
        raise InputError(
            f"weights is {checks.shown(weights)}; give {projections} positive number(s), "
            "one for each projection, or one for all"
        )
    return a * np.ones(projections)


def _positive(value: Any, place: str, or_zero: bool = False) -> float:
    number = checks.number(value, place)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{place} is {number:g}; give a positive number")
    return number
