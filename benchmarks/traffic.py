"""A load generator for loopback, light enough that the server is what gets measured."""

import socket
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import orjson

TIMEOUT_SECONDS = 600


def as_json(body: Any) -> bytes:
    return orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)


@dataclass(frozen=True)
class Traffic:
    milliseconds: np.ndarray
    statuses: Counter[int]
    seconds: float

    @classmethod
    def joined(cls, parts: list["Traffic"], seconds: float) -> "Traffic":
        times = np.concatenate([part.milliseconds for part in parts])
        return cls(times, sum((part.statuses for part in parts), Counter()), seconds)

    @property
    def rate(self) -> float:
        return len(self.milliseconds) / self.seconds

    def percentile(self, q: float) -> float:
        return float(np.percentile(self.milliseconds, q))


@dataclass(frozen=True)
class Call:
    """One POST to a port of this machine, to be made again and again."""

    url: str
    path: str
    body: bytes

    def repeat(self, until: Callable[[], bool], hertz: float | None = None) -> Traffic:
        """On one kept-alive connection: back to back, or at a steady rate."""
        message = (
            f"POST {self.path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
            f"Content-Length: {len(self.body)}\r\n\r\n"
        ).encode() + self.body
        address = "127.0.0.1", int(self.url.rpartition(":")[2])
        times, statuses, began = [], Counter[int](), time.perf_counter()
        with socket.create_connection(address, TIMEOUT_SECONDS) as line, line.makefile("rb") as rx:
            line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while not (times and until()):
                start = time.perf_counter()
                line.sendall(message)
                statuses[_read_reply(rx)] += 1
                times.append(time.perf_counter() - start)
                if hertz:
                    time.sleep(max(0, 1 / hertz - times[-1]))
        return Traffic(1000 * np.array(times), statuses, time.perf_counter() - began)

    def once(self) -> Traffic:
        return self.repeat(until=lambda: True)

    def drive(self, seconds: float, connections: int = 1, hertz: float | None = None) -> Traffic:
        began = time.perf_counter()

        def is_over() -> bool:
            return time.perf_counter() - began > seconds

        with ThreadPoolExecutor(connections) as threads:
            parts = list(threads.map(lambda _: self.repeat(is_over, hertz), range(connections)))
        return Traffic.joined(parts, time.perf_counter() - began)


def _read_reply(stream: BinaryIO) -> int:
    status, length = int(stream.readline().split()[1]), 0
    while header := stream.readline().strip():
        name, _, value = header.partition(b":")
        if name.lower() == b"content-length":
            length = int(value)
    stream.read(length)
    return status
