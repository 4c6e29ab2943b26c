"""Quantile summaries: a fixed number of equally weighted samples that stand for a large cloud.

A summary has its cloud's mean and covariance, to rounding. Each marginal is made of the cloud's
means over equal quantile bins, which is the closest that equally weighted samples can come in W_2.
The marginals are paired up as an evenly spread selection of real samples pairs them, and then
moved as little as will restore the covariance. Only ranks and moments are used, so neither the
order of the samples nor their units matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwagp.data.angles import turns
from pwagp.data.clouds import Clouds
from pwagp.data.quantiles import bin_means
from pwagp.types import Floats

MAX_SAMPLES = 4096
"""Clouds of up to this many samples are left as they are."""

SUMMARY_SIZE = 1024

Sphere = tuple[int, int] | None
"""The positions of longitude and latitude among the inputs, in degrees."""

# A sketch's bins narrow towards the tails, where merging would otherwise blur rare samples.
_TAIL = np.geomspace(1e-7, 0.01, 120)
_EDGES = np.unique(np.concatenate([np.linspace(0, 1, SUMMARY_SIZE + 1), _TAIL, 1 - _TAIL]))
_BIN_MASSES = np.diff(_EDGES)
_GRID_CELLS = 64
_GRID_AXES = 10
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_PAIRING_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Summary:
    """What stands for one cloud.

    Attributes:
        samples: (size, d), equally weighted.
        readings: Kish's effective size of the cloud.
        error: (d,). The W_2 distance from each marginal to the cloud's, over its standard
            deviation. It is exact for a cloud sketched at once, and a bound for a merged one.
    """

    samples: Floats
    readings: float
    error: Floats


@dataclass(frozen=True, eq=False)
class Sketch:
    """A cloud in bounded memory. Sketches of parts of a cloud merge into one of the whole.

    Attributes:
        mass: the sum of the weights as they were given.
        readings: Kish's effective size, (Σw)² / Σw².
        mean, covariance: (d,) and (d, d), exact.
        quantiles: (d, bins). Each marginal's means over the quantile bins, less its mean.
        picks: (d, size). Real samples, each standing for an equal share of the mass.
    """

    mass: float
    readings: float
    mean: Floats
    covariance: Floats
    quantiles: Floats
    picks: Floats
    sphere: Sphere = None

    @classmethod
    def of(cls, samples: Floats, weights: Floats | None = None, sphere: Sphere = None) -> Sketch:
        """Sketch (m, d) samples, whose positive weights need not sum to 1."""
        columns = np.array(samples.T, order="C")
        given = np.ones(len(samples)) if weights is None else weights
        mass = float(given.sum())
        shares = given / mass
        if sphere is not None:
            angles = np.radians(columns[sphere[0]])
            centre = np.degrees(np.angle(np.sum(np.exp(1j * angles) * shares)))
            centre -= turns(centre - columns[sphere[0]].max())
            columns[sphere[0]] -= turns(columns[sphere[0]] - centre)
        deviations = columns - columns[:, :1]
        # einsum, since BLAS would start threads that fight those of a caller sketching in parallel
        offset = np.einsum("in,n", deviations, shares)
        deviations -= offset[:, None]
        mean = columns[:, 0] + offset
        ordered, masses = _sorted(columns, shares)
        return cls(
            mass,
            mass if weights is None else float(1 / np.sum(shares**2)),
            mean,
            np.einsum("in,jn", deviations * shares, deviations),
            bin_means(ordered - mean[:, None], masses, _EDGES),
            _spread_picks(columns, ordered, shares, max(SUMMARY_SIZE, len(columns) + 1)),
            sphere,
        )

    def merged(self, other: Sketch) -> Sketch:
        """The sketch of both sets of samples together."""
        mass = self.mass + other.mass
        mine, theirs = self.mass / mass, other.mass / mass
        laps = np.zeros_like(self.mean)
        if self.sphere is not None:
            laps[self.sphere[0]] = turns((other.mean - self.mean)[self.sphere[0]])
        gap = other.mean - laps - self.mean
        atoms = [self.quantiles - theirs * gap[:, None], other.quantiles + mine * gap[:, None]]
        picks = np.hstack([self.picks, other.picks - laps[:, None]])
        masses, size = np.outer([mine, theirs], _BIN_MASSES).ravel(), self.picks.shape[1]
        return Sketch(
            mass,
            1 / (mine**2 / self.readings + theirs**2 / other.readings),
            self.mean + theirs * gap,
            mine * self.covariance + theirs * other.covariance + mine * theirs * np.outer(gap, gap),
            bin_means(*_sorted(np.hstack(atoms), masses), _EDGES),
            _spread_picks(picks, np.sort(picks), np.repeat([mine, theirs], size) / size, size),
            self.sphere,
        )

    def summary(self, size: int = SUMMARY_SIZE) -> Summary:
        """Equally weighted samples: `size` of them, or d + 1 if the covariance needs more."""
        size = max(size, len(self.mean) + 1)
        samples = np.tile(self.mean, (size, 1))
        error = np.zeros_like(self.mean)
        varies = np.diagonal(self.covariance) > 0
        if varies.any():
            std = np.sqrt(np.diagonal(self.covariance)[varies])
            edges = np.linspace(0, 1, size + 1)
            marginals = bin_means(self.quantiles[varies] / std[:, None], _BIN_MASSES, edges)
            correlation = self.covariance[np.ix_(varies, varies)] / np.outer(std, std)
            chosen = (2 * np.arange(size) + 1) * self.picks.shape[1] // (2 * size)
            paired = _pair_up(marginals, self.picks[varies][:, chosen], correlation)
            samples[:, varies] += paired.T * std
            # Binning takes conditional means, so what it loses is orthogonal to any later move.
            lost = np.maximum(1 - np.mean(marginals**2, axis=1), 0)
            error[varies] = np.sqrt(lost + np.mean((np.sort(paired) - marginals) ** 2, axis=1))
        if self.sphere is not None:
            samples[:, self.sphere[1]] = samples[:, self.sphere[1]].clip(-90, 90)
        return Summary(samples, self.readings, error)


def summarise(clouds: Clouds, max_samples: int = MAX_SAMPLES, sphere: Sphere = None) -> Clouds:
    """Replace each cloud of more than `max_samples` samples, and leave the others as they are."""
    summaries = {}
    for cloud in np.flatnonzero(clouds.sizes > max(max_samples, clouds.dimensions + 1)):
        rows = slice(clouds.starts[cloud], clouds.starts[cloud] + clouds.sizes[cloud])
        weights = None if clouds.weights is None else clouds.weights[rows]
        sketch = Sketch.of(clouds.samples[rows], weights, sphere)
        summaries[int(cloud)] = sketch.summary(min(max_samples, SUMMARY_SIZE))
    if not summaries:
        return clouds
    small = np.setdiff1d(np.arange(len(clouds)), list(summaries))
    result = with_summaries(clouds.take(small), summaries)
    return Clouds(result.samples, result.sizes, result.weights, clouds.stated_cov, clouds.readings)


def with_summaries(others: Clouds, summaries: dict[int, Summary]) -> Clouds:
    """The summaries at their positions, with `others` in order at the positions that are left."""
    if not summaries:
        return others
    large = Clouds(
        np.concatenate([summary.samples for summary in summaries.values()]),
        np.array([len(summary.samples) for summary in summaries.values()]),
        summarised=np.array([summary.readings for summary in summaries.values()]),
    )
    positions = np.array(list(summaries))
    rest = np.setdiff1d(np.arange(len(others) + len(large)), positions)
    joined = Clouds.concatenate([others, large]) if len(others) else large
    return joined.take(np.argsort(np.concatenate([rest, positions])))


def _sorted(columns: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Each row in order, and the shares that go with its values."""
    if shares.min() == shares.max():
        return np.sort(columns), shares
    order = np.argsort(columns)
    return np.array(list(map(np.take, columns, order))), shares.take(order)


def _spread_picks(columns: Floats, in_order: Floats, shares: Floats, size: int) -> Floats:
    """(d, size). A sample from each equal share of mass, along a path through a quantile grid."""
    d, count = columns.shape
    slices = max(2, round(_GRID_CELLS ** (1 / d)))
    cells, spots = np.zeros(count), np.zeros(count)
    for axis, (values, ordered) in enumerate(zip(columns, in_order, strict=True)):
        if axis < _GRID_AXES:
            cells *= slices
            for cut in ordered[np.arange(1, slices) * count // slices]:
                cells += values >= cut
        if ordered[-1] > ordered[0]:
            spots += (values - ordered[0]) * (np.sqrt(axis + 2) / (ordered[-1] - ordered[0]))
    order = np.argsort(cells + spots / (spots.max() + 1))
    # Steps of one length would fall in time with the grid, and pick the same corner of each cell.
    strata = np.arange(size)
    steps = (strata + (strata + 1) * _GOLDEN_RATIO % 1) / size
    return columns[:, order[np.searchsorted(np.cumsum(shares[order]), steps)]]


def _pair_up(marginals: Floats, picks: Floats, correlation: Floats) -> Floats:
    """(d, size) samples of mean 0 and covariance `correlation`, with nearly these marginals.

    Alternates between giving the samples the marginals, by rank, and moving them to the nearest
    samples of the right covariance, which is an orthogonal Procrustes problem.
    """
    size = marginals.shape[1]
    variances, axes = np.linalg.eigh(correlation)
    factor = axes * np.sqrt(np.maximum(variances, 0))
    ranked, paired = np.ones((len(picks) + 1, size)), picks
    for _ in range(_PAIRING_ROUNDS):
        np.put_along_axis(ranked[1:], np.argsort(paired), marginals, axis=1)
        basis, triangle = np.linalg.qr(ranked.T)  # the row of ones keeps the rest at mean 0
        left, _, right = np.linalg.svd(triangle[1:, 1:] @ factor)
        paired = np.sqrt(size) * factor @ (left @ right).T @ basis[:, 1:].T
    return paired
