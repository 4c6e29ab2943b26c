"""A damped Newton search inside a box. With n³ to pay for each step, few steps are what count."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pwagp.types import Floats

_LONGEST_STEP = 2.5
"""No log parameter moves further than this at once."""

_PATIENCE = 6
"""A descent gives up if this number of steps like its last would not reach its goal."""


class Objective(Protocol):
    def value(self, theta: Floats) -> float: ...

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient and a positive semi-definite curvature, where `value` was last taken."""


@dataclass(frozen=True)
class Minimum:
    """Where a search ended. `value` is infinite if it could not even start."""

    theta: Floats
    value: float
    curvature: Floats


def minimise(
    objective: Objective,
    start: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float = 1e-3,
    max_steps: int = 60,
    to_beat: float = math.inf,
) -> Minimum:
    """Descend until a step promises or gains less than `tolerance`. Equal bounds fix a value.

    It gives up sooner where a few more steps like the last would not reach `to_beat`.
    """
    theta = np.clip(start, lower, upper)
    value, curvature = objective.value(theta), np.eye(len(theta))
    for _ in range(max_steps if math.isfinite(value) else 0):
        gradient, curvature = objective.derivatives()
        step = _step(gradient, curvature, lower - theta, upper - theta)
        promised = -float(gradient @ step)
        if promised < 2 * tolerance:
            break
        for _ in range(5):
            trial = objective.value(theta + step)
            if trial < value:
                break
            # The minimum of the parabola through what is known along this line.
            shrink = max(0.15, 0.5 * promised / (trial - value + promised))
            step, promised = step * shrink, promised * shrink
        else:
            break
        theta, gained, value = theta + step, value - trial, trial
        if gained < max(tolerance, (value - to_beat) / _PATIENCE):
            break
    return Minimum(theta, value, curvature)


def _step(gradient: Floats, curvature: Floats, room_below: Floats, room_above: Floats) -> Floats:
    """A Newton step, with each parameter that would leave the box stopped at its wall.

    A weight on its way to zero has a gradient of order w and a curvature of order w², so its plain
    Newton step is unbounded. Damping by |gradient| tames just those, and vanishes at a minimum.
    """
    damped = curvature + np.diag(np.abs(gradient) / _LONGEST_STEP + 1e-6)
    low, high = np.maximum(room_below, -_LONGEST_STEP), np.minimum(room_above, _LONGEST_STEP)
    free = np.where(gradient > 0, low < -1e-9, high > 1e-9)
    step = np.zeros_like(gradient)
    while free.any():
        step[free] = 0
        rows = damped[free]
        step[free] = -np.linalg.solve(rows[:, free], gradient[free] + rows @ step)
        outside = (step < low) | (step > high)
        step = np.clip(step, low, high)
        if not outside.any():
            break
        free &= ~outside
    if gradient @ step >= 0:  # the walls spoilt the direction; fall back on one that descends
        step = np.clip(-gradient / damped.diagonal(), low, high)
    return step
