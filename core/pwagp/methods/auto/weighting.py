"""How much each candidate counts in the average.

Evidence is the sharper guide while data are scarce. With more data it comes to back one candidate
outright, though none is the truth; and with groups it rewards predicting a drifter from its own
previous day, which no user needs. So there the held-out errors decide.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from pwagp.data.quadrature import normal_density
from pwagp.methods.auto import constants
from pwagp.methods.auto.design import Candidate, Design
from pwagp.predictive.calibration import robust_scale
from pwagp.predictive.serial import drifts, serial_scores
from pwagp.types import Floats, Ints

_RUNNER_UP = 1.05
_RESAMPLES, _MOST_RIVALS = 200, 10


def by_evidence(fits: Sequence[Candidate]) -> tuple[list[Candidate], Floats]:
    """The members, followed by the runners-up that a few clouds less might favour."""
    ranked = sorted(fits, key=lambda fit: -round(fit.evidence, 5))
    gaps = np.array([ranked[0].evidence - fit.evidence for fit in ranked])
    members, weights = _leading(ranked, np.exp(-gaps / constants.TEMPERATURE), most=5, least=0.04)
    return ranked[: max(len(members), min(_MOST_RIVALS, (gaps < constants.CLOSE).sum()))], weights


def by_held_out_error(
    design: Design, fits: Sequence[Candidate], groups: Ints | None
) -> tuple[list[Candidate], Floats]:
    """How often each is in the pair with the lowest CRPS, as the groups are resampled.

    The first fit is taken alone unless some pair beats it. Runners-up that
    more data might favour follow the members, without weights.
    """
    fits, pairs, losses = _pair_losses(design, fits, groups)
    totals = losses.sum(axis=1)
    order = np.argsort(totals, kind="stable")
    if totals.min() >= (1 - constants.NEGLIGIBLE) * totals[0]:
        return [fits[0]], np.ones(1)
    resamples = np.random.default_rng(0).exponential(size=(losses.shape[1], _RESAMPLES))
    wins = np.bincount(pairs[(losses @ resamples).argmin(axis=0)].ravel(), minlength=len(fits))
    members, weights = _leading(fits, wins.astype(float), most=3, least=0.12)
    close = pairs[order[totals[order] < _RUNNER_UP * totals.min()]]
    return list(dict.fromkeys([*members, *(fits[i] for i in close.ravel())])), weights


def _pair_losses(
    design: Design, fits: Sequence[Candidate], groups: Ints | None
) -> tuple[Sequence[Candidate], Ints, Floats]:
    """The fits that differ, each pair of them (a fit with itself too), and its CRPS by group."""
    distinct: list[tuple[Candidate, Floats, Floats]] = []
    for fit in fits:
        mean, variance = design.held_out(fit, groups)
        limit = constants.ALIKE * np.abs(design.data.y - mean).mean()
        if all(np.abs(mean - other).mean() > limit for _, other, _ in distinct):
            distinct.append((fit, mean, variance))
    fits, means, variances = zip(*distinct, strict=True)

    codes = np.arange(len(design)) if groups is None else np.unique(groups, return_inverse=True)[1]
    pairs, losses = np.array(list(itertools.combinations_with_replacement(range(len(fits)), 2))), []
    for i, j in pairs:
        mean = (means[i] + means[j]) / 2
        variance = (variances[i] + variances[j]) / 2 + (means[i] - mean) ** 2
        crps = _normal_crps(design.data.y - mean, np.sqrt(variance))
        # The hyperparameters saw these clouds, and each brings a nat of optimism (Akaike).
        optimism = (fits[i].effective_parameters + fits[j].effective_parameters) / 2
        losses.append(np.bincount(codes, crps * np.exp(optimism / len(design))))
    return fits, pairs, np.array(losses)


def _normal_crps(errors: Floats, stds: Floats) -> Floats:
    """Gneiting and Raftery's (2007) closed form, with the stds scaled to suit the errors."""
    stds = stds * (robust_scale(errors / stds) or 1)
    z = errors / stds
    return np.asarray(stds * (z * special.erf(z / 2**0.5) + 2 * normal_density(z) - np.pi**-0.5))


def serial_runs(design: Design, fit: Candidate) -> Ints | None:
    """Runs of successive clouds to hold out together, if that is clearly harder or errors drift.

    The data are then a record in time, and the clouds just before and after give each one away.
    A scan along one input is sorted too, but its user will ask between its points.
    """
    data, n = design.data, len(design)
    if data.groups is not None or n < constants.FEWEST_FOR_RUNS or data.order != data.clock:
        return None
    times = np.arange(n) if data.order is None else data.inputs.means[:, data.order]
    order = times.argsort(kind="stable")
    runs = order.argsort() * constants.RUNS // n
    if data.order is None and _is_sorted(np.column_stack([data.inputs.means, data.y]), runs):
        return None
    errors, variance = design.errors(fit)
    if n > constants.SCARCE and drifts(errors / np.sqrt(variance), data):
        return runs
    if (
        n > constants.MOST_EXPLORED
        and serial_scores(data.inputs.standard_means()[order]).max() <= 3
    ):
        return None  # runs are then random groups, and two factorisations are saved
    at_random = np.abs(data.y - design.held_out(fit, np.random.default_rng(0).permutation(runs))[0])
    gaps = np.abs(data.y - design.held_out(fit, runs)[0]) - at_random
    clear = gaps.sum() > constants.CLEAR_RUNS * math.sqrt(n) * gaps.std()
    return runs if clear and gaps.sum() > 0.1 * at_random.sum() else None


def _is_sorted(columns: Floats, runs: Ints) -> bool:
    """Whether some column clearly rises, or falls, from each run to the next."""
    means = np.array([columns[runs == run].mean(axis=0) for run in range(constants.RUNS)])
    steps = np.diff(means, axis=0) / (columns.std(axis=0) + 1e-300)
    steady = (steps.min(axis=0) > -0.02) | (steps.max(axis=0) < 0.02)
    return bool((steady & (np.abs(steps).sum(axis=0) > 1)).any())


def _leading(
    fits: Sequence[Candidate], weights: Floats, most: int, least: float
) -> tuple[list[Candidate], Floats]:
    """The few heaviest, since each costs n² in every prediction."""
    order = np.argsort(-weights.round(5), kind="stable")[:most]
    order = order[weights[order] >= least * weights[order].sum()]
    return [fits[i] for i in order], weights[order] / weights[order].sum()
