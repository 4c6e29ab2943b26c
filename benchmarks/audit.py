"""Every answer of the default model, held to a known truth in each of ten worlds.

python -m benchmarks.audit [--runs 40] [--seed 0] [WORLD ...]

A world draws training data, and knows the expectation and the distribution of a measurement at any
setting. A star marks a cell outside its aim.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

import pwagp
from pwagp.types import Floats, Plain

Rng = np.random.Generator
Training = tuple[Floats, Floats, Plain]

AIMS = {  # the least and the most
    "bias": (-0.06, 0.06),  # of `mean`, in stds of the output, over all runs
    "std": (0.8, 1.25),  # `std` over the actual error, as root mean squares; the median run
    "interval": (0.86, 0.96),  # measurements inside the 90 % interval
    "tail": (0, 0.025),  # measurements above the 0.99 quantile
    "latent": (0.8, 0.99),  # expectations within 1.645 `latent_std` of `mean`
    "average": (0.78, 1),  # runs in which the interval of `average` holds the truth
    "best": (0.78, 1),  # runs in which the interval of `best` holds the expectation there
    "safety": (0.93, 1),  # the true chance of keeping a limit at `best`, where 0.95 was asked
    "refused": (0, 0.1),  # runs with no safe setting, though there are some
    "flagged": (0, 0.15),  # queries that are `extrapolating`; they are left out of the rest
    "crashed": (0, 0),  # runs that raised anything but a refusal
}


def signal(x: Floats) -> Floats:
    return np.sin(2 * x[:, 0]) + 0.5 * x[:, 1] ** 2


@dataclass
class World:
    """`measure(x, rng)` draws outputs whose expectation is `expect(x)`.

    `train(rng)` gives settings, outputs and the arguments of `fit`.
    """

    expect: Callable
    measure: Callable
    train: Callable | None = None
    fixed: list = field(default_factory=list)
    n: int = 150

    def settings(self, n: int, rng: Rng, reach: float = 1.0) -> Floats:
        return np.c_[rng.uniform(-reach, reach, (n, 2)), np.tile(self.fixed, (n, 1))]

    def training(self, rng: Rng) -> Training:
        return (
            self.train(rng)
            if self.train
            else (x := self.settings(self.n, rng), self.measure(x, rng), {})
        )


def added(noise: Callable, **more: Any) -> World:
    return World(signal, lambda x, rng: signal(x) + noise(x, rng), **more)


def scaled(noise: Callable, **more: Any) -> World:
    """Noise with a mean of 1 multiplies a positive response."""
    return World(
        lambda x: np.exp(signal(x)), lambda x, rng: np.exp(signal(x)) * noise(len(x), rng), **more
    )


def shifts(rng: Rng) -> Training:
    """Eight shifts, each near its own working point and with its own offset."""
    shift = np.arange(152) % 8
    x = rng.uniform(-0.6, 0.6, (8, 2))[shift] + rng.uniform(-0.4, 0.4, (152, 2))
    return x, signal(x) + rng.normal(0, 0.2, 8)[shift] + rng.normal(0, 0.05, 152), {"groups": shift}


def one_false_reading(rng: Rng) -> Training:
    x = rng.uniform(-1, 1, (80, 2))
    return x, np.r_[-4, signal(x)[1:] + rng.normal(0, 0.1, 79)], {}


def machine(x: Floats) -> Floats:
    return 1.2 * signal(x) + 0.2 * x[:, 0]


def simulated_and_measured(rng: Rng) -> Training:
    """A hundred exact runs of a simulation and twelve noisy measurements, as two levels."""
    x = np.c_[rng.uniform(-1, 1, (112, 2)), np.arange(112) >= 100]
    return (
        x,
        np.where(x[:, 2], machine(x) + rng.normal(0, 0.2, 112), signal(x)),
        {"options": {"categorical": ["x2"]}},
    )


WORLDS = {
    "normal": added(lambda x, rng: rng.normal(0, 0.2, len(x))),
    "proportional": scaled(lambda n, rng: np.exp(rng.normal(-0.045, 0.3, n))),
    "gamma": scaled(lambda n, rng: rng.gamma(0.5, 2, n), n=300),
    "rain": scaled(lambda n, rng: rng.gamma(0.7, 1 / 0.42, n) * (rng.random(n) < 0.6), n=300),
    "skewed": added(lambda x, rng: 0.3 * (np.exp(rng.normal(size=len(x))) - np.exp(0.5)), n=300),
    "noisy_side": added(
        lambda x, rng: (0.03 + 0.3 * special.expit(15 * x[:, 0])) * rng.normal(size=len(x))
    ),
    "counts": World(
        lambda x: 3 * np.exp(signal(x)), lambda x, rng: rng.poisson(3 * np.exp(signal(x))) * 1.0
    ),
    "shifts": added(lambda x, rng: rng.normal(0, np.hypot(0.2, 0.05), len(x)), train=shifts),
    "false_reading": added(lambda x, rng: rng.normal(0, 0.1, len(x)), train=one_false_reading),
    "few_measured": World(
        machine, lambda x, rng: machine(x) + rng.normal(0, 0.2, len(x)), simulated_and_measured, [1]
    ),
}


def run(world: World, rng: Rng) -> Plain:
    x, y, arguments = world.training(rng)
    gain = x[:, 0] - 0.3 * x[:, 1] ** 2 + rng.normal(0, 0.01, len(x))
    model = pwagp.fit(x[:, None], np.c_[y, gain], outputs=["y", "gain"], **arguments)

    queries = world.settings(400, rng, 0.8)
    truth, outcome = world.expect(queries), world.measure(queries, rng)
    reply = model.predict(queries[:, None], quantiles=[0.99], average=True)
    kept = ~reply.extrapolating[:, 0]
    mean, std, latent, lower, upper = (
        part[:, 0] for part in (reply.mean, reply.std, reply.latent_std, reply.lower, reply.upper)
    )
    found = {
        "flagged": 1 - kept.mean(),
        "average": reply.average.lower[0] <= truth.mean() <= reply.average.upper[0],
    }
    if kept.any():
        found |= {
            "bias": (mean - truth)[kept].mean() / outcome.std(),
            "std": np.sqrt((std**2)[kept].mean() / ((outcome - mean) ** 2)[kept].mean()),
            "interval": ((lower <= outcome) & (outcome <= upper))[kept].mean(),
            "tail": (outcome > reply.quantiles[:, 0, 0])[kept].mean(),
            "latent": (abs(mean - truth) < 1.645 * latent)[kept].mean(),
        }

    bounds = [[-1, 1], [-1, 1], *([v, v] for v in world.fixed)]
    best = model.suggest("min", output="y", bounds=bounds).best
    found["best"] = best.lower <= world.expect(best.point[None])[0] <= best.upper

    def repeated(point: Floats) -> Floats:
        return world.measure(np.tile(point, (4000, 1)), rng)

    limit = np.quantile(repeated(np.r_[0.3, 0, world.fixed]), 0.95) + 1e-9
    try:
        point = model.suggest(
            "max", output="gain", bounds=bounds, constraints=[{"output": "y", "below": limit}]
        ).best.point
    except pwagp.InputError:
        return found | {"refused": 1}
    return found | {"refused": 0, "safety": (repeated(point) < limit).mean()}


def guarded(world: World, rng: Rng) -> Plain:
    try:
        return run(world, rng) | {"crashed": 0}
    except Exception as error:
        print(repr(error), file=sys.stderr)
        return {"crashed": 1}


def pooled(world: World, runs: int, seed: int) -> Plain:
    """The mean of each answer over the runs; for `std`, the median."""
    results = [guarded(world, np.random.default_rng([seed, k])) for k in range(runs)]
    each = {answer: [r[answer] for r in results if answer in r] or [np.nan] for answer in AIMS}
    return {answer: (np.median if answer == "std" else np.mean)(v) for answer, v in each.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("worlds", nargs="*", default=list(WORLDS))
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    given, missed = parser.parse_args(), 0
    print(f"| world | {' | '.join(AIMS)} |\n|---{'|--:' * len(AIMS)}|")
    for name in given.worlds:
        row = pooled(WORLDS[name], given.runs, given.seed)
        misses = {
            answer: not least <= row[answer] <= most for answer, (least, most) in AIMS.items()
        }
        cells = (f"{value:.3f}{' *' * misses[answer]}" for answer, value in row.items())
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        missed += sum(misses.values())
    print(f"\n{missed} of {len(AIMS) * len(given.worlds)} cells miss")


if __name__ == "__main__":
    main()
