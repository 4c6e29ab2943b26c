"""Moves for a part of the data that is unlike the rest: a level of a category, or a narrow line."""

from dataclasses import replace

import numpy as np

from pwagp.methods.auto import constants, form_moves
from pwagp.methods.auto.design import Candidate, Design
from pwagp.methods.auto.explore import DECIMALS, Explorer
from pwagp.methods.auto.features import Feature
from pwagp.methods.auto.noise import LEVELS
from pwagp.methods.auto.structure import Component, fresh_start, noise_key, start
from pwagp.types import Bools, Floats

_WINDOWS = np.geomspace(6, 256, 11).astype(int)
"""The numbers of clouds, nearest to the largest error, among which a line is sought."""


def add_levels(explorer: Explorer) -> None:
    """Give the level with the largest errors a noise and a bias of its own, while that helps.

    The bias is a kernel on that level alone (Kennedy and O'Hagan, 2001). There are fresh starts
    too, since exact outputs force a fit with one noise to be rough enough for the noisy ones.
    """
    while feature := _noisiest_level(explorer.design, best := explorer.best):
        explorer.design, (t,) = explorer.design.extended([feature])
        noisy = best.theta | {noise_key(LEVELS + t): -2.0}
        fresh = [noisy | fresh_start(best.structure.features, w, 1e-4) for w in (0.3, 2.0)]
        bias = Component(f"bias {t}", (t,), "gaussian")
        explorer.attempt(best.structure.with_extra(bias), noisy, *fresh)
        if explorer.best is best:
            return


def _noisiest_level(design: Design, fit: Candidate) -> Feature | None:
    """A level is either value of an input that has only two, as a category's indicator has."""
    inputs = list(design.embedding.along_axes("location"))
    places = (design.data.inputs.means - design.embedding.origin)[:, inputs]
    ends, rounding = np.quantile(places, [1, 0], axis=0), 1e-9 * np.ptp(places, axis=0)
    at_ends = np.abs(places - ends[:, None]) < rounding
    if not (axes := np.flatnonzero(at_ends.any(axis=0).all(axis=0))).size:
        return None
    rest = ~design.level_shapes(fit.structure.levels).any(axis=0)
    gains = _excess(design.errors(fit)[0][rest], at_ends[:, rest].transpose(2, 0, 1)[axes])
    if gains.max() < constants.FOR_NOISE:
        return None
    j, end = axes[gains.argmax() // 2], gains.argmax() % 2
    unit = np.eye(design.data.inputs.dimensions)[inputs]
    varying = np.ptp(places[at_ends[end, :, j]], axis=0) > rounding
    directions = unit[j] / ends[end, j], unit[varying] / places.std(axis=0)[varying, None]
    return Feature("level", np.vstack(directions), design.data.features[inputs[j]])


def with_lines(explorer: Explorer) -> Explorer:
    """Add a kernel on an input that is stretched about a line or an edge, while that helps.

    Otherwise the line sets the length scale everywhere, or its clouds are taken for outliers.
    """
    best, design = explorer.best, explorer.design
    smooth = replace(best.structure, components=(Component("joint", best.structure.features),))
    guess = Candidate(smooth, best.theta | fresh_start(smooth.features, 1.0, 0.1), 0.0)
    if not (found := _likeliest_line(design, guess)):
        return explorer
    (t, centre, width, background), role = found, f"line {len(smooth.extras)}"
    rival = Explorer(replace(design, outlier_noise=np.zeros(len(design))))
    (plain,), axis = rival.resume([best]), explorer.features[t]
    others = tuple(k for k in smooth.features if k != t)
    for w in (1.5 * width, 3 * width, 6 * width):
        stretch = Feature("stretch", axis.directions / w, axis.along, fitted=2, centre=centre / w)
        rival.design, line = rival.design.extended([stretch])
        for features in dict.fromkeys([line, line + others] if line else []):
            theta = background.theta | start(role, features, 0.1, 1) | start(role, line, 2, 1)
            rival.attempt(smooth.with_extra(Component(role, features)), theta)
    if rival.best is plain:
        return explorer
    form_moves.choose_form(rival, rival.best)
    return with_lines(rival)


def _likeliest_line(design: Design, guess: Candidate) -> tuple[int, float, float, Candidate] | None:
    """The feature, centre and width of what a smooth fit misses, and that fit around it.

    A false reading or a noisy band would raise a line's evidence too. So the errors must be better
    predicted by their neighbours in other groups than by zero.
    """
    features, n = design.embedding.features, len(design)
    positions = [t for t in guess.structure.features if features[t].is_position]
    if not positions or not 3 * _WINDOWS[0] < n <= constants.MOST_EXPLORED:
        return None
    errors = design.errors(guess)[0]
    along = np.array([design.data.inputs.means @ features[t].directions[0] for t in positions])
    gaps = np.abs(along - along[:, [np.abs(errors).round(DECIMALS).argmax()]])
    windows = gaps[:, None] < np.sort(gaps)[:, _WINDOWS[n > 3 * _WINDOWS] - 1, None] + 1e-6
    if (gains := _excess(errors, windows)).max() < constants.CLOSE:
        return None
    j, k = np.unravel_index(gains.argmax(), gains.shape)
    further = windows[j, k] * np.mean(errors[windows[j, k]] ** 2)
    around = replace(design, outlier_noise=design.outlier_noise + further)
    background = around.objective(guess.structure).fit(guess.theta)
    rows = np.flatnonzero(further)[along[j, further > 0].round(9).argsort(kind="stable")]
    x, errors = along[j, rows], around.errors(background)[0][rows]
    centre = np.average(x, weights=errors**2)
    width = np.average((x - centre) ** 2, weights=errors**2) ** 0.5
    apart = np.diff(design.data.units[rows]) != 0
    is_line = apart @ (errors[1:] ** 2 + errors[:-1] ** 2 - 2 * np.diff(errors) ** 2) > 0
    return (positions[j], centre, width, background) if is_line and width > 1e-6 else None


def _excess(errors: Floats, inside: Bools) -> Floats:
    """For each (..., n) mask, the log likelihood gained by giving its errors a larger variance."""
    squares, parts = errors**2 + 1e-300, np.array([inside, ~inside])
    counts = parts.sum(axis=-1)
    ratios = np.where(counts, parts @ squares / counts.clip(1) / squares.mean(), 1)
    return np.asarray(-(counts * np.log(ratios)).sum(axis=0) / 2 * (ratios[0] > 1)).round(DECIMALS)
