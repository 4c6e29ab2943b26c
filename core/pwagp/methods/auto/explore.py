"""The record of a greedy walk over candidate kernels.

The walk's moves are in `feature_moves`, `form_moves`, `directions` and others. Each tries some
neighbours of the best candidate so far, starting from its hyperparameters.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from pwagp.methods.auto import constants
from pwagp.methods.auto.design import Candidate, Design
from pwagp.methods.auto.features import Feature
from pwagp.methods.auto.structure import Structure, Theta

DECIMALS = 5
"""Log likelihoods are ranked to this number of decimals, so that rounding never breaks a tie."""


class Explorer:
    """Fits candidates to one design, and remembers the best fit of each."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._fits: dict[Structure, Candidate] = {}

    @property
    def features(self) -> tuple[Feature, ...]:
        return self.design.embedding.features

    @property
    def best(self) -> Candidate:
        return self.ranked()[0]

    def ranked(self) -> list[Candidate]:
        return sorted(self._fits.values(), key=lambda fit: -round(fit.evidence, DECIMALS))

    def attempt(
        self, structure: Structure, *starts: Theta, again: bool = False, fully: bool = False
    ) -> Candidate:
        """Fit a candidate from the best of the starts. A known one is fitted only if `again`.

        One that falls far behind is given up, unless it is wanted `fully` for its held-out errors.
        """
        if sum(self.features[t].is_position for t in structure.features) < 2:
            components = tuple(replace(component, tied=False) for component in structure.components)
            structure = replace(structure, components=components)
        if (known := self._fits.get(structure)) is None or again:
            lead = max((fit.evidence for fit in self._fits.values()), default=-math.inf)
            to_beat = -math.inf if fully else lead - constants.CLOSE
            fit = self.design.objective(structure).fit(*starts, to_beat=to_beat)
            if known is None or fit.evidence > known.evidence + 1e-3:
                self._fits[structure] = fit
        return self._fits[structure]

    def resume(self, fits: Iterable[Candidate]) -> list[Candidate]:
        """Attempt candidates that were fitted to a similar design."""
        return [self.attempt(fit.structure, fit.theta, fully=True) for fit in fits]

    def forget(self, fit: Candidate) -> None:
        del self._fits[fit.structure]
