"""The outputs that the tuner needs, fitted by the `response` method to the clouds that count."""

from dataclasses import replace

import numpy as np

from pwagp.data.angles import turns
from pwagp.data.clouds import Clouds
from pwagp.data.observations import Observations
from pwagp.data.training import Training
from pwagp.errors import InputError, TooCostlyError
from pwagp.model.fitted import Fitted
from pwagp.model.output import fitting
from pwagp.model.output.monitor import DriftMonitor
from pwagp.model.output.output import Output, training_sets
from pwagp.model.output.regression import Regression
from pwagp.model.specification import Specification, regrouped
from pwagp.model.suggestion.region import Region
from pwagp.predictive.scales import OutputScale
from pwagp.types import Floats, Ints, Plain

MOST_CLOUDS = 400
_MOST_AXES = 50
_WIDEST_UNIT = 20
"""An input's unit is its range, but at most this many spans of the data."""

FARTHEST = 1e4
"""In units. Further out, rounding errors would hide the differences between settings."""


class Study:
    """Where there is a `fitted` model, its outputs lend their links and their drift monitors.

    Args:
        keeps_warps: Whether the jitter is that of the training clouds. The mean over another has a
            closed form only on an output's own scale.
    """

    def __init__(
        self,
        spec: Specification,
        data: Observations,
        fitted: Fitted | None,
        region: Region,
        keeps_warps: bool,
    ) -> None:
        self._spec, self._fitted, self._keeps_warps = spec, fitted, keeps_warps
        self._space = (fitted.space if fitted else spec.input_space(data)).after(0, 1)
        if fitted:
            self._sets = [output.training for output in fitted.outputs]
        else:
            self._sets = spec.training_sets(data, self._space)
        clouds = self._space.observed(data.clouds)
        if clouds.dimensions > _MOST_AXES:
            raise TooCostlyError(
                f"suggest takes at most {_MOST_AXES} inputs and levels, and the model has "
                f"{clouds.dimensions}; train one on those that matter most"
            )
        across = region.inside(np.linspace(region.low, region.high, 9))
        places = np.vstack([clouds.means, self._space.apply(Clouds.points(across)).samples])
        spans = np.maximum(np.ptp(clouds.means, axis=0), 4 * clouds.stds.mean(axis=0))
        widest = np.where(spans > 0, _WIDEST_UNIT * spans, np.inf)
        units = np.ptp(places, axis=0).clip(spans, widest)
        self._origin, self._shrink = clouds.means.mean(axis=0), 1 / np.where(units > 0, units, 1)
        self._shots = float(np.median(data.clouds.readings))

    def embed(self, points: Floats, covs: Floats) -> Clouds:
        clouds = self._scaled(self._space.apply(replace(Clouds.points(points), stated_cov=covs)))
        reach = np.abs(clouds.samples).max(), clouds.gaussian_cov.max() ** 0.5
        if not np.max(reach) < FARTHEST:
            raise InputError(
                f"{('bounds', 'jitter')[np.argmax(reach)]}: the reach is many thousand times that "
                "of the training clouds; give it in their units"
            )
        return clouds

    def objective(self, k: int, goal: str | float) -> tuple[Output, Ints]:
        """Output k, and which of its clouds it was fitted to, the most promising first."""
        data, levels = self._unwrapped(k, None if isinstance(goal, str) else goal)
        signs = {"min": 1, "max": -1, "explore": 0}
        rows = self._foremost(signs[goal] * levels if isinstance(goal, str) else abs(levels - goal))
        scale = self._scale(k, data.y[rows])
        goal = goal if isinstance(goal, str) else float(scale.warp(np.array(goal)))
        options = {"shots": np.inf}
        return self._output(k, data, rows, scale, options | {"goal": goal}, options), rows

    def constraint(self, k: int, above: float, below: float) -> Output:
        """Far from the data it is as likely to pass its limit as not, and to be at a point mass."""
        data, levels = self._unwrapped(k, (above + below) / 2)
        rows = self._foremost(np.minimum(abs(levels - above), abs(levels - below)))
        scale, ends = self._scale(k, data.y[rows]), np.array([above, below])
        limits = scale.warp(ends[np.isfinite(ends) & ((ends > 0) | (scale.power == 1))])
        options = {"shots": self._shots, "limits": limits.tolist()}
        return self._output(k, data, rows, scale, options, options | {"limits": [0]})

    def _unwrapped(self, k: int, near: float | None) -> tuple[Training, Floats]:
        """Output k's data, and its level at each cloud.

        To pick clouds by their own values would pick their noise, so the levels are the model's
        held-out predictions. An angle is taken on the turn nearest a value, or its circular mean.
        """
        data, levels = self._sets[k], self._sets[k].y.copy()
        if period := self._spec.periods.get(self._spec.outputs[k]):
            near = OutputScale.circular(data.y, period).centre if near is None else near
            levels -= turns(levels - near, period)
            return replace(data, y=levels), levels
        if self._fitted:
            own = self._fitted.outputs[k]
            levels[own.continuous] = own.scale.unwarp(own.held_out.mean)
        return data, levels

    def _scale(self, k: int, y: Floats) -> OutputScale:
        scale = self._fitted.outputs[k].scale if self._fitted else self._spec.stated_scale(k)
        plain = OutputScale(1.0, scale.least, scale.upper)
        if scale.period or not scale.admits(y):
            return plain
        return scale if self._keeps_warps else replace(plain, masses=scale.masses)

    def _output(
        self, k: int, data: Training, rows: Ints, scale: OutputScale, own: Plain, of_masses: Plain
    ) -> Output:
        """`own` has the options for the continuous part, and `of_masses` for the classifiers."""
        data = data.take(rows)
        data = replace(data, inputs=self._scaled(data.inputs), time=None, order=None)
        continuous, *classes = training_sets(regrouped(data), scale)
        regressions = [Regression.fit("response", regrouped(continuous), own)]
        regressions += [Regression.fit("response", labels, of_masses) for labels in classes]
        spec = replace(self._spec, method="response", options={})
        output = fitting.calibrated(spec, data, scale, regressions, DriftMonitor.of(data))
        # Settings are chosen for their errors, so the residuals may only widen the posterior.
        output = fitting.adjusted(output, calibration=output.calibration.at_least_students())
        if not self._fitted:
            return output
        lender, in_order = self._fitted.outputs[k], rows[output.continuous].argsort()
        monitor = output.monitor.following(lender.monitor, output.residuals[in_order])
        return replace(output, monitor=replace(monitor, widening=max(1, lender.widening)))

    def _foremost(self, misses: Floats) -> Ints:
        """The clouds that count: by turns the nearest miss, the latest, and any one."""
        rows = np.arange(len(misses))[::-1]
        if not self._spec.ordered and "time" not in self._spec.options:
            nearest = rows[np.argsort(misses[rows], kind="stable")]
            rows = np.ravel([nearest, rows, np.random.default_rng(0).permutation(rows)], order="F")
        return rows[np.sort(np.unique(rows, return_index=True)[1])][:MOST_CLOUDS]

    def _scaled(self, clouds: Clouds) -> Clouds:
        return clouds.shifted(-self._origin).projected(np.diag(self._shrink))
