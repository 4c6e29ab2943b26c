"""How the expectation responds when the input moves: slopes, and the spread over a tolerance."""

from dataclasses import replace
from typing import Any

import numpy as np

from pwagp.data.clouds import Clouds
from pwagp.data.quadrature import normal_interval, sobol_nodes, square_roots
from pwagp.model.fitted import Fitted
from pwagp.model.output.output import Output
from pwagp.predictive.posterior import Posterior
from pwagp.predictive.results import Prediction, Tolerance, by_output
from pwagp.predictive.smearing import mean_and_std
from pwagp.types import Floats

_STEP = 1e-5
_NODES, _FEWEST_NODES, _NODES_A_TERM = 1024, 32, 2
_MISFIT = 0.05
"""A polynomial that errs by this share of the spread changes that spread by a thousandth."""

_INSIDE = 0.9
"""The share of a tolerance that the training data should cover."""

_BLURRED = 0.5
"""Training clouds this wide, as a share of a tolerance's width, hide part of what it causes."""


def slopes(fitted: Fitted, clouds: Clouds) -> Any:
    """Central differences of the mean as each cloud is shifted along each input."""
    extents = fitted.data.clouds.pooled_stds
    steps = np.maximum(_STEP * extents, 1e-10 * np.abs(clouds.means))
    each = np.zeros((len(fitted.outputs), *steps.shape))
    for j in np.flatnonzero(extents):
        shift = steps * (np.arange(len(extents)) == j)
        ups, downs = (fitted.posteriors(clouds.shifted(sign * shift)) for sign in (1, -1))
        for slope, up, down in zip(each, ups, downs, strict=True):
            rise = up.link.scale.nearest(up.observed.mean - down.observed.mean, 0)
            slope[:, j] = rise / (2 * steps[:, j])
    return by_output(list(each), fitted.spec.rows)


def with_tolerance(prediction: Prediction, fitted: Fitted, clouds: Clouds) -> Prediction:
    spreads, outside, blurred = [], 0, 0
    for i in range(len(clouds)):
        nodes = _Nodes(fitted, cloud := clouds.take([i]))
        spreads.append([nodes.spread(output, prediction.level) for output in fitted.outputs])
        outside += nodes.share_inside() < _INSIDE
        blurred += bool(((nodes.template.stds > _BLURRED * cloud.stds) & (cloud.stds > 0)).any())
    notes = {
        f"tolerance: {outside} cloud(s) reach well beyond the training data, where the spread "
        "may be understated; train on data that cover them": outside,
        f"tolerance: for {blurred} cloud(s), the training clouds are about as wide, so if their "
        "outputs are averages the spread is understated; train on narrower clouds": blurred,
    }
    parts = np.transpose(spreads, (2, 1, 0))
    return replace(
        prediction,
        tolerance=Tolerance(*(by_output(list(part), fitted.spec.rows) for part in parts)),
        warnings=(*prediction.warnings, *(note for note, count in notes.items() if count)),
    )


class _Nodes:
    """Weighted points that stand for one cloud taken as a tolerance.

    A model trained on clouds has never seen a bare point, so each has the shape of `template`, the
    nearest training cloud. A polynomial through a few of them stands in for the rest if it can.
    """

    def __init__(self, fitted: Fitted, cloud: Clouds) -> None:
        self._fitted, self.template = fitted, fitted.nearest(cloud)
        self._points, self._weights = _points(cloud)
        moving = cloud.stds[0] > 0
        n, d = len(self._weights), int(moving.sum())
        count = max(_FEWEST_NODES, _NODES_A_TERM * (1 + 2 * d + d * (d + 1) // 2))
        self._even = self._rows = np.arange(n)
        self._basis = None
        if 4 * count <= n:
            # A Sobol sequence is even from its start, and samples are sorted.
            self._even = np.arange(count) * (count if cloud.is_gaussian[0] else n) // count
            z = (self._points - cloud.means)[:, moving] / cloud.stds[0, moving]
            self._rows = np.r_[self._even, z.argmin(axis=0), z.argmax(axis=0)]
            i, j = np.triu_indices(d)
            self._basis = np.column_stack([np.ones(n), z, z[:, i] * z[:, j], z * z * z])
        self._few = self._at(self._points[self._rows])

    def share_inside(self) -> float:
        inside = ~self._fitted.outputs[0].excludes(self._few)[: len(self._even)]
        return float(np.average(inside, weights=self._weights[self._even]))

    def spread(self, output: Output, level: float) -> list[float]:
        """The mean, std, lower and upper of a `Tolerance`."""
        at, weights = self._posterior(output), self._weights
        latent = replace(at, centre=output.scale.nearest(at.centre, at.centre[0])).latent
        ends = latent.mixture_quantiles(weights, normal_interval(level))
        return [*mean_and_std(latent.mean, weights), *ends]

    def _posterior(self, output: Output) -> Posterior:
        at = output.posterior(self._few)
        if self._basis is None:
            return at
        basis, noise = (
            self._basis[self._rows],
            np.maximum(at.typical_variance - at.latent_variance, 0),
        )
        known = np.column_stack([at.centre, np.log(at.latent_variance + 1e-300), noise])
        fitted = self._basis @ np.linalg.lstsq(basis, known, rcond=1e-9)[0]
        left = np.sum((fitted[self._rows, 0] - at.centre) ** 2) / (len(basis) - basis.shape[1])
        if at.chances or left > _MISFIT**2 * at.centre[: len(self._even)].var():
            return output.posterior(self._at(self._points))
        logs, noise = fitted[:, 1:].clip(known[:, 1:].min(axis=0), known[:, 1:].max(axis=0)).T
        copies, latent = at.take(np.zeros(len(logs), np.int64)), np.exp(logs)
        return replace(
            copies, centre=fitted[:, 0], latent_variance=latent, typical_variance=latent + noise
        )

    def _at(self, points: Floats) -> Clouds:
        copies = self.template.take(np.zeros(len(points), dtype=np.int64))
        return self._fitted.space.apply(copies.shifted(points - self.template.means))


def _points(cloud: Clouds) -> tuple[Floats, Floats]:
    """Points and weights that stand for the cloud, whatever the order of its samples."""
    if cloud.is_gaussian[0]:
        root = square_roots(cloud.covariances)[0]
        points = cloud.means + sobol_nodes(_NODES, cloud.dimensions) @ root
    elif len(cloud.samples) > _NODES:
        order = np.lexsort(cloud.samples.T)
        levels = (np.arange(_NODES) + 0.5) / _NODES
        points = cloud.samples[order[np.searchsorted(cloud.masses[order].cumsum(), levels)]]
    else:
        order = np.lexsort(cloud.samples.T)
        return cloud.samples[order], cloud.masses[order]
    return points, np.full(len(points), 1 / len(points))
