"""What runs inside a worker process."""

import logging
import multiprocessing
import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

import joblib
import orjson

from pwagp import FormatError, Prediction, running
from pwagp.types import Plain
from pwagp_service import logs
from pwagp_service.cluster import Progress
from pwagp_service.errors import explain
from pwagp_service.handlers import intake, queries, versions
from pwagp_service.handlers.answers import Answer
from pwagp_service.handlers.tasks import Task
from pwagp_service.handlers.workspace import Workspace
from pwagp_service.jobs.queue import Staged
from pwagp_service.settings import Settings
from pwagp_service.storage import files
from pwagp_service.wire.body import Body
from pwagp_service.wire.requests import DryRunRequest, JobRequest, Question

Reader = Callable[[Body, Settings], Question]

CACHED_MODELS = 2
PROGRESS_SECONDS = 0.1
OUT_OF_MEMORY_SCORE = 500


@dataclass(frozen=True)
class Encoded:
    """An answer as bytes, which are cheap to hand to the server, and what the metrics count of it.

    Attributes:
        binary: The tensors that follow the JSON, if any were asked for in that form.
    """

    json: bytes
    binary: bytes
    model: str
    predicted: int = 0
    extrapolating: int = 0

    @classmethod
    def of(cls, answer: Answer) -> "Encoded":
        json = orjson.dumps(answer.to_dict(), option=orjson.OPT_SERIALIZE_NUMPY)
        parts = json, answer.binary(), answer.version.name
        if not isinstance(answer.result, Prediction):
            return cls(*parts)
        flags = answer.result.extrapolating.reshape(len(answer.result.mean), -1)
        return cls(*parts, len(flags), int(flags.any(axis=1).sum()))


def ping(workspace: Workspace) -> None:
    """Show that the process is up."""


def answer(workspace: Workspace, read: Reader, body: Body) -> Encoded:
    question = read(body, workspace.settings)
    version, loaded = workspace.load(question.model, question.version)
    with running(memory=workspace.settings.max_memory_bytes):
        return Encoded.of(queries.answer(question, workspace, version, loaded))


def stage(
    workspace: Workspace, schema: type[JobRequest], name: str | None, body: Body, key: str | None
) -> Staged:
    """Parse and check a request, and save its task in the body's folder."""
    request = schema.read(body, workspace.settings)
    task = intake.take_in(workspace, request, name)
    content, asked = files.plain(vars(task)), getattr(request, "name", name)  # not a made-up name
    fingerprint = None if key is None else joblib.hash(content | {"name": asked}, "sha1")
    body.folder.mkdir(exist_ok=True)
    saved = files.save(body.folder / "task.joblib", content)
    return Staged(task.kind, task.name, saved, request.wait, key, fingerprint)


def dry_run(workspace: Workspace, body: Body) -> Plain:
    return intake.dry_run(workspace, DryRunRequest.read(body, workspace.settings)).to_dict()


def run_job(
    workspace: Workspace, path: Path, checksum: str, folder: Path, progress: Progress
) -> versions.Product:
    try:
        task = Task(**files.load(path, checksum))
    except (FormatError, FileNotFoundError) as error:
        raise FormatError(f"the job's data cannot be loaded ({error}); send it again") from error
    return versions.produce(workspace, task, folder, progress)


def serve(connection: Connection, settings: Settings, scratch: Path) -> None:
    """Answer each (function, arguments, ...) with a result or an error, until the server goes."""
    _give_way(settings.worker_niceness)
    tempfile.tempdir = str(scratch.resolve())  # swept after a crash, and never a RAM disk
    logs.configure(settings.log_level)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    workspace = Workspace(settings, CACHED_MODELS, settings.max_predict_seconds)
    while True:
        try:
            function, arguments, wants_progress, request_id = connection.recv()
        except (EOFError, ConnectionError):
            return
        logs.request_id.set(request_id)
        try:
            progress = [_reporter(connection)] if wants_progress else []
            connection.send(("result", function(workspace, *arguments, *progress)))
        except Exception as error:
            connection.send(("error", explain(error)))


def _give_way(niceness: int) -> None:
    """Yield the CPU, and memory too, to the process that predicts; and leave stopping to it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(niceness)
    try:
        Path("/proc/self/oom_score_adj").write_text(str(OUT_OF_MEMORY_SCORE))
    except OSError as error:
        logging.getLogger(__name__).debug("the out-of-memory score stays as it is: %s", error)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _reporter(connection: Connection) -> Progress:
    lock, last = threading.Lock(), time.monotonic()

    def report(fraction: float) -> None:
        nonlocal last
        with lock:
            if time.monotonic() - last >= PROGRESS_SECONDS:
                connection.send(("progress", float(fraction)))
                last = time.monotonic()

    return report
