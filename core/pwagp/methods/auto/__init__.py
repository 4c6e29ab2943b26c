"""The default method: it chooses and averages GPs on features of the clouds.

`features` lists what may be compared, `structure` the kernels on them, and `design` fits one.
`explore` and `selection` search among them, with `seasons` and `drift` along time, and `large`
takes over for many clouds. `noise` and `pilot` carry input errors to the output, `ensemble` is the
result, `posterior` predicts with it, and `folds` makes the errors that calibrate it. docs/model.md
gives the reasons.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pwagp.data.training import Training
from pwagp.inference.solvers.choice import is_exact, read_solver, scattered_size
from pwagp.methods.auto import constants, explanation, folds, large
from pwagp.methods.auto.ensemble import Ensemble, Units
from pwagp.methods.auto.posterior import EnsemblePosterior
from pwagp.methods.auto.selection import select_kernels
from pwagp.methods.base import REFITTED, FitResult, Predictor
from pwagp.runtime import stage
from pwagp.types import Plain

OPTIONS = ("solver",)

_MATRICES_AN_INPUT = 3
"""About this many distance matrices for each input are held while a candidate is fitted."""


def fit(data: Training, options: Mapping[str, Any]) -> FitResult:
    solver, units = read_solver(options), Units.of(data)
    distances, held_out = _MATRICES_AN_INPUT * data.inputs.dimensions, None
    if is_exact(solver, len(data), distances) or len(data) <= constants.ALWAYS_WHOLE:
        with stage(0, 0.75):
            selection = select_kernels(units.standardise(data))
        with stage(0.75, 1):
            if folds.are_needed(data, selection):
                held_out = folds.held_out(data, units, selection)
        ensemble = Ensemble.of(selection, units)
    else:
        size, dense = scattered_size(solver, distances), solver != "inducing"
        selection, has_outliers = large.select_on_part(units.standardise(data), size, dense)
        ensemble = replace(Ensemble.of(selection, units), discounts_outliers=has_outliers)
    return FitResult(
        {"ensemble": ensemble.to_state(), "solver": solver},
        explanation.hyperparameters(selection, ensemble),
        explanation=explanation.explanation(selection, ensemble),
        relevance=explanation.relevance(selection, data),
        held_out=held_out,
        held_out_by=REFITTED if held_out else "",
    )


def condition(parameters: Plain, data: Training, saved: Plain) -> Predictor:
    ensemble = Ensemble.from_state(parameters["ensemble"])
    return EnsemblePosterior(ensemble, data, parameters["solver"], saved)
