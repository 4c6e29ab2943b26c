"""From a standardised training set to a few weighted kernels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from pwagp.blas import lapack_threads
from pwagp.data.training import Training
from pwagp.inference.search.subsets import growing_subsets
from pwagp.methods.auto import (
    averages,
    directions,
    drift,
    feature_moves,
    form_moves,
    outliers,
    seasons,
    tuning,
    weighting,
)
from pwagp.methods.auto.design import Candidate, Design
from pwagp.methods.auto.explore import Explorer
from pwagp.methods.auto.features import every_feature
from pwagp.methods.auto.noise import OUTPUT, NoiseModel, OutputNoise
from pwagp.predictive.extrapolation import timeless
from pwagp.predictive.variance import fit_variance
from pwagp.runtime import report, stage
from pwagp.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Selection:
    """Candidates fitted to a design, out of so many `tried`.

    Attributes:
        fits: The members of the average, the heaviest first, and then any close runners-up.
        weights: One for each member.
        runs: Successive clouds that were held out together, in a record in time.
    """

    design: Design
    noise: NoiseModel
    fits: list[Candidate]
    weights: Floats
    tried: int
    runs: Ints | None = None

    @property
    def by_evidence(self) -> bool:
        return _is_scarce(self.design) and self.runs is None

    def members(self) -> tuple[list[Candidate], Floats]:
        fits = self.fits[: len(self.weights)]
        return fits, self.weights[: len(fits)] / self.weights[: len(fits)].sum()

    def design_for(self, data: Training) -> Design:
        """Other clouds of the same data, with the same features and sources of noise."""
        design = Design.of(data, self.design.embedding)
        return replace(design, noise_shapes=self.noise.shapes(data.inputs, design.rows.values))

    def refitted_without(self, rows: Ints) -> Selection:
        """With some clouds left out: the hyperparameters again, and the weights too if evidence
        set them."""
        design, fits = self.design.take(np.delete(np.arange(len(self.design)), rows)), []
        for fit in self.fits if self.by_evidence else self.members()[0]:
            design, fit = directions.turned(design, fit)
            objective = design.objective(fit.structure)
            fits.append(objective.fit(fit.theta) if self.by_evidence else objective.refit(fit))
        if not self.by_evidence:
            return replace(self, design=design, fits=fits)
        fits, weights = weighting.by_evidence(fits)
        return replace(self, design=design, fits=fits, weights=weights)


def select_kernels(data: Training) -> Selection:
    """Explore on a subset, and carry the best candidates up a ladder of larger ones."""
    selection, periods, done = None, seasons.periods(data), 0.0
    for rows in growing_subsets(data.inputs, len(data)):
        with lapack_threads(len(rows)), stage(done, done := (len(rows) / len(data)) ** 0.7):
            subset = data.take(rows)
            selection = _on_more(selection, subset) if selection else _from_nothing(subset, periods)
    assert selection is not None
    return selection


def pilot_search(data: Training, periods: list[float]) -> Explorer:
    """A first choice of features, for one joint kernel with white noise."""

    def begin(explorer: Explorer) -> None:
        feature_moves.begin(explorer)
        seasons.add_cycles(explorer, periods)
        drift.add_drift(explorer)

    begin(pilot := Explorer(Design.of(data, every_feature(data))))
    return outliers.discounted(pilot, tuning.GROSS, begin)


def with_input_errors(pilot: Explorer) -> tuple[Explorer, NoiseModel]:
    """The pilot gives the slopes, on which the noise of all later fits rests."""
    design, clouds = pilot.design, pilot.design.data.inputs
    noise = NoiseModel.of(design.pilot_mean(pilot.best), clouds)
    explorer = Explorer(replace(design, noise_shapes=noise.shapes(clouds, design.rows.values)))
    explorer.resume([pilot.best])
    form_moves.choose_noise(explorer)
    return explorer, noise


def _from_nothing(data: Training, periods: list[float]) -> Selection:
    pilot = pilot_search(data, periods)
    report(0.15)
    explorer, noise = with_input_errors(pilot)
    # A cycle or a drift may have won only as a second kernel, which a better form makes needless.
    plain = (f for f in pilot.ranked() if not f.structure.extras)
    close = [f for f in plain if f.evidence > pilot.best.evidence - tuning.CLOSE][:1]
    for base in [explorer.best, *explorer.resume(close if pilot.best.structure.extras else [])]:
        form_moves.choose_form(explorer, base)
    report(0.4)
    _make(
        explorer,
        form_moves.add_linear,
        directions.choose_directions,
        feature_moves.choose_features,
        averages.add_average,
        _add_detail,
        form_moves.choose_noise,
    )
    return _concluded(explorer, noise, len(pilot.ranked()), [])


def _on_more(selection: Selection, data: Training) -> Selection:
    """More data may show a weaker feature, a finer scale or another smoothness."""
    explore = len(data) <= tuning.MOST_EXPLORED
    carried = selection.fits if explore else selection.members()[0]
    walkers = _ungrouped(carried)
    explorer = Explorer(selection.design_for(data))
    explorer.resume(walkers[:1])
    explorer = outliers.discounted(explorer, tuning.GROSS, lambda rival: rival.resume(walkers[:1]))
    report(0.2)
    explorer.resume(walkers)
    directions.turn(explorer, explorer.best)
    report(0.4)
    if explore:
        grow = partial(feature_moves.grow, least_score=2.0)
        _make(explorer, grow, drift.add_drift, _add_detail, form_moves.choose_noise)
    return _concluded(explorer, selection.noise, selection.tried, carried)


def _make(explorer: Explorer, *moves: Callable[[Explorer], object]) -> None:
    """In turn. They take about the middle of a subset's time."""
    for done, move in enumerate(moves, 1):
        move(explorer)
        report(0.4 + 0.35 * done / len(moves))


def _add_detail(explorer: Explorer) -> None:
    form_moves.add_component(explorer, "detail", "matern32")


def with_varying_noise(explorer: Explorer, noise: NoiseModel) -> tuple[Explorer, NoiseModel]:
    """Let the output's own noise follow the held-out errors, unless that makes them larger.

    It would where a sharp feature, which the kernel follows imperfectly, was taken for noise.
    """
    design, best = explorer.design, explorer.best
    if OUTPUT in best.structure.silent or len(design) > tuning.MOST_EXPLORED:
        return explorer, noise
    data, (errors, variance) = design.data, design.errors(best)
    factor = best.noise_factors(1)[OUTPUT]
    levels = noise.pilot.values(design.rows.values)
    if np.linalg.norm(levels - (data.y - errors)) > tuning.MOST_LEVERAGE * np.linalg.norm(errors):
        levels = np.zeros(len(data))
    drivers = OutputNoise.drivers(timeless(data.inputs, data.order), levels)
    others = variance - factor * design.noise_shapes[OUTPUT]
    function, _ = fit_variance(
        drivers, errors, np.full(len(data), np.mean(errors**2)), others, data.groups
    )
    if not function.drivers:
        return explorer, noise
    shapes = np.vstack([function(drivers), design.noise_shapes[1:]])
    rival = Explorer(replace(design, noise_shapes=shapes, outlier_noise=np.zeros(len(data))))
    rival.resume([best])
    rival = outliers.discounted(rival, tuning.GROSS, lambda other: other.resume([best]))
    if np.abs(rival.design.errors(rival.best)[0]).sum() > np.abs(errors).sum():
        return explorer, noise
    return rival, noise.varying_by(function)


def _concluded(
    explorer: Explorer, noise: NoiseModel, tried: int, carried: list[Candidate]
) -> Selection:
    """Discount outliers, add the fallback candidates, and give the finalists their weights.

    Args:
        carried: The finalists of the last, smaller subset, which stay in the running.
    """
    fits, n = explorer.ranked(), len(explorer.design)
    explorer, noise = with_varying_noise(explorer, noise)
    wild = -special.ndtri(tuning.FALSE_ALARMS / n / 2)
    explorer = outliers.discounted(explorer, wild, lambda rival: rival.resume(fits[:1]))
    finalists, design, tried = explorer.resume(_varied(fits)), explorer.design, tried + len(fits)
    if not carried or (design.data.is_grouped and n <= tuning.MOST_EXPLORED):
        finalists += form_moves.fallback_candidates(explorer)
        if design.data.is_grouped:
            finalists.append(form_moves.add_component(explorer, "group", "matern12"))
    runs = weighting.serial_runs(design, finalists[0])
    if _is_scarce(design) and runs is None:
        return Selection(design, noise, *weighting.by_evidence(explorer.ranked()), tried)

    # Directions may have been turned since, and then the old ones are no rivals.
    finalists += explorer.resume(fit for fit in carried if not _is_turned(fit, design))
    members, weights = weighting.by_held_out_error(
        design, list(dict.fromkeys(finalists)), design.data.groups if runs is None else runs
    )
    return Selection(design, noise, members, weights, tried, runs)


def _is_turned(fit: Candidate, design: Design) -> bool:
    return any(design.embedding.features[t].fitted for t in fit.structure.features)


def _ungrouped(fits: list[Candidate]) -> list[Candidate]:
    """A kernel within groups would win on evidence and lead the walk astray, so it joins last."""
    return [fit for fit in fits if not fit.structure.has("group")] or fits


def _is_scarce(design: Design) -> bool:
    return len(design) <= tuning.SCARCE and not design.data.is_grouped


def _varied(fits: Sequence[Candidate]) -> list[Candidate]:
    """Of ranked fits: the best, and the best of a few other forms that are not far behind."""
    forms: dict[tuple[str, str, int, int], Candidate] = {}
    for fit in fits:
        main = fit.structure.main
        forms.setdefault((main.role, main.radial, main.p, len(list(fit.structure))), fit)
    best, *others = forms.values()
    return [best, *(fit for fit in others[:3] if fit.evidence > best.evidence - tuning.CLOSE)]
