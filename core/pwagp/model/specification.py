"""A request to train, checked: which method, with which options, on inputs and outputs so named."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwagp import checks
from pwagp.data.angles import Circle, opposite_gap, unwrapped
from pwagp.data.clouds import Clouds
from pwagp.data.compression import summarise
from pwagp.data.duplicates import repeated_settings
from pwagp.data.levels import Levels
from pwagp.data.observations import Observations, observe
from pwagp.data.parsing import as_clouds, by_name
from pwagp.data.sphere import Chart, find_places
from pwagp.data.training import Training, TrainingSet
from pwagp.data.transforms import InputSpace, InputTransform, Order
from pwagp.errors import InputError
from pwagp.methods import REGISTRY
from pwagp.methods.auto.warping import choose_warp
from pwagp.model.options import COMMON_OPTIONS, check_roles, read_bounds, read_options
from pwagp.predictive.scales import OutputScale
from pwagp.types import Ints, Plain

FEWEST_CLOUDS = 2
_FIRST_HORIZON = 3
"""Until the size of an append shows how far ahead the user asks, a third of the record is taken."""


@dataclass(frozen=True, eq=False)
class Specification:
    """All that a refit needs beside the data.

    Attributes:
        options: As the user gave them, in built-in types.
        rows: Whether `y` came as rows of outputs, so that results go back as rows.
    """

    method: str
    options: Plain
    features: tuple[str, ...]
    outputs: tuple[str, ...]
    rows: bool

    @property
    def method_options(self) -> Plain:
        return {key: value for key, value in self.options.items() if key not in COMMON_OPTIONS}

    def calibrates(self, fixed: bool) -> bool:
        """A user who `fixed` every hyperparameter gets the plain posterior unless they ask."""
        return bool(self.options.get("calibration", "none" if fixed else "held-out") != "none")

    @property
    def adapts(self) -> bool:
        """Whether to look for a warp, point masses and local calibration unasked."""
        return self.method == "auto"

    @property
    def ordered(self) -> bool:
        return bool(self.options.get("ordered"))

    @property
    def periods(self) -> dict[str, float]:
        return {name: float(period) for name, period in self.options.get("periodic", {}).items()}

    @property
    def categorical(self) -> tuple[str, ...]:
        return checks.labels(self.options.get("categorical", []), "options.categorical")

    def stated_scale(self, k: int) -> OutputScale:
        """Of output k, as far as the options give it."""
        lower, upper = read_bounds(self.options.get("bounds"), len(self.outputs))[k]
        scale = OutputScale(0.0 if self._transform(k) == "log" else 1.0, lower, upper)
        if self.outputs[k] in self.periods and not scale.is_plain:
            raise InputError(
                f"'{self.outputs[k]}' is periodic, so it takes no bounds and no log; "
                "give those for each output apart"
            )
        return scale

    def output_scale(self, k: int, data: Training) -> OutputScale:
        """Of output k, with what is left to the data settled."""
        if period := self.periods.get(self.outputs[k]):
            return OutputScale.circular(data.y, period)
        scale = self.stated_scale(k)
        if self.adapts or not scale.is_plain:
            scale = scale.with_masses(data.y, anywhere=self.adapts)
        return choose_warp(data, scale) if self._transform(k) == "auto" else scale

    def _transform(self, k: int) -> str:
        transform = self.options.get("transform", "auto" if self.adapts else "none")
        return str(transform[k] if isinstance(transform, list) else transform)

    def read(self, clouds: Any) -> Clouds:
        """Packed, with none cut in two by a period's seam, and the largest summarised."""
        packed = as_clouds(by_name(clouds, self.features), len(self.features))
        for j, name in enumerate(self.features):
            if period := self.periods.get(name):
                packed = unwrapped(packed, j, 0.0, period)
        return summarise(packed, sphere=find_places(self.features, self.options.get("sphere")))

    def input_space(self, data: Observations) -> InputSpace:
        clouds, steps = data.clouds, list[InputTransform]()
        places = find_places(self.features, self.options.get("sphere"))
        for j, name in enumerate(self.features):
            if name in self.categorical:
                steps.append(Levels.of(clouds, j, name))
            elif (period := self.periods.get(name)) and j not in (places or ()):
                steps.append(Circle(j, period, opposite_gap(clouds.means[:, j], period)))
        if places is not None:
            steps.append(Chart.around(clouds, *places))
        if self.ordered and "time" not in self.options:
            steps.append(Order(len(data), len(data) // _FIRST_HORIZON + 1))
        space = InputSpace(tuple(steps))
        space.check(clouds)
        return space

    def groups(self, data: Observations) -> Ints | None:
        """Codes for what is held out together: the user's groups, or else repeats of a setting."""
        if (
            data.group_codes is not None
            or self.ordered
            or set(self.features) <= {*self.categorical}
        ):
            return data.group_codes
        return repeated_settings(data.clouds)

    def training_sets(self, data: Observations, space: InputSpace) -> list[Training]:
        """One for each output, of the distinct clouds that have it, as the method sees them."""
        clouds, axes = space.observed(data.clouds), space.axes(self.features)
        if data.duplicates.count:
            clouds, data = clouds.take(data.duplicates.originals), data.distinct
        time = axes.index(self.options["time"]) if "time" in self.options else None
        order = None if not self.ordered else len(axes) - 1 if time is None else time
        errors, groups = (
            np.zeros_like(data.y) if data.y_std is None else data.y_std,
            self.groups(data),
        )
        sets = []
        for y, y_std, measured in zip(data.y.T, errors.T, data.measured.T, strict=True):
            whole = TrainingSet(clouds, y.copy(), y_std**2, groups, axes, time, order)
            sets.append(
                whole if measured.all() else regrouped(whole.take(np.flatnonzero(measured)))
            )
        return sets

    def recent(self, data: Observations) -> Ints:
        """The positions that `history` keeps: the latest, and enough of each output to fit it."""
        rows = np.arange(len(data))
        if "history" not in self.options:
            return rows
        needed = [rows[measured][-FEWEST_CLOUDS:] for measured in data.measured.T]
        return np.unique(np.concatenate([rows[-self.options["history"] :], *needed]))

    def check_outputs(self, data: Observations) -> None:
        for k, y in enumerate(data.y.T):
            scale = self.stated_scale(k)
            faults = {
                "the log transform needs positive outputs; leave that cloud out, or train without "
                "options.transform": (y <= 0) & (scale.power == 0),
                f"options.bounds keeps it from {scale.lower:g} to {scale.upper:g}; leave that "
                "cloud out, or train with wider bounds": (y < scale.lower) | (y > scale.upper),
            }
            for fault, found in faults.items():
                if found.any():
                    place = f"y[{found.argmax()}]" + (f"[{k}]" if self.rows else "")
                    raise InputError(f"{place} is {y[found][0]:g}, but {fault}")

    def to_state(self) -> Plain:
        return {**vars(self), "features": list(self.features), "outputs": list(self.outputs)}

    @classmethod
    def from_state(cls, state: Plain) -> Specification:
        features, outputs = tuple(state["features"]), tuple(state["outputs"])
        return cls(state["method"], state["options"], features, outputs, state["rows"])


def check(
    clouds: Any,
    y: Any,
    method: Any = "auto",
    options: Any = None,
    features: Any = None,
    outputs: Any = None,
    ids: Any = None,
    y_std: Any = None,
    groups: Any = None,
) -> tuple[Specification, Observations]:
    """Check the arguments of `fit` without fitting. A method checks its own options' values."""
    method = checks.choice(method, "method", REGISTRY)
    options = read_options(options, method)
    features, outputs = _names(features, "features"), _names(outputs, "outputs")
    targets = checks.with_gaps(y, "y")
    packed = as_clouds(by_name(clouds, features), len(features) or None)
    data = observe(packed, targets, y_std, ids, groups, outputs=len(outputs) or None)
    d, k, rows = packed.dimensions, data.y.shape[1], targets.ndim == 2
    if isinstance(transform := options.get("transform"), list) and len(transform) != k:
        raise InputError(f"options.transform has {len(transform)} entries; give {k}, or one word")
    features = features or tuple(f"x{j}" for j in range(d))
    outputs = outputs or (tuple(f"y{j}" for j in range(k)) if rows else ("y",))
    check_roles(options, features, outputs)
    spec = Specification(method, options, features, outputs, rows)
    data = replace(data, clouds=spec.read(packed))
    check_size(data)
    spec.check_outputs(data)
    spec.input_space(data)
    return spec, data


def check_size(data: Observations) -> None:
    """Refuse a training set that is too small to fit, in number or in magnitude."""
    if len(data) < FEWEST_CLOUDS:
        raise InputError(
            f"clouds: the model would have {len(data)} training cloud(s); "
            f"at least {FEWEST_CLOUDS} are needed"
        )
    if (counts := data.distinct.measured.sum(axis=0)).min() < FEWEST_CLOUDS:
        raise InputError(
            f"y: output {counts.argmin()} would be measured in {counts.min()} training cloud(s); "
            f"at least {FEWEST_CLOUDS} are needed"
        )
    for place, values in (("clouds", data.clouds.means), ("y", np.nan_to_num(data.y))):
        sizes = np.abs(values).max(axis=0)
        if ((sizes > 0) & (sizes < 1 / checks.LARGEST)).any():
            raise InputError(
                f"{place} has a column that never passes {1 / checks.LARGEST:g}, "
                "too small to square; give it in a smaller unit"
            )


def _names(names: Any, place: str) -> tuple[str, ...]:
    return () if names is None else checks.labels(names, place, unique=True)


def regrouped(data: Training) -> Training:
    """A single group cannot be held out."""
    return data if np.ptp(data.units) else replace(data, groups=None)
