"""What `predict` and `evaluate` return.

Each array has one entry a cloud, or one row of k where the model was trained on rows of outputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from pwagp.types import Bools, Floats, Plain


@dataclass(frozen=True, eq=False)
class Tolerance:
    """The expected output when the true input is drawn from the query cloud.

    Attributes:
        std: The spread that the cloud alone causes.
        lower, upper: An interval for that output, with the model's own uncertainty included.
    """

    mean: Floats
    std: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Average:
    """The weighted mean of the expected output over the clouds: a number, or k of them."""

    mean: float | Floats
    std: float | Floats
    lower: float | Floats
    upper: float | Floats


@dataclass(frozen=True, eq=False)
class Prediction:
    """The answer for a batch of clouds.

    Attributes:
        std, lower, upper: For a new measurement, noise included.
        latent_std: For the underlying function, which is that measurement's expectation.
        extrapolating: Whether the cloud is unlike those in training, so that calibration is void.
        slope: The change in `mean` as each input is shifted; one more axis, of length d.
        probability_above: Of a new measurement passing the threshold.
        quantiles: Of a new measurement; one more axis, over the `probabilities`.
        latent_cov: (n, n), of the underlying function. With rows of outputs, (k, n, n).
        draws: Joint samples of the underlying function, each shaped like `mean`.
    """

    level: float
    mean: Floats
    std: Floats
    lower: Floats
    upper: Floats
    latent_std: Floats
    extrapolating: Bools
    warnings: tuple[str, ...] = ()
    slope: Floats | None = None
    probability_above: Floats | None = None
    tolerance: Tolerance | None = None
    quantiles: Floats | None = None
    probabilities: Floats | None = None
    latent_cov: Floats | None = None
    draws: Floats | None = None
    average: Average | None = None

    def to_dict(self) -> Plain:
        """Ready for JSON, with the names of the HTTP reply."""
        reply = _plain(self)
        reply["interval"] = {"lower": reply.pop("lower"), "upper": reply.pop("upper")}
        return reply


@dataclass(frozen=True, eq=False)
class CalibrationCurve:
    """The share of outcomes that the interval held, at each nominal level."""

    level: Floats
    coverage: Floats


@dataclass(frozen=True, eq=False)
class CoverageByThird:
    """The coverage among the clouds with the lowest, middle and highest third of some value.

    Attributes:
        prediction: (3,), by the predicted mean. With rows of outputs, (k, 3).
        inputs: (d, 3), by the mean of each input. With rows of outputs, (k, d, 3).
    """

    prediction: Floats
    inputs: Floats


@dataclass(frozen=True, eq=False)
class Scores:
    """Means over n clouds: each a number, or k of them where the model has rows of outputs."""

    n: int
    level: float
    rmse: float | Floats
    coverage: float | Floats
    crps: float | Floats
    nlpd: float | Floats
    mean_width: float | Floats
    calibration_curve: CalibrationCurve
    warnings: tuple[str, ...] = ()
    coverage_by_third: CoverageByThird | None = None

    def to_dict(self) -> Plain:
        """Ready for JSON, with the names of the HTTP reply."""
        return _plain(self)


def by_output(values: Sequence[Any], rows: bool) -> Any:
    """One value for each output, as users get it: stacked after the cloud axis, or alone."""
    if not rows:
        return values[0]
    return np.stack(values, axis=min(1, np.ndim(values[0])))


def _plain(result: Any) -> Plain:
    reply: Plain = {}
    for field in fields(result):
        value = getattr(result, field.name)
        if isinstance(value, np.ndarray):
            reply[field.name] = value.tolist()
        elif is_dataclass(value):
            reply[field.name] = _plain(value)
        elif value is not None:
            reply[field.name] = list(value) if isinstance(value, tuple) else value
    return reply
