"""A method fitted to one training set: its hyperparameters, posterior and held-out predictions."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pwagp.blas import lapack_threads
from pwagp.data.clouds import Clouds
from pwagp.data.training import Training
from pwagp.errors import InputError
from pwagp.inference.moments import Moments
from pwagp.inference.solvers import choice
from pwagp.inference.solvers.blocks import cut
from pwagp.inference.solvers.combinations import Weights
from pwagp.methods import ALL_METHODS
from pwagp.methods.base import REFITTED, FitResult, Predictor
from pwagp.predictive.observed import standardised
from pwagp.runtime import stage
from pwagp.types import Floats, Ints, Plain

_BATCH_ELEMENTS = 2**22
"""Queries go to the method in batches whose distances take about this many floats."""

_FEW = 128
"""An append of at most this many clouds extends the posterior. A larger one is solved afresh."""


class _Conditioning:
    """A predictor that is built when first needed, and only once."""

    def __init__(
        self,
        method: str,
        parameters: Plain,
        training: Training,
        saved: Plain,
        ready: Predictor | None = None,
    ) -> None:
        self._arguments, self._predictor = (method, parameters, training, saved), ready
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[str, Plain, Training, Plain]]:
        return _Conditioning, (*self._arguments[:3], self.saved())

    def predictor(self) -> Predictor:
        with self._lock:
            if self._predictor is None:
                method, parameters, training, saved = self._arguments
                self._predictor = ALL_METHODS[method].condition(parameters, training, saved)
            return self._predictor

    def saved(self) -> Plain:
        return self._arguments[3] if self._predictor is None else self._predictor.saved()


@dataclass(frozen=True, eq=False)
class Regression:
    """Uncalibrated, and on the scale that the method sees.

    Attributes:
        held_out: For each training cloud, a prediction that did not use it or its group.
        optimism: After an edit, what refitted folds had added to each leave-one-out prediction.
    """

    method: str
    training: Training
    result: FitResult
    solver: str
    held_out: Moments
    optimism: Moments | None
    _conditioning: _Conditioning = field(repr=False)

    @classmethod
    def fit(cls, method: str, training: Training, options: Plain) -> Regression:
        share = 0.05 + 0.85 * min(1, choice.MOST_EXACT / len(training))  # of a large fit, little
        with stage(0, share):
            result = ALL_METHODS[method].fit(training, options)
        with stage(share, 1):
            return cls._conditioned(method, training, result)

    def edited(self, training: Training, kept: Ints) -> Regression:
        """With the same hyperparameters, on the `kept` old clouds followed by any new ones.

        Every held-out prediction is made anew. The hyperparameters saw the old clouds, so each of
        those keeps the correction that its refitted fold gave it.
        """
        n, ready = len(self.training), None
        if n < len(training) <= min(n + _FEW, choice.MOST_EXACT) and np.array_equal(kept, range(n)):
            with lapack_threads(0):
                ready = self.predictor.extended(training)
        new = self._conditioned(self.method, training, self.result, ready)
        if not self.refitted:
            return new
        optimism = self.optimism or self.held_out.change_from(self.predictor.held_out())
        unseen = Moments.no_change(len(training) - len(kept))
        optimism = Moments.concatenate([optimism.take(kept), unseen])
        return replace(new, held_out=new.held_out.changed(optimism), optimism=optimism)

    @classmethod
    def _conditioned(
        cls, method: str, training: Training, result: FitResult, ready: Predictor | None = None
    ) -> Regression:
        conditioning = _Conditioning(method, result.parameters, training, {}, ready)
        with lapack_threads(len(training)), stage(0, 0.6):
            predictor = conditioning.predictor()
        with lapack_threads(len(training)), stage(0.6, 1):
            held_out = result.held_out or predictor.held_out()
        result = replace(result, held_out=None)
        return cls(method, training, result, predictor.solver, held_out, None, conditioning)

    @property
    def predictor(self) -> Predictor:
        return self._conditioning.predictor()

    @property
    def refitted(self) -> bool:
        """Whether the hyperparameters behind `held_out` did not use the cloud either."""
        return self.result.held_out_by == REFITTED

    @property
    def held_out_by(self) -> str:
        """How `held_out` was made, in words."""
        left_out = f"leaving out one {'cloud' if self.training.groups is None else 'group'}"
        folds = self.result.held_out_by
        return f"{left_out}, corrected by {folds}" if self.optimism else folds or left_out

    @cached_property
    def residuals(self) -> Floats:
        """The standardised, held-out residual of each training cloud."""
        data, moments = self.training, self.held_out
        return standardised(data.y, moments.mean, moments.variance + data.known_variance)

    def moments(self, clouds: Clouds) -> Moments:
        """Predict any number of clouds in bounded memory."""
        each = min(len(self.training), choice.MOST_EXACT) * clouds.dimensions
        if len(clouds) <= (size := max(32, _BATCH_ELEMENTS // each)):
            return self.predictor.predict(clouds)
        batches = cut(np.arange(len(clouds)), size)
        return Moments.concatenate([self.predictor.predict(clouds.take(rows)) for rows in batches])

    def given(self, rows: Ints, clouds: Clouds) -> Moments:
        """As predicted from these training clouds alone."""
        method, some = ALL_METHODS[self.method], self.training.take(rows)
        return method.condition(self.result.parameters, some, {}).predict(clouds)

    def covariance(self, clouds: Clouds, weights: Weights) -> Floats:
        if (covariance := self.predictor.covariance(clouds, weights)) is None:
            raise InputError(
                f"method '{self.method}' has no joint posterior, which covariance, draws and "
                "average need; leave those out, or train with auto or pwa"
            )
        return covariance

    def to_state(self) -> Plain:
        lists = {"warnings": list(self.result.warnings), "relevance": list(self.result.relevance)}
        return {
            "learned": vars(self.result) | lists,
            "solver": self.solver,
            "saved": self._conditioning.saved(),
            "held_out": dict(vars(self.held_out)),
            "optimism": self.optimism and dict(vars(self.optimism)),
        }

    @classmethod
    def from_state(cls, state: Plain, method: str, training: Training) -> Regression:
        result, held_out = FitResult(**state["learned"]), Moments(**state["held_out"])
        optimism = state["optimism"] and Moments(**state["optimism"])
        conditioning = _Conditioning(method, result.parameters, training, state["saved"])
        return cls(method, training, result, state["solver"], held_out, optimism, conditioning)
