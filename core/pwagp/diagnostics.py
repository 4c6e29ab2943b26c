"""What a trained model tells its user about itself."""

import copy

import numpy as np

from pwagp.fitted import Fitted
from pwagp.output import FRESH
from pwagp.summaries import MAX_SAMPLES, SUMMARY_SIZE
from pwagp.task import varying_inputs
from pwagp.types import Ints, Plain

_MOST_OUTLIERS = 100


def describe(fitted: Fitted) -> Plain:
    """Ready for JSON. Each entry about an output is a list of k where `y` had rows."""
    recipe, data, chart = fitted.recipe, fitted.data, fitted.chart
    places = () if chart is None else (chart.longitude, chart.latitude)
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
        for output in fitted.outputs
    ]
    return {
        "method": recipe.method,
        "n_clouds": len(data),
        "features": list(recipe.features),
        "outputs": list(recipe.outputs),
        **({key: [one[key] for one in each] for key in each[0]} if recipe.rows else each[0]),
        "sphere": [recipe.features[j] for j in places],
        "warnings": warnings(fitted),
    }


def warnings(fitted: Fitted) -> list[str]:
    recipe, data, outputs = fitted.recipe, fitted.data, fitted.outputs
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
    return [*fitted.notes, *notes]


def level_warnings(fitted: Fitted, level: float) -> list[str]:
    return list(dict.fromkeys(w for o in fitted.outputs for w in o.calibration.warnings(level)))


def cross_validation_warnings(fitted: Fitted) -> list[str]:
    if fitted.outputs[0].calibration.source in ("none", FRESH):
        return []
    return [
        "these held-out errors also calibrate the intervals, so their coverage is near the level "
        "by construction; evaluate fresh data to test it"
    ]


def is_bent_by(fitted: Fitted, removed: Ints) -> bool:
    """Whether outliers among these clouds make up over half of some output's squared scores."""
    for output in fitted.outputs:
        squares = output.errors**2
        if squares[np.intersect1d(removed, output.outliers)].sum() > squares.sum() / 2:
            return True
    return False
