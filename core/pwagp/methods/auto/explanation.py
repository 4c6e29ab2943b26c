"""What the default model chose and why, in the user's features."""

from collections.abc import Iterator

import numpy as np

from pwagp.data.training import Training
from pwagp.distances.columns import Rows
from pwagp.methods.auto.design import Candidate, Design
from pwagp.methods.auto.ensemble import Ensemble
from pwagp.methods.auto.noise import LEVELS, READINGS, STATED
from pwagp.methods.auto.selection import Selection
from pwagp.predictive.relevance import length_scales
from pwagp.types import Floats, Plain

_RADIAL_NAMES = {"gaussian": "RBF"} | {f"matern{k}2": f"Matérn {k}/2" for k in (1, 3, 5)}
_ROLES = {
    "joint": "a joint kernel",
    "additive": "a sum of one kernel for each term",
    "detail": "a second kernel of shorter range",
    "group": "a kernel within each group",
    "linear": "a linear kernel on all inputs",
    "average": "the average of a function over each cloud",
    "line": "a kernel on a narrow stretch of one input",
    "bias": "a bias at one level, which has more noise too",
}
_PROBES = 400


def hyperparameters(selection: Selection, ensemble: Ensemble) -> Plain:
    (fits, weights), squared = selection.members(), ensemble.units.scale**2
    readings, stated = (ensemble.weights @ ensemble.noise_factors)[[READINGS, STATED]].tolist()
    noise_variance = _mean_noise(selection) * squared
    return {
        "prior_mean": ensemble.units.centre,
        "noise_variance": noise_variance,
        "noise_std": noise_variance**0.5,
        "input_error_factors": {"readings": readings, "stated": stated},
        "members": [
            {"weight": weight, "kernels": list(_kernels(selection.design, fit, squared))}
            for fit, weight in zip(fits, weights.tolist(), strict=True)
        ],
    }


def _mean_noise(selection: Selection) -> float:
    fits, weights = selection.members()
    return float(weights @ [selection.design.noise_variance(fit).mean() for fit in fits])


def _kernels(design: Design, fit: Candidate, squared_unit: float) -> Iterator[Plain]:
    for component in fit.structure:
        for chosen, keys in component.summands():
            *weights, amplitude = np.exp([fit.theta[key] for key in keys]).tolist()
            pairs = zip(chosen, weights or [1.0] * len(chosen), strict=True)
            terms = [{"term": design.embedding.features[t].name, "weight": w} for t, w in pairs]
            form = {"role": component.kind, "p": component.p, "profile": component.radial}
            yield form | {"amplitude": amplitude * squared_unit, "terms": terms}


def explanation(selection: Selection, ensemble: Ensemble) -> str:
    (best, *others), weights = selection.members()
    design, main = selection.design, best.structure.main
    judge = "the evidence and then the error on held-out clouds"
    if selection.by_evidence:
        judge = "the evidence (marginal likelihood, with a penalty for complexity)"
    components = " plus ".join(
        _ROLES.get(c.kind, f"a {c.kind}")
        + ("" if c.radial == "linear" else f" ({_RADIAL_NAMES[c.radial]} in W_{c.p})")
        for c in best.structure
    )
    chosen = dict.fromkeys(t for c in best.structure if c.role != "linear" for t in c.features)
    *firsts, last = dict.fromkeys(design.embedding.features[t].name for t in chosen)
    compared = f"{', the '.join(firsts)} and the {last}" if firsts else last
    noises = (ensemble.weights @ ensemble.noise_factors)[:LEVELS] * design.noise_shapes.mean(axis=1)
    share = noises[READINGS:].sum() / (_mean_noise(selection) + design.data.known_variance.mean())
    varying = " and ".join(selection.noise.output.names(design.data.features))
    sentences = {
        f"Of {selection.tried} candidate fits, {judge} chose {components}.": True,
        f"It compares the {compared}.": True,
        "The inputs act alike, so their length scales are pulled together.": main.tied,
        f"It has weight {weights[0]:.2f} in an average of {len(weights)} close candidates.": others,
        f"Uncertainty in the inputs makes up {share:.0%} of the noise variance.": share > 0,
        f"The noise varies with {varying}.": varying,
        "Outliers count for less, which lowered held-out errors.": ensemble.discounts_outliers,
        "Successive clouds were held out in runs.": selection.runs is not None,
    }
    return " ".join(sentence for sentence, holds in sentences.items() if holds)


def relevance(selection: Selection, data: Training) -> list[Plain]:
    """From the leading member, on a few hundred clouds."""
    design, fit = selection.design, selection.fits[0]
    design = design.take(np.linspace(0, len(design) - 1, min(len(design), _PROBES)).astype(int))
    return length_scales(data.features, data.inputs, _lengths(design, fit))


def _lengths(design: Design, fit: Candidate) -> Floats:
    """(d,). The output's std over the root mean square slope, which for an RBF process is its ℓ.

    A kernel's own length scale would mislead: a long one is made up for by a huge amplitude.
    """
    clouds, kernel = design.data.inputs, fit.kernel(design.embedding)
    embedding, positions = design.embedding.keeping(kernel.columns)
    kernel, alpha = kernel.moved(positions), design.solve(fit).alpha
    training = Rows(design.rows.values[:, positions >= 0])
    here, lengths = kernel.cross(training, training) @ alpha, np.full(clouds.dimensions, np.inf)
    for j in np.flatnonzero(np.vstack([f.directions for f in embedding.features]).any(axis=0)):
        step = 1e-3 * clouds.pooled_stds * (np.arange(clouds.dimensions) == j)
        rise = kernel.cross(Rows(embedding(clouds.shifted(step))), training) @ alpha - here
        lengths[j] = step[j] / max(np.sqrt(np.mean(rise**2)), 1e-15)
    return lengths
