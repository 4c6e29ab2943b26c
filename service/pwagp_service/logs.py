"""Logs as JSON lines on standard error, each with the id of the request that caused it."""

import logging
import os
import threading
from collections import deque
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime

import orjson

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class JsonFormatter(logging.Formatter):
    """Adds whatever a call passes as `extra={"fields": {...}}`."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            "request_id": request_id.get(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return orjson.dumps(line, default=str, option=orjson.OPT_UTC_Z).decode()


class BackgroundHandler(logging.Handler):
    """Writes from a thread, so a log reader that stalls costs old lines and never a reply."""

    BACKLOG = 10_000
    INTERVAL = 0.05

    def __init__(self) -> None:
        super().__init__()
        self._lines: deque[str] = deque(maxlen=self.BACKLOG)
        self._closing = threading.Event()
        self._writer = threading.Thread(target=self._write_lines, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        self._lines.append(self.format(record) + "\n")

    def close(self) -> None:
        self._closing.set()
        self._writer.join(timeout=1)
        super().close()

    def _write_lines(self) -> None:
        while not self._closing.wait(self.INTERVAL) or self._lines:
            text = "".join(self._lines.popleft() for _ in range(len(self._lines))).encode()
            with suppress(OSError):
                while text:
                    text = text[os.write(2, text) :]


def configure(level: str) -> None:
    """Send this process's logs and warnings, its libraries' too, to standard error as JSON."""
    handler = BackgroundHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("pwagp_service").setLevel(level.upper())
    logging.captureWarnings(True)
    logging._srcfile = None  # the documented way to spare each line a walk of the stack
