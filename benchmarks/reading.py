"""Time a million-row CSV into clouds, beside pandas reading and grouping the same file.

python -m benchmarks.reading [--rows N] [--repeats N]
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pwagp_service.readers import Layout, read


@dataclass(frozen=True)
class Case:
    name: str
    frame: pd.DataFrame
    layout: Layout
    separator: str = ","
    decimal: str = "."


def cases(rows: int) -> Iterator[Case]:
    rng = np.random.default_rng(0)
    shots = pd.DataFrame(rng.normal(size=(rows, 6)).round(6), columns=[*"abcde", "y"])
    by_setting = Layout(cloud_by=("setting",), features=tuple("abcde"), target=("y",))
    row = np.arange(rows)
    yield Case("clouds of 100, in order", shots.assign(setting=row // 100), by_setting)
    names = np.char.add("run-", rng.permutation(row // 10).astype(str))
    yield Case("clouds of 10, text ids, shuffled", shots.assign(setting=names), by_setting)
    yield Case(
        "semicolons and decimal commas", shots.assign(setting=row // 100), by_setting, ";", ","
    )
    yield Case("clouds of 10,000, summarised", shots.assign(setting=row // 10_000), by_setting)
    hours = np.datetime64("2020-01-01T00:00:00") + (row % 10_000).astype("timedelta64[h]")
    drifters = pd.DataFrame(
        {
            "ID": 300234063700000 + row // 10_000,
            "time": np.datetime_as_string(hours, timezone="UTC"),
            "longitude": rng.uniform(-180, 180, rows).round(3),
            "latitude": rng.uniform(-60, 60, rows).round(3),
            "y": rng.uniform(0, 30, rows).round(3),
        }
    )
    daily = Layout(cloud_by=("ID",), window="1d", features=("longitude", "latitude"), target=("y",))
    yield Case("drifters by id and day", drifters, daily)


def with_pandas(path: Path, case: Case) -> np.ndarray:
    """Less than reading into clouds: only the groups' means come out."""
    frame = pd.read_csv(path, sep=case.separator, decimal=case.decimal)
    keys = list(case.layout.cloud_by)
    if case.layout.window:
        keys.append(pd.to_datetime(frame["time"], format="ISO8601").dt.floor("D"))
    return frame.groupby(keys, sort=False)[[*case.layout.features, "y"]].mean()["y"].to_numpy()


def with_pwagp(path: Path, case: Case) -> np.ndarray:
    return read([(path.name, path)], case.layout).y


def timed(job: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    print("| file | clouds | pandas, s | pwagp, s | ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        for case in cases(arguments.rows):
            case.frame.to_csv(path, index=False, sep=case.separator, decimal=case.decimal)
            seconds = []
            for _ in range(arguments.repeats):
                theirs, expected = timed(partial(with_pandas, path, case))
                ours, targets = timed(partial(with_pwagp, path, case))
                np.testing.assert_allclose(targets, expected, atol=1e-9)
                seconds.append((theirs, ours))
            theirs, ours = np.median(seconds, axis=0)
            print(
                f"| {case.name} | {len(targets):,} | {theirs:.2f} | {ours:.2f} "
                f"| {ours / theirs:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
