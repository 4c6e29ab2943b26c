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
from pwagp.model.output.output import Output, training_sets
from pwagp.model.output.regression import Regression
from pwagp.model.specification import Specification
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
        self._sets, clouds = (
            spec.training_sets(data, self._space),
            self._space.observed(data.clouds),
        )
        if clouds.dimensions > _MOST_AXES:
            raise TooCostlyError(
                f"suggest takes at most {_MOST_AXES} inputs and levels, and the model has "
                f"{clouds.dimensions}; train one on those that matter most"
            )
        across = region.inside(np.linspace(region.low, region.high, 9))
        places = np.vstack([clouds.means, self._space.apply(Clouds.points(across)).samples])
        spans = np.maximum(np.ptp(clouds.means, axis=0), 4 * clouds.stds.mean(axis=0))
        units = np.ptp(places, axis=0).clip(
            spans, np.where(spans > 0, _WIDEST_UNIT * spans, np.inf)
        )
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
        data, scale, levels = self._linked(k, None if isinstance(goal, str) else goal)
        if isinstance(goal, str):
            rows = self._foremost({"min": 1, "max": -1, "explore": 0}[goal] * levels)
        else:
            rows, goal = self._foremost(np.abs(levels - goal)), float(scale.warp(np.array(goal)))
        return self._output(k, data, scale, rows, {"goal": goal, "shots": np.inf}), rows

    def constraint(self, k: int, above: float, below: float) -> Output:
        data, scale, levels = self._linked(k, (above + below) / 2)
        rows = self._foremost(np.minimum(np.abs(levels - above), np.abs(levels - below)))
        limits = np.array([above, below])
        limits = np.where(limits > scale.least, scale.warp(limits), -np.inf).tolist()
        options = {"limits": limits if np.isfinite(limits).any() else None, "shots": self._shots}
        return self._output(k, data, scale, rows, options)

    def _linked(self, k: int, near: float | None) -> tuple[Training, OutputScale, Floats]:
        """Output k's data and scale, and its level at each cloud.

        To pick clouds by their own values would pick their noise, so the levels are the model's
        held-out predictions. An angle is taken on the turn nearest a value, or its circular mean.
        """
        data, scale = self._sets[k], self._spec.stated_scale(k)
        if period := self._spec.periods.get(self._spec.outputs[k]):
            near = OutputScale.circular(data.y, period).centre if near is None else near
            return replace(data, y=(y := data.y - turns(data.y - near, period))), scale, y
        levels = data.y.copy()
        if self._fitted:
            scale = (own := self._fitted.outputs[k]).scale
            levels[own.continuous] = scale.unwarp(own.held_out.mean)
        return (
            data,
            scale if self._keeps_warps else replace(scale, power=1.0, lower=scale.least),
            levels,
        )

    def _output(
        self, k: int, data: Training, scale: OutputScale, rows: Ints, options: Plain
    ) -> Output:
        data = data.take(rows)
        data = replace(data, inputs=self._scaled(data.inputs), time=None, order=None)
        data = data if np.ptp(data.units) else replace(data, groups=None)
        scale = scale if scale.admits(data.y) else replace(scale, power=1.0, masses=())
        continuous, *classes = training_sets(data, scale)
        regressions = [Regression.fit("response", continuous, options)]
        regressions += [Regression.fit("response", c, {"shots": options["shots"]}) for c in classes]
        spec = replace(self._spec, method="response", options={})
        output = fitting.calibrated(spec, data, scale, regressions)
        # Settings are chosen for their errors, so the residuals may only widen the posterior.
        output = fitting.adjusted(output, calibration=output.calibration.at_least_students())
        if not self._fitted:
            return output
        own, in_order = self._fitted.outputs[k], rows[output.continuous].argsort()
        monitor = output.monitor.following(own.monitor, output.residuals[in_order])
        return replace(output, monitor=replace(monitor, widening=max(1, own.widening)))

    def _foremost(self, misses: Floats) -> Ints:
        """The clouds that count: by turns the nearest miss, the latest, and any one."""
        rows = np.arange(len(misses))[::-1]
        if not self._spec.ordered and "time" not in self._spec.options:
            nearest = rows[np.argsort(misses[rows], kind="stable")]
            rows = np.ravel([nearest, rows, np.random.default_rng(0).permutation(rows)], order="F")
        return rows[np.sort(np.unique(rows, return_index=True)[1])][:MOST_CLOUDS]

    def _scaled(self, clouds: Clouds) -> Clouds:
        return clouds.shifted(-self._origin).projected(np.diag(self._shrink))
