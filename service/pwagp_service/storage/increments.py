"""A version as the clouds that were appended to its parent, and the way back to its model.

An append changes every held-out prediction, so to store what changed would take space in n².
Instead the append is done again. An outline of the resulting state has its small parts in full,
since some depend on the steps by which the data came, and a sketch by which to know each large one.
"""

from __future__ import annotations

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import pwagp
from pwagp.data.observations import Observations
from pwagp.runtime import memory_limit
from pwagp.types import Plain
from pwagp_service.storage import files

log = logging.getLogger(__name__)

SMALL_BYTES, SMALL_LENGTH = 512, 64
SKETCHED_VALUES = 8
ROUNDING, WORST_ROUNDING = 1e-9, 1e-3
"""Relative differences. The second is for a kernel that is nearly singular, as with no noise."""

_CHANGED_KEYS = {(2, 3): ({"format", "gaps"}, {"format", "mean_scale"})}
"""The keys that came and went between two formats of state which are otherwise alike, so that an
outline of the first still serves. With any other, the appends are done again one by one."""


@dataclass(frozen=True)
class Increment:
    """One append that kept the hyperparameters. Its fields are a format.

    Attributes:
        added: The observations, as the arguments of `Model.append`.
        refit, memory: What it was asked for and allowed, on which the choice of solver depends.
        outline: Of the state after it, as JSON.
    """

    added: Plain
    refit: bool | None
    memory: float
    outline: str

    @classmethod
    def between(cls, old: pwagp.Model, new: pwagp.Model, refit: bool | None) -> Increment:
        added = new.data.take(np.arange(old.n_clouds, new.n_clouds))
        outline = json.dumps(_outline(new.to_state()))
        return cls(added.to_state(), refit, float(memory_limit()), outline)


def replay(model: pwagp.Model, increments: Sequence[Increment]) -> pwagp.Model:
    """The model after these appends: done as one if that fits the outline, or else in turn."""
    if not increments:
        return model
    outline, added = json.loads(increments[-1].outline), [one.added for one in increments]
    tolerance = (
        ROUNDING if len(added) > 1 else WORST_ROUNDING
    )  # one step can differ in no other way
    try:
        at_once = _append(model, _joined(added), False, increments[-1].memory)
        return _fitted_to(outline, at_once, tolerance)
    except (_Mismatch, pwagp.InputError):
        log.info("%d appends are done again one by one", len(increments))
    for one in increments:
        model = _append(model, Observations.from_state(one.added), one.refit, one.memory)
    try:
        return _fitted_to(outline, model, tolerance)
    except _Mismatch:
        log.warning("appends that were done again gave a state of another form, or other values")
        return model


def _append(
    model: pwagp.Model, more: Observations, refit: bool | None, memory: float
) -> pwagp.Model:
    with pwagp.running(memory=memory):
        return model.append(**more.to_state() | {"clouds": more.clouds}, refit=refit)


def _joined(added: Sequence[Plain]) -> Observations:
    """By halves, since joining one at a time would copy the first as often as there are others."""
    if len(added) == 1:
        return Observations.from_state(added[0])
    return _joined(added[: len(added) // 2]).extended(_joined(added[len(added) // 2 :]))


class _Mismatch(Exception):
    """A state is not the one that was outlined."""


def _outline(value: Any) -> Any:
    """A tree of [kind, content] pairs."""
    if isinstance(value, dict):
        return "dict", {key: _outline(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        is_small = len(value) <= SMALL_LENGTH
        return ("list", list(map(_outline, value))) if is_small else ("length", len(value))
    if not isinstance(value, np.ndarray):
        return "value", files.plain(value)
    if value.nbytes <= SMALL_BYTES:
        return "array", (value.ravel().tolist(), value.dtype.name, value.shape)
    return "sketch", (_sketch(value), value.shape)


def _sketch(array: np.ndarray) -> list[float]:
    places = np.linspace(0, array.size - 1, SKETCHED_VALUES).round().astype(int)
    with np.errstate(all="ignore"):
        return [*map(float, array.flat[places]), float(array.mean())]


def _fitted_to(outline: Any, model: pwagp.Model, tolerance: float) -> pwagp.Model:
    """The outlined model. Where that is this one, to rounding, it keeps its factorisations."""
    differences: list[Any] = []
    found = model.to_state()
    added, dropped = _CHANGED_KEYS.get((outline[1]["format"][1], found["format"]), (set(), set()))

    def graft(part: Any, found: Any) -> Any:
        kind, content = part
        if (
            kind == "dict"
            and isinstance(found, dict)
            and found.keys() - added == content.keys() - dropped
        ):
            return found | {
                key: graft(content[key], found[key]) for key in content.keys() - dropped
            }
        if kind == "list" and isinstance(found, list | tuple) and len(found) == len(content):
            return list(map(graft, content, found))
        if kind == "length" and isinstance(found, list | tuple) and len(found) == content:
            return found
        if kind == "sketch" and _resembles(found, *content):
            return found
        if kind not in ("value", "array"):
            raise _Mismatch
        stored = content if kind == "value" else np.array(*content[:2]).reshape(content[2])
        if not _is_same(stored, found, tolerance):
            differences.append(stored)
        return stored

    state = graft(outline, found)
    if state["format"] != found["format"]:
        raise _Mismatch
    return pwagp.Model.from_state(state) if differences else model


def _resembles(found: Any, sketch: list[float], shape: list[int]) -> bool:
    if not isinstance(found, np.ndarray) or list(found.shape) != shape:
        return False
    margin = WORST_ROUNDING * np.ptp([value for value in sketch if np.isfinite(value)] or 0)
    return bool(np.allclose(_sketch(found), sketch, ROUNDING, margin, equal_nan=True))


def _is_same(stored: Any, found: Any, tolerance: float) -> bool:
    if not isinstance(found, np.ndarray | float):
        return not isinstance(stored, np.ndarray) and bool(stored == found)
    stored, found = np.asarray(stored), np.asarray(found)
    if np.array_equal(stored, found):
        return True
    if stored.shape != found.shape or {stored.dtype.kind, found.dtype.kind} != {"f"}:
        return False
    margin = tolerance * np.abs(stored[np.isfinite(stored)]).max(initial=0)
    return np.allclose(found, stored, 0, margin, equal_nan=True)
