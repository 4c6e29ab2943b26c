"""Training and prediction over HTTP, beside the peers in the same run.

python -m benchmarks.speed [--clouds 2000] [--no-peers]
"""

import argparse
import http.client
import importlib.util
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import orjson
import ot
from scipy.linalg import lapack

from benchmarks.server import Server, running_server
from benchmarks.workloads import Sample, fit_baseline, speed_workload

Row = tuple[float, float | None, float | None]
"""Seconds, test RMSE and peak gigabytes, where they apply."""


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def rmse(mean: np.ndarray, test: Sample) -> float:
    return float(np.sqrt(np.mean((mean - test.y) ** 2)))


def encoded(body: Any) -> bytes:
    return orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)


def ragged(sample: Sample) -> Sample:
    """The same clouds, each cut to between 50 and 100 samples."""
    sizes = np.random.default_rng(0).integers(50, 101, len(sample.y))
    return replace(sample, clouds=[c[:m] for c, m in zip(sample.clouds, sizes, strict=True)])


def train(server: Server, name: str, data: Sample, **fields: Any) -> float:
    """The seconds from sending the JSON to the 201, when the model is on disk."""
    body = encoded({"name": name, "clouds": data.clouds, "y": data.y, **fields})
    return timed(lambda: server.client.post("/train", content=body).raise_for_status())[0]


def ours(data: Sample, test: Sample, **fields: Any) -> Row:
    """The median of three on a new server. A first run is for memory, which is slow to watch."""
    with running_server() as server:
        sizes = [server.memory()]
        with ThreadPoolExecutor(1) as pool:
            watched = pool.submit(train, server, "timed", data, **fields)
            while not wait([watched], 0.1).done:
                sizes.append(server.memory())
            watched.result()
        seconds = np.median([train(server, "timed", data, **fields) for _ in range(3)])
        reply = server.post("/predict", {"model": "timed", "clouds": test.clouds}).json()
        return float(seconds), rmse(reply["mean"], test), max(sizes) / 1e9


def scikit_learn(data: Sample, test: Sample) -> Row:
    means = data.means
    seconds, model = timed(lambda: fit_baseline(means, data.y, starts=1))
    return seconds, rmse(model.predict(test.means), test), None


def gpytorch_lbfgs(data: Sample, test: Sample) -> Row:
    """The same model on the means, by L-BFGS on a Cholesky likelihood."""
    import gpytorch
    import torch

    centre, spread = data.means.mean(axis=0), data.means.std(axis=0)
    x, queries = (torch.tensor((sample.means - centre) / spread) for sample in (data, test))
    y = torch.tensor((data.y - data.y.mean()) / data.y.std())

    class Gp(gpytorch.models.ExactGP):
        def __init__(self) -> None:
            super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood())
            self.kernel = gpytorch.kernels.ScaleKernel(
                gpytorch.kernels.RBFKernel(ard_num_dims=x.shape[1])
            )

        def forward(self, inputs: Any) -> Any:
            zeros = inputs.new_zeros(len(inputs))
            return gpytorch.distributions.MultivariateNormal(zeros, self.kernel(inputs))

    model = Gp().double()
    evidence = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    optimiser = torch.optim.LBFGS(
        model.parameters(), max_iter=50, tolerance_change=1e-6, line_search_fn="strong_wolfe"
    )

    def loss() -> Any:
        optimiser.zero_grad()
        value = -evidence(model(x), y)
        value.backward()
        return value

    with gpytorch.settings.max_cholesky_size(len(y) + 1):
        seconds, _ = timed(lambda: optimiser.step(loss))
        mean = model.eval()(queries).mean.detach().numpy()
    return seconds, rmse(data.y.mean() + data.y.std() * mean, test), None


def pot_pairs(data: Sample, pairs: int = 500) -> Row:
    """All five marginals of a pair in one call, extrapolated to every pair."""
    n, clouds = len(data.y), data.clouds
    seconds, _ = timed(
        lambda: [ot.wasserstein_1d(clouds[0], clouds[i % n], p=2) for i in range(pairs)]
    )
    return seconds / pairs * n * (n - 1) / 2, None, None


def lapack_floor(n: int) -> Row:
    def step() -> float:
        matrix = np.asfortranarray(np.eye(n) + 0.5)
        return timed(lambda: lapack.dpotri(lapack.dpotrf(matrix, overwrite_a=1)[0], overwrite_c=1))[
            0
        ]

    return min(step() for _ in range(3)), None, None


def training(n: int, peers: bool) -> None:
    data, test = speed_workload(n, 0), speed_workload(1000, 1)
    rows = {
        "`/train`, `pwa`": ours(data, test, method="pwa"),
        "`/train`, `pwa`, p = 1": ours(data, test, method="pwa", options={"p": 1}),
        "`/train`, `pwa`, 50 to 100 samples": ours(ragged(data), ragged(test), method="pwa"),
        "`/train`, `auto`": ours(data, test),
        "one `potrf` + `potri`, the floor for a step": lapack_floor(n),
    }
    baseline = np.nan
    if peers:
        rows["scikit-learn, means only"] = scikit_learn(data, test)
        baseline = rows["scikit-learn, means only"][0]
        if importlib.util.find_spec("gpytorch"):
            rows["GPyTorch, means only"] = gpytorch_lbfgs(data, test)
        rows["POT pair by pair, distances only (extrapolated)"] = pot_pairs(data)
    print(f"| {n:,} clouds | seconds | times faster than scikit-learn | RMSE | peak GB |")
    print("|---|--:|--:|--:|--:|")
    for name, (seconds, error, memory) in rows.items():
        cells = [f"{seconds:.3g}", f"{baseline / seconds:.3g}"]
        cells += [f"{error:.4f}" if error else "", f"{memory:.2f}" if memory else ""]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def latency(n: int, rounds: int = 30, calls_a_round: int = 20) -> None:
    """Medians over a kept connection. The routes take turns, so that they share any noise."""
    requests: dict[str, tuple[str, str, bytes | None]] = {"`/health`": ("GET", "/health", None)}
    with running_server() as server:
        seconds = train(server, "few", speed_workload(100, 0))
        print(f"\n`/train`, `auto`, 100 clouds: {seconds:.2f} s\n")
        for method in ("pwa", "auto"):
            train(server, method, speed_workload(n, 0), method=method)
            body = encoded({"model": method, "clouds": speed_workload(1, 1).clouds})
            requests[f"`/predict`, `{method}`"] = ("POST", "/predict", body)
        connection = http.client.HTTPConnection(server.url.removeprefix("http://"))

        def by_standard_library(verb: str, path: str, body: bytes | None) -> None:
            connection.request(verb, path, body)
            reply = connection.getresponse()
            if reply.read() and reply.status != 200:
                raise RuntimeError(f"{path} answered {reply.status}")

        def by_httpx(verb: str, path: str, body: bytes | None) -> None:
            server.client.request(verb, path, content=body).raise_for_status()

        clients = by_standard_library, by_httpx
        times = [
            [
                [timed(partial(send, *request))[0] for _ in range(calls_a_round)]
                for request in requests.values()
                for send in clients
            ]
            for _ in range(rounds)
        ]
        connection.close()
    medians = np.median(times, axis=(0, 2)).reshape(len(requests), len(clients))
    print(f"| model of {n:,} | ms, `http.client` | × `/health` | ms, httpx | × `/health` |")
    print("|---|--:|--:|--:|--:|")
    for name, row in zip(requests, medians, strict=True):
        cells = (f"{1e3 * t:.2f} | {t / h:.1f}" for t, h in zip(row, medians[0], strict=True))
        print(f"| {name} | {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clouds", type=int, default=2000)
    parser.add_argument("--no-peers", action="store_true", help="time only pwagp")
    arguments = parser.parse_args()
    training(arguments.clouds, not arguments.no_peers)
    latency(arguments.clouds // 2)


if __name__ == "__main__":
    main()
