"""`Model.suggest` as a generator in the gest-api standard, for Xopt, Optimas and libEnsemble."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np

from pwagp import checks
from pwagp.errors import InputError
from pwagp.extras import require
from pwagp.model.specification import FEWEST_CLOUDS, check
from pwagp.model.suggestion.results import Suggestion
from pwagp.model.suggestion.suggesting import suggest
from pwagp.types import Floats, Plain

_standard = require("gest_api", "gest", "The generator")
_kinds = _standard.vocs
_GOALS = {_kinds.MinimizeObjective: "min", _kinds.MaximizeObjective: "max"}


class Generator(_standard.Generator):  # type: ignore[misc,name-defined]
    """Tunes one objective within the constraints. It keeps only the rows that it is given.

    A row is a shot. Consecutive rows with the same setting and the same results are the shots of
    one averaged measurement, which is how Xopt passes on a list of readbacks. A result that is
    missing or not finite was not measured. A contextual variable is held at its latest value.

    Args:
        readbacks: For each variable that has one, the name of its readback, in the same unit.
        jitter: As for /suggest. By default, that of the readbacks about their settings.
        max_step: For each variable that has one, the largest move from the latest setting.
        options: `periodic`, `ordered` and `bounds`, as for training.
    """

    def __init__(
        self,
        vocs: Any,
        *,
        readbacks: Mapping[str, str] | None = None,
        jitter: Plain | None = None,
        safety: float = 0.95,
        max_step: Mapping[str, float] | None = None,
        options: Plain | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(vocs)
        self.vocs, self.readbacks, self.max_step = vocs, dict(readbacks or {}), dict(max_step or {})
        self.jitter, self.safety, self.options, self.seed = jitter, safety, options or {}, seed
        checks.known_keys(self.readbacks, "readbacks", vocs.variables)
        checks.known_keys(self.max_step, "max_step", vocs.variables)
        self._outputs = list(dict.fromkeys([*vocs.objectives, *vocs.constraints]))
        self._levels = {
            name: sorted(variable.values, key=repr)
            for name, variable in vocs.variables.items()
            if isinstance(variable, _kinds.DiscreteVariable)
        }
        self._shots: list[Floats] = []
        self._asked = 0

    def _validate_vocs(self, vocs: Any) -> None:
        if len(vocs.objectives) != 1:
            raise InputError(
                f"vocs has {len(vocs.objectives)} objectives; give one, and constrain the others"
            )

    def ingest(self, results: list[Plain]) -> None:
        self._shots += [self._shot(row) for row in results]

    def add_data(self, table: Any) -> None:
        """Xopt calls this with the DataFrame that it is started from."""
        self.ingest(table.to_dict("records"))

    def suggest(self, num_points: int | None = None) -> list[Plain]:
        """The settings to measure next.

        They are random until there are a few measurements, and one at each discrete value. Under
        constraints or `max_step` they never are, and the user measures those first.
        """
        n = checks.count(1 if num_points is None else num_points, "num_points")
        self._asked += 1
        untried = {
            j: sorted(set(range(len(self._levels[name]))) - {shot[j] for shot in self._shots})
            for j, name in enumerate(self.vocs.variables)
            if name in self._levels
        }
        is_ready = self._is_started() and not any(untried.values())
        if is_ready or self.vocs.constraints or self.max_step:
            return [self._named(point) for point in self.suggestion(n).points]
        low, high = np.transpose(self._bounds())
        points = np.random.default_rng([self.seed, self._asked]).uniform(low, high, (n, len(low)))
        for j, codes in untried.items():
            points[:, j] = np.resize(codes or points[:, j].round(), n)
        return [self._named(point) for point in points]

    def best(self) -> Plain:
        """The setting to run at if one stopped now."""
        return self._named(self.suggestion().best.point)

    def suggestion(self, n: int = 1) -> Suggestion:
        """As `Model.suggest` gives it, with the interval at the best setting and any warnings."""
        if not self._is_started():
            raise InputError(
                f"the generator needs {FEWEST_CLOUDS} measurements of each output; "
                "ingest some, at settings known to be safe"
            )
        names, ((output, objective),) = list(self.vocs.variables), self.vocs.objectives.items()
        options = (
            {**self.options, "categorical": list(self._levels)} if self._levels else self.options
        )
        spec, data = check(*self._measurements(), "auto", options, names, self._outputs)
        shots, d = np.array(self._shots), len(names)
        offsets = shots[:, d : 2 * d] - shots[:, :d]
        steps = [self.max_step.get(name, checks.LARGEST) for name in names]
        return suggest(
            spec,
            data,
            None,
            _GOALS.get(type(objective), "explore"),
            output=output,
            bounds=self._bounds(),
            jitter=self.jitter or {"std": np.sqrt(np.mean(offsets**2, axis=0))},
            constraints=[_limit(*item) for item in self.vocs.constraints.items()],
            safety=self.safety,
            start=shots[-1, :d],
            max_step=steps,
            n=n,
            seed=self.seed + self._asked,
        )

    def _is_started(self) -> bool:
        clouds, y = self._measurements()
        return bool(clouds) and bool(np.isfinite(y).sum(axis=0).min() >= FEWEST_CLOUDS)

    def _measurements(self) -> tuple[list[Floats], list[Floats]]:
        d, clouds, y = len(self.vocs.variables), [], []
        for _, run in groupby(self._shots, lambda shot: np.delete(shot, range(d, 2 * d)).tobytes()):
            shots = np.array(list(run))
            if np.isfinite(shots[0, 2 * d :]).any():
                clouds.append(shots[:, d : 2 * d])
                y.append(shots[0, 2 * d :])
        return clouds, y

    def _shot(self, row: Plain) -> Floats:
        """The setting, the inputs as read back or else as set, and the results."""
        setting = []
        for name in self.vocs.variables:
            levels, value = self._levels.get(name), row.get(name)
            if levels and value not in levels:
                raise InputError(f"{name} is {checks.shown(value)}; give one of {levels}")
            setting.append(levels.index(value) if levels else checks.number(value, name))
        results = [_measured(row, name) for name in self._outputs]
        seen = np.array([_measured(row, self.readbacks.get(name)) for name in self.vocs.variables])
        if np.isfinite(results).any() and (lost := set(self.readbacks.values()) - set(row)):
            raise InputError(f"a row has no '{min(lost)}'; return it, or take it out of readbacks")
        return np.concatenate([setting, np.where(np.isnan(seen), setting, seen), results])

    def _bounds(self) -> list[list[float]]:
        bounds = []
        for j, (name, variable) in enumerate(self.vocs.variables.items()):
            if not isinstance(variable, _kinds.ContextualVariable):
                levels = self._levels.get(name)
                bounds.append([0, len(levels) - 1] if levels else list(variable.domain))
            else:
                bounds.append([self._shots[-1][j] if self._shots else 0.0] * 2)
        return bounds

    def _named(self, point: Floats) -> Plain:
        row = {name: constant.value for name, constant in self.vocs.constants.items()}
        for (name, variable), value in zip(self.vocs.variables.items(), point, strict=True):
            if not isinstance(variable, _kinds.ContextualVariable):
                row[name] = self._levels[name][int(value)] if name in self._levels else float(value)
        return row


def _measured(row: Plain, name: str | None) -> float:
    value = None if name is None else row.get(name)
    if value is None or (isinstance(value, float | np.floating) and not np.isfinite(value)):
        return np.nan
    return checks.number(value, str(name))


def _limit(output: str, constraint: Any) -> Plain:
    if isinstance(constraint, _kinds.BoundsConstraint):
        return {"output": output, "above": constraint.range[0], "below": constraint.range[1]}
    side = "below" if isinstance(constraint, _kinds.LessThanConstraint) else "above"
    return {"output": output, side: constraint.value}
