"""The default method: it chooses and averages GPs on projected Wasserstein distances.

`terms` lists what may be compared, `structure` the kernels on them, `problem` fits one, `explore`
and `selection` search among them, `noise` and `sketch` carry input errors to the output, `ensemble`
is the result, and `folds` makes the errors that calibrate it. docs/model.md gives the reasons.
"""

from collections.abc import Mapping
from typing import Any

from pwagp.methods.auto import folds, report
from pwagp.methods.auto.ensemble import Ensemble, EnsemblePosterior, Units
from pwagp.methods.auto.selection import select
from pwagp.runtime import stage
from pwagp.solvers.choice import MOST_EXACT, is_exact, read_solver
from pwagp.subsets import telling_subset
from pwagp.task import Learned, Predictor, Task
from pwagp.types import Plain

OPTIONS = ("solver",)


def learn(task: Task, options: Mapping[str, Any]) -> Learned:
    solver = read_solver(options)
    exact = is_exact(solver, len(task), task.clouds.dimensions)
    whole = exact and len(task) <= MOST_EXACT
    units = Units.of(task)
    searched = task if whole else task.take(telling_subset(task.clouds, 2000))
    with stage(0, 0.5):
        selection = select(units.standardise(searched))
    with stage(0.5, 1):
        held_out = (
            folds.held_out(task, units, selection) if whole and len(task) >= folds.FEWEST else None
        )
    ensemble = Ensemble.of(selection, units)
    return Learned(
        {"ensemble": ensemble.to_state(), "solver": solver},
        report.hyperparameters(selection, ensemble),
        explanation=report.explanation(selection, ensemble),
        relevance=report.relevance(selection, task),
        held_out=held_out,
    )


def condition(parameters: Plain, task: Task, saved: Plain) -> Predictor:
    ensemble = Ensemble.from_state(parameters["ensemble"])
    return EnsemblePosterior(ensemble, task, parameters["solver"], saved)
