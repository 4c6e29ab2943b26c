"""The hyperparameters of a single kernel: those that the user fixed, and those found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pwagp import checks
from pwagp.errors import InputError
from pwagp.types import Floats, Options, Plain

FIXABLE = ("amplitude", "sigma", "noise_variance", "prior_mean")


@dataclass(frozen=True, eq=False)
class Fixed:
    """The hyperparameters that the user set, in the user's units, for a kernel of k `weights`."""

    weights: int
    amplitude: float | None = None
    sigma: Floats | None = None
    noise_variance: float | None = None
    prior_mean: float | None = None

    @classmethod
    def from_options(cls, options: Options, weights: int) -> Fixed:
        """Read the `FIXABLE` options, for a kernel with `weights` distances."""
        given: dict[str, Any] = {}
        for name in filter(options.__contains__, FIXABLE):
            place, is_list = f"options.{name}", name == "sigma"
            if name == "prior_mean":
                given[name] = checks.number(options[name], place)
                continue
            value = checks.numbers(options[name], place, int(is_list), checks.LARGEST**2)
            checks.non_negative(value, place)
            given[name] = checks.one_or_each(value, place, weights) if is_list else float(value)
        if given.get("amplitude") == 0:
            raise InputError("options.amplitude is 0; give a positive variance, or leave it out")
        return cls(weights, **given)

    @property
    def complete(self) -> bool:
        return all(getattr(self, name) is not None for name in FIXABLE)

    @property
    def searched(self) -> int:
        """How many weights a search has to carry: none if there is nothing to search for."""
        return 0 if self.complete else self.weights


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """The result of `search`, in the user's units."""

    amplitude: float
    sigma: Floats
    noise_variance: float
    prior_mean: float
    warnings: tuple[str, ...] = ()

    def to_plain(self) -> Plain:
        """Ready for storage and for JSON, and valid as options that fix this very fit."""
        return {name: np.asarray(getattr(self, name)).tolist() for name in FIXABLE}
