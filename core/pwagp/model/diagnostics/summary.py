"""What was fitted, and how well, as `Model.summary` tells it."""

from pwagp.model.diagnostics.warnings import warnings
from pwagp.model.fitted import Fitted
from pwagp.model.output import monitor
from pwagp.model.output.output import Output
from pwagp.types import Plain

_MOST_OUTLIERS = 100


def describe(fitted: Fitted) -> Plain:
    """Ready for JSON. Each entry about an output is a list of k where `y` had rows."""
    spec, data = fitted.spec, fitted.data
    each = [
        {
            "hyperparameters": output.regression.result.hyperparameters,
            "solver": output.regression.solver,
            "explanation": _explanation(output),
            "relevance": list(output.regression.result.relevance),
            "outliers": fitted.outliers(k, _MOST_OUTLIERS),
            "calibration": {
                "source": output.calibration.source,
                "scores": output.calibration.count,
                "highest_level": output.calibration.highest_level,
                "scale": output.calibration.scale,
            },
            "running_coverage": _running_coverage(output),
        }
        for k, output in enumerate(fitted.outputs)
    ]
    return {
        "method": spec.method,
        "n_clouds": len(data),
        "features": list(spec.features),
        "outputs": list(spec.outputs),
        **({key: [one[key] for one in each] for key in each[0]} if spec.rows else each[0]),
        "sphere": [spec.features[j] for j in fitted.space.sphere or ()],
        "warnings": warnings(fitted),
    }


def _running_coverage(output: Output) -> Plain:
    """Of the latest appended outcomes of ordered data, each scored before it was learned."""
    misses = output.monitor.misses[: 0 if output.training.order is None else None]
    coverage = 1 - float(misses.mean()) if len(misses) else None
    return {"level": monitor.LEVEL, "n": len(misses), "coverage": coverage}


def _explanation(output: Output) -> str:
    """The method's own account, then what the output's scale and calibration add to it."""
    scale, calibrator, skewness = output.scale, output.calibrator, output.calibration.skewness
    covariates = [*output.training.features, "the prediction", "its std"]
    along = " and ".join(dict.fromkeys(covariates[j] for j in calibrator.local.covariates))
    warp = "square root" if scale.power else "logarithm"
    side = "high" if skewness > 0 else "low"
    sentences = {
        output.regression.result.explanation: output.regression.result.explanation,
        f"The output is modelled by its {warp}.": scale.power != 1,
        "The output is an angle, modelled by its sine and cosine.": scale.period,
        "Forecasts are calibrated on held-out later periods.": len(calibrator.forecasts.leads) > 1,
        **{
            f"It piles up at {x:g}, a limit whose chance is modelled apart.": 1
            for x in scale.masses
        },
        f"The intervals are calibrated locally, along {along}.": along,
        f"The errors are skewed to the {side} side, and so are the intervals.": abs(skewness)
        > 1e-6,
    }
    return " ".join(sentence for sentence, holds in sentences.items() if holds)
