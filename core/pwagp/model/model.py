"""A trained model: it predicts, scores itself, and makes edited copies of itself."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from pwagp import checks
from pwagp.data.observations import Observations, read_y_std
from pwagp.errors import FormatError
from pwagp.model import editing
from pwagp.model.answers import joint, marginal, sensitivity
from pwagp.model.diagnostics import warnings as diagnostics
from pwagp.model.diagnostics.summary import describe
from pwagp.model.fitted import Fitted
from pwagp.model.specification import check
from pwagp.model.state import from_state, to_state
from pwagp.model.suggestion import suggesting
from pwagp.model.suggestion.results import Suggestion
from pwagp.predictive.results import Prediction, Scores
from pwagp.predictive.scores import score
from pwagp.types import Plain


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
        y: n numbers, or n rows of k outputs, with None or NaN for any that was not measured.
        method: One of `METHODS`.
        options: The method's own, and those of every method, such as `bounds` and `ordered`.
        features, outputs: Names.
        ids: A label for each cloud, by which it is reported and removed. By default 0, 1, 2, ...
        y_std: Known output errors, shaped like `y`.
        groups: A label shared by clouds that belong together, and are held out together.
    """
    spec, data = check(clouds, y, method, options, features, outputs, ids, y_std, groups)
    return Model(Fitted.fit(spec, data))


class Model:
    """Made by `fit` or `from_state`. It never changes, and threads may share it."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    def __repr__(self) -> str:
        return f"<pwagp.Model: {self.method} on {self.n_clouds} clouds of {self.features}>"

    @property
    def data(self) -> Observations:
        """The training data: `clouds`, `y` and `y_std` as (n, k), `ids` and `groups`."""
        return self._fitted.data

    @property
    def method(self) -> str:
        return self._fitted.spec.method

    @property
    def options(self) -> Plain:
        """As they were given to `fit`."""
        return copy.deepcopy(self._fitted.spec.options)

    @property
    def features(self) -> tuple[str, ...]:
        return self._fitted.spec.features

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._fitted.spec.outputs

    @property
    def n_clouds(self) -> int:
        return len(self.data)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(diagnostics.warnings(self._fitted))

    def summary(self) -> Plain:
        """What was fitted and how well, ready for JSON."""
        return copy.deepcopy(self._summary)

    @cached_property
    def _summary(self) -> Plain:
        return describe(self._fitted)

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
        quantiles: Any = None,
        covariance: bool = False,
        draws: int | None = None,
        seed: int = 0,
        average: Any = False,
    ) -> Prediction:
        """Predict a new measurement at each cloud.

        Args:
            level: The share of outcomes that the interval is to hold.
            y_std: The known error of those measurements. By default, that typical in training.
            slope: Also give the slope of the mean as each input is shifted.
            threshold: Also give the probability of exceeding this: a number, or one an output.
            tolerance: Also give the spread of the output if the input is drawn from the cloud.
            quantiles: Also give the quantiles at these probabilities.
            covariance: Also give the covariance of the expected output between the clouds.
            draws, seed: Also give this number of joint samples of it.
            average: Also give its mean over the clouds: true, or one weight a cloud.
        """
        level, queries = checks.probability(level, "level"), self._fitted.read(clouds)
        errors = read_y_std(y_std, len(queries), len(self.outputs))
        fitted, each = self._fitted, self._fitted.posteriors(queries, errors)
        prediction = marginal.summarised(fitted, each, level, threshold, quantiles)
        if slope:
            prediction = replace(prediction, slope=sensitivity.slopes(fitted, queries))
        if tolerance:
            prediction = sensitivity.with_tolerance(prediction, fitted, queries)
        if covariance or draws is not None:
            prediction = joint.with_covariance(prediction, each, covariance, draws, seed)
        if average is not False and average is not None:
            prediction = joint.with_average(prediction, each, average)
        return prediction

    def cross_validated(self, level: float = 0.9) -> Prediction:
        """For each training cloud, the prediction made without it and its group."""
        level = checks.probability(level, "level")
        return marginal.summarised(self._fitted, self._fitted.cross_validated(), level, None, None)

    def evaluate(
        self, clouds: Any = None, y: Any = None, level: float = 0.9, *, y_std: Any = None
    ) -> Scores:
        """Score the model on labelled clouds or, given none, on its own held-out predictions."""
        fitted, level = self._fitted, checks.probability(level, "level")
        warnings = diagnostics.level_warnings(fitted, level)
        if clouds is None and y is None:
            test, each = self.data, fitted.cross_validated()
            warnings += diagnostics.cross_validation_warnings(fitted)
        else:
            test = fitted.labelled(clouds, y, y_std)
            each = fitted.posteriors(test.clouds, test.y_std)
            warnings += diagnostics.repeat_warnings(self.data, test)
            warnings += diagnostics.extrapolation_warnings(each)
            warnings += diagnostics.bias_warnings(fitted, test, each)
        scores = score(each, test, level, fitted.spec.rows)
        return replace(
            scores, warnings=(*warnings, *diagnostics.shortfall_warnings(fitted, test, scores))
        )

    def suggest(self, goal: str | float, **arguments: Any) -> Suggestion:
        """The settings to measure next, and the best so far, in expectation over the jitter.

        Args:
            goal: "min", "max", "explore", or a number to hit.
            arguments: The other fields of /suggest: `output`, `bounds`, `jitter`, `constraints`,
                `safety`, `start`, `max_step`, `n`, `seed` and `level`.
        """
        return suggesting.suggest(self._fitted.spec, self.data, self._fitted, goal, **arguments)

    def append(
        self,
        clouds: Any,
        y: Any,
        *,
        ids: Any = None,
        y_std: Any = None,
        groups: Any = None,
        refit: bool | None = None,
    ) -> Model:
        """A model that has also seen these clouds.

        Args:
            refit: Whether to fit the hyperparameters again. By default that is done, with a
                warning, only if the data have gone beyond what they were fitted to.
        """
        first_id = self.data.next_id() if ids is None else 0
        more = self._fitted.labelled(clouds, y, y_std, ids, groups, first_id)
        return Model(editing.append(self._fitted, more, refit))

    def remove(self, ids: Any, *, refit: bool | None = None) -> Model:
        """A model without these clouds. `refit` is as for `append`."""
        return Model(editing.remove(self._fitted, self.data.positions(ids), refit))

    def recalibrate(self, clouds: Any, y: Any, *, y_std: Any = None, groups: Any = None) -> Model:
        """A model with the same means, whose intervals are calibrated on these fresh clouds."""
        fresh = self._fitted.labelled(clouds, y, y_std, groups=groups)
        return Model(editing.recalibrate(self._fitted, fresh))

    def to_state(self) -> Plain:
        """Everything, as numeric arrays and built-in values, for `from_state`."""
        return to_state(self._fitted)

    @classmethod
    def from_state(cls, state: Plain) -> Model:
        """Rebuild a model from the `to_state` of this or any earlier release."""
        try:
            return cls(from_state(state))
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise FormatError(f"this is no whole model ({error!r}); restore a copy") from error
