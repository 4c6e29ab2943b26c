"""From a standardised task to a few weighted kernels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pwagp.methods.auto import robust
from pwagp.methods.auto.explore import Explorer
from pwagp.methods.auto.noise import NoiseModel
from pwagp.methods.auto.problem import Fit, Problem
from pwagp.methods.auto.terms import every_term
from pwagp.runtime import lapack_threads, report
from pwagp.subsets import ladder, telling_subset
from pwagp.task import Task
from pwagp.types import Floats, Ints

_TEMPERATURE = 2.0
"""No candidate is the truth and Laplace's method is rough, so evidence counts at half strength."""

_LEAST_WEIGHT = 0.04
_FIRST_SUBSET = 250
_MOST_EXPLORED = 800
"""On more clouds than this, candidates are only refitted."""

_GROSS, _WILD = 6.0, 3.5
"""The stds at which an error suggests an outlier, before and after input noise is modelled."""


@dataclass(frozen=True, eq=False)
class Selection:
    """Candidates fitted to a problem, the best first, out of so many `tried`."""

    problem: Problem
    noise: NoiseModel
    fits: list[Fit]
    tried: int

    def members(self) -> tuple[list[Fit], Floats]:
        """The candidates worth averaging, and their weights. Each costs n² in every prediction."""
        fits = self.fits[: 5 if len(self.problem) <= 400 else 2]
        weights = np.exp([(fit.evidence - fits[0].evidence) / _TEMPERATURE for fit in fits])
        weights = weights[weights >= _LEAST_WEIGHT * weights.sum()]
        return fits[: len(weights)], weights / weights.sum()

    def problem_for(self, task: Task) -> Problem:
        """Other clouds of the same task, with the same terms and sources of noise."""
        problem = Problem.of(task, self.problem.embedding)
        return replace(problem, noise_shapes=self.noise.shapes(task.clouds, problem.rows))

    def refitted_without(self, rows: Ints) -> Selection:
        """The members' hyperparameters and weights, fitted again with some clouds left out."""
        explorer = Explorer(self.problem.take(np.delete(np.arange(len(self.problem)), rows)))
        explorer.resume(self.members()[0])
        return replace(self, problem=explorer.problem, fits=explorer.ranked())


def select(task: Task) -> Selection:
    """Explore on a subset, and carry the best candidates up a ladder of larger ones."""
    first, *larger = ladder(len(task), _FIRST_SUBSET)
    with lapack_threads(first):
        selection = _from_nothing(task.take(telling_subset(task.clouds, first)))
    for size in larger:
        report(0.2 + 0.8 * len(selection.problem) / len(task))
        with lapack_threads(size):
            selection = _on_more(selection, task.take(telling_subset(task.clouds, size)))
    return selection


def _from_nothing(task: Task) -> Selection:
    """A pilot with white noise gives the slopes, on which the noise of all later fits rests."""
    pilot = Explorer(Problem.of(task, every_term(task.clouds, task.features)))
    pilot.begin()
    pilot = robust.discounted(pilot, _GROSS, Explorer.begin)
    noise = NoiseModel.of(pilot.problem.sketch(pilot.best), task.clouds)

    shapes = noise.shapes(task.clouds, pilot.problem.rows)
    explorer = Explorer(replace(pilot.problem, noise_shapes=shapes))
    explorer.resume([pilot.best])
    explorer.choose_noise()
    explorer.choose_form()
    explorer.choose_directions()
    explorer.refine()
    return _concluded(explorer, noise, len(pilot.ranked()))


def _on_more(selection: Selection, task: Task) -> Selection:
    explorer = Explorer(selection.problem_for(task))
    explore = len(task) <= _MOST_EXPLORED
    explorer.resume(selection.fits[:1])
    explorer = robust.discounted(explorer, _GROSS, lambda e: e.resume(selection.fits[:1]))
    explorer.resume(_varied(selection.fits) if explore else selection.members()[0])
    explorer.turn_directions()
    if explore:
        explorer.refine()
    return _concluded(explorer, selection.noise, selection.tried)


def _concluded(explorer: Explorer, noise: NoiseModel, tried_before: int) -> Selection:
    fits = explorer.ranked()
    final = robust.discounted(explorer, _WILD, lambda rival: rival.resume(fits[:1]))
    final.resume(_varied(fits))
    return Selection(final.problem, noise, final.ranked(), tried_before + len(fits))


def _varied(fits: Sequence[Fit]) -> list[Fit]:
    """The two best, and the best of a few other forms, which more data might favour."""
    forms: dict[tuple[str, str, int], Fit] = {}
    for fit in fits:
        main = fit.structure.parts[0]
        if fit.evidence > fits[0].evidence - 15:
            forms.setdefault((main.role, main.profile, main.p), fit)
    return list(dict.fromkeys([*fits[:2], *list(forms.values())[:4]]))
