"""What each part of `auto` earns: the CRPS with it switched off, over that with everything on.

python -m benchmarks.ablation [--seeds 1] [--first-seed 4000] [--cache FOLDER] [PART ...]
"""

import argparse
import time
from contextlib import nullcontext
from typing import Any
from unittest.mock import patch

import joblib
import numpy as np
from scipy import stats

from benchmarks.contest import tasks
from benchmarks.contest.tasks import Split
from benchmarks.problems import PROBLEMS
from benchmarks.workloads import SCENARIOS, Rng, Scenario
from pwagp.methods.auto import form_moves, selection
from pwagp.predictive.variance import VarianceFunction

AUTO = "pwagp.methods.auto."


def nothing(*_: Any) -> None:
    return None


def without_component(left_out: str) -> tuple[str, Any]:
    add = form_moves.add_component

    def others(explorer: Any, role: str, radial: str) -> Any:
        return explorer.best if role == left_out else add(explorer, role, radial)

    return AUTO + "form_moves.add_component", others


def _one_member(self: selection.Selection) -> Any:
    return self.fits[:1], np.ones(1)


PARTS: dict[str, tuple[str, Any]] = {
    "warp": (AUTO + "warping.POWERS", ()),
    "point masses": ("pwagp.predictive.scales._FEWEST_IN_MASS", 10**9),
    "skew": ("pwagp.predictive.calibration._FEWEST_FOR_SKEW", 10**9),
    "local calibration": (
        "pwagp.model.output.fitting.fit_variance",
        lambda x, *_, **__: (VarianceFunction(), np.ones(len(x))),
    ),
    "varying noise": (AUTO + "selection.with_varying_noise", lambda *unchanged: unchanged),
    "mean embedding": (AUTO + "averages.add_average", nothing),
    "linear kernel": (AUTO + "form_moves.add_linear", nothing),
    "additive kernels": (AUTO + "form_moves.ADDITIVE", ()),
    "p = 1": (AUTO + "form_moves.JOINT", tuple(f for f in form_moves.JOINT if f[1] == 2)),
    "detail kernel": without_component("detail"),
    "group kernel": without_component("group"),
    "fallback kernels": (AUTO + "form_moves.fallback_candidates", lambda _: []),
    "directions": (AUTO + "directions.choose_directions", nothing),
    "diagonals": (AUTO + "features._MOST_DIAGONALS", 0),
    "trimmed means": (AUTO + "constants.FOR_MIDDLES", 1e9),
    "outliers": (AUTO + "outliers.discounted", lambda explorer, *_: explorer),
    "sharp features": (AUTO + "outliers._is_a_feature", nothing),
    "lines": (AUTO + "regions._likeliest_line", nothing),
    "levels": (AUTO + "regions._noisiest_level", nothing),
    "serial runs": (AUTO + "weighting.serial_runs", nothing),
    "averaging": (AUTO + "selection.Selection.members", _one_member),
    "refitted folds": (AUTO + "folds.held_out", nothing),
}


def _narrow_line(rng: Rng, n: int, training: bool) -> tuple[Any, np.ndarray]:
    """Only two or three training clouds see it."""
    x = rng.uniform(0, 1, n)
    return x, x + 3 * np.exp(-(((x - 0.5) / 0.008) ** 2))


def families(seeds: range) -> dict[str, dict[str, list[Split]]]:
    """The small problems are cheap and noisy, so they get three times the seeds."""
    more = range(seeds.start, seeds.start + 3 * len(seeds))
    small = {
        name: [Split(*s.draw(seed)) for seed in more] for name, s in (SCENARIOS | PROBLEMS).items()
    }
    line = Scenario(100, _narrow_line)
    small["narrow line"] = [Split(*line.draw([seed, i])) for seed in more for i in range(4)]
    found = {"small": small, "field": tasks.problems(seeds), "measured": tasks.measured()}
    return {name: family for name, family in found.items() if family}


def outcome(part: str | None, key: object, splits: list[Split]) -> tuple[float, float]:
    """The mean CRPS, and the CPU seconds. `key` names the splits in the cache."""
    started = time.process_time()
    with patch(*PARTS[part]) if part else nullcontext():
        scores = [tasks.crps(split.quantiles(), split.test.y) for split in splits]
    return np.concatenate(scores).mean(), time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=4000)
    parser.add_argument("--cache", help="a folder that keeps results, to resume an unchanged tree")
    given = parser.parse_args()
    cached = joblib.Memory(given.cache, verbose=0).cache(outcome, ignore=["splits"])
    found = families(seeds := range(given.first_seed, given.first_seed + given.seeds))
    every = {name: splits for family in found.values() for name, splits in family.items()}
    whole = {name: cached(None, (name, seeds), splits) for name, splits in every.items()}
    print(f"| without | {' | '.join(found)} | most lost | most gained | CPU |")
    print("|---" * (len(found) + 4) + "|")
    for part in given.parts:
        results = {name: cached(part, (name, seeds), splits) for name, splits in every.items()}
        ratios = {name: results[name][0] / whole[name][0] for name in every}
        cells = [f"{stats.gmean([ratios[name] for name in f]):.3f}" for f in found.values()]
        cells += [
            f"{name} {ratios[name]:.2f}" for name in (f(ratios, key=ratios.get) for f in (max, min))
        ]
        seconds = [sum(cpu for _, cpu in each.values()) for each in (results, whole)]
        print(f"| {part} | {' | '.join(cells)} | {seconds[0] / seconds[1]:.2f} |", flush=True)


if __name__ == "__main__":
    main()
