"""Start a real `pwagp serve` on a free loopback port, for benchmarks and tests."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import orjson
import psutil


@dataclass(frozen=True)
class Server:
    url: str
    client: httpx.Client
    process: subprocess.Popen[str]
    data_dir: Path
    log: Path

    def post(self, path: str, body: Any, **options: Any) -> httpx.Response:
        """Send JSON, which may hold NumPy arrays."""
        content = orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
        return self.client.post(path, content=content, **options)

    def processes(self) -> list[psutil.Process]:
        """The server and everything that it started."""
        with suppress(psutil.NoSuchProcess):
            server = psutil.Process(self.process.pid)
            return [server, *server.children(recursive=True)]
        return []

    def memory(self) -> int:
        """The bytes that all its processes hold now, counting shared pages once."""
        total = 0
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                info = process.memory_full_info()
                total += getattr(info, "pss", info.rss)
        return total

    def kill(self) -> None:
        """kill -9 the server and all its workers at once, as a power cut would."""
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()


@contextmanager
def running_server(data_dir: Path | None = None, **settings: Any) -> Iterator[Server]:
    """A server that is ready. Each of `settings` becomes a PWAGP_* variable."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pwagp-")))
        data_dir, log = data_dir or folder / "data", folder / "log"
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PWAGP_")}
        for name, value in {"port": 0, "data_dir": data_dir, **settings}.items():
            environment[f"PWAGP_{name.upper()}"] = str(value)
        process = stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-m", "pwagp_service", "serve"],
                env=environment,
                stdout=subprocess.PIPE,
                stderr=stack.enter_context(log.open("w")),
                text=True,
            )
        )
        stack.callback(_stop, process)
        assert process.stdout is not None
        if not (greeting := process.stdout.readline()):
            raise RuntimeError(f"the server did not start:\n{log.read_text()}")
        url = greeting.split()[-1]
        client = stack.enter_context(
            httpx.Client(base_url=url, timeout=3600, trust_env=False, verify=False)
        )
        client.get("/health").raise_for_status()
        yield Server(url, client, process, data_dir, log)


def _stop(process: subprocess.Popen[str]) -> None:
    process.terminate()
    try:
        process.wait(timeout=30)
    finally:
        process.kill()
