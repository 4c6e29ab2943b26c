"""Directions other than the axes, along which the location of a cloud may matter."""

from collections.abc import Sequence

import numpy as np

from pwagp.methods.auto.problem import Fit, Problem
from pwagp.methods.auto.sketch import Sketch
from pwagp.methods.auto.terms import Term
from pwagp.types import Floats

_CORRELATED = 0.3
"""Inputs count as correlated when some combination has less than this share of their variance."""


def principal_axes(problem: Problem, sketch: Sketch) -> list[Term]:
    """Those of the inputs that matter, if they move together."""
    if len(sketch.inputs) < 2:
        return []
    places = _places(problem, sketch)
    values, vectors = np.linalg.eigh(places.T @ places)
    if values[0] >= _CORRELATED * values.mean():
        return []
    return _terms(problem, sketch, vectors.T[::-1], "principal axis", 0)


def steepest(problem: Problem, sketch: Sketch, count: int) -> list[Term]:
    """The directions that hold nearly all of the slope, if there are so few (Constantine, 2015)."""
    values, vectors = np.linalg.eigh(sketch.slope_moments)
    if len(values) <= count or values[-count:].sum() < 0.85 * values.sum() or values[-count] <= 0:
        return []
    return _terms(problem, sketch, vectors.T[::-1][:count], "fitted direction", len(values) - count)


def refined(problem: Problem, fit: Fit, terms: Sequence[int]) -> list[Term]:
    """The fitted directions after one Gauss-Newton step.

    Turning a direction v by δ changes the function by its slope along v times δᵀx, so δ is a
    generalised least-squares regression of the output on those products.
    """
    sketch, old = problem.sketch(fit), [problem.embedding.terms[t] for t in terms]
    directions = np.array([term.directions[0, sketch.inputs] for term in old]) * sketch.unit
    across = np.linalg.svd(directions)[2][len(old) :]
    slopes = sketch.slopes(problem.rows, 1e-3) @ np.linalg.pinv(directions)
    design = (slopes[:, :, None] * (_places(problem, sketch) @ across.T)[:, None]).reshape(
        len(problem), -1
    )
    kernel = fit.kernel(problem.embedding)
    noise = problem.noise_variance(fit) + problem.known_variance
    solved = np.linalg.solve(kernel.cross(problem.rows, problem.rows) + np.diag(noise), design)
    turn = np.linalg.solve(design.T @ solved + 10 * np.eye(design.shape[1]), solved.T @ problem.y)
    turned = directions + turn.reshape(len(old), -1) @ across
    return _terms(problem, sketch, turned, "fitted direction", old[0].fitted)


def _places(problem: Problem, sketch: Sketch) -> Floats:
    means = problem.clouds.means[:, sketch.inputs]
    return np.asarray((means - means.mean(axis=0)) / sketch.unit)


def _terms(
    problem: Problem, sketch: Sketch, directions: Floats, name: str, fitted: int
) -> list[Term]:
    """Location terms from directions in the sketch's units."""
    whole = np.zeros((len(directions), 1, problem.clouds.dimensions))
    whole[:, 0, sketch.inputs] = directions / sketch.unit
    return [Term("location", row, f"{name} {i + 1}", None, fitted) for i, row in enumerate(whole)]
