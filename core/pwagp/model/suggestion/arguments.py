"""The arguments of `suggest`, checked against a model's inputs and outputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pwagp import checks
from pwagp.data.angles import opposite_gap, unwrapped
from pwagp.data.clouds import Clouds
from pwagp.data.parsing import SPREADS, as_clouds
from pwagp.errors import InputError
from pwagp.model.specification import Specification
from pwagp.model.suggestion.region import Region
from pwagp.model.suggestion.tuner import Jitter
from pwagp.types import Floats


def read_goal(goal: Any) -> str | float:
    if isinstance(goal, str):
        return checks.choice(goal, "goal", ("min", "max", "explore"))
    return checks.number(goal, "goal")


def read_constraints(spec: Specification, given: Any) -> dict[int, tuple[float, float]]:
    """The least and the most of each constrained output, by its position."""
    limits: dict[int, tuple[float, float]] = {}
    items = [] if given is None else given if isinstance(given, list | tuple) else [given]
    for i, item in enumerate(items):
        place = f"constraints[{i}]"
        if isinstance(item, Mapping):
            checks.known_keys(item, place, ("output", "below", "above"))
        if not isinstance(item, Mapping) or not {"below", "above"} & set(item):
            raise InputError(f"{place} has no limit; give output, and below, above or both")
        k = read_output(spec, item.get("output"), f"{place}.output")
        above, below = limits.get(k, (-np.inf, np.inf))
        if "above" in item:
            above = max(above, checks.number(item["above"], f"{place}.above"))
        if "below" in item:
            below = min(below, checks.number(item["below"], f"{place}.below"))
        if above >= below:
            raise InputError(f"{place}: nothing is above {above:g} and below {below:g}; widen it")
        if spec.outputs[k] in spec.periods and np.isinf(below - above):
            raise InputError(f"{place}: '{spec.outputs[k]}' is periodic; give both ends of an arc")
        limits[k] = above, below
    return limits


def read_output(spec: Specification, name: Any, place: str, limited: Any = ()) -> int:
    """Its position. It needs no name if it is the only one, or the only one that is not limited."""
    if name is not None:
        return spec.outputs.index(checks.choice(name, place, spec.outputs))
    free = [k for k in range(len(spec.outputs)) if k not in limited or len(spec.outputs) == 1]
    if len(free) != 1:
        raise InputError(f"{place} is missing; give one of {', '.join(spec.outputs)}")
    return free[0]


def read_jitter(spec: Specification, clouds: Clouds, given: Any) -> Jitter:
    """By default, the clouds' pooled covariance. A category and a time have none."""
    d = clouds.dimensions
    moves = np.array(
        [n not in (*spec.categorical, spec.options.get("time")) for n in spec.features]
    )
    cov, rel_std = np.zeros((d, d)), np.zeros(d)
    if given is None:
        freedom = np.where(clouds.is_gaussian, 1, clouds.readings - 1).sum()
        cov = np.tensordot(clouds.readings, clouds.covariances, 1) / max(freedom, 1e-9)
    elif not isinstance(given, Mapping) or len(given) != 1 or not set(given) <= {*SPREADS}:
        raise InputError(f"jitter is {checks.shown(given)}; give one of std, rel_std and cov")
    else:
        try:
            stated = as_clouds([{"mean": np.ones(d), **given}]).gaussian_cov[0]
        except InputError as error:
            raise InputError(str(error).replace("clouds[0]", "jitter")) from None
        cov, rel_std = (cov, stated.diagonal() ** 0.5) if "rel_std" in given else (stated, rel_std)
    return Jitter(cov * np.outer(moves, moves), rel_std * moves)


def read_region(
    spec: Specification, clouds: Clouds, bounds: Any, start: Any, max_step: Any
) -> Region:
    names, d = spec.features, clouds.dimensions
    periods = {j: spec.periods[name] for j, name in enumerate(names) if name in spec.periods}
    low, high = _training_range(spec, clouds, periods) if bounds is None else _box(bounds, d)
    here = clouds.means[-1] if start is None else np.atleast_1d(checks.numbers(start, "start", 1))
    if len(here) != d:
        raise InputError(f"start has {len(here)} entries; give one for each input, {d}")
    step = np.full(d, np.inf)
    if max_step is not None:
        step = checks.non_negative(checks.numbers(max_step, "max_step", 1), "max_step")
        step = checks.one_or_each(step * (step > 1 / checks.LARGEST), "max_step", d)
    codes = {j: np.unique(clouds.samples[:, j]) for j in map(names.index, spec.categorical)}
    for j, name in enumerate(names):
        if name == spec.options.get("time") or (j in codes and step[j] > 0):
            step[j] = np.inf
        if start is None and low[j] == high[j]:
            step[j] = np.inf
    moves = Region(low, high, periods, {}, here, step)
    nearest = moves.inside(here[None])
    if (beyond := np.abs(moves.moves(nearest, here)[0]) > step + 1e-9 * np.abs(here)).any():
        raise InputError(
            f"start has '{names[beyond.argmax()]}' at {here[beyond][0]:g}, over max_step from its "
            "bounds; widen those, or give the present setting as start"
        )
    low, high = (np.where(step > 0, end, nearest[0]) for end in (low, high))
    for j, known in codes.items():
        codes[j] = known[(known >= low[j]) & (known <= high[j])]
        if not len(codes[j]):
            raise InputError(
                f"bounds leave the categorical '{names[j]}' no level that has been measured; "
                f"those are {checks.shown(known.astype(int).tolist())}"
            )
    return Region(low, high, periods, codes, here, np.where(step > 0, step, np.inf))


def _box(bounds: Any, d: int) -> Floats:
    pairs = np.atleast_2d(checks.numbers(bounds, "bounds"))
    if pairs.shape != (d, 2):
        raise InputError(f"bounds has shape {pairs.shape}; give {d} pair(s), one for each input")
    if (wrong := pairs[:, 0] > pairs[:, 1]).any():
        raise InputError(f"bounds[{wrong.argmax()}] runs backwards; give the lower end first")
    return pairs.T


def _training_range(spec: Specification, clouds: Clouds, periods: dict[int, float]) -> Floats:
    """Angles keep to their arc, if they have one. A time cannot be chosen, and is the latest."""
    ends = np.array([clouds.means.min(axis=0), clouds.means.max(axis=0)])
    for j, period in periods.items():
        centre = opposite_gap(clouds.means[:, j], period)
        arc = [0, period] if centre is None else unwrapped(clouds, j, centre, period).means[:, j]
        ends[:, j] = min(arc), max(arc)
    if "time" in spec.options:
        j = spec.features.index(spec.options["time"])
        ends[0, j] = ends[1, j]
    return ends
