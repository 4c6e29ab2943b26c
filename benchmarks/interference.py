"""How much training slows the predictions that a control loop asks for at 120 Hz.

python -m benchmarks.interference
"""

import argparse
from concurrent.futures import ThreadPoolExecutor

from benchmarks.server import running_server
from benchmarks.traffic import Call, Traffic, as_json
from benchmarks.workloads import speed_workload

HERTZ = 120


def training(url: str, name: str, n: int, method: str) -> Call:
    sample = speed_workload(n, seed=0)
    body = {"name": name, "clouds": sample.clouds, "y": sample.y, "method": method}
    return Call(url, "/train", as_json(body))


def one_cloud(url: str, name: str) -> Call:
    query = {"model": name, "clouds": speed_workload(1, seed=1).clouds}
    return Call(url, "/predict", as_json(query))


def during(work: Call, poll: Call) -> Traffic:
    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(work.once)
        traffic = poll.repeat(until=done.done, hertz=HERTZ)
    assert set(done.result().statuses) <= {200, 201}, done.result().statuses
    return traffic


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clouds", type=int, default=2000)
    parser.add_argument("--method", default="pwa")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--niceness", type=int, help="in place of the service's default")
    given = parser.parse_args()
    settings = {} if given.niceness is None else {"worker_niceness": given.niceness}
    with running_server(**settings) as server:
        same = training(server.url, "polled", given.clouds // 2, given.method)
        batch = {"model": "polled", "clouds": speed_workload(given.clouds, seed=2).clouds}
        works = {
            "training another model": training(server.url, "other", given.clouds, given.method),
            "retraining the polled model": same,
            "predicting a large batch": Call(server.url, "/predict", as_json(batch)),
        }
        poll = one_cloud(server.url, "polled")
        same.once()
        poll.drive(0.5)
        parts: dict[str, list[Traffic]] = {name: [] for name in ("idle", *works)}
        for _ in range(given.rounds):
            parts["idle"].append(poll.drive(2, hertz=HERTZ))
            for name, work in works.items():
                parts[name].append(during(work, poll))
    results = {
        name: Traffic.joined(some, sum(part.seconds for part in some))
        for name, some in parts.items()
    }
    idle = results["idle"]
    print("| meanwhile | calls | failed | p50 ms | p99 ms | p99 / idle p99 | slowest / idle p50 |")
    print("|---|---|---|---|---|---|---|")
    for name, traffic in results.items():
        calls, p99 = len(traffic.milliseconds), traffic.percentile(99)
        print(
            f"| {name} | {calls} | {calls - traffic.statuses[200]} | {traffic.percentile(50):.2f} "
            f"| {p99:.2f} | {p99 / idle.percentile(99):.1f} "
            f"| {traffic.percentile(100) / idle.percentile(50):.1f} |"
        )


if __name__ == "__main__":
    main()
