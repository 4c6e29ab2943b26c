"""Moves along the axis of time: cycles and a trend.

A cycle is a kernel on the cosine and sine of its phase (MacKay, 1998). The inputs' locations are in
the same kernel, so its shape may change with place and over the years.
"""

import math
from collections.abc import Iterator

import numpy as np

from pwagp.data.training import Training
from pwagp.methods.auto import constants
from pwagp.methods.auto.design import Candidate
from pwagp.methods.auto.explore import Explorer
from pwagp.methods.auto.features import Feature, mean_phases
from pwagp.methods.auto.noise import OUTPUT
from pwagp.methods.auto.structure import Component, Key, Theta, noise_key, start
from pwagp.types import Floats

YEAR, DAY = 365.2422, 1.0
_OVERSAMPLING, _MOST_FREQUENCIES, _MOST_SEARCHED = 5, 400_000, 4000


def periods(data: Training) -> list[float]:
    """In days: a year and a day if the record spans them, and any other that stands out.

    Each is regressed away before the next is sought, as are the inputs' linear effects.
    """
    if data.time is None:
        return []
    data = data.take(np.random.default_rng(0).permutation(len(data))[:_MOST_SEARCHED])
    times = data.inputs.means[:, data.time] - data.inputs.means[:, data.time].min()
    found = [period for period in (YEAR, DAY) if times.max() >= period]
    for _ in range(constants.MOST_PERIODS):
        phases = [_phase(data, period / h) for period in found for h in (1, 2, 3)]
        waves = [mean_phases(data.inputs.projected(phase)) for phase in phases]
        basis = np.column_stack([np.ones(len(data)), data.inputs.standard_means(), *waves])
        if len(data) < 2 * basis.shape[1] + 10:
            break
        left = data.y - basis @ np.linalg.lstsq(basis, data.y, rcond=1e-6)[0]
        if (period := _strongest(times, left, found)) is None:
            break
        found.append(period)
    return found


def add_cycles(explorer: Explorer, offered: list[float]) -> None:
    """Try each period, and then a trend."""
    data = explorer.design.data
    if data.time is None:
        return
    for i, period in enumerate(offered):
        name = {YEAR: "a year", DAY: "a day"}.get(period, f"{period:.4g} days")
        feature = Feature("cycle", _phase(data, period), name, None, int(period not in (YEAR, DAY)))
        explorer.design, numbers = explorer.design.extended([feature])
        if numbers:
            best, role = explorer.best, f"cycle {i}"
            component = Component(role, (*numbers, *_places(explorer, best)), "gaussian")
            steady = start(role, component.features, 0.003, 1) | start(role, numbers, 0.3, 1)
            explorer.attempt(best.structure.with_extra(component), *_taking_over(best, steady))
    if (t := explorer.design.embedding.along_axes("location").get(data.time)) is not None:
        best = explorer.best
        trend = best.structure.with_extra(Component("trend", (t,), "linear"))
        explorer.attempt(trend, *_taking_over(best, {Key("trend", "amplitude"): -2.0}))


def _places(explorer: Explorer, fit: Candidate) -> list[int]:
    """Time, and the other locations if they are few or in use."""
    locations = explorer.design.embedding.along_axes("location")
    few, time = len(locations) <= constants.FEW_INPUTS, explorer.design.data.time
    return [t for j, t in locations.items() if few or j == time or t in fit.structure.features]


def _taking_over(fit: Candidate, new: Theta) -> Iterator[Theta]:
    """Starts at which a new kernel explains what the main kernel, or else the noise, had."""
    main = {key: log for key, log in fit.theta.items() if key.role == fit.structure.main.role}
    for weaker in (0, 3):
        faded = {key: log - weaker * (key.what == "amplitude") for key, log in main.items()}
        for noise in {fit.theta[noise_key(OUTPUT)], -3.0}:
            yield fit.theta | faded | dict(new) | {noise_key(OUTPUT): noise}


def _phase(data: Training, period: float) -> Floats:
    return np.atleast_2d((np.arange(data.inputs.dimensions) == data.time) * 2 * np.pi / period)


def _strongest(times: Floats, y: Floats, known: list[float]) -> float | None:
    """The period of the highest peak of Schuster's periodogram, if it is clear of noise.

    The times are rounded to a fine grid for one FFT, and the peak is then refined by least squares.
    """
    gaps = np.diff(np.unique(times))
    if len(gaps) < 10 or not y.any():
        return None
    span = times.max()
    highest = min(0.5 / np.quantile(gaps, 0.1), _MOST_FREQUENCIES / _OVERSAMPLING / span)
    step = 1 / (8 * highest)
    size = 1 << math.ceil(math.log2(_OVERSAMPLING * span / step))
    power = np.abs(np.fft.rfft(np.bincount(np.rint(times / step).astype(int), y), size)) ** 2
    frequencies = np.fft.rfftfreq(size, step)
    power[(frequencies < constants.FEWEST_CYCLES / span) | (frequencies > 0.98 * highest)] = 0
    for period in known:  # a peak right beside a known one is that cycle's changing shape
        power[np.abs(frequencies - 1 / period) < 2 / span] = 0
    if power.max() / (y @ y) < math.log(max(highest * span, 1) / constants.FALSE_PERIODS):
        return None

    def misfit(frequency: float) -> float:
        angles = 2 * np.pi * frequency * np.outer(times, [1, 2])
        basis = np.column_stack([np.ones(len(y)), times / span, np.cos(angles), np.sin(angles)])
        return float(((y - basis @ np.linalg.lstsq(basis, y, rcond=1e-6)[0]) ** 2).sum())

    best = frequencies[power.argmax()]
    for reach in (0.2, 0.02):
        best = min(best + np.linspace(-reach, reach, 21) / span, key=misfit)
    return float(1 / best)
