"""`Model.suggest`. It needs only the observations, so it is the same whatever the method."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from pwagp import checks
from pwagp.data.angles import turns
from pwagp.data.clouds import Clouds
from pwagp.data.observations import Observations
from pwagp.errors import InputError, TooCostlyError
from pwagp.methods.response import Evidence, Response
from pwagp.model.specification import Specification
from pwagp.model.suggestion import arguments
from pwagp.model.suggestion.region import Region
from pwagp.model.suggestion.results import Best, Suggestion
from pwagp.model.suggestion.tuner import Jitter, Limit, Tuner
from pwagp.predictive.scales import OutputScale
from pwagp.types import Floats, Ints

_MOST_POINTS, _MOST_COORDINATES, _MOST_CLOUDS, _MOST_AXES, _SEEDS = 100, 600, 400, 50, 200

_WIDEST_UNIT, _FARTHEST = 20, 1e4
"""An input's unit is its range, up to so many spans of the data. Rounding rules so far out."""

_WIDENING = 1.5
"""Of the best setting's interval, since that setting is picked partly for its errors, and the
hyperparameters are taken as known. Without it, 90 % intervals held the truth 3 times in 4."""


def suggest(
    spec: Specification,
    data: Observations,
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
    random = np.random.default_rng(checks.count(seed, "seed", 0))

    study = _Study(spec, data.distinct, region)
    aim = study.aim(k, goal)
    spread, still = data.clouds.stds.any(axis=1), Jitter(0 * wobble.cov, 0 * wobble.rel_std)
    tuner = Tuner(
        aim.response,
        goal.replace("max", "min") if isinstance(goal, str) else aim.target(goal),
        aim.known_variance,
        [study.limit(j, *ends) for j, ends in limits.items()],
        safety,
        region,
        study.embed,
        wobble,
        float(np.median(data.clouds.readings)),
        wobble if spread.mean() > 0.5 else still,
        np.vstack([region.start, study.data.clouds.means[aim.rows[:_SEEDS]]]),
        random,
    )
    best = _safe(tuner, tuner.best()[None], "bounds")[0]
    points = _safe(tuner, tuner.batch(best, n), "max_step of start")

    belief, warnings = tuner.belief(best), []
    half = special.stdtrit(len(aim.rows), (1 + level) / 2) * abs(aim.unit) * belief.variance**0.5
    half *= _WIDENING
    mean, scale = aim.centre + aim.unit * belief.mean, spec.stated_scale(k)
    expected = np.ravel([mean, mean - half, mean + half]).clip(scale.lower, scale.upper).tolist()
    if not isinstance(goal, str) and not expected[1] <= goal <= expected[2]:
        warnings.append(f"no setting is yet known to give {goal:g}; best is the nearest to that")
    if region.steps(best[None]) > 1 + 1e-9:
        warnings.append("best is over max_step from start; go there in several steps")
    if len(study.data) > _MOST_CLOUDS:
        warnings.append(f"the suggestion rests on {_MOST_CLOUDS} of {len(study.data):,} clouds")
    return Suggestion(points, Best(best, *expected), tuple(warnings))


def _safe(tuner: Tuner, points: Floats, within: str) -> Floats:
    if (chance := tuner.chance(points).min()) < tuner.safety - 1e-9:
        raise InputError(
            f"constraints: no safe setting is known within {within}; the likeliest keeps them "
            f"with probability {chance:.3g}, and safety is {tuner.safety:g}. "
            "Add measurements at a setting that keeps them, or lower safety"
        )
    return points


@dataclass(frozen=True, eq=False)
class _Learned:
    """An output is `centre` + `unit` × its response, which was fitted to these `rows`."""

    response: Response
    centre: float
    unit: float
    known_variance: float
    rows: Ints

    def target(self, value: float) -> float:
        """In the response's unit, and not so far off that rounding hides which is nearer."""
        return float(np.clip((value - self.centre) / self.unit, -_FARTHEST, _FARTHEST))


class _Study:
    """Takes inputs and outputs to units in which a `Response` can be fitted."""

    def __init__(self, spec: Specification, data: Observations, region: Region) -> None:
        self.spec, self.data = spec, data
        self._space = spec.input_space(data).after(0, 1)
        axes, clouds = self._space.axes(spec.features), self._space.observed(data.clouds)
        if len(axes) > _MOST_AXES:
            raise TooCostlyError(
                f"suggest takes at most {_MOST_AXES} inputs and levels, and the model has "
                f"{len(axes)}; train one on those that matter most"
            )
        across = region.inside(np.linspace(region.low, region.high, 9))
        places = np.vstack([clouds.means, self._space.apply(Clouds.points(across)).samples])
        spans = np.maximum(np.ptp(clouds.means, axis=0), 4 * clouds.stds.mean(axis=0))
        units = np.ptp(places, axis=0).clip(
            spans, np.where(spans > 0, _WIDEST_UNIT * spans, np.inf)
        )
        self._origin, self._shrink = clouds.means.mean(axis=0), 1 / np.where(units > 0, units, 1)
        self._clouds, self._inputs = self._scaled(clouds), np.unique(axes, return_inverse=True)[1]

    def embed(self, points: Floats, covs: Floats) -> Clouds:
        clouds = self._scaled(self._space.apply(replace(Clouds.points(points), stated_cov=covs)))
        reach = np.abs(clouds.samples).max(), clouds.gaussian_cov.max() ** 0.5
        if not np.max(reach) < _FARTHEST:
            raise InputError(
                f"{('bounds', 'jitter')[np.argmax(reach)]}: the reach is many thousand times that "
                "of the training clouds; give it in their units"
            )
        return clouds

    def aim(self, k: int, goal: str | float) -> _Learned:
        """Output k, turned so that less is better."""
        if isinstance(goal, str):
            y, sign = self._values(k, None), -1 if goal == "max" else 1
            centre, misses = float(np.nanmean(y)), sign * y - np.nanmin(sign * y)
            return self._learn(k, y, centre, sign, misses * (goal != "explore"), False)
        y = self._values(k, goal)
        misses = np.abs(y - goal)
        return self._learn(k, y, float(np.nanmean(y)), 1, misses - np.nanmin(misses), False)

    def limit(self, k: int, above: float, below: float) -> Limit:
        y = self._values(k, (above + below) / 2)
        centre = min(above, below, key=lambda end: abs(end - np.nanmean(y)))
        learned = self._learn(k, y, centre, 1, np.abs(y - centre), True)
        ends = (np.array([above, below]) - centre) / learned.unit
        return Limit(learned.response, ends[0], ends[1], learned.known_variance)

    def _values(self, k: int, near: float | None) -> Floats:
        """An angle is taken on the turn that is nearest a value, by default its circular mean."""
        y = self.data.y[:, k]
        if period := self.spec.periods.get(self.spec.outputs[k]):
            near = OutputScale.circular(y[~np.isnan(y)], period).centre if near is None else near
            return y - turns(y - near, period)
        return y

    def _learn(
        self, k: int, y: Floats, centre: float, sign: int, misses: Floats, is_limited: bool
    ) -> _Learned:
        rows = self._foremost(misses)
        unit = float(np.sqrt(np.mean((y[rows] - centre) ** 2))) or abs(centre) or 1.0
        known = 0 * y[rows] if self.data.y_std is None else (self.data.y_std[rows, k] / unit) ** 2
        values, remoteness = sign * (y[rows] - centre) / unit, misses[rows] / unit
        evidence = Evidence(
            self._clouds.take(rows), values, known, remoteness, self._inputs, is_limited
        )
        return _Learned(Response.fit(evidence), centre, sign * unit, np.median(known), rows)

    def _foremost(self, misses: Floats) -> Ints:
        """The measured clouds that count: by turns the nearest miss, the latest, and any one."""
        rows = np.flatnonzero(~np.isnan(misses))[::-1]
        if not self.spec.ordered and "time" not in self.spec.options:
            nearest = rows[np.argsort(misses[rows], kind="stable")]
            rows = np.ravel([nearest, rows, np.random.default_rng(0).permutation(rows)], order="F")
        return rows[np.sort(np.unique(rows, return_index=True)[1])][:_MOST_CLOUDS]

    def _scaled(self, clouds: Clouds) -> Clouds:
        return clouds.shifted(-self._origin).projected(np.diag(self._shrink))
