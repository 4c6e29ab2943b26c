"""A live loop: what one append and a prediction cost through HTTP, and how the disk grows.

python -m benchmarks.appends time
python -m benchmarks.appends disk --appends 10000    # most of an hour; by default 1,000
"""

import argparse
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

from benchmarks.interference import one_cloud, training
from benchmarks.server import Server, running_server
from benchmarks.traffic import Call, as_json
from benchmarks.workloads import speed_workload
from pwagp_service.storage.store import Store

FIRST_CLOUDS, SAMPLES, PERIODS, COLD_OPENINGS = 300, 25, 10, 10
QUERY = [[0.1, 0.2, 0.15]]


def cholesky_seconds(n: int) -> float:
    points = np.linspace(0, 1, n)
    matrix = np.asfortranarray(np.exp(-np.abs(points[:, None] - points)) + np.eye(n))
    started = time.perf_counter()
    linalg.cholesky(matrix, overwrite_a=True, check_finite=False)
    return time.perf_counter() - started


def timing(methods: list[str], sizes: list[int], rounds: int) -> None:
    print(
        "| method | clouds | append ms | predict ms | Cholesky ms | both / Cholesky | power of n |"
    )
    print("|---|---|---|---|---|---|---|")
    more = speed_workload(rounds + 1, seed=3)
    bodies = [
        as_json({"clouds": c[None], "y": y}) for c, y in zip(more.clouds, more.y, strict=True)
    ]
    with running_server() as server:
        for method in methods:
            last = None
            for n in sizes:
                training(server.url, "m", n, method).once()
                ask, times = one_cloud(server.url, "m"), []
                ask.once()
                for body in bodies:
                    added, asked = Call(server.url, "/models/m/append", body).once(), ask.once()
                    assert (added.statuses[201], asked.statuses[200]) == (1, 1)
                    times.append([added.seconds, asked.seconds, cholesky_seconds(n)])
                append, predict, cholesky = 1000 * np.median(times[1:], axis=0)
                both = append + predict
                power = f"{np.log(both / last[1]) / np.log(n / last[0]):.1f}" if last else ""
                last = n, both
                print(
                    f"| `{method}` | {n:,} | {append:.0f} | {predict:.1f} | {cholesky:.0f} "
                    f"| {both / cholesky:.2f} | {power} |",
                    flush=True,
                )


def shots(rng: np.random.Generator, n: int) -> dict[str, Any]:
    x = rng.uniform(-1, 1, n)
    clouds = x[:, None] + rng.normal(0, 0.01, (n, SAMPLES))
    return {"clouds": clouds, "y": np.sin(2 * x) + rng.normal(0, 0.1, n)}


def predict(server: Server, version: int) -> list[float]:
    body = {"model": "m", "version": version, "clouds": QUERY}
    reply = server.post("/predict", body).raise_for_status().json()
    return [*reply["mean"], *reply["interval"]["upper"]]


def growth(appends: int, method: str, data_dir: Path) -> None:
    rng = np.random.default_rng(0)
    print("| appends | data MB | disk MB | disk KB an append | if each were whole, MB |")
    print("|---|---|---|---|---|")
    with running_server(data_dir, log_level="warning") as server:
        first = {"name": "m", "method": method, **shots(rng, FIRST_CLOUDS)}
        server.post("/train", first).raise_for_status()
        said, whole, step = [predict(server, 1)], 0, appends // PERIODS
        sizes = [len(server.client.get("/models/m/export").content)]
        for done in range(step, appends + 1, step):
            for _ in range(step):
                more = {**shots(rng, 1), "refit": False}
                made = server.post("/models/m/append", more).raise_for_status().json()
                said.append(predict(server, made["version"]))
            sizes.append(len(server.client.get("/models/m/export").content))
            whole += step * np.mean(sizes[-2:])
            paths = [*(data_dir / "models").iterdir(), data_dir / "pwagp.sqlite3"]
            disk = sum(path.stat().st_blocks * 512 for path in paths)
            print(
                f"| {done:,} | {done * (SAMPLES + 1) * 8 / 1e6:.1f} | {disk / 1e6:.1f} "
                f"| {disk / done / 1e3:.1f} | {whole / 1e6:,.0f} |",
                flush=True,
            )
    with running_server(data_dir, log_level="warning", cache_models=2) as server:
        for version, expected in enumerate(said, 1):
            np.testing.assert_allclose(predict(server, version), expected, rtol=1e-6)
    store, slowest = Store(data_dir), 0.0
    with closing(store.database):
        for version in np.linspace(1, len(said), COLD_OPENINGS, dtype=int).tolist():
            started = time.perf_counter()
            found = store.load(store.find("m", version)).model.predict(QUERY)
            slowest = max(slowest, time.perf_counter() - started)
            np.testing.assert_allclose([*found.mean, *found.upper], said[version - 1], rtol=1e-6)
    print(f"\nAfter a restart all {len(said):,} versions predict what they did.")
    print(f"With no other in memory, the slowest of {COLD_OPENINGS} opens in {slowest:.1f} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["time", "disk"])
    parser.add_argument("--methods", nargs="+", default=["pwa", "auto"], help="disk uses the first")
    parser.add_argument("--clouds", nargs="+", type=int, default=[1000, 2000, 3900])
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--appends", type=int, default=1000)
    given = parser.parse_args()
    if given.what == "time":
        return timing(given.methods, given.clouds, given.rounds)
    with tempfile.TemporaryDirectory() as folder:
        return growth(given.appends, given.methods[0], Path(folder))


if __name__ == "__main__":
    main()
