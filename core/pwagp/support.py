"""The region that the training clouds cover, outside which a query is extrapolating."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwagp.clouds import Clouds
from pwagp.task import varying_inputs
from pwagp.types import Bools, Floats

_MARGIN = 0.05
"""How far past the training range of an input still counts as inside, as a share of that range."""

_LOOSE_MARGIN = 0.3
"""The same for spreads and for combinations of inputs, whose ranges have no sharp edge."""


@dataclass(frozen=True, eq=False)
class Support:
    """Ranges of the means, of the spreads, and of the means along their principal axes.

    The principal axes catch a query that parts inputs which have always moved together.
    """

    centre: Floats
    principal: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, clouds: Clouds) -> Support:
        means, widest, varying = clouds.means, clouds.stds.max(axis=0), varying_inputs(clouds)
        centre, extents = means.mean(axis=0), (np.ptp(means, axis=0) + widest) * varying
        principal = np.zeros((clouds.dimensions, 0))
        if len(clouds) >= 5 * varying.sum() > 5:
            scale = np.where(varying, extents, np.inf)
            standard = (means - centre) / scale
            principal = np.linalg.eigh(standard.T @ standard)[1] / scale[:, None]

        margin = _MARGIN * extents + 1e-12 * np.abs(centre)
        slack = _LOOSE_MARGIN * np.ptp((means - centre) @ principal, axis=0) + _MARGIN
        margins = np.concatenate([margin, margin + _LOOSE_MARGIN * widest, slack])
        measures = _measures(clouds, centre, principal)
        low, high = measures.min(axis=0) - margins, measures.max(axis=0) + margins
        return cls(centre, principal, low, high)

    def excludes(self, clouds: Clouds) -> Bools:
        measures = _measures(clouds, self.centre, self.principal)
        return np.asarray(((measures < self.low) | (measures > self.high)).any(axis=1))


def _measures(clouds: Clouds, centre: Floats, principal: Floats) -> Floats:
    along = (clouds.means - centre) @ principal
    return np.concatenate([clouds.means, clouds.stds, along], axis=1)
