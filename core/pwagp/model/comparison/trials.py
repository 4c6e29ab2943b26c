"""Rank methods by cross-validation on the user's own data."""

import json
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from pwagp import checks
from pwagp.data.observations import Observations
from pwagp.errors import InputError, MissingExtraError, TooCostlyError
from pwagp.inference.folds import map_folds, split
from pwagp.methods import REGISTRY
from pwagp.model.comparison.ranking import Comparison, Standing, rank
from pwagp.model.fitted import Fitted
from pwagp.model.options import COMMON_OPTIONS
from pwagp.model.specification import FEWEST_CLOUDS, Specification, check, check_size
from pwagp.predictive.scores import filled, losses
from pwagp.runtime import memory_limit, running
from pwagp.types import Floats, Ints, Plain

DEFAULT_METHODS = ("auto", "pwa", "pcpwa", "swgp", "regular", "nigp")
_MOST_METHODS = 50
_MOST_FOLDS = 100
_ENOUGH_UNITS = 10


def compare(
    clouds: Any,
    y: Any,
    methods: Any = None,
    options: Plain | None = None,
    *,
    features: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    y_std: Any = None,
    groups: Any = None,
    folds: int = 5,
    level: float = 0.9,
) -> Comparison:
    """Fit and calibrate each method afresh on the same folds, and rank them by CRPS.

    Args:
        clouds, y, features, outputs, y_std: As for `fit`.
        methods: Names, or objects such as {"method": "pwa", "options": {"p": 1}}.
        options: Given to every method, such as {"transform": "log"}.
        groups: Clouds with the same label are never split between training and testing.
        folds: How many parts to hold out in turn. Fewer are used if there are fewer groups.
        level: Of the intervals whose coverage is scored.
    """
    level = checks.probability(level, "level")
    specs: dict[str, Specification] = {}
    for label, (method, own) in _read_methods(methods).items():
        merged = {**(options or {}), **own} if isinstance(options, Mapping | None) else options
        if isinstance(merged, Mapping):
            allowed = (*REGISTRY[method].OPTIONS, *COMMON_OPTIONS)
            checks.known_keys(merged, f"options for '{method}'", allowed)
        specs[label], data = check(
            clouds, y, method, merged, features, outputs, None, y_std, groups
        )
        clouds = data.clouds
    first, *others = specs.values()
    if any(spec.ordered != first.ordered for spec in others):
        raise InputError("methods differ in options.ordered; give it in options, for all of them")
    groups = first.groups(data)
    units = np.arange(len(data)) if groups is None else groups
    if (count := checks.count(folds, "folds", 2)) > _MOST_FOLDS:
        raise InputError(f"folds is {count}; give at most {_MOST_FOLDS}")
    tests = _successive(len(data), count) if first.ordered else _split(units, count)
    tested = np.sort(np.concatenate(tests))
    runs = [partial(_run, spec, data, level, memory_limit()) for spec in specs.values()]
    ran, refused, in_order = [], [], np.argsort(np.concatenate(tests))
    for (label, spec), outcomes in zip(specs.items(), map_folds(runs, tests), strict=True):
        results, seconds = zip(*outcomes, strict=True)
        refusal = next((result for result in results if isinstance(result, str)), None)
        standing = Standing(label, spec.method, spec.options, sum(seconds), refused=refusal)
        if refusal:
            refused.append(standing)
        else:
            ran.append((standing, filled(np.concatenate(results)[in_order])))
    units = np.unique(units[tested], return_inverse=True)[1]
    ranking = (*rank(ran, data, units, spec.rows), *refused)
    best, warnings = ranking[0].label if ran else None, _warnings(refused, data, units.max() + 1)
    return Comparison(len(data), len(tests), level, spec.outputs, best, ranking, tuple(warnings))


def _read_methods(methods: Any) -> dict[str, tuple[Any, Plain]]:
    """The method and its own options, under a label that tells each entry from the others."""
    if methods is None:
        methods = DEFAULT_METHODS
    if isinstance(methods, str | Mapping):
        methods = [methods]
    if not isinstance(methods, Sequence) or not 0 < len(methods) <= _MOST_METHODS:
        raise InputError(
            f"methods is {checks.shown(methods)}; "
            f'give a list of 1 to {_MOST_METHODS} names, such as ["pwa", "regular"]'
        )
    read: dict[str, tuple[Any, Plain]] = {}
    for i, entry in enumerate(methods):
        place = f"methods[{i}]"
        own: Any = {}
        if isinstance(entry, Mapping):
            checks.known_keys(entry, place, ("method", "options"))
            own = {} if entry.get("options") is None else entry["options"]
            if not isinstance(own, Mapping):
                raise InputError(
                    f'{place}.options is {checks.shown(own)}; give an object such as {{"p": 1}}'
                )
            entry, place = entry.get("method"), f"{place}.method"
        settings = (f"{key}={json.dumps(value, default=str)}" for key, value in own.items())
        label = " ".join([checks.choice(entry, place, REGISTRY), *settings])
        if label in read:
            raise InputError(f"{place} repeats {checks.shown(label)}; each must be different")
        read[label] = entry, dict(own)
    return read


def _successive(n: int, count: int) -> list[Ints]:
    """Runs of the later half, each of which is predicted from all that came before it."""
    if n < 2 * FEWEST_CLOUDS:
        raise InputError(f"ordered data need {2 * FEWEST_CLOUDS} clouds to compare on; give more")
    return np.array_split(np.arange(n // 2, n), min(count, n - n // 2))


def _split(units: Ints, count: int) -> list[Ints]:
    tests = split(units, count)
    if (fewest := len(units) - max(map(len, tests))) < FEWEST_CLOUDS:
        raise InputError(
            f"a fold would leave {fewest} training cloud(s), and {FEWEST_CLOUDS} are needed; "
            "give more clouds, more groups or more folds"
        )
    return tests


def _run(
    spec: Specification, data: Observations, level: float, memory: float, rows: Ints
) -> tuple[Floats | str, float]:
    """The losses on these rows of a model fitted to the rest, or the refusal; and the seconds.

    It is given the memory limit, since it may run in another process.
    """
    started, test = time.perf_counter(), data.take(rows)
    training = data.take(
        np.delete(np.arange(len(data)), np.s_[rows[0] :] if spec.ordered else rows)
    )
    check_size(training)
    try:
        with nullcontext() if memory_limit() == memory else running(memory=memory):
            each = Fitted.fit(spec, training).posteriors(test.clouds, test.y_std)
    except (TooCostlyError, MissingExtraError) as refusal:
        return str(refusal), time.perf_counter() - started
    return losses(each, test.y, level), time.perf_counter() - started


def _warnings(refused: Sequence[Standing], data: Observations, units: int) -> list[str]:
    notes = [f"{row.label} was refused: {row.refused}" for row in refused]
    if data.groups is not None and len(set(data.groups)) == 1:
        notes.append(
            "groups has a single value, so its clouds were split between folds, and the scores "
            "may flatter every method; add data from more groups"
        )
    if units < _ENOUGH_UNITS:
        kind = "clouds" if data.group_codes is None else "groups"
        notes.append(f"with only {units} {kind}, the standard errors are rough; add more {kind}")
    return notes
