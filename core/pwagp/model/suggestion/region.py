"""The settings that may be chosen, and a search among them that needs no gradients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwagp.data.angles import turns
from pwagp.types import Floats

_SCATTERED, _ELITE, _BROOD, _FEWEST_ROUNDS, _MOST_ROUNDS = 512, 12, 64, 6, 30

Judge = Callable[[Floats], tuple[Floats, Floats]]
"""For each setting: how far it falls short of being allowed, and its cost."""


@dataclass(frozen=True, eq=False)
class Region:
    """A box of settings.

    Attributes:
        periods: Of the inputs that have one, by position.
        codes: The values that each categorical input may take, by position.
        max_step: From `start`. It is positive, and infinite where there is no limit.
    """

    low: Floats
    high: Floats
    periods: dict[int, float]
    codes: dict[int, Floats]
    start: Floats
    max_step: Floats

    def inside(self, points: Floats) -> Floats:
        """The nearest settings in the box."""
        middle = (self.low + self.high) / 2
        points = np.clip(points - self._turns(points - middle), self.low, self.high)
        for j, codes in self.codes.items():
            points[:, j] = codes[np.abs(points[:, [j]] - codes).argmin(axis=1)]
        return points

    def within_step(self, points: Floats) -> Floats:
        """The nearest settings that are also within one step."""
        reach = self.max_step * (1 - 1e-12)  # or rounding could take a setting past it
        return self.inside(self.start + self.moves(points, self.start).clip(-reach, reach))

    def steps(self, points: Floats) -> Floats:
        """How many steps from the start each setting is."""
        return np.asarray((np.abs(self.moves(points, self.start)) / self.max_step).max(axis=1))

    def distances(self, points: Floats, origin: Floats) -> Floats:
        """In widths of the box."""
        widths = np.where(self.high > self.low, self.high - self.low, 1)
        return np.asarray(np.linalg.norm(self.moves(points, origin) / widths, axis=1))

    def moves(self, points: Floats, origin: Floats) -> Floats:
        return points - origin - self._turns(points - origin)

    def search(
        self, judge: Judge, seeds: Floats, random: np.random.Generator, one_step: bool = False
    ) -> Floats:
        """The setting of least cost among those that fall least short, by differential evolution.

        It starts from the seeds, their surroundings, and settings from all over the box.
        """
        place = self.within_step if one_step else self.inside
        widths = np.minimum(self.high - self.low, 2 * self.max_step if one_step else np.inf)

        scattered = random.uniform(self.low, self.high, (_SCATTERED, len(widths)))
        for j, codes in self.codes.items():
            scattered[:, j] = random.choice(codes, _SCATTERED)
        brood = np.vstack([seeds, near(seeds, widths, _SCATTERED // 4, 0.01, random), scattered])
        elite, marks = brood[:0], np.empty((2, 0))
        for _ in range(min(_FEWEST_ROUNDS + 2 * int(np.count_nonzero(widths)), _MOST_ROUNDS)):
            brood = place(brood)
            points, first = np.unique(np.vstack([elite, brood]), axis=0, return_index=True)
            marks = np.hstack([marks, judge(brood)])[:, first]
            kept = np.lexsort(marks[::-1])[:_ELITE]
            elite, marks = points[kept], marks[:, kept]
            a, b = random.choice(elite, (2, _BROOD))
            crossed = random.choice(elite[:3], _BROOD) + random.uniform(size=(_BROOD, 1)) * (a - b)
            brood = np.vstack([crossed, near(elite, widths, _BROOD // 2, 0.001, random)])
        return np.asarray(elite[0])

    def _turns(self, moves: Floats) -> Floats:
        whole = np.zeros_like(moves)
        for j, period in self.periods.items():
            whole[:, j] = turns(moves[:, j], period)
        return whole


def near(
    points: Floats, widths: Floats, count: int, finest: float, random: np.random.Generator
) -> Floats:
    """Settings about some of the points, at every scale from `finest` to a third of the widths."""
    scales = widths * np.exp(random.uniform(np.log(finest), np.log(0.3), (count, 1)))
    return np.asarray(random.normal(random.choice(points, count), scales))
