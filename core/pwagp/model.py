"""A trained model: it predicts, scores itself, and makes edited copies of itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pwagp import checks, diagnostics, sensitivity
from pwagp.calibration import Calibration
from pwagp.clouds import Clouds
from pwagp.errors import FormatError, InputError
from pwagp.forecast import Forecast
from pwagp.methods import REGISTRY
from pwagp.observations import Observations, observe, read_y_std
from pwagp.output import FRESH, Output
from pwagp.parsing import as_clouds
from pwagp.recipe import Recipe, check, check_size
from pwagp.results import Prediction, Scores, Tolerance, by_output, score
from pwagp.runtime import stage
from pwagp.sphere import Chart
from pwagp.summaries import summarise
from pwagp.support import Support
from pwagp.task import Moments
from pwagp.types import Bools, Floats, Ints, Plain

FORMAT = 1


def fit(
    clouds: Any,
    y: Any,
    method: str = "auto",
    options: Plain | None = None,
    *,
    features: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    ids: Any = None,
    y_std: Any = None,
    groups: Any = None,
) -> Model:
    """Train a model.

    Args:
        clouds: n uncertain inputs, in any form that `as_clouds` reads.
        y: n numbers, or n rows of k outputs.
        method: One of `METHODS`.
        options: The method's own, and `calibration`, `transform` and `sphere`.
        features, outputs: Names.
        ids: A label for each cloud, by which it is reported and removed. By default 0, 1, 2, ...
        y_std: Known output errors, shaped like `y`.
        groups: A label shared by clouds that belong together, and are held out together.
    """
    return _train(*check(clouds, y, method, options, features, outputs, ids, y_std, groups))


def _train(recipe: Recipe, data: Observations) -> Model:
    chart = recipe.chart(data)
    tasks, fitted = recipe.tasks(data, chart), []
    calibration = recipe.options.get("calibration")
    for k, task in enumerate(tasks):
        with stage(k / len(tasks), (k + 1) / len(tasks)):
            fitted.append(Output.fit(recipe.method, task, recipe.method_options, calibration))
    return Model(data, recipe, chart, tuple(fitted))


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Made by `fit`. It never changes, and threads may share it.

    Attributes:
        data: The training data, as given.
    """

    data: Observations
    _recipe: Recipe
    _chart: Chart | None
    _outputs: tuple[Output, ...]
    _notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"<pwagp.Model {self.method}: {self.n_clouds} clouds, {self.features} → {self.outputs}>"
        )

    @property
    def method(self) -> str:
        return self._recipe.method

    @property
    def features(self) -> tuple[str, ...]:
        return self._recipe.features

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._recipe.outputs

    @property
    def n_clouds(self) -> int:
        return len(self.data)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._notes, *diagnostics.warnings(self._recipe, self.data, self._outputs))

    def summary(self) -> Plain:
        """What was fitted and how well, ready for JSON."""
        described = diagnostics.describe(self._recipe, self.data, self._outputs)
        chart = self._chart
        sphere = (
            [] if chart is None else [self.features[chart.longitude], self.features[chart.latitude]]
        )
        return {**described, "sphere": sphere, "warnings": list(self.warnings)}

    def prepare(self) -> None:
        """Do now the work that the first prediction of a stored model would otherwise do."""
        self.predict(self.data.clouds.take([0]))

    def predict(
        self,
        clouds: Any,
        level: float = 0.9,
        *,
        y_std: Any = None,
        slope: bool = False,
        threshold: Any = None,
        tolerance: bool = False,
    ) -> Prediction:
        """Predict a new measurement at each cloud.

        Args:
            level: The share of outcomes that the interval is to hold.
            y_std: The known error of those measurements. By default, that typical in training.
            slope: Also give the slope of the mean as each input is shifted.
            threshold: Also give the probability of exceeding this: a number, or one an output.
            tolerance: Also give the spread of the output if the input is drawn from the cloud.
        """
        level, queries = checks.probability(level, "level"), self._read(clouds)
        errors = read_y_std(y_std, len(queries), len(self.outputs))
        flat = self._flatten(queries)
        moments = [output.moments(flat) for output in self._outputs]
        outside = self._support.excludes(flat)
        flags = [outside | o.unfamiliar(m) for o, m in zip(self._outputs, moments, strict=True)]
        forecasts = self._forecasts(moments, errors)
        prediction = self._prediction(forecasts, flags, level)
        if slope:
            prediction = replace(prediction, slope=self._slopes(queries))
        if threshold is not None:
            prediction = replace(prediction, probability_above=self._passing(forecasts, threshold))
        if tolerance:
            prediction = replace(prediction, tolerance=self._tolerance(queries, level))
        return prediction

    def cross_validated(self, level: float = 0.9) -> Prediction:
        """For each training cloud, the prediction made without it and its group."""
        flags = [output.unfamiliar(output.held_out) for output in self._outputs]
        return self._prediction(self._held_out(), flags, checks.probability(level, "level"))

    def evaluate(
        self, clouds: Any = None, y: Any = None, level: float = 0.9, *, y_std: Any = None
    ) -> Scores:
        """Score the model on labelled clouds or, given none, on its own held-out predictions."""
        level = checks.probability(level, "level")
        warnings = self._level_warnings(level)
        if clouds is None and y is None:
            warnings += diagnostics.cross_validation_warnings(self._outputs)
            return score(self._held_out(), self.data.y, level, self._recipe.rows, warnings)
        test = self._labelled(clouds, y, y_std)
        if repeats := self.data.repeats(test):
            warnings.append(
                f"{repeats} of these {len(test)} clouds are training clouds, so the scores flatter "
                "the model; use fresh data, or give no clouds for cross-validated scores"
            )
        return score(self._forecasts_for(test), test.y, level, self._recipe.rows, warnings)

    def append(
        self,
        clouds: Any,
        y: Any,
        *,
        ids: Any = None,
        y_std: Any = None,
        groups: Any = None,
        refit: bool = False,
    ) -> Model:
        """A model that has also seen these clouds. It keeps the hyperparameters, unless `refit`."""
        more = self._labelled(clouds, y, y_std, ids, groups)
        return self._edited(self.data.extended(more), np.arange(self.n_clouds), refit)

    def remove(self, ids: Any, *, refit: bool | None = None) -> Model:
        """A model without these clouds.

        By default it keeps the hyperparameters, unless they were bent to fit a removed outlier.
        """
        removed = self.data.positions(ids)
        kept = np.delete(np.arange(self.n_clouds), removed)
        if refit is None and any(diagnostics.dominated_by(o, removed) for o in self._outputs):
            note = "the hyperparameters were fitted again, since a removed outlier had bent them"
            return replace(self._edited(self.data.take(kept), kept, True), _notes=(note,))
        return self._edited(self.data.take(kept), kept, bool(refit))

    def recalibrate(self, clouds: Any, y: Any, *, y_std: Any = None, groups: Any = None) -> Model:
        """A model with the same means, whose intervals are calibrated on these fresh clouds."""
        fresh = self._labelled(clouds, y, y_std, groups=groups)
        if (repeats := self.data.repeats(fresh)) > len(fresh) / 10:
            raise InputError(
                f"{repeats} of clouds are training clouds, which would make the intervals too "
                "narrow; recalibrate on data that the model has not seen"
            )
        outputs = [
            replace(
                output, calibration=Calibration.of(forecast.errors(y), FRESH, fresh.group_codes)
            )
            for output, forecast, y in zip(
                self._outputs, self._forecasts_for(fresh), fresh.y.T, strict=True
            )
        ]
        return replace(self, _outputs=tuple(outputs), _notes=())

    def to_state(self) -> Plain:
        """Everything, as numeric arrays and built-in values, for `from_state`."""
        return {
            "format": FORMAT,
            "recipe": self._recipe.to_state(),
            "data": self.data.to_state(),
            "chart": None if self._chart is None else asdict(self._chart),
            "outputs": [output.to_state() for output in self._outputs],
            "notes": list(self._notes),
        }

    @classmethod
    def from_state(cls, state: Plain) -> Model:
        """Rebuild a model from the `to_state` of this or any earlier release."""
        try:
            if state["format"] != FORMAT:
                raise FormatError(
                    f"the model has format {checks.shown(state['format'])} and this release reads "
                    f"format {FORMAT}; upgrade pwagp"
                )
            recipe, data = (
                Recipe.from_state(state["recipe"]),
                Observations.from_state(state["data"]),
            )
            if recipe.method not in REGISTRY:
                raise FormatError(f"the model's method {recipe.method!r} is unknown; upgrade pwagp")
            chart = None if state["chart"] is None else Chart(**state["chart"])
            outputs = [
                Output.from_state(output, recipe.method, task)
                for output, task in zip(state["outputs"], recipe.tasks(data, chart), strict=True)
            ]
            return cls(data, recipe, chart, tuple(outputs), tuple(state["notes"]))
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise FormatError(
                f"this is no whole pwagp model ({error!r}); restore a copy"
            ) from error

    def _edited(self, data: Observations, kept: Ints, refit: bool) -> Model:
        check_size(data)
        if refit:
            return _train(self._recipe, data)
        tasks = self._recipe.tasks(data, self._chart)
        outputs = [o.edited(task, kept) for o, task in zip(self._outputs, tasks, strict=True)]
        return Model(data, self._recipe, self._chart, tuple(outputs))

    def _read(self, clouds: Any) -> Clouds:
        packed = as_clouds(clouds, len(self.features))
        if (chart := self._chart) is None:
            return summarise(packed)
        chart.check(packed)
        return summarise(packed, sphere=(chart.longitude, chart.latitude))

    def _labelled(
        self, clouds: Any, y: Any, y_std: Any, ids: Any = None, groups: Any = None
    ) -> Observations:
        if clouds is None or y is None:
            raise InputError(f"{'y' if y is None else 'clouds'} is missing; give both clouds and y")
        k, first_id = len(self.outputs), self.data.next_id()
        data = observe(self._read(clouds), y, y_std, ids, groups, outputs=k, first_id=first_id)
        self._recipe.check_outputs(data)
        return data

    def _flatten(self, clouds: Clouds) -> Clouds:
        return clouds if self._chart is None else self._chart.flatten(clouds)

    @cached_property
    def _support(self) -> Support:
        return Support(self._outputs[0].task.clouds)

    def _forecasts(self, moments: Sequence[Moments], y_std: Floats | None) -> list[Forecast]:
        forecasts = []
        for k, (output, moment) in enumerate(zip(self._outputs, moments, strict=True)):
            kind, known = self._recipe.forecast_type(k), None
            if y_std is not None:
                known = kind.known_variance(kind.to_user(moment.mean), y_std[:, k])
            forecasts.append(output.forecast(kind, moment, known))
        return forecasts

    def _forecasts_for(self, data: Observations) -> list[Forecast]:
        flat = self._flatten(data.clouds)
        return self._forecasts([output.moments(flat) for output in self._outputs], data.y_std)

    def _held_out(self) -> list[Forecast]:
        return self._forecasts([output.held_out for output in self._outputs], self.data.y_std)

    def _level_warnings(self, level: float) -> list[str]:
        return list(dict.fromkeys(w for o in self._outputs for w in o.calibration.warnings(level)))

    def _prediction(
        self, forecasts: list[Forecast], flags: list[Bools], level: float
    ) -> Prediction:
        columns = zip(
            *((f.mean, f.std, *f.interval(level), f.latent_std) for f in forecasts), strict=True
        )
        mean, std, lower, upper, latent_std = (by_output(c, self._recipe.rows) for c in columns)
        warnings = self._level_warnings(level)
        if count := np.count_nonzero(np.logical_or.reduce(flags)):
            warnings.append(
                f"{count} of {len(mean)} clouds are extrapolating, where the interval may not "
                "hold its level; train on data near them"
            )
        outside = by_output(flags, self._recipe.rows)
        return Prediction(level, mean, std, lower, upper, latent_std, outside, tuple(warnings))

    def _forecast_one(self, k: int, clouds: Clouds) -> Forecast:
        output = self._outputs[k]
        return output.forecast(self._recipe.forecast_type(k), output.moments(self._flatten(clouds)))

    def _forecasters(self) -> list[sensitivity.Forecaster]:
        return [partial(self._forecast_one, k) for k in range(len(self.outputs))]

    def _slopes(self, clouds: Clouds) -> Any:
        extents = self.data.clouds.pooled_stds
        slopes = [sensitivity.slopes(forecast, clouds, extents) for forecast in self._forecasters()]
        return by_output(slopes, self._recipe.rows)

    def _passing(self, forecasts: list[Forecast], threshold: Any) -> Any:
        limits, k = checks.numbers(threshold, "threshold", 1), len(forecasts)
        if limits.size not in (1, k):
            raise InputError(f"threshold has {limits.size} entries; give one for each output, {k}")
        pairs = zip(forecasts, np.broadcast_to(limits, k), strict=True)
        return by_output([f.probability_above(limit) for f, limit in pairs], self._recipe.rows)

    def _tolerance(self, clouds: Clouds, level: float) -> Tolerance:
        training, known = self.data.clouds, self._outputs[0].task.clouds
        scale = np.where(known.pooled_stds > 0, known.pooled_stds, np.inf)
        spreads = []
        for i, place in enumerate(self._flatten(clouds).means):
            nearest = training.take([(((known.means - place) / scale) ** 2).sum(axis=1).argmin()])
            spreads.append(
                [
                    sensitivity.spread_over(f, clouds.take([i]), nearest, level)
                    for f in self._forecasters()
                ]
            )
        parts = np.transpose(spreads, (2, 1, 0))
        return Tolerance(*(by_output(list(part), self._recipe.rows) for part in parts))
