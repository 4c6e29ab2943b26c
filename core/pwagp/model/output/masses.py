"""The chance that an output is exactly at a limit, as when the beam is lost.

It is a least-squares classifier (Rasmussen and Williams, 2006, section 6.5): the model's own method
is fitted to ±1, and a logistic link is fitted to its held-out predictions (Platt, 1999).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from pwagp.data.training import Training
from pwagp.inference.moments import Moments
from pwagp.model.output.regression import Regression
from pwagp.predictive.calibration import design_effect
from pwagp.predictive.latent import Chance
from pwagp.types import Floats

_PRIOR_PRECISION = 0.01
"""On the link's two numbers. It keeps them finite where the classes part cleanly."""

_PROBITS_A_LOGIT = (np.pi / 8) ** 0.5


def labels(data: Training, limit: float) -> Training:
    return replace(data, y=np.where(data.y == limit, 1.0, -1.0), known_variance=np.zeros(len(data)))


class PointMass:
    """The link is fitted by Newton's method, whose curvature also gives its uncertainty."""

    def __init__(self, classifier: Regression) -> None:
        moments, data, link = classifier.held_out, classifier.training, np.zeros(2)
        # Where nothing is learned, leaving a cloud out moves its prediction away from its label.
        x = _regressors(moments) * [1, moments.mean @ (data.y - data.y.mean()) > 0]
        for _ in range(20):
            chance = special.expit(x @ link)
            curvature = x.T * (chance * (1 - chance)) @ x + _PRIOR_PRECISION * np.eye(2)
            misses = (data.y > 0) - chance
            link += np.linalg.solve(curvature, misses @ x - _PRIOR_PRECISION * link)
        covariance = np.linalg.inv(curvature) * design_effect(misses, data.groups)
        level = covariance[0, 0] - covariance[0, 1] ** 2 / covariance[1, 1]
        level -= link[1] ** 2 * np.median(moments.latent_variance)
        self.classifier, self._link, self._level_std = classifier, link, max(level, 0) ** 0.5
        self._pivot = curvature[0, 1] / curvature[0, 0]
        self._slope_std = covariance[1, 1] ** 0.5 * x[:, 1].any()

    def chance(self, moments: Moments) -> Chance:
        """The level's error is shared by all clouds, as far as the classifier does not have it."""
        of_slope = self._slope_std * (moments.mean - self._pivot)
        own = np.hypot(self._link[1] * np.sqrt(moments.latent_variance), of_slope)
        stds = _PROBITS_A_LOGIT * np.array([own, np.full(len(own), self._level_std)])
        return Chance(special.expit(_regressors(moments) @ self._link), *stds)


def chances(masses: Sequence[PointMass], classified: Sequence[Moments]) -> tuple[Chance, ...]:
    """Of each point mass, from its classifier's moments. The upper one shares what is left."""
    each = [mass.chance(moments) for mass, moments in zip(masses, classified, strict=True)]
    if len(each) == 2:
        left = np.maximum(1 - each[0].mean, 1e-300)
        each[1] = each[1]._replace(mean=np.minimum(each[1].mean, left) / left)
    return tuple(each)


def _regressors(moments: Moments) -> Floats:
    return np.column_stack([np.ones(len(moments.mean)), moments.mean])
