"""What the default model chose and why, in the user's terms."""

import numpy as np

from pwagp.methods.auto.ensemble import Ensemble, Units
from pwagp.methods.auto.noise import READINGS, STATED
from pwagp.methods.auto.problem import Fit
from pwagp.methods.auto.selection import Selection
from pwagp.methods.auto.structure import Key, Part
from pwagp.methods.auto.terms import Term
from pwagp.relevance import relevance_table
from pwagp.task import Task
from pwagp.types import Plain

_PROFILES = {
    "gaussian": "exponential",
    "matern52": "Matérn 5/2",
    "matern32": "Matérn 3/2",
    "matern12": "Matérn 1/2",
}
_ROLES = {
    "joint": "a joint kernel",
    "additive": "a sum of one kernel for each term",
    "detail": "a second kernel of shorter range",
    "group": "a kernel within each group",
}
_PROBES = 200


def hyperparameters(selection: Selection, ensemble: Ensemble) -> Plain:
    factors, units = ensemble.weights @ ensemble.noise_factors, ensemble.units
    noise_variance = float((factors @ selection.problem.noise_shapes).mean()) * units.scale**2
    terms = selection.problem.embedding.terms
    return {
        "prior_mean": units.centre,
        "noise_variance": noise_variance,
        "noise_std": noise_variance**0.5,
        "input_error_factors": {
            "readings": float(factors[READINGS]),
            "stated": float(factors[STATED]),
        },
        "members": [
            {
                "weight": float(weight),
                "kernels": [
                    _kernel(part, keys, fit, terms, units)
                    for part in fit.structure.parts
                    for keys in part.summands()
                ],
            }
            for fit, weight in zip(*selection.members(), strict=True)
        ],
    }


def _kernel(part: Part, keys: list[Key], fit: Fit, terms: tuple[Term, ...], units: Units) -> Plain:
    *weights, amplitude = keys
    return {
        "role": part.role,
        "p": part.p,
        "profile": part.profile,
        "amplitude": float(np.exp(fit.logs[amplitude])) * units.scale**2,
        "terms": [
            {"term": terms[key.index].name, "weight": float(np.exp(fit.logs[key]))}
            for key in weights
        ],
    }


def explanation(selection: Selection, ensemble: Ensemble) -> str:
    (best, *others), weights = selection.members()
    terms, main = selection.problem.embedding.terms, best.structure.parts[0]
    parts = [
        f"{_ROLES[part.role]} ({_PROFILES[part.profile]} in W_{part.p})"
        for part in best.structure.parts
    ]
    sentences = [
        f"Of {selection.tried} candidate fits, the evidence (marginal likelihood with a penalty for "
        f"complexity) favours {' plus '.join(parts)}.",
        f"It compares the {', the '.join(terms[t].name for t in main.terms)}; "
        "no other term earned its place.",
    ]
    if main.tied:
        sentences.append("The inputs act alike, so their length scales are pulled together.")
    if others:
        sentences.append(
            f"It has weight {weights[0]:.2f} in an average with {len(others)} close runner(s)-up."
        )
    else:
        sentences.append("No other candidate came close.")
    shares = (ensemble.weights @ ensemble.noise_factors) * selection.problem.noise_shapes.mean(
        axis=1
    )
    if share := (shares[READINGS] + shares[STATED]) / (
        shares.sum() + selection.problem.stated_variance.mean()
    ):
        sentences.append(
            f"Uncertainty in the inputs accounts for {share:.0%} of the noise variance."
        )
    if ensemble.discounts_outliers:
        sentences.append("Outputs far from the rest count for less, which lowered held-out errors.")
    return " ".join(sentences)


def relevance(selection: Selection, task: Task) -> list[Plain]:
    """An input's effect is how much the mean changes when it is taken from another cloud.

    Its length scale is that of the best kernel for a rigid shift along it.
    """
    problem, fit = selection.problem, selection.fits[0]
    problem = problem.take(
        np.linspace(0, len(problem) - 1, min(len(problem), 2 * _PROBES)).astype(int)
    )
    embedding, kernel = problem.embedding, fit.kernel(problem.embedding)
    alpha, probes = problem.factorise(fit).alpha, problem.rows.copy()
    probes[:, -1] = np.nan
    partners = np.random.default_rng(0).permutation(len(probes))
    means = problem.clouds.means
    before = kernel.cross(probes, problem.rows) @ alpha

    effects = np.zeros(task.clouds.dimensions)
    for j in range(len(effects)):
        mixed = probes.copy()
        mixed[:, :-1] += np.outer(means[partners, j] - means[:, j], embedding.shift[j])
        for term, columns in zip(embedding.terms, embedding.columns, strict=True):
            if not term.is_position and term.directions[:, j].any():
                mixed[:, columns] = probes[partners][:, columns]
        if (mixed[:, kernel.columns] != probes[:, kernel.columns]).any():
            effects[j] = np.mean((kernel.cross(mixed, problem.rows) @ alpha - before) ** 2)

    main = kernel.summands[: len(fit.structure.parts[0].summands())]
    p = main[0].p
    sigma = sum((np.abs(embedding.shift[:, s.columns] * s.scales) ** p).sum(axis=1) for s in main)
    with np.errstate(divide="ignore"):
        return relevance_table(task.features, task.clouds, effects, np.power(p * sigma, -1 / p))
