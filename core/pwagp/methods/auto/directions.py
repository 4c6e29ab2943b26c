"""Moves that look along directions other than the axes, as a ridge asks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pwagp.methods.auto import constants
from pwagp.methods.auto.design import Candidate, Design
from pwagp.methods.auto.explore import Explorer
from pwagp.methods.auto.features import Feature
from pwagp.methods.auto.pilot import PilotMean
from pwagp.methods.auto.structure import Component, Key
from pwagp.types import Floats

_NEARLY_ALL = 0.85


def choose_directions(explorer: Explorer) -> None:
    """Try the one or two steepest directions (Constantine, 2015)."""
    base, design = explorer.best, explorer.design
    pilot = design.pilot_mean(base)
    if (k := len(pilot.inputs)) < 2:
        return
    slopes, axes = np.linalg.eigh(pilot.slope_moments)
    for count in range(1, min(3, k)):
        is_steep = slopes[-count] > 1e-9 * slopes[-1]
        if is_steep and slopes[-count:].sum() > _NEARLY_ALL * slopes.sum():
            features = _features(design, pilot, axes.T[::-1][:count], k - count)
            fit = _attempt(explorer, base, features)
            if fit.evidence > explorer.best.evidence - constants.CLOSE:
                turn(explorer, fit)
    fits = [fit for fit in explorer.ranked() if fitted(explorer.design, fit)]
    if fits and k <= constants.FEW_INPUTS:
        _add_the_rest(explorer, fits[0], pilot)


def _add_the_rest(explorer: Explorer, fit: Candidate, pilot: PilotMean) -> None:
    """Look across the best directions too, or a valley's slow floor would be taken for noise."""
    across = _frame(design := explorer.design, pilot, fitted(design, fit))[1]
    explorer.design, rest = design.extended(_features(design, pilot, across, 0))
    starts = [fit.theta | {Key("joint", "weight", t): log for t in rest} for log in (-7.0, -4.0)]
    for radial in ("gaussian", "matern52"):
        main = Component("joint", (*fit.structure.features, *rest), radial)
        explorer.attempt(fit.structure.with_main(main), *starts)


def fitted(design: Design, fit: Candidate) -> list[int]:
    """The numbers of the candidate's fitted directions."""
    return [t for t in fit.structure.features if design.embedding.features[t].fitted]


def turn(explorer: Explorer, fit: Candidate) -> None:
    """Improve a candidate's fitted directions, if it has any."""
    for _ in range(3):
        explorer.design, start = turned(explorer.design, fit)
        if start is fit:
            return
        (new,) = explorer.resume([start])
        explorer.forget(fit if new.evidence > fit.evidence + 1e-3 else new)
        if new.evidence < fit.evidence + 1:
            return
        fit = new


def turned(design: Design, fit: Candidate) -> tuple[Design, Candidate]:
    """With the candidate's fitted directions after one step, and its hyperparameters as before."""
    if old := fitted(design, fit):
        design, new = design.extended(_turned(design, fit, old))
        if len(new) == len(old):
            fit = fit.swapped(dict(zip(old, new, strict=True)))
    return design, fit


def _attempt(explorer: Explorer, base: Candidate, features: Sequence[Feature]) -> Candidate:
    """Fit an RBF kernel on these features and on those of `base` that are no positions."""
    explorer.design, numbers = explorer.design.extended(features)
    if not numbers:
        return base
    forms = [t for t in base.structure.features if not explorer.features[t].is_position]
    main = Component("joint", (*forms, *numbers), "gaussian")
    starts = [
        base.theta | {Key("joint", "weight", t): log - 1.5 * i for i, t in enumerate(numbers)}
        for log in (-3.0, -1.0, 1.0, 3.0)
    ]
    return explorer.attempt(replace(base.structure, components=(main,)), *starts)


def _turned(design: Design, fit: Candidate, features: Sequence[int]) -> list[Feature]:
    """The fitted directions after one Gauss-Newton step.

    Turning a direction v by δ changes the function by its slope along v times δᵀx, so δ is a
    generalised least-squares regression of the output on those products, lightly damped.
    """
    pilot = design.pilot_mean(fit)
    directions, across = _frame(design, pilot, features)
    slopes = pilot.slopes(design.rows.values, 1e-3) @ np.linalg.pinv(directions)
    means = design.data.inputs.means[:, pilot.inputs]
    places = (means - means.mean(axis=0)) / pilot.unit
    regressors = np.hstack([slope[:, None] * places @ across.T for slope in slopes.T])
    solved = design.inverse_covariance(fit) @ regressors
    damped = regressors.T @ solved + 10 * np.eye(regressors.shape[1])
    step = np.linalg.solve(damped, solved.T @ design.data.y)
    turned = directions + step.reshape(len(features), -1) @ across
    return _features(design, pilot, turned, design.embedding.features[features[0]].fitted)


def _frame(design: Design, pilot: PilotMean, features: Sequence[int]) -> tuple[Floats, Floats]:
    """The features' directions in the pilot's units, and an orthonormal basis across them."""
    rows = [design.embedding.features[t].directions[0, pilot.inputs] * pilot.unit for t in features]
    return np.array(rows), np.linalg.svd(rows)[2][len(rows) :]


def _features(design: Design, pilot: PilotMean, axes: Floats, fitted: int) -> list[Feature]:
    """Location features along `axes`, which are in the pilot's units."""
    whole = np.zeros((len(axes), 1, design.data.inputs.dimensions))
    whole[:, 0, pilot.inputs] = axes / pilot.unit
    name = "fitted direction" if fitted else "remaining direction"
    return [Feature("location", v, f"{name} {i}", None, fitted) for i, v in enumerate(whole, 1)]
