"""Gaussian-process regression for inputs that are clouds of samples or Gaussians.

The public interface is the names here, and the submodules `theory`, `estimator` and `generator`.
"""

from pwagp import theory
from pwagp.data.clouds import Clouds
from pwagp.data.parsing import as_clouds
from pwagp.errors import FormatError, InputError, MissingExtraError, PwagpError, TooCostlyError
from pwagp.methods import REGISTRY as _REGISTRY
from pwagp.model import Model, fit
from pwagp.model.comparison.ranking import Comparison
from pwagp.model.comparison.trials import compare
from pwagp.model.suggestion.results import Suggestion
from pwagp.predictive.results import Prediction, Scores
from pwagp.runtime import running

METHODS = tuple(_REGISTRY)

__all__ = [
    "METHODS",
    "Clouds",
    "Comparison",
    "FormatError",
    "InputError",
    "MissingExtraError",
    "Model",
    "Prediction",
    "PwagpError",
    "Scores",
    "Suggestion",
    "TooCostlyError",
    "as_clouds",
    "compare",
    "fit",
    "running",
    "theory",
]
