"""Many clouds: time, memory and accuracy of the approximate solvers.

    python -m benchmarks.scale growth     # /train from 2,000 to 100,000 clouds, beside GPyTorch
    python -m benchmarks.scale maps       # /train on 100,000 clouds of map-like data
    python -m benchmarks.scale million    # /train on a million, and how much of it can be shared
    python -m benchmarks.scale cluster    # the same fit embedded and on two Dask workers
    python -m benchmarks.scale accuracy   # each solver beside the exact one, at 5,000 clouds

`--shrink 10` divides every size by ten, for a trial run.
"""

import argparse
import io
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import orjson
import psutil
import scoringrules

import pwagp
from benchmarks.maps import map_workload, track_workload
from benchmarks.server import Server, running_server
from benchmarks.workloads import Sample, speed_workload

WORKLOADS: dict[str, Callable[[int, int], Sample]] = {
    "smooth": partial(speed_workload, samples=20),
    "map": map_workload,
    "tracks": track_workload,
}
TEST_CLOUDS = 4000
SEED = 700
COLUMNS = ("solver", "seconds", "peak GB", "CRPS", "coverage", "one prediction, ms")


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def unseen(workload: str) -> Sample:
    """For tracks, a few days each of many drifters that training has not seen."""
    step = 20 if workload == "tracks" else 1
    sample = WORKLOADS[workload](TEST_CLOUDS * step, SEED + 1)
    return Sample(sample.clouds[::step].copy(), sample.y[::step].copy())


def as_json(train: Sample, method: str) -> dict[str, Any]:
    body = {"name": "m", "method": method, "clouds": train.clouds, "y": train.y}
    groups = {} if train.groups is None else {"groups": train.groups}
    return {"content": orjson.dumps(body | groups, option=orjson.OPT_SERIALIZE_NUMPY)}


def as_upload(train: Sample, method: str) -> dict[str, Any]:
    file = io.BytesIO()
    np.savez(file, clouds=train.clouds, y=train.y)
    fields = {"name": "m", "method": method, "target": "y"}
    return {"files": {"file": ("clouds.npz", file)}, "data": fields}


def resident(server: Server) -> int:
    """Bytes in all its processes. Counting shared pages only once would slow them down."""
    total = 0
    for process in server.processes():
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total


def trained(server: Server, request: dict[str, Any], test: Sample) -> list[str]:
    """Train, and give the `COLUMNS`. Memory is that of all the service's processes together."""

    def timed() -> tuple[float, Any]:
        started = time.perf_counter()
        reply = server.client.post("/train", **request)
        assert reply.is_success, reply.text
        return time.perf_counter() - started, reply.json()

    with ThreadPoolExecutor(1) as pool:
        training, peak = pool.submit(timed), 0
        while not wait([training], timeout=0.05).done:
            peak = max(peak, resident(server))
    seconds, model = training.result()
    scores = server.post("/evaluate", {"model": "m", "clouds": test.clouds, "y": test.y}).json()
    latencies = []
    for cloud in test.clouds[:50]:
        started = time.perf_counter()
        server.post("/predict", {"model": "m", "clouds": [cloud]}).raise_for_status()
        latencies.append(time.perf_counter() - started)
    return [
        model["solver"],
        f"{seconds:.1f}",
        f"{peak / 1e9:.2f}",
        f"{scores['crps']:.4f}",
        f"{scores['coverage']:.3f}",
        f"{np.median(latencies) * 1e3:.1f} (first {latencies[0] * 1e3:.0f})",
    ]


def through_service(workload: str, sizes: Sequence[int], methods: Sequence[str]) -> None:
    test = unseen(workload)
    for method in methods:
        for n in sizes:
            request = as_json(WORKLOADS[workload](n, SEED), method)
            with running_server() as server:
                row(workload, method, f"{n:,}", *trained(server, request, test))


def growth(shrink: int, methods: Sequence[str]) -> None:
    from benchmarks import sparse_peers  # torch is slow to import

    sizes = [n // shrink for n in (2000, 10_000, 100_000)]
    header("data", "method", "clouds", *COLUMNS)
    through_service("smooth", sizes, methods)
    train, test = WORKLOADS["smooth"](sizes[-1], SEED), unseen("smooth")
    for method in methods:
        started = time.perf_counter()
        model = pwagp.fit(train.clouds, train.y, method)
        seconds, scores = time.perf_counter() - started, model.evaluate(test.clouds, test.y)
        figures = f"{seconds:.1f}", "", f"{scores.crps:.4f}", f"{scores.coverage:.3f}", ""
        row("smooth", f"{method}, no HTTP", f"{sizes[-1]:,}", model.summary()["solver"], *figures)
    means = train.means
    for name, fit in (("SGPR", sparse_peers.fit_sgpr), ("SVGP", sparse_peers.fit_svgp)):
        started = time.perf_counter()
        forecast = fit(means, train.y)
        seconds = time.perf_counter() - started
        mean, std = forecast(test.means)
        crps = scoringrules.crps_normal(test.y, mean, std).mean()
        coverage = np.mean(np.abs(test.y - mean) < 1.6449 * std)
        figures = f"{seconds:.1f}", "", f"{crps:.4f}", f"{coverage:.3f}", ""
        row("smooth", "GPyTorch", f"{len(means):,}", name, *figures)


def maps(shrink: int, methods: Sequence[str]) -> None:
    header("data", "method", "clouds", *COLUMNS)
    for workload in ("map", "tracks"):
        through_service(workload, [100_000 // shrink], methods)


def million(shrink: int, methods: Sequence[str]) -> None:
    train, test = WORKLOADS["smooth"](1_000_000 // shrink, SEED), unseen("smooth")
    header("method", "clouds", *COLUMNS)
    for method in methods:
        with running_server() as server:
            row(method, f"{len(train.y):,}", *trained(server, as_upload(train, method), test))

    in_tasks = 0.0

    def timing(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        nonlocal in_tasks
        for item in items:
            started = time.perf_counter()
            result = function(item)
            in_tasks += time.perf_counter() - started
            yield result

    started = time.perf_counter()
    with pwagp.running(mapper=timing):
        model = pwagp.fit(train.clouds, train.y, methods[0])
    total, state = time.perf_counter() - started, model.to_state()
    print(f"\n{methods[0]} in this process: {total:.1f} s, {in_tasks:.1f} s of it in tasks")
    started = time.perf_counter()
    pwagp.Model.from_state(state).prepare()
    print(f"from its state to its first prediction: {time.perf_counter() - started:.1f} s")


def cluster(shrink: int, methods: Sequence[str]) -> None:
    from benchmarks.dask_cluster import running_cluster

    train, test = WORKLOADS["map"](100_000 // shrink, SEED), unseen("map")
    header("method", "where", *COLUMNS, "largest difference in the mean")
    with running_cluster() as dask:
        for method in methods:
            means = []
            for where, settings in (("embedded", {}), ("2 workers", {"scheduler": dask.address})):
                with running_server(**settings) as server:
                    figures = trained(server, as_json(train, method), test)
                    reply = server.post("/predict", {"model": "m", "clouds": test.clouds[:500]})
                means.append(np.array(reply.json()["mean"]))
                row(method, where, *figures, f"{np.abs(means[-1] - means[0]).max():.0e}")


def accuracy(shrink: int, methods: Sequence[str], workloads: Sequence[str] = (*WORKLOADS,)) -> None:
    """Each solver with its own search, as a user would get it."""
    others = ("inducing", "neighbours", "auto")
    header("data", "method", "exact CRPS", *others, "it chose", "its coverage")
    for workload in workloads:
        train, test = WORKLOADS[workload](5000 // shrink, SEED), unseen(workload)
        for method in methods:
            crps = []
            for solver in ("exact", *others):
                options = {"solver": solver}
                model = pwagp.fit(train.clouds, train.y, method, options, groups=train.groups)
                scores = model.evaluate(test.clouds, test.y)
                crps.append(scores.crps)
            ratios = [f"{value / crps[0]:.3f}" for value in crps[1:]]
            chosen = model.summary()["solver"]
            row(workload, method, f"{crps[0]:.4f}", *ratios, chosen, f"{scores.coverage:.3f}")


def main() -> None:
    parts = {part.__name__: part for part in (growth, maps, million, cluster, accuracy)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--methods", nargs="+", default=["auto", "pwa"])
    parser.add_argument("--shrink", type=int, default=1)
    arguments = parser.parse_args()
    parts[arguments.part](arguments.shrink, arguments.methods)


if __name__ == "__main__":
    main()
