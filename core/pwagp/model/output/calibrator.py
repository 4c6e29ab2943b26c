"""All that held-out residuals say of an output's uncertainty."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pwagp.data.clouds import Clouds
from pwagp.inference.moments import Moments
from pwagp.predictive.calibration import Calibration
from pwagp.predictive.forecasts import Forecasts
from pwagp.predictive.variance import VarianceFunction
from pwagp.types import Floats, Plain


@dataclass(frozen=True, eq=False)
class Calibrator:
    """One factor on the variance at each cloud, and the distribution of the residual that is left.

    Attributes:
        held_out_factors: The local factor at each training cloud, as fitted without it.
        local: The factor that the residuals ask for in each place.
        forecasts: The factor for queries that lie ahead in time.
        smears: Whether the held-out residuals set the mean. Otherwise they are taken as normal.
    """

    held_out_factors: Floats
    local: VarianceFunction = field(default_factory=VarianceFunction)
    forecasts: Forecasts = field(default_factory=Forecasts)
    calibration: Calibration = field(default_factory=Calibration.normal)
    smears: bool = False

    def factors(
        self, clouds: Clouds, moments: Moments, known: Floats | float, leads: Floats | None
    ) -> Floats | float:
        """`leads` are the clouds' lead times, where there is a clock."""
        local = self.local(covariates(clouds, moments, known)) if self.local.covariates else 1.0
        return local if leads is None else local * self.forecasts(leads)

    def to_state(self) -> Plain:
        return {
            "calibration": self.calibration.to_state(),
            "local": self.local.to_state(),
            "held_out_factors": self.held_out_factors,
            "forecasts": dict(vars(self.forecasts)),
        }

    @classmethod
    def from_state(cls, state: Plain, smears: bool) -> Calibrator:
        local = VarianceFunction.from_state(state["local"])
        forecasts = Forecasts(**state["forecasts"])
        calibration = Calibration.from_state(state["calibration"])
        return cls(state["held_out_factors"], local, forecasts, calibration, smears)


def covariates(clouds: Clouds, moments: Moments, known: Floats | float) -> Floats:
    """What the local factor may depend on: each input, the prediction, and its std."""
    return np.column_stack([clouds.means, moments.mean, np.sqrt(moments.variance + known)])
