"""The true robust regret of each tuner's recommendation, and how often ours breaks a constraint.

python -m benchmarks.tuning [--seeds 20] [--first-seed 1000] [--cache FOLDER] [PART ...]

"held" counts the seeds whose 90 % interval at the recommendation holds the truth.
It needs xopt, which brings torch and BoTorch. With --cache it goes on where it was stopped.
"""

import argparse
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path

import joblib
import numpy as np

import pwagp
from benchmarks.tuning import tuners
from benchmarks.tuning.problems import CONSTRAINED, CONTEST

Runs = Callable[[str, str, bool], list[tuners.Run]]

_CORE = Path(pwagp.__file__).parent
_OURS = sorted(_CORE.rglob("*.py"))


def contest(runs: Runs, names: list[str], peers: list[str], exact: bool) -> Iterator[list[str]]:
    yield ["median regret", "pwagp", *peers, *(f"÷ {peer}" for peer in peers), "seeds won", "held"]
    for name in filter(CONTEST.get, names):
        regret = CONTEST[name].regret
        each = np.array([[regret(r.best) for r in runs(t, name, exact)] for t in ("pwagp", *peers)])
        medians, won = np.median(each, axis=1), (each.argmin(axis=0) == 0).sum()
        ours = [(CONTEST[name].expected(r.best), *r.interval) for r in runs("pwagp", name, exact)]
        held = sum(lower <= truth <= upper for truth, lower, upper in ours)
        figures = (f"{value:.2g}" for value in (*medians, *medians[0] / medians[1:]))
        yield [name, *figures, f"{won} of {each.shape[1]}", str(held)]


def timing(runs: Runs, names: list[str]) -> Iterator[list[str]]:
    yield ["seconds a step", "the generator", "append and suggest", "xopt", "append ÷ xopt"]
    for name in filter(CONTEST.get, names):
        each = [runs(tuner, name, False) for tuner in ("pwagp", "stored", "xopt")]
        means = [np.mean([r.seconds for r in its]) for its in each]
        yield [name, *(f"{value:.2f}" for value in (*means, means[1] / means[2]))]


def safety(runs: Runs, names: list[str]) -> Iterator[list[str]]:
    yield ["safety 0.95", "points", "measured over the limit", "in expectation", "median regret"]
    for name in filter(CONSTRAINED.get, names):
        problem, each = CONSTRAINED[name], runs("pwagp", name, False)
        measured = np.concatenate([r.results[:, 1] for r in each])
        expected = np.array([problem.expected(x, problem.loss) for r in each for x in r.points])
        shares = (f"{np.mean(losses > 1):.1%}" for losses in (measured, expected))
        regret = np.median([problem.regret(r.best) for r in each])
        yield [name, str(len(measured)), *shares, f"{regret:.2g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["readbacks", "exact", "time", "safety"])
    parser.add_argument("--problems", nargs="+", default=[*CONTEST, *CONSTRAINED])
    parser.add_argument("--peers", nargs="*", default=["xopt", "botorch"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--cache", help="a folder that keeps each finished run")
    given = parser.parse_args()
    cached = joblib.Memory(given.cache, verbose=0).cache(tuners.run)
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in _OURS)).hexdigest()

    def runs(tuner: str, name: str, exact: bool) -> list[tuners.Run]:
        source = "" if tuner in ("xopt", "botorch") else digest
        seeds = range(given.first_seed, given.first_seed + given.seeds)
        return [cached(tuner, name, seed, exact, source) for seed in seeds]

    tables = {
        "readbacks": contest(runs, given.problems, given.peers, False),
        "exact": contest(runs, given.problems, given.peers, True),
        "time": timing(runs, given.problems),
        "safety": safety(runs, given.problems),
    }
    for part in given.parts:
        heading = next(tables[part])
        print(f"\n{part}\n\n| {' | '.join(heading)} |\n|---{'|--:' * (len(heading) - 1)}|")
        for cells in tables[part]:
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
