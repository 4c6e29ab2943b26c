"""Moves for a response that changes as time goes on: it may wander, or jump."""

import math
from dataclasses import replace

import numpy as np

from pwagp.methods.auto import constants
from pwagp.methods.auto.design import Candidate, Design
from pwagp.methods.auto.explore import Explorer
from pwagp.methods.auto.features import Feature
from pwagp.methods.auto.noise import OUTPUT
from pwagp.methods.auto.structure import Component, Key, noise_key, start


def add_drift(explorer: Explorer) -> None:
    """Try jumps and wandering from the same start, and then each on top of the winner."""
    if explorer.design.data.clock is not None:
        base = explorer.best
        _wander(explorer, base)
        if explorer.design.data.order is not None:
            _jump(explorer, base)
            if explorer.best is not base:
                other = _jump if explorer.best.structure.has("drift") else _wander
                other(explorer, explorer.best)


def _wander(explorer: Explorer, base: Candidate) -> None:
    embedding, clock = explorer.design.embedding, explorer.design.data.clock
    numbers = embedding.along_axes("location") | embedding.along_axes("drift")
    if clock in numbers and not base.structure.has("drift"):
        for radial in ("matern12", "matern32"):
            _attempt(explorer, base, Component("drift", (numbers[clock],), radial))


def add_walk(explorer: Explorer, base: Candidate) -> None:
    """Try the kernels along the clock as a random walk, or as none if they are one.

    Over any record a walk seems to return to its mean, so its fitted length scale is too short and
    its forecasts too narrow. A walk is the limit of a long length scale with a large amplitude.
    """
    structure, embedding, theta = base.structure, explorer.design.embedding, base.theta
    numbers = embedding.along_axes("location") | embedding.along_axes("drift")
    t = None if (clock := explorer.design.data.clock) is None else numbers.get(clock)
    alone = [keys for c in structure for on, keys in c.summands() if on == (t,) and keys[1:]]
    walk, log = (t, constants.WALK) if structure.walk is None else (None, 0.0)
    above_noise = [w for w, a in alone if theta[a] > theta[noise_key(OUTPUT)]]
    if structure.walk is not None or any(theta[w] > constants.WHOLE_RECORD for w in above_noise):
        moved = [{a: theta[a] + power * (theta[w] - log) for w, a in alone} for power in (0.5, 1.5)]
        starts = [theta | {w: log for w, _ in alone} | amplitudes for amplitudes in moved]
        explorer.attempt(replace(structure, walk=walk), *starts)


def _jump(explorer: Explorer, base: Candidate) -> None:
    """Add the likeliest change point while that raises the evidence."""
    for i in range(constants.MOST_JUMPS):
        if base.structure.has(role := f"jump {i}"):
            continue
        if (feature := _likeliest_jump(explorer.design, base)) is None:
            return
        explorer.design, numbers = explorer.design.extended([feature])
        fit = _attempt(explorer, base, Component(role, numbers, "gaussian"))
        if fit.evidence <= base.evidence:
            return
        base = fit


def _attempt(explorer: Explorer, base: Candidate, change: Component) -> Candidate:
    """As an offset, and as one that differs by place. The main kernel gives up the clock."""
    clock, role = explorer.design.data.clock, change.role
    others = [t for t in base.structure.features if explorer.features[t].axis != clock]
    structure = base.structure.with_features(others) if others else base.structure
    noise, fits = math.exp(base.theta[noise_key(OUTPUT)]), []
    everywhere = [change.features] if change.kind == "drift" else []  # too bold for a recent jump
    for features in dict.fromkeys([*everywhere, (*change.features, *others)]):
        along, own = Key(role, "weight", features[0]), noise_key(OUTPUT)
        starts = [
            base.theta
            | start(role, features, 0.3, amplitude)
            | {along: weight, own: math.log(noise) - quieter}
            for weight in (-2.0, 1.0, 4.0)
            for amplitude, quieter in ((noise, 0.7), (noise, 3.0), (0.3, 0.0))
        ]
        extended = structure.with_extra(replace(change, features=features))
        fits.append(explorer.attempt(extended, *starts))
    return max(fits, key=lambda fit: round(fit.evidence, 3))


def _likeliest_jump(design: Design, fit: Candidate) -> Feature | None:
    """By Rao's test of a step s at every moment: sᵀK⁻¹y / √(sᵀK⁻¹s), a CUSUM (Page, 1954)."""
    axis = design.data.order
    assert axis is not None
    times = design.data.inputs.means[:, axis]
    latest = np.argsort(-times, kind="stable")
    inverse = design.inverse_covariance(fit)[np.ix_(latest, latest)]
    variances = np.cumsum(2 * np.tril(inverse).sum(axis=1) - inverse.diagonal())
    scores = np.abs(np.cumsum(inverse @ design.data.y[latest])) / np.sqrt(np.abs(variances))
    scores = (scores[:-1] * (np.diff(times[latest]) < 0))[1:-1].round(5)  # one alone is an outlier
    if not len(scores) or scores.max() < constants.CLEAR_JUMP:
        return None
    moment = float(times[latest][1 + scores.argmax() :][:2].mean())
    along = f"{design.data.features[axis]} at {moment:.7g}"
    direction = np.eye(design.data.inputs.dimensions)[[axis]]
    return Feature("jump", direction, along, fitted=2, centre=moment)
