"""Moves that decide which aspects of which inputs the kernel compares."""

import math
from collections.abc import Sequence

import numpy as np

from pwagp.kernels.radial import RADIAL_FUNCTIONS
from pwagp.methods.auto.design import Candidate, Design
from pwagp.methods.auto.explore import DECIMALS, Explorer
from pwagp.methods.auto.regions import add_levels
from pwagp.methods.auto.structure import Component, Key, Structure, fresh_start
from pwagp.types import Floats

_MOST_ADDED = 8
_NOT_GROWN = ("cycle", "jump", "level", "stretch", "mean embedding")
_WELL_EXPLAINED = 0.4
"""In nats a cloud over white noise. A first fit that gains less may have missed the signal."""


def begin(explorer: Explorer) -> None:
    """From nothing: all locations at long and at short range and, failing that, single features."""
    axes = tuple(explorer.design.embedding.along_axes("location").values())
    y = explorer.design.data.y
    if axes:
        structure = Structure((Component("joint", axes),))
        for weights in ((0.3, 2.0), 6.0 ** np.arange(1, 7)):
            starts = [fresh_start(axes, w, noise) for w in weights for noise in (0.01, 0.3)]
            explorer.attempt(structure, *starts, again=True)
    white_noise = -0.5 * math.log(2 * math.pi * math.e * max(1e-8, float(np.mean(y**2))))
    if not axes or explorer.best.evidence / len(y) < white_noise + _WELL_EXPLAINED:
        _try_single_features(explorer)
    add_levels(explorer)
    choose_features(explorer)


def choose_features(explorer: Explorer) -> None:
    """Drop the features that do nothing, and add those that would help, until neither does."""
    _prune(explorer)
    if grow(explorer, least_score=0.5):
        _prune(explorer)
    locations, middles = map(explorer.design.embedding.along_axes, ("location", "middle"))
    used = explorer.best.structure.features
    if swaps := {t: middles[j] for j, t in locations.items() if t in used and j in middles}:
        explorer.resume([explorer.best.swapped(swaps)])  # heavy tails favour a trimmed mean


def grow(explorer: Explorer, least_score: float) -> bool:
    """Add features one at a time while that raises the evidence, and say whether any was added."""
    first = explorer.best
    for _ in range(_MOST_ADDED):
        features = (best := explorer.best).structure.features
        scores = _scores(explorer.design, best).round(DECIMALS)
        scores[list(features)] = scores[[f.kind in _NOT_GROWN for f in explorer.features]] = 0
        for t in np.argsort(-scores, kind="stable")[:2].tolist():
            if scores[t] > least_score:
                keys = [Key(component.role, "weight", t) for component in best.structure.components]
                starts = [best.theta | dict.fromkeys(keys, log) for log in (-8, -5.5, -3, -0.5)]
                explorer.attempt(best.structure.with_features([*features, t]), *starts)
        if explorer.best is best:
            break
    return explorer.best is not first


def _try_single_features(explorer: Explorer) -> None:
    scans = []
    for t, feature in enumerate(explorer.features):
        objective = explorer.design.objective(Structure((Component("joint", (t,)),)))
        weights = (1, 20, 400, 8000) if feature.kind == "location" else (1,)
        starts = [fresh_start([t], weight, 0.4) for weight in weights]
        values = [round(objective.value(objective.vector(start)), DECIMALS) for start in starts]
        scans.append((min(values), t, starts[int(np.argmin(values))]))
    for _, t, start in sorted(scans)[:2]:
        explorer.attempt(Structure((Component("joint", (t,)),)), start, again=True)


def _prune(explorer: Explorer) -> None:
    """Several features at once where they are clearly idle, or else the least useful one."""
    while len(features := (best := explorer.best).structure.features) > 1:
        losses = _losses(explorer.design, best, features).round(DECIMALS)
        order = [features[i] for i in np.argsort(losses, kind="stable")]
        counts = {min(len(features) - 1, int((losses < limit).sum())) for limit in (1.5, 6.0)}
        for count in sorted(counts | {int(losses.min() < 15)}, reverse=True):
            if count and explorer.best is best:
                explorer.attempt(best.structure.with_features(order[count:]), best.theta)
        if explorer.best is best:
            return


def _losses(design: Design, fit: Candidate, features: Sequence[int]) -> Floats:
    """How much log likelihood each feature's removal would cost, with nothing else refitted."""
    objective = design.objective(fit.structure)
    theta, value = objective.vector(fit.theta), objective.likelihood.value
    weights = np.array([key.number if key.what == "weight" else -1 for key in objective.keys])
    whole = value(theta)
    return np.array([value(np.where(weights == t, -50, theta)) - whole for t in features])


def _scores(design: Design, fit: Candidate) -> Floats:
    """Rao's test of each feature: the likelihood's slope at weight 0, in standard errors.

    A small weight on a column f changes K by −S ∘ (f_i − f_j)², for the radial's steepness S.
    Expanding the square leaves only products of n × n matrices with the columns.
    """
    inverse = design.inverse_covariance(fit)
    alpha, steepness = inverse @ design.data.y, np.ones_like(inverse)
    if (main := fit.structure.main).role == "joint":
        summand = fit.kernel(design.embedding).summands[0]
        distances = summand.distance.weighted(design.rows, design.rows, summand.weights)
        steepness = RADIAL_FUNCTIONS[main.radial](distances)[1]
    f = design.rows.values - design.rows.values.mean(axis=0)
    starts = [columns[0] for columns in design.embedding.columns]

    def applied(matrix: Floats) -> Floats:
        """Σ_j matrix_ij (f_i − f_j)², summed over the columns of each feature."""
        each = f**2 * matrix.sum(axis=1)[:, None] - 2 * f * (matrix @ f) + matrix @ f**2
        return np.add.reduceat(each, starts, axis=1)

    products, traces = applied(steepness * alpha), applied(steepness * inverse).sum(axis=0)
    information = 0.5 * np.einsum("ij,ij->j", products, inverse @ products)
    return np.asarray(0.5 * (traces - alpha @ products) / np.sqrt(np.abs(information) + 1e-12))
