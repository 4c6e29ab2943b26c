"""The move that takes the output for the average of some function over the cloud.

That function gets an RBF prior, so the average is linear in the cloud's mean embedding. The length
scales are part of the feature, and are found by halving and doubling.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from pwagp.distances.nystrom import Nystrom, scattered
from pwagp.methods.auto import constants
from pwagp.methods.auto.design import Candidate, Design
from pwagp.methods.auto.explore import Explorer
from pwagp.methods.auto.features import Feature
from pwagp.methods.auto.noise import OUTPUT, READINGS, STATED
from pwagp.methods.auto.structure import Component, Key, noise_key

_FIRST_LENGTH = 0.7
_MOST_STEPS = 8
_SIGNAL_TO_NOISE = np.geomspace(1e-2, 1e8, 41)[:, None]


def add_average(explorer: Explorer) -> None:
    """Climb from one length scale for all the inputs in use, while that is promising."""
    base, design = explorer.best, explorer.design
    clouds, features = design.data.inputs, [explorer.features[t] for t in base.structure.features]
    used = np.vstack([feature.directions for feature in features]).any(axis=0)
    if not (clouds.stds.mean(axis=0) > constants.WIDE * clouds.pooled_stds)[used].any():
        return
    inputs = np.flatnonzero(used)
    along = " and ".join(design.data.features[j] for j in inputs)
    points = scattered(clouds) - design.embedding.origin

    @cache
    def offer(lengths: tuple[float, ...]) -> tuple[float, Design]:
        units = lengths * clouds.pooled_stds[inputs]
        directions = np.eye(clouds.dimensions)[inputs] / units[:, None]
        nystrom = Nystrom.of(points @ directions.T)
        feature = Feature("mean embedding", directions, along, nystrom=nystrom)
        extended, numbers = design.extended([feature])
        return _evidence_alone(extended, numbers[0]) if numbers else -math.inf, extended

    best = (_FIRST_LENGTH,) * len(inputs)
    for _ in range(_MOST_STEPS):
        if (gain := offer(best)[0] - base.evidence) < -constants.HOPELESS * len(design):
            return
        moves = np.ones(len(best)), *(np.eye(len(best)) if gain > -constants.CLOSE else ())
        nearby = (tuple(best * factor**move) for move in moves for factor in (0.5, 2.0))
        if (step := next((n for n in nearby if offer(n)[0] > offer(best)[0] + 1), None)) is None:
            break
        best = step
    if offer(best)[0] > base.evidence - constants.CLOSE:
        explorer.design = offer(best)[1]
        _attempt(explorer, base, len(explorer.features) - 1)


def _evidence_alone(design: Design, feature: int) -> float:
    """Of linear regression on the feature with white noise, in closed form (MacKay, 1992)."""
    x, y = design.rows.values[:, design.embedding.columns[feature]], design.data.y
    values, vectors = np.linalg.eigh(x.T @ x)
    gains = 1 + _SIGNAL_TO_NOISE * values.clip(0)
    left = y @ y - (_SIGNAL_TO_NOISE * (y @ x @ vectors) ** 2 / gains).sum(axis=1)
    costs = len(y) * np.log(2 * np.pi * np.e * left.clip(1e-12) / len(y))
    costs += np.log(gains).sum(axis=1)
    return round(-float(costs.min()) / 2, 3) - constants.PER_FITTED_NUMBER


def _attempt(explorer: Explorer, base: Candidate, feature: int) -> None:
    """The average beside the base's kernel, which may fade, with input errors and without."""
    structure = base.structure.with_extra(Component("average", (feature,), "linear"))
    amplitudes = [key for key in base.theta if key.what == "amplitude" and key.role != "noise"]
    faded = dict.fromkeys(amplitudes, -9.0) | {Key("average", "amplitude"): 1.0}
    starts = [base.theta | faded | {noise_key(OUTPUT): noise} for noise in (-9.0, -6.0, -3.0)]
    for zero in (structure.fixed_at_zero, structure.fixed_at_zero | {READINGS, STATED}):
        each = replace(structure, fixed_at_zero=zero)
        explorer.attempt(each, base.theta | {Key("average", "amplitude"): -4.0}, *starts)
