"""Held-out predictions by hyperparameters that never saw the cloud.

Leave-one-out errors are optimistic for a fit whose kernel was chosen on all the data. So it is
fitted again without each fold. The fold's clouds are then predicted from every cloud outside their
group, not only from those outside the fold, or the errors would be those of a smaller model.
"""

from dataclasses import replace
from functools import partial

from pwagp.blas import lapack_threads
from pwagp.data.training import Training
from pwagp.inference.folds import out_of_fold
from pwagp.inference.moments import Moments
from pwagp.inference.solvers import choice
from pwagp.methods.auto import constants
from pwagp.methods.auto.ensemble import Ensemble, Units
from pwagp.methods.auto.posterior import EnsemblePosterior
from pwagp.methods.auto.selection import Selection
from pwagp.types import Ints


def are_needed(data: Training, selection: Selection) -> bool:
    """Each fitted number makes the held-out errors optimistic by a nat in all (Akaike)."""
    fitted = constants.UNSEEN_CHOICES + max(
        fit.effective_parameters for fit in selection.members()[0]
    )
    matters = selection.runs is not None or fitted > constants.NEGLIGIBLE * len(set(data.units))
    return matters and constants.FEWEST_FOR_FOLDS <= len(data) <= choice.MOST_EXACT


def held_out(data: Training, units: Units, selection: Selection) -> Moments:
    if selection.runs is not None and data.order is None:
        data = replace(data, groups=selection.runs)
    folds = 5 if len(data) <= constants.SCARCE else 3
    moments = out_of_fold(partial(_one_fold, data, units, selection), data, folds)
    optimism = min(constants.UNSEEN_CHOICES / len(data), constants.MOST_OPTIMISM)
    surer = (1 + optimism) ** -2  # which makes the standardised residuals larger
    return Moments(moments.mean, surer * moments.latent_variance, surer * moments.noise_variance)


def _one_fold(data: Training, units: Units, selection: Selection, rows: Ints) -> Moments:
    with lapack_threads(len(data)):
        ensemble = Ensemble.of(selection.refitted_without(rows), units)
        ensemble = replace(ensemble, discounts_outliers=bool(selection.design.outlier_noise.any()))
        return EnsemblePosterior(ensemble, data, "exact", {}).held_out().take(rows)
