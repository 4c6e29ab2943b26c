"""What a report shows of a model, in the user's units. Its size does not grow with the model's."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pwagp import Clouds, Model, Prediction
from pwagp.data.compression import summarise
from pwagp.data.sphere import Chart
from pwagp.types import Bools, Floats, Ints, Plain
from pwagp_service.pages.wording import about_output, schema_of

LEVEL = 0.9
MOST_POINTS = 1000
MOST_CURVES = 12
CURVE_POINTS = 49
GRID = (48, 36)
PATIENCE_SECONDS = 30.0
"""After this long, a method that predicts slowly is asked for no more curves or maps."""

_BATCH = 96


@dataclass(frozen=True)
class Band:
    """Predictions with their intervals: (n, k) each, or (n,) for one output."""

    mean: Floats
    lower: Floats
    upper: Floats
    extrapolating: Bools

    @classmethod
    def of(cls, *parts: Prediction) -> "Band":
        def joined(name: str) -> Floats:
            return np.concatenate([getattr(p, name).reshape(len(p.mean), -1) for p in parts])

        return cls(joined("mean"), joined("lower"), joined("upper"), joined("extrapolating") > 0)

    def __getitem__(self, index: Ints | tuple[Ints | slice, int]) -> "Band":
        return Band(*(values[index] for values in vars(self).values()))

    def near(self, values: Floats, periods: Floats) -> "Band":
        """With each angle moved by whole periods, so that its mean is nearest these values."""
        shift = _turns(self.mean - values, periods)
        return Band(self.mean - shift, self.lower - shift, self.upper - shift, self.extrapolating)


def _turns(differences: Floats, periods: Floats) -> Floats:
    """The nearest multiples of the periods. Those are 0 for outputs that are no angles."""
    return periods * np.round(np.nan_to_num(differences) / np.where(periods > 0, periods, np.inf))


@dataclass(frozen=True)
class Response:
    """The prediction as the reference cloud is moved, rigidly, so that its mean is at `at`.

    For a categorical input, those are the codes of its levels.
    """

    feature: int
    at: Floats
    band: Band


@dataclass(frozen=True)
class Field:
    """The same over a region, at the centres of `GRID` cells, in rows from north to south."""

    west: float
    east: float
    south: float
    north: float
    band: Band


@dataclass(frozen=True)
class Findings:
    """What a report draws. All but `responses` and `field` describe the drawn clouds.

    Attributes:
        means: (n, d), with longitudes unwrapped.
        y: NaN where an output was not measured. Angles are unwrapped about their circular mean.
        held_out: Each cloud's prediction without it or its group.
        sampled: Whether the cloud was drawn by lot, rather than for being an outlier.
        reference: The id of the most central cloud, and `centre` its mean.
        places: The positions of longitude and latitude among the inputs, if any.
    """

    ids: list[str]
    means: Floats
    y: Floats
    held_out: Band
    sampled: Bools
    reference: str
    centre: Floats
    places: tuple[int, int] | None
    varying: int
    responses: list[Response]
    field: Field | None

    def measuring(self, k: int) -> "Findings":
        """Of the clouds that have output k."""
        rows = np.flatnonzero(~np.isnan(self.y[:, k]))
        each = {name: getattr(self, name)[rows] for name in ("means", "y", "held_out", "sampled")}
        return replace(self, ids=[self.ids[i] for i in rows], **each)


@dataclass(frozen=True)
class _Probe:
    """Predicts at copies of one cloud, until `deadline`. Angles come out near `centres`."""

    model: Model
    cloud: Clouds
    deadline: float
    centres: Floats
    periods: Floats

    def at_levels(self, feature: int, codes: Floats) -> Band:
        samples = self.cloud.samples.copy()
        samples[:, feature] = 0
        return replace(self, cloud=replace(self.cloud, samples=samples)).moved(
            [feature], codes[:, None]
        )

    def moved(self, features: list[int], means: Floats) -> Band:
        shifts, parts = np.zeros((len(means), self.cloud.dimensions)), []
        shifts[:, features] = means - self.cloud.means[0, features]
        for batch in np.array_split(shifts, math.ceil(len(means) / _BATCH)):
            if time.monotonic() > self.deadline:
                raise TimeoutError
            parts.append(
                self.model.predict(self.cloud.take([0] * len(batch)).shifted(batch), LEVEL)
            )
        return Band.of(*parts).near(self.centres, self.periods)


def examine(model: Model, description: Plain) -> Findings:
    data, deadline = model.data, time.monotonic() + PATIENCE_SECONDS
    found = [model.features.index(name) for name in description["sphere"]]
    places = (found[0], found[1]) if found else None
    clouds = data.clouds if places is None else _unwrapped(data.clouds, *places)
    central = _most_central(clouds)
    reference = summarise(clouds.take([central]))
    low, high = clouds.means.min(axis=0), clouds.means.max(axis=0)
    moves = (high - low) > 1e-12 * np.maximum(np.abs(low), np.abs(high))
    varying = [j for j in _by_relevance(description) if moves[j]]

    schema = schema_of(description)
    periods = np.array([schema.variable(name).period or 0 for name in model.outputs])
    centres = _circular_means(data.y, periods)
    y = data.y - _turns(data.y - centres, periods)

    probe = _Probe(model, reference, deadline, centres, periods)
    responses, field = list[Response](), None
    with suppress(TimeoutError):
        for j in varying[:MOST_CURVES]:
            if schema.variable(model.features[j]).levels is None:
                at = np.linspace(low[j], high[j], CURVE_POINTS)
                responses.append(Response(j, at, probe.moved([j], at[:, None])))
            else:
                at = np.unique(clouds.samples[:, j])
                responses.append(Response(j, at, probe.at_levels(j, at)))
        if places is not None:
            field = _field(probe, list(places), low, high)

    order = np.random.default_rng(0).permutation(len(data))
    rare = [order[measured[order]][: MOST_POINTS // 20 + 2] for measured in data.measured.T]
    lot = np.concatenate([order[:MOST_POINTS], *rare])
    outliers = {i for k in range(data.y.shape[1]) for i in about_output(description, "outliers", k)}
    drawn = np.union1d(lot, data.positions(list(outliers)) if outliers else lot)
    return Findings(
        ids=[data.ids[i] for i in drawn],
        means=clouds.means[drawn],
        y=y[drawn],
        held_out=Band.of(model.cross_validated(LEVEL)).near(y, periods)[drawn],
        sampled=np.isin(drawn, lot),
        reference=data.ids[central],
        centre=clouds.means[central],
        places=places,
        varying=len(varying),
        responses=responses,
        field=field,
    )


def _circular_means(y: Floats, periods: Floats) -> Floats:
    """From 0, or about 0, as the data are."""
    radii = np.where(periods > 0, periods, np.inf) / (2 * np.pi)
    means = np.angle(np.nansum(np.exp(1j * (y / radii)), axis=0)) * periods / (2 * np.pi)
    return np.asarray(means + periods * ((means < 0) & (np.nanmin(y, axis=0) >= 0)))


def _unwrapped(clouds: Clouds, longitude: int, latitude: int) -> Clouds:
    """The clouds with no seam in longitude or, if they circle the globe, one at the date line."""
    chart = Chart.around(clouds, longitude, latitude)
    return replace(chart, centre=chart.centre or 0.0).apply(clouds)


def _most_central(clouds: Clouds) -> int:
    """The cloud nearest the medians, which together may be a setting never seen."""
    scale = np.where(clouds.pooled_stds > 0, clouds.pooled_stds, np.inf)
    offsets = np.hstack([v - np.median(v, axis=0) for v in (clouds.means, clouds.stds)])
    return int(((offsets / np.tile(scale, 2)) ** 2).sum(axis=1).argmin())


def _by_relevance(description: Plain) -> list[int]:
    """Positions of the inputs, by their greatest relevance to any output; unrated ones first."""
    shares: dict[str, float] = {}
    for k in range(len(description["outputs"])):
        for entry in about_output(description, "relevance", k):
            shares[entry["feature"]] = max(shares.get(entry["feature"], 0), entry["relevance"])
    features = description["features"]
    return sorted(range(len(features)), key=lambda j: -shares.get(features[j], 1))


def _field(probe: _Probe, places: list[int], low: Floats, high: Floats) -> Field:
    """Predict over the training region, widened so that the grid's cells are about square."""
    middle, (wide, tall) = (low + high)[places] / 2, (high - low)[places]
    aspect = GRID[0] / GRID[1] / max(math.cos(math.radians(middle[1])), 0.1)
    tall = 1.12 * max(tall, wide / aspect, 1e-4)
    wide, tall = min(tall * aspect, 360), min(tall, 180)
    west, south = middle[0] - wide / 2, np.clip(middle[1] - tall / 2, -90, 90 - tall)
    across, down = ((np.arange(cells) + 0.5) / cells for cells in GRID)
    grid = np.stack(np.meshgrid(west + wide * across, south + tall * (1 - down)), axis=-1)
    band = probe.moved(places, grid.reshape(-1, 2))
    return Field(float(west), float(west + wide), float(south), float(south + tall), band)
