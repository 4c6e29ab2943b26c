"""The search for one kernel's hyperparameters."""

from pwagp.search.descent import Sampling, search, search_grams
from pwagp.search.hyperparameters import FIXABLE, Fixed, Hyperparameters

__all__ = ["FIXABLE", "Fixed", "Hyperparameters", "Sampling", "search", "search_grams"]
