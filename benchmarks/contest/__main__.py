"""The CRPS of `auto` over that of the best rival on each task, which is picked in hindsight.

python -m benchmarks.contest [--seeds 4] [--first-seed 3000] [--cache FOLDER] [TASK ...]
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import joblib
import numpy as np
from scipy import stats

from benchmarks.contest import tasks
from benchmarks.contest.problems import NEVER_NEGATIVE
from benchmarks.contest.rivals import RIVALS
from benchmarks.contest.tasks import Split

_TOO_SLOW = {("many_correctors", "GP on spreads"), ("many_correctors", "GP on logarithms")}
_ALSO = {
    "power_curve": {"method": "kme"},
    "emittance": {"transform": "log"},
    **{name: {"ordered": True} for name in tasks.BY_TIME},
}


def rival(name: str, split: Split) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return RIVALS[name](split)


def row(name: str, splits: list[Split], rival: Callable[[str, Split], np.ndarray]) -> float:
    """Print a line of the table, and return its ratio."""
    y = np.concatenate([split.test.y for split in splits])

    def pooled(predict: Callable[[Split], np.ndarray]) -> tuple[float, np.ndarray, np.ndarray]:
        quantiles = np.vstack([predict(split) for split in splits])
        return tasks.crps(quantiles, y).mean(), tasks.covered(quantiles, y), quantiles[:, 1]

    scores = {r: pooled(partial(rival, r))[0] for r in RIVALS if (name, r) not in _TOO_SLOW}
    best, (ours, held, lower) = min(scores, key=scores.get), pooled(Split.quantiles)
    coverage, notes = [held.mean()], []
    if splits[0].thirds is not None:
        thirds = np.concatenate([split.thirds for split in splits])
        coverage = [held[thirds == third].mean() for third in range(3)]
    if name in NEVER_NEGATIVE:
        notes.append(f"{np.mean(lower < 0):.1%} of lower bounds are negative")
    if name in _ALSO:
        other, held, _ = pooled(partial(Split.quantiles, **_ALSO[name]))
        ((key, value),) = _ALSO[name].items()
        notes.append(f"`{key}={value}`: {other / scores[best]:.3f}, coverage {held.mean():.3f}")
    cells = name, f"{ours / scores[best]:.3f}", best, ", ".join(f"{c:.3f}" for c in coverage)
    print(f"| {' | '.join(cells)} | {'; '.join(notes)} |", flush=True)
    return ours / scores[best]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=3000)
    parser.add_argument("--cache", help="a folder that keeps the rivals' predictions")
    given = parser.parse_args()
    cached = joblib.Memory(given.cache, verbose=0).cache(rival)
    print("| task | CRPS ÷ best rival | that rival | coverage | also |\n|---|--:|---|---|---|")
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    for family in (tasks.problems(seeds), tasks.measured()):
        if names := [name for name in family if name in (given.tasks or family)]:
            ratios = [row(name, family[name], cached) for name in names]
            print(f"| geometric mean | {stats.gmean(ratios):.3f} | | | |")


if __name__ == "__main__":
    main()
