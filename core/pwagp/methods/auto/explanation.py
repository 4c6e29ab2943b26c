"""What the default model chose and why, in the user's features."""

import numpy as np

from pwagp.data.training import Training
from pwagp.distances.columns import Rows
from pwagp.methods.auto.design import Candidate, Design
from pwagp.methods.auto.ensemble import Ensemble, Units
from pwagp.methods.auto.features import Feature
from pwagp.methods.auto.noise import READINGS, STATED
from pwagp.methods.auto.selection import Selection
from pwagp.methods.auto.structure import Component
from pwagp.predictive.relevance import length_scales
from pwagp.types import Floats, Plain

_RADIAL_NAMES = {
    "gaussian": "RBF",
    "matern52": "Matérn 5/2",
    "matern32": "Matérn 3/2",
    "matern12": "Matérn 1/2",
}
_ROLES = {
    "joint": "a joint kernel",
    "additive": "a sum of one kernel for each term",
    "detail": "a second kernel of shorter range",
    "group": "a kernel within each group",
    "linear": "a linear kernel on all inputs",
    "average": "the average of a function over each cloud",
    "cycle": "a cycle",
    "trend": "a trend",
    "drift": "a drift",
    "jump": "a jump",
}
_PROBES = 400


def hyperparameters(selection: Selection, ensemble: Ensemble) -> Plain:
    factors, units = ensemble.weights @ ensemble.noise_factors, ensemble.units
    noise_variance = float((factors @ selection.design.noise_shapes).mean()) * units.scale**2
    features = selection.design.embedding.features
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
                    _kernel(
                        component,
                        [features[t] for t in chosen],
                        [fit.theta[key] for key in keys],
                        units,
                    )
                    for component in fit.structure
                    for chosen, keys in component.summands()
                ],
            }
            for fit, weight in zip(*selection.members(), strict=True)
        ],
    }


def _kernel(
    component: Component, features: list[Feature], theta: list[float], units: Units
) -> Plain:
    *weights, amplitude = np.exp(theta).tolist()
    pairs = zip(features, weights or [1.0] * len(features), strict=True)
    return {
        "role": component.kind,
        "p": component.p,
        "profile": component.radial,
        "amplitude": amplitude * units.scale**2,
        "terms": [{"term": feature.name, "weight": weight} for feature, weight in pairs],
    }


def explanation(selection: Selection, ensemble: Ensemble) -> str:
    (best, *others), weights = selection.members()
    design, main = selection.design, best.structure.main
    judge = (
        "the evidence (marginal likelihood, with a penalty for complexity)"
        if selection.by_evidence
        else "the evidence and then the error on held-out clouds"
    )
    components = " plus ".join(
        _ROLES[c.kind]
        + ("" if c.radial == "linear" else f" ({_RADIAL_NAMES[c.radial]} in W_{c.p})")
        for c in best.structure
    )
    chosen = dict.fromkeys(t for c in best.structure if c.role != "linear" for t in c.features)
    *firsts, last = dict.fromkeys(design.embedding.features[t].name for t in chosen)
    compared = f"{', the '.join(firsts)} and the {last}" if firsts else last
    noises = ensemble.weights @ ensemble.noise_factors * design.noise_shapes.mean(axis=1)
    share = (noises[READINGS] + noises[STATED]) / (noises.sum() + design.data.known_variance.mean())
    varying = " and ".join(selection.noise.output.names(design.data.features))
    sentences = {
        f"Of {selection.tried} candidate fits, {judge} chose {components}.": True,
        f"It compares the {compared}.": True,
        "The inputs act alike, so their length scales are pulled together.": main.tied,
        f"It has weight {weights[0]:.2f} in an average of {len(weights)} close candidates.": others,
        f"Uncertainty in the inputs makes up {share:.0%} of the noise variance.": share > 0,
        f"The noise varies with {varying}.": varying,
        "Wild outputs count for less, which lowered held-out errors.": ensemble.discounts_outliers,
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
