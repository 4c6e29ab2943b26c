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
    constants,
    directions,
    drift,
    feature_moves,
    form_moves,
    outliers,
    regions,
    seasons,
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
    """Candidates fitted to a design, and the number of all that were `tried`.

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
    by_evidence: bool = False

    def members(self) -> tuple[list[Candidate], Floats]:
        return self.fits[: len(self.weights)], self.weights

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
        fits, weights = weighting.by_evidence(fits) if self.by_evidence else (fits, self.weights)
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
    return outliers.discounted(pilot, constants.GROSS, begin)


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
    close = [f for f in plain if f.evidence > pilot.best.evidence - constants.CLOSE][:1]
    for base in [explorer.best, *explorer.resume(close if pilot.best.structure.extras else [])]:
        form_moves.choose_form(explorer, base)
    report(0.4)
    first = form_moves.add_linear, directions.choose_directions, feature_moves.choose_features
    _make(explorer, *first, averages.add_average)
    return _concluded(explorer, noise, len(pilot.ranked()), [])


def _on_more(selection: Selection, data: Training) -> Selection:
    """More data may show a weaker feature, a finer scale or another smoothness."""
    explore = len(data) <= constants.MOST_EXPLORED
    carried = selection.fits if explore else selection.members()[0]
    # A kernel within groups would win on evidence and lead the walk astray, so it joins last.
    walkers = [fit for fit in carried if not fit.structure.has("group")] or carried
    explorer = Explorer(selection.design_for(data))
    explorer.resume(walkers[:1])
    explorer = outliers.discounted(
        explorer, constants.GROSS, lambda rival: rival.resume(walkers[:1])
    )
    report(0.2)
    explorer.resume(walkers)
    regions.add_levels(explorer)
    directions.turn(explorer, explorer.best)
    report(0.4)
    if explore:
        _make(explorer, partial(feature_moves.grow, least_score=2.0), drift.add_drift)
    return _concluded(explorer, selection.noise, selection.tried, carried)


def _make(explorer: Explorer, *moves: Callable[[Explorer], object]) -> None:
    """In turn, and then a finer scale and the noise. They take the middle of a subset's time."""
    detail = partial(form_moves.add_component, role="detail", radial="matern32")
    moves = (*moves, detail, form_moves.choose_noise, regions.add_levels)
    for done, move in enumerate(moves, 1):
        move(explorer)
        report(0.4 + 0.35 * done / len(moves))


def with_varying_noise(explorer: Explorer, noise: NoiseModel) -> tuple[Explorer, NoiseModel]:
    """Let the output's own noise follow the held-out errors, unless that makes them larger.

    It would where a sharp feature, which the kernel follows imperfectly, was taken for noise.
    """
    design, best = explorer.design, explorer.best
    if OUTPUT in best.structure.fixed_at_zero or len(design) > constants.MOST_EXPLORED:
        return explorer, noise
    data, (errors, variance) = design.data, design.errors(best)
    factor = design.noise_factors(best)[OUTPUT]
    levels = noise.pilot.values(design.rows.values)
    if np.linalg.norm(levels - (data.y - errors)) > constants.MOST_LEVERAGE * np.linalg.norm(
        errors
    ):
        levels = np.zeros(len(data))
    covariates = OutputNoise.covariates(timeless(data.inputs, data.order), levels)
    others = variance - factor * design.noise_shapes[OUTPUT]
    typical = np.full(len(data), np.mean(errors**2))
    function, _ = fit_variance(covariates, errors, typical, others, data.groups)
    if not function.covariates:
        return explorer, noise
    shapes = np.vstack([function(covariates), design.noise_shapes[1:]])
    rival = Explorer(replace(design, noise_shapes=shapes, outlier_noise=np.zeros(len(data))))
    rival.resume([best])
    rival = outliers.discounted(rival, constants.GROSS, lambda other: other.resume([best]))
    if np.abs(rival.design.errors(rival.best)[0]).sum() > np.abs(errors).sum():
        return explorer, noise
    return rival, replace(noise, output=OutputNoise(function))


def _concluded(
    explorer: Explorer, noise: NoiseModel, tried: int, carried: list[Candidate]
) -> Selection:
    """Discount outliers, add the fallback candidates, and give the finalists their weights.

    Args:
        carried: The finalists of the last, smaller subset, which stay in the running.
    """
    explorer = regions.with_lines(explorer)
    for fit in _varied(explorer.ranked()):
        drift.add_walk(explorer, fit)
    fits, n = explorer.ranked(), len(explorer.design)
    explorer, noise = with_varying_noise(explorer, noise)
    stds = -special.ndtri(constants.FALSE_ALARMS / n / 2)
    explorer = outliers.discounted(explorer, stds, lambda rival: rival.resume(fits[:1]))
    finalists, design, tried = explorer.resume(_varied(fits)), explorer.design, tried + len(fits)
    if not carried or (design.data.is_grouped and n <= constants.MOST_EXPLORED):
        finalists += form_moves.fallback_candidates(explorer)
        if design.data.is_grouped:
            finalists.append(form_moves.add_component(explorer, "group", "matern12"))
    runs = weighting.serial_runs(design, finalists[0])
    if n <= constants.SCARCE and not design.data.is_grouped and runs is None:
        members, weights = weighting.by_evidence(explorer.ranked())
        return Selection(design, noise, members, weights, tried, by_evidence=True)

    # Directions may have been turned since, and then the old ones are no rivals.
    finalists += explorer.resume(fit for fit in carried if not directions.fitted(design, fit))
    groups = design.data.groups if runs is None else runs
    members, weights = weighting.by_held_out_error(design, list(dict.fromkeys(finalists)), groups)
    return Selection(design, noise, members, weights, tried, runs)


def _varied(fits: Sequence[Candidate]) -> list[Candidate]:
    """Of ranked fits: the best, and the best of a few other forms that are not far behind."""
    forms: dict[tuple[str, str, int, int], Candidate] = {}
    for fit in fits:
        main = fit.structure.main
        forms.setdefault((main.role, main.radial, main.p, len(list(fit.structure))), fit)
    best, *others = forms.values()
    return [best, *(fit for fit in others[:3] if fit.evidence > best.evidence - constants.CLOSE)]
