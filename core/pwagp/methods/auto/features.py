"""The aspects of a cloud that a kernel may compare, each as a few columns of numbers.

Along any direction, W_2² = (shift of the means)² + the squared distance between the centred
quantile functions. Those two parts are orthogonal. Spread, skew and tails describe the second in
other ways, and do not add up to it. Each feature is a vector, so its squared distance is a Hilbert
distance and can take a weight of its own. Quantile functions are averaged over equal bins, on which
the Euclidean and city-block distances are W_2 and W_1.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pwagp.data.clouds import Clouds
from pwagp.data.quantiles import binned_quantiles, normal_bins
from pwagp.data.training import Training, varying_inputs
from pwagp.distances.nystrom import Nystrom
from pwagp.methods.auto import constants
from pwagp.types import Floats, Ints, Plain

_MOST_DIAGONALS = 3
_MOST_FOR_ALL_PAIRS = 16
_CHUNK = 2**20


@dataclass(frozen=True, eq=False)
class Feature:
    """One aspect of the clouds, along some directions.

    Attributes:
        kind: "location", "correlation", "mean embedding", "cycle", "drift", "jump", an aspect,
            a "stretch" by tanh, or a "level": zero unless its first direction is positive.
        directions: (k, d), in the user's units: one, two for a correlation, or those of a mean
            embedding, each divided by its length scale. A cycle's gives its phase in radians.
        along: The directions in words.
        axis: The input, where the direction is just one.
        fitted: How many numbers in the direction were fitted to the output.
        scale: Divides the columns, so that their mean squared distance in training is 1.
        nystrom, centre: The features of a mean embedding, and their mean in training.
            For a jump, `centre` is its moment.
    """

    kind: str
    directions: Floats
    along: str
    axis: int | None = None
    fitted: int = 0
    scale: float = 1.0
    nystrom: Nystrom | None = None
    centre: Floats | float = 0.0

    @property
    def name(self) -> str:
        return f"{self.kind} {'in' if self.kind in ('drift', 'jump') else 'of'} {self.along}"

    @property
    def width(self) -> int:
        columns = _WIDTHS.get(self.kind, len(self.directions))
        return len(self.nystrom.centres) if self.nystrom else columns

    @property
    def is_position(self) -> bool:
        """Whether it moves when a cloud is shifted."""
        return self.kind in ("location", "middle")


class _View:
    """Clouds along one direction, with each summary worked out on first use."""

    def __init__(self, clouds: Clouds, deviations: Floats, direction: Floats) -> None:
        self._clouds, self.direction = clouds, direction
        self.values = deviations @ direction

    def covariance(self, other: _View) -> Floats:
        clouds = self._clouds
        covariance = clouds.average((self.values * other.values)[:, None])
        if clouds.stated_cov is not None:
            covariance += (clouds.stated_cov @ self.direction @ other.direction)[:, None]
        return covariance

    @cached_property
    def std(self) -> Floats:
        """(n, 1)."""
        return np.sqrt(np.maximum(self.covariance(self), 0))

    @cached_property
    def bins(self) -> Floats:
        """(n, bins). The centred quantile function's mean over each bin."""
        return binned_quantiles(self._clouds, self.values, self.std, constants.BINS)

    @cached_property
    def shape(self) -> Floats:
        """(n, bins). `bins` at unit std. A point has the shape of a narrowing Gaussian."""
        wide = self.std > 0
        return np.where(wide, self.bins / np.where(wide, self.std, 1), normal_bins(constants.BINS))


_HALF = constants.BINS // 2
_ASPECTS: dict[str, Callable[..., Floats]] = {
    "middle": lambda view: view.bins[:, 3:-3].mean(axis=1, keepdims=True),
    "spread": lambda view: view.std,
    "core width": lambda view: (view.bins[:, -4:-1] - view.bins[:, 1:4]).mean(axis=1)[:, None],
    "quantiles": lambda view: view.bins,
    "skew": lambda view: (view.shape + view.shape[:, ::-1])[:, :_HALF],
    "tails": lambda view: (view.shape - view.shape[:, ::-1])[:, :_HALF],
}
_WIDTHS = {"quantiles": constants.BINS, "skew": _HALF, "tails": _HALF, "cycle": 2}


@dataclass(frozen=True, eq=False)
class Embedding:
    """Clouds as rows of numbers: the columns of each feature in turn."""

    origin: Floats
    features: tuple[Feature, ...]

    @cached_property
    def columns(self) -> list[Ints]:
        bounds = np.cumsum([0, *(feature.width for feature in self.features)])
        return [np.arange(start, stop) for start, stop in itertools.pairwise(bounds)]

    @cached_property
    def shift(self) -> Floats:
        """(d, columns). How the columns move as a cloud is shifted along each input."""
        each = [f.directions[:1].T * f.is_position / f.scale for f in self.features]
        return np.repeat(np.hstack(each), [feature.width for feature in self.features], axis=1)

    def __call__(self, clouds: Clouds) -> Floats:
        rows = (clouds.means - self.origin) @ self.shift
        if any(feature.kind != "location" for feature in self.features):
            pieces = min(len(clouds), 1 + len(clouds.samples) // _CHUNK)
            for part in np.array_split(np.arange(len(clouds)), pieces):
                rows[part] += self._forms(clouds.take(part) if pieces > 1 else clouds)
        return rows

    def _forms(self, clouds: Clouds) -> Floats:
        """The (n, columns) features less the clouds' means: zero for a location."""
        deviations, views = clouds.deviations(), dict[bytes, _View]()

        def view(direction: Floats) -> _View:
            if (key := direction.tobytes()) not in views:
                views[key] = _View(clouds, deviations, direction)
            return views[key]

        rows = np.zeros((len(clouds), self.shift.shape[1]))
        for feature, columns in zip(self.features, self.columns, strict=True):
            if feature.kind != "location":
                rows[:, columns] = self._form(feature, clouds, view) / feature.scale
        return rows

    def _form(self, feature: Feature, clouds: Clouds, view: Callable[[Floats], _View]) -> Floats:
        directions = feature.directions
        if aspect := (_ASPECTS | {"correlation": _diagonal_spreads}).get(feature.kind):
            return aspect(*map(view, directions))
        if feature.kind == "jump":
            return (clouds.means @ directions.T > feature.centre).astype(float)
        if feature.kind == "stretch":
            return np.tanh(clouds.means @ directions.T - feature.centre)
        if feature.kind in ("drift", "level"):
            along = (clouds.means - self.origin) @ directions.T
            return along * (along[:, :1] > 0) if feature.kind == "level" else along
        moved = clouds.shifted(-self.origin).projected(directions)
        return feature.nystrom(moved) - feature.centre if feature.nystrom else mean_phases(moved)

    def along_axes(self, kind: str) -> dict[int, int]:
        """The number of each input's feature of this kind, by input."""
        numbered = enumerate(self.features)
        return {f.axis: t for t, f in numbered if f.kind == kind and f.axis is not None}

    def with_every_input(self, features: Sequence[int]) -> tuple[int, ...]:
        """These features, and the location of each input whose position they lack."""
        placed = {self.features[t].axis for t in features if self.features[t].is_position}
        missing = [t for j, t in self.along_axes("location").items() if j not in placed]
        return tuple(sorted([*features, *missing]))

    def keeping(self, wanted: Ints) -> tuple[Embedding, Ints]:
        """An embedding of just the features with these columns, and where each old column goes."""
        kept = [t for t, columns in enumerate(self.columns) if columns[0] in wanted]
        columns = np.concatenate([self.columns[t] for t in kept])
        positions = np.full(self.shift.shape[1], -1)
        positions[columns] = np.arange(len(columns))
        return Embedding(self.origin, tuple(self.features[t] for t in kept)), positions

    def to_state(self) -> Plain:
        return {"origin": self.origin, "terms": [asdict(feature) for feature in self.features]}

    @classmethod
    def from_state(cls, state: Plain) -> Embedding:
        def feature(nystrom: Plain | None = None, **fields: Any) -> Feature:
            return Feature(**fields, nystrom=Nystrom(**nystrom) if nystrom else None)

        return cls(state["origin"], tuple(feature(**fields) for fields in state["terms"]))


def _diagonal_spreads(first: _View, second: _View) -> Floats:
    """The stds along the two diagonals, √(1 ± ρ), of a cloud scaled to unit marginals."""
    product = first.std * second.std
    rho = first.covariance(second) / np.where(product > 0, product, np.inf)
    return np.sqrt(1.001 + np.clip(rho, -1, 1) * [1, -1])


def mean_phases(phases: Clouds) -> Floats:
    """(n, 2). The mean cosine and sine over clouds of angles."""
    means = phases.average(np.hstack([np.cos(phases.samples), np.sin(phases.samples)]))
    return np.asarray(means * np.exp(-phases.gaussian_cov[:, 0].clip(max=200) / 2))


def every_feature(data: Training) -> Embedding:
    """All the features on offer that differ among these clouds, or else one that is always zero.

    The order of the observations is no location, so that it must earn its place beside those.
    """
    clouds, names = data.inputs, data.features
    order = data.order if data.time is None else None
    axes = [j for j in np.flatnonzero(varying_inputs(clouds)).tolist() if j != order]
    unit = np.eye(clouds.dimensions) / np.where(clouds.pooled_stds > 0, clouds.pooled_stds, 1)
    kinds = ("location", *_ASPECTS) if clouds.sizes.max() > 2 else ("location", "spread")
    features = [Feature(kind, unit[[j]], names[j], j) for kind in kinds for j in axes]
    features += [] if order is None else [Feature("drift", unit[[order]], names[order], order)]
    on_diagonals = [kind for kind in ("spread", "skew", "tails") if kind in kinds]
    all_pairs = len(axes) <= _MOST_FOR_ALL_PAIRS
    for i, j in itertools.combinations(axes, 2) if all_pairs else itertools.pairwise(axes):
        features.append(Feature("correlation", unit[[i, j]], f"{names[i]} and {names[j]}"))
        if len(axes) <= _MOST_DIAGONALS:
            for sign, word in ((1, "+"), (-1, "−")):
                diagonal, along = unit[[i]] + sign * unit[[j]], f"{names[i]} {word} {names[j]}"
                features += [Feature(kind, diagonal, along) for kind in on_diagonals]
    embedding, _ = standardised(clouds, clouds.means.mean(axis=0), features)
    nothing = Feature("location", np.zeros((1, clouds.dimensions)), "nothing")
    return embedding if embedding.features else replace(embedding, features=(nothing,))


def standardised(
    clouds: Clouds, origin: Floats, features: Sequence[Feature]
) -> tuple[Embedding, Floats]:
    """The features that vary by more than rounding, each with its scale; and the clouds' rows."""
    raw, kept, blocks = Embedding(origin, tuple(features)), [], [np.zeros((len(clouds), 0))]
    rows = raw(clouds) if features else blocks[0]
    for feature, columns in zip(features, raw.columns, strict=True):
        scale = float(np.sqrt(2 * rows[:, columns].var(axis=0).sum()))
        if feature.kind == "level":  # within the level, so that its share sets no length scale
            scale = float(np.sqrt(2 * (rows[:, columns] ** 2).sum() / rows[:, columns[0]].sum()))
        rounding = 1e-12 * float((np.abs(feature.directions) @ np.abs(origin)).max())
        if scale > 1e-6 + rounding:
            centre = rows[:, columns].mean(axis=0) if feature.nystrom else 0.0
            kept.append(replace(feature, scale=scale, centre=feature.centre + centre))
            blocks.append((rows[:, columns] - centre) / scale)
    return Embedding(origin, tuple(kept)), np.hstack(blocks)
