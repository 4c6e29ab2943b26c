"""The chance that an output is exactly at a limit, as when the beam is lost.

It is a least-squares classifier (Rasmussen and Williams, 2006, section 6.5): the model's own method
is fitted to ±1, and a logistic link is fitted to its held-out predictions (Platt, 1999).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from pwagp.data.training import Training
from pwagp.inference.moments import Moments
from pwagp.model.output.regression import Regression
from pwagp.types import Floats

_PRIOR_PRECISION = 0.01
"""On the link's two numbers. It keeps them finite where the classes part cleanly."""


def pile_labels(data: Training, limit: float) -> Training:
    return replace(data, y=np.where(data.y == limit, 1.0, -1.0), known_variance=np.zeros(len(data)))


@dataclass(frozen=True, eq=False)
class Pile:
    limit: float
    classifier: Regression

    def chance(self, moments: Moments) -> Floats:
        return np.asarray(special.expit(_regressors(moments) @ self._link))

    @cached_property
    def _link(self) -> Floats:
        """By Newton's method."""
        x, piled = _regressors(self.classifier.held_out), self.classifier.training.y > 0
        link = np.zeros(x.shape[1])
        for _ in range(20):
            chance = special.expit(x @ link)
            curvature = x.T * (chance * (1 - chance)) @ x + _PRIOR_PRECISION * np.eye(len(link))
            link += np.linalg.solve(curvature, (piled - chance) @ x - _PRIOR_PRECISION * link)
        return link


def _regressors(moments: Moments) -> Floats:
    return np.column_stack([np.ones(len(moments.mean)), moments.mean])
