"""`Model.suggest`: the settings to measure next, and the one to run at."""

from typing import Any

import numpy as np

from pwagp import checks
from pwagp.data.observations import Observations
from pwagp.errors import InputError, TooCostlyError
from pwagp.model.fitted import Fitted
from pwagp.model.specification import Specification
from pwagp.model.suggestion import arguments
from pwagp.model.suggestion.results import Best, Suggestion
from pwagp.model.suggestion.study import MOST_CLOUDS, Study
from pwagp.model.suggestion.tuner import Constraint, Jitter, Tuner
from pwagp.types import Floats

_MOST_POINTS, _MOST_COORDINATES, _SEEDS = 100, 600, 200
_CHANGED = "the latest values of '{}' do not fit the earlier ones"
_REMEDY = "remove the clouds from before the change, or train with options.ordered"


def suggest(
    spec: Specification,
    data: Observations,
    fitted: Fitted | None,
    goal: Any,
    *,
    output: Any = None,
    bounds: Any = None,
    jitter: Any = None,
    constraints: Any = None,
    safety: Any = 0.95,
    start: Any = None,
    max_step: Any = None,
    n: Any = 1,
    seed: Any = 0,
    level: Any = 0.9,
) -> Suggestion:
    goal, limits = arguments.read_goal(goal), arguments.read_constraints(spec, constraints)
    k = arguments.read_output(spec, output, "output", limits)
    region = arguments.read_region(spec, data.clouds, bounds, start, max_step)
    wobble = arguments.read_jitter(spec, data.clouds, jitter)
    safety, level = checks.probability(safety, "safety"), checks.probability(level, "level")
    most = max(1, min(_MOST_POINTS, _MOST_COORDINATES // len(spec.features)))
    if (n := checks.count(n, "n")) > most:
        raise TooCostlyError(f"n is {n:,}; ask for at most {most} settings at a time")
    rng = np.random.default_rng(checks.count(seed, "seed", 0))

    is_spread, still = data.clouds.stds.any(axis=1), Jitter(0 * wobble.cov, 0 * wobble.rel_std)
    has_jitter = is_spread.any() or wobble.cov.any() or wobble.rel_std.any()
    study = Study(spec, data, fitted, region, keeps_warps=jitter is None or not has_jitter)
    data = data.distinct
    objective, rows = study.objective(k, goal)
    kept = [Constraint(study.constraint(j, *ends), *ends) for j, ends in limits.items()]
    for j, constraint in zip(limits, kept, strict=True):
        if constraint.output.untrusted:
            cause = _CHANGED.format(spec.outputs[j])
            raise InputError(f"constraints: no safe setting is known, since {cause}; {_REMEDY}")
    seeds = np.vstack([region.start, data.clouds.means[data.measured[:, k]][rows[:_SEEDS]]])
    probing = wobble if is_spread.mean() > 0.5 else still
    tuner = Tuner(objective, goal, kept, safety, region, study.embed, wobble, probing, seeds, rng)
    best = _safe(tuner, tuner.best()[None], "bounds")[0]
    mean, lower, upper = tuner.interval(best, level)
    points = _safe(tuner, tuner.batch(best, n), "max_step of start")

    warnings = []
    if not isinstance(goal, str) and not lower <= goal <= upper:
        warnings.append(f"no setting is yet known to give {goal:g}; best is the nearest to that")
    if objective.untrusted:
        warnings.append(f"{_CHANGED.format(spec.outputs[k])}, so best may be wrong; {_REMEDY}")
    if region.steps(best[None]) > 1 + 1e-9:
        warnings.append("best is over max_step from start; go there in several steps")
    if len(data) > MOST_CLOUDS:
        warnings.append(f"the suggestion rests on {MOST_CLOUDS} of {len(data):,} clouds")
    return Suggestion(points, Best(best, mean, lower, upper), tuple(warnings))


def _safe(tuner: Tuner, points: Floats, within: str) -> Floats:
    if (chance := tuner.chance(points).min()) < tuner.safety - 1e-9:
        raise InputError(
            f"constraints: no safe setting is known within {within}; the likeliest keeps them "
            f"with probability {chance:.3g}, and safety is {tuner.safety:g}. "
            "Add measurements at a setting that keeps them, or lower safety"
        )
    return points
