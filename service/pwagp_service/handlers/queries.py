"""Questions to a stored model: each kind of request, and the call on the core that answers it."""

import logging
import math
import sqlite3
from dataclasses import dataclass, replace
from functools import partial, singledispatch
from typing import Any

import numpy as np

from pwagp import InputError, Model, Prediction
from pwagp.checks import probability
from pwagp.types import Plain
from pwagp_service.errors import LimitError
from pwagp_service.handlers.answers import Answer
from pwagp_service.handlers.data import Data, checked_clouds, gather
from pwagp_service.handlers.workspace import Workspace
from pwagp_service.pace import overrun, seconds_of
from pwagp_service.storage.loaded import Loaded
from pwagp_service.storage.store import Version
from pwagp_service.wire import tensors
from pwagp_service.wire.requests import (
    EvaluateRequest,
    MapRequest,
    PredictRequest,
    Question,
    SuggestRequest,
)

log = logging.getLogger(__name__)

_JOINT_TRIALS = 500, 2000
_PLAIN_FIELDS, _BYTES_AN_ITEM = 6, 120


@dataclass(frozen=True)
class TensorAnswer(Answer):
    result: Prediction
    request: tensors.InferRequest

    def to_dict(self) -> Plain:
        result = self.result
        return {
            "model_name": self.version.name,
            "model_version": str(self.version.number),
            "id": self.request.id or "",
            "parameters": {"level": result.level, "warnings": " | ".join(result.warnings)},
            "outputs": [
                tensors.encode(name, getattr(result, name), is_binary)
                for name, is_binary in self.request.wanted()
            ],
        }

    def binary(self) -> bytes:
        names = [name for name, is_binary in self.request.wanted() if is_binary]
        return b"".join(tensors.packed(getattr(self.result, name)) for name in names)


@singledispatch
def answer(question: Question, workspace: Workspace, version: Version, loaded: Loaded) -> Answer:
    """Put a question to a loaded model. Each kind of question registers its function below."""
    raise NotImplementedError(type(question))


@answer.register
def _predict(ask: PredictRequest, workspace: Workspace, version: Version, loaded: Loaded) -> Answer:
    data = gather(ask, workspace.settings, loaded.inputs, need_y=False)
    _require_memory(workspace, loaded.model, data.arguments)
    _require_time(workspace, loaded.model, data.arguments)
    prediction = loaded.model.predict(**data.arguments)
    if data.warnings:
        prediction = replace(prediction, warnings=(*data.warnings, *prediction.warnings))
    return Answer(version, prediction, data)


@answer.register
def _score(ask: EvaluateRequest, workspace: Workspace, version: Version, loaded: Loaded) -> Answer:
    if ask.clouds is None and ask.upload is None:
        if ask.y is not None or ask.y_std is not None:
            raise InputError(
                "clouds is missing; give clouds with y, or neither for cross-validated scores"
            )
        return Answer(version, loaded.model.evaluate(level=ask.level), Data({}))
    data = gather(ask, workspace.settings, loaded.inputs)
    if data.arguments["y"] is None:
        raise InputError("y is missing; give the observed output of each cloud")
    _require_time(workspace, loaded.model, {"clouds": data.arguments["clouds"]})
    scores = loaded.model.evaluate(**data.arguments)
    scores = replace(scores, warnings=(*data.warnings, *scores.warnings))
    try:
        workspace.store.record_evaluation(version, scores.to_dict())
    except sqlite3.OperationalError as error:
        log.warning("the evaluation of %s could not be recorded: %s", version, error)
    return Answer(version, scores, data)


@answer.register
def _suggest(ask: SuggestRequest, workspace: Workspace, version: Version, loaded: Loaded) -> Answer:
    return Answer(version, loaded.model.suggest(**ask.arguments()), Data({}))


@answer.register
def _map(ask: MapRequest, workspace: Workspace, version: Version, loaded: Loaded) -> Answer:
    from pwagp_service.handlers import maps  # it loads pandas, which the server does without

    return maps.answer(ask, workspace, version, loaded)


@answer.register
def _infer(
    ask: tensors.TensorQuestion, workspace: Workspace, version: Version, loaded: Loaded
) -> Answer:
    level = probability((ask.request.parameters or {}).get("level", 0.9), "parameters.level")
    clouds = checked_clouds(ask.clouds, len(loaded.model.features), workspace.settings)
    _require_time(workspace, loaded.model, {"clouds": clouds})
    return TensorAnswer(version, loaded.model.predict(clouds, level), Data({}), ask.request)


def _require_memory(workspace: Workspace, model: Model, arguments: Plain) -> None:
    """Refuse a reply that is too large. Its numbers take far more room as lists and JSON."""
    n, k = len(arguments["clouds"]), len(model.outputs)
    draws, quantiles = arguments.get("draws") or 0, np.size(arguments.get("quantiles") or ())
    each = draws + quantiles + n * arguments.get("covariance", False) + _PLAIN_FIELDS
    each += len(model.features) * arguments.get("slope", False)
    lists = draws * (1 + n)
    need, limit = _BYTES_AN_ITEM * (n * k * each + lists), workspace.settings.max_memory_bytes
    if need > limit:
        fault = f"a reply of {n * k * each:,} numbers would need about {need:,} bytes"
        raise LimitError.exceeded(fault, "max_memory_bytes", limit)


def _require_time(workspace: Workspace, model: Model, arguments: Plain) -> None:
    """Refuse a prediction that would take too long, judging by clouds from all over the batch.

    The core takes few clouds for a covariance or draws. An average takes many, and visits each
    pair of them, so its time is scaled by the square once trials show it growing so.
    """
    clouds, limit = arguments["clouds"], workspace.predict_seconds
    switches = {name: arguments.get(name, False) for name in ("slope", "tolerance")}

    def trial(size: int, **more: Any) -> None:
        middles = (np.arange(size) + 0.5) * len(clouds) / size
        model.predict(clouds.take(middles.astype(np.int64)), **(more or switches))

    seconds, (few, many) = overrun(trial, len(clouds), limit) or 0, _JOINT_TRIALS
    if arguments.get("average") and not seconds and limit < math.inf and len(clouds) > 2 * many:
        short, long = (seconds_of(partial(trial, size, average=True)) for size in _JOINT_TRIALS)
        seconds = long * (len(clouds) / many) ** (2 if long > 2 * short * many / few else 1)
    if seconds > limit:
        fault = f"these {len(clouds):,} clouds would take about {math.ceil(seconds):,} seconds"
        raise LimitError.exceeded(fault, "max_predict_seconds", int(limit))
