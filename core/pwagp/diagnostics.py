"""What a trained model tells its user about itself."""

import copy
from collections.abc import Sequence

import numpy as np

from pwagp.observations import Observations
from pwagp.output import FRESH, Output
from pwagp.recipe import Recipe
from pwagp.summaries import MAX_SAMPLES, SUMMARY_SIZE
from pwagp.task import varying_inputs
from pwagp.types import Ints, Plain

_MOST_OUTLIERS = 100


def describe(recipe: Recipe, data: Observations, outputs: Sequence[Output]) -> Plain:
    """Ready for JSON. Each entry about an output is a list of k where `y` had rows."""
    each = [
        {
            "hyperparameters": copy.deepcopy(output.learned.hyperparameters),
            "solver": output.solver,
            "explanation": output.learned.explanation,
            "relevance": [dict(entry) for entry in output.learned.relevance],
            "outliers": [data.ids[i] for i in output.outliers[:_MOST_OUTLIERS]],
            "calibration": {
                "source": output.calibration.source,
                "scores": len(output.calibration.scores),
                "highest_level": output.calibration.highest_level,
                "scale": output.calibration.scale,
            },
        }
        for output in outputs
    ]
    return {
        "method": recipe.method,
        "n_clouds": len(data),
        "features": list(recipe.features),
        "outputs": list(recipe.outputs),
        **({key: [one[key] for one in each] for key in each[0]} if recipe.rows else each[0]),
    }


def warnings(recipe: Recipe, data: Observations, outputs: Sequence[Output]) -> list[str]:
    varying = varying_inputs(data.clouds)
    notes = [
        f"the input '{name}' never varies, so it is ignored; a query that moves it is extrapolating"
        for name, varies in zip(recipe.features, varying, strict=True)
        if not varies
    ]
    if data.clouds.summarised is not None:
        notes.append(
            f"clouds of over {MAX_SAMPLES:,} samples are kept as {SUMMARY_SIZE:,} quantiles, with "
            "their exact mean and covariance"
        )
    if data.groups is not None and len(set(data.groups)) == 1:
        notes.append(
            "groups has a single value, so clouds were held out one by one, and the intervals "
            "may be too narrow for another group; add data from more groups"
        )
    for name, output in zip(recipe.outputs, outputs, strict=True):
        own = list(output.warnings)
        if count := len(output.outliers):
            worst = ", ".join(f"'{data.ids[i]}'" for i in output.outliers[:5])
            own.append(
                f"{count} likely outlier(s), by id: {worst}{', ...' if count > 5 else ''}; "
                "check them, and remove any that are faulty"
            )
        notes += [f"{name}: {note}" if len(outputs) > 1 else note for note in own]
    return notes


def cross_validation_warnings(outputs: Sequence[Output]) -> list[str]:
    if outputs[0].calibration.source in ("none", FRESH):
        return []
    return [
        "these held-out errors also calibrate the intervals, so their coverage is near the level "
        "by construction; evaluate fresh data to test it"
    ]


def dominated_by(output: Output, removed: Ints) -> bool:
    """Whether removed outliers made up over half of the squared held-out error."""
    squares = output.errors**2
    return bool(squares[np.intersect1d(removed, output.outliers)].sum() > squares.sum() / 2)
