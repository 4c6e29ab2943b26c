"""The region that the training clouds cover, outside which a query is extrapolating."""

import numpy as np

from pwagp.clouds import Clouds
from pwagp.task import varying_inputs
from pwagp.types import Bools, Floats

_MARGIN = 0.05
"""How far past the training range of an input still counts as inside, as a share of that range."""

_LOOSE_MARGIN = 0.3
"""The same for spreads and for combinations of inputs, whose ranges have no sharp edge."""


class Support:
    """Ranges of the means, of the spreads, and of the means along their principal axes.

    The principal axes catch a query that parts inputs which have always moved together.
    """

    def __init__(self, clouds: Clouds) -> None:
        means, stds, varying = clouds.means, clouds.stds, varying_inputs(clouds)
        self.extents: Floats = (np.ptp(means, axis=0) + stds.max(axis=0)) * varying
        """(d,). A natural size for each input, and zero for one that never varies."""

        self._centre = means.mean(axis=0)
        scale = np.where(varying, self.extents, np.inf)
        self._principal = np.zeros((clouds.dimensions, 0))
        if len(clouds) >= 5 * varying.sum() > 5:
            standard = (means - self._centre) / scale
            self._principal = np.linalg.eigh(standard.T @ standard)[1] / scale[:, None]

        margin = _MARGIN * self.extents + 1e-12 * np.abs(self._centre)
        slack = _LOOSE_MARGIN * np.ptp((means - self._centre) @ self._principal, axis=0) + _MARGIN
        margins = np.concatenate([margin, margin + _LOOSE_MARGIN * stds.max(axis=0), slack])
        measures = self._measure(clouds)
        self._low, self._high = measures.min(axis=0) - margins, measures.max(axis=0) + margins

    def excludes(self, clouds: Clouds) -> Bools:
        measures = self._measure(clouds)
        return np.asarray(((measures < self._low) | (measures > self._high)).any(axis=1))

    def _measure(self, clouds: Clouds) -> Floats:
        along = (clouds.means - self._centre) @ self._principal
        return np.concatenate([clouds.means, clouds.stds, along], axis=1)
