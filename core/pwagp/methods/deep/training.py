"""Maximise the deep GP's bound by L-BFGS, from starts that an ordinary GP suggests."""

from collections.abc import Sequence

import numpy as np

from pwagp.data.clouds import Clouds
from pwagp.data.training import TrainingSet
from pwagp.inference import lbfgs
from pwagp.inference.search import Fixed
from pwagp.inference.search.subsets import FIRST_SUBSET, subset_of_data
from pwagp.methods.baselines import regular
from pwagp.methods.deep.layers import Bound, Evidence, Theta, prior_inputs
from pwagp.runtime import report, stage
from pwagp.types import Floats, Ints

_LIMITS = {
    "hidden_log_rates": (-10, 6),
    "log_rates": (-10, 6),
    "hidden_log_noise": (-14, 8),
    "log_amplitude": (-12, 8),
    "log_noise": (-16, 2),
    "log_widths": (-8, 1),
}
"""Within these, every matrix that is factorised stays positive definite to rounding."""


def fit(data: Evidence, points: int, steps: int) -> Theta:
    """The layers, without the inputs. Each start gets every step: the deep one often wins late."""
    with stage(0, 0.1):
        starts, ends = [start | prior_inputs(data.means) for start in _starts(data, points)], []
    for start, share in zip(starts, (0.1, 0.55), strict=True):
        with stage(share, share + 0.45):
            ends.append(_descend(start, list(start), data, steps))
    theta = min(ends, key=lambda theta: Bound(theta, data).value)
    return {key: value for key, value in theta.items() if key not in prior_inputs(data.means)}


def infer_inputs(theta: Theta, data: Evidence, steps: int) -> Theta:
    """The posterior of each true input, under settled layers."""
    prior = prior_inputs(data.means)
    return _descend(theta | prior, list(prior), data, steps) if data.roots.any() else prior


def _starts(data: Evidence, points: int) -> list[Theta]:
    """In both, g is an ordinary GP's fit to y. In one f is that GP, and in the other f sees g."""
    whole = TrainingSet(Clouds.points(data.means), data.y, data.known_variance)
    part = whole.take(subset_of_data(whole.inputs, FIRST_SUBSET))
    family, active = regular.on_means(part.inputs), regular.varying_means(part.inputs)
    found = family.fit(part, active, Fixed(len(active)))
    rates = np.log(np.maximum(2 * found.sigma, 1e-3)) / 2
    places = data.means[_spread_out(data.means * np.exp(rates), points)]
    values = family.condition(part, found.to_plain()).predict(Clouds.points(places)).mean
    shallow = {
        "hidden_points": places,
        "hidden_log_rates": rates,
        "hidden_values": values,
        "hidden_log_noise": np.full(len(places), np.log(0.01)),
        "points": np.column_stack([places, values]),
        "log_rates": np.append(rates, -8),
        "log_amplitude": np.log(found.amplitude),
        "log_noise": np.log(found.noise_variance),
    }
    deep = shallow | {"log_rates": np.append(rates - 3, 0), "log_amplitude": np.zeros(())}
    return [shallow, deep]


def _spread_out(points: Floats, count: int) -> Ints:
    """`count` rows, each the farthest from those before it."""
    gaps, rows = np.full(len(points), np.inf), [0]
    while len(rows) < count:
        gaps = np.minimum(gaps, ((points - points[rows[-1]]) ** 2).sum(axis=1))
        rows.append(int(gaps.argmax()))
    return np.array(rows)


def _descend(start: Theta, free: Sequence[str], data: Evidence, steps: int) -> Theta:
    """The `free` parts of θ, after at most `steps` steps from `start`."""
    sizes = [np.size(start[key]) for key in free]
    progress = iter(np.linspace(0, 1, steps + 1)[1:])

    def packed(theta: Theta) -> Floats:
        return np.concatenate([np.ravel(theta[key]) for key in free])

    def unpacked(vector: Floats) -> Theta:
        parts = zip(free, np.split(vector, np.cumsum(sizes)[:-1]), strict=True)
        return {key: part.reshape(np.shape(start[key])) for key, part in parts}

    def objective(vector: Floats) -> tuple[float, Floats]:
        bound = Bound(start | unpacked(vector), data)
        return bound.value, packed(bound.gradient())

    def after_step(vector: Floats) -> None:
        report(next(progress, 1.0))

    limits = np.repeat([_LIMITS.get(key, (-np.inf, np.inf)) for key in free], sizes, axis=0)
    effort = {"maxiter": steps, "maxfun": 2 * steps + 20}
    return unpacked(lbfgs.minimise(objective, packed(start), limits, after_step, **effort))
