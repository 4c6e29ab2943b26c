"""Start a real Dask scheduler and worker processes on loopback, for benchmarks and tests."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import distributed

# Dask serves a few HTTP routes even with no dashboard, so those get a loopback address too.
_PRIVATE = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
_PATIENCE = 120


class Cluster:
    """Workers have no nanny, so one that is killed stays dead."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pwagp-dask-")))
        self._log = stack.enter_context((self._folder / "log").open("w"))
        self.workers: dict[str, subprocess.Popen[bytes]] = {}
        file = self._folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", str(file))
        deadline = time.monotonic() + _PATIENCE
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            if self.scheduler.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"no scheduler:\n{(self._folder / 'log').read_text()}")
            time.sleep(0.05)
        self.address: str = json.loads(file.read_text())["address"]
        client = distributed.Client(self.address, set_as_default=False)
        self.client = stack.enter_context(closing(client))

    def fill(self, count: int) -> None:
        """Start workers until so many are alive."""
        for _ in range(count - sum(worker.poll() is None for worker in self.workers.values())):
            name = f"worker-{len(self.workers)}"
            options = ("--name", name, "--nthreads", "1", "--no-nanny", "--memory-limit", "0")
            self.workers[name] = self._start("worker", self.address, *options)
        self.client.wait_for_workers(count, timeout=_PATIENCE)

    def tasks(self) -> dict[str, list[str]]:
        """The keys of the tasks that each worker, by name, is working on."""
        known = self.client.scheduler_info()["workers"]
        processing = self.client.processing().items()
        return {known[at]["name"]: list(keys) for at, keys in processing if at in known}

    def _start(self, *arguments: str) -> subprocess.Popen[bytes]:
        environment = os.environ | {
            "OPENBLAS_NUM_THREADS": "1",
            "DASK_TEMPORARY_DIRECTORY": str(self._folder),
        }
        command = [sys.executable, "-m", "dask", *arguments, *_PRIVATE]
        process = subprocess.Popen(command, env=environment, stdout=self._log, stderr=self._log)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process


@contextmanager
def running_cluster(workers: int = 2) -> Iterator[Cluster]:
    with ExitStack() as stack:
        cluster = Cluster(stack)
        if workers:
            cluster.fill(workers)
        yield cluster
