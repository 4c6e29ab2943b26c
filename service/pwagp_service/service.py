"""One running server's parts, put together. The routes are thin calls on this."""

import asyncio
import contextvars
import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from weakref import WeakKeyDictionary

from anyio import to_thread

from pwagp import host
from pwagp_service import cluster
from pwagp_service.errors import DiskFullError, UnavailableError
from pwagp_service.handlers import queries
from pwagp_service.handlers.workspace import Workspace
from pwagp_service.jobs import work
from pwagp_service.jobs.job import ACTIVE, Job
from pwagp_service.jobs.processes import Helpers
from pwagp_service.jobs.queue import JobQueue
from pwagp_service.jobs.runner import Runner
from pwagp_service.pace import FEW_CLOUDS, LIGHT_SECONDS, Pace, is_small, seconds_of
from pwagp_service.settings import Settings
from pwagp_service.storage.loaded import Loaded
from pwagp_service.storage.presence import Presence
from pwagp_service.storage.store import Version
from pwagp_service.wire.body import Body
from pwagp_service.wire.requests import JobRequest, Question

log = logging.getLogger(__name__)

PREDICTING_THREADS = 4
RECHECK_SECONDS = 0.1
"""How soon a waiting caller learns of a job that another server ran, or that was cancelled."""


class Service:
    """Answers small questions in this process, and hands all else to helpers and workers.

    Jobs are taken in by helpers of their own, so that none waits for a prediction.
    """

    def __init__(self, settings: Settings) -> None:
        cluster.check(settings.scheduler)
        self.settings = settings = settings.within(host.memory())
        self._stop_by: float | None = None
        self._paces: WeakKeyDictionary[Loaded, Pace] = WeakKeyDictionary()
        with ExitStack() as parts:
            self.workspace = parts.enter_context(closing(Workspace(settings)))
            self.store, self.cache = self.workspace.store, self.workspace.cache
            database = self.store.database
            self.presence = parts.enter_context(closing(Presence(settings.data_dir, database)))
            self.queue = JobQueue(database, settings)
            self._threads = parts.enter_context(ThreadPoolExecutor(PREDICTING_THREADS, "predict"))
            self.helpers = parts.enter_context(closing(Helpers(settings, self.presence.folder)))
            self._intake = parts.enter_context(closing(Helpers(settings, self.presence.folder)))
            self.runner = Runner(self.workspace, self.queue, self.presence)
            parts.callback(self.runner.close)
            self.presence.sweep()
            self.queue.tidy()
            self.helpers.start()
            self._intake.start()
            self.runner.start()
            self._parts = parts.pop_all()
        self._checker = threading.Thread(target=self._report_damage, name="check", daemon=True)
        self._checker.start()

    @property
    def is_stopping(self) -> bool:
        return self._stop_by is not None

    def begin_stop(self) -> None:
        """Start no more jobs, and give those that callers wait for a little while to end."""
        if self._stop_by is None:
            self._stop_by = time.monotonic() + self.settings.stop_seconds
            self.runner.drain()

    def close(self) -> None:
        self.begin_stop()
        self._checker.join()
        self._parts.close()

    async def load(self, name: str, number: int | None = None) -> tuple[Version, Loaded]:
        """A model that is ready to predict. Other requests go on while it is loaded."""
        version = self.store.find(name, number)
        if loaded := self.cache.peek(version.checksum):
            return version, loaded
        return await to_thread.run_sync(self.workspace.load, name, number)

    async def ask(self, read: work.Reader, body: Body) -> work.Encoded:
        """Answer the question in a body: here if that is quick, and otherwise in a helper."""
        if isinstance(body.content, bytes) and not body.is_form:
            question = read(body, self.settings)
            version, loaded = await self.load(question.model, question.version)
            if await self._is_light(question.cost, loaded):
                return await self._answer_here(question, version, loaded, len(body.content))
        return await self.helpers.call(work.answer, read, body)

    async def submit(
        self, schema: type[JobRequest], name: str | None, body: Body, key: str | None, arrival: int
    ) -> tuple[Job, bool]:
        """Queue a job, which is then on the disk. Also says whether the caller wants to wait."""
        staged = await self._intake.call(work.stage, schema, name, body, key)
        job = await to_thread.run_sync(self.queue.submit, staged, arrival)
        if isinstance(self.runner.fault, DiskFullError):  # there was room for this job
            self.runner.fault = None
        self.runner.wake()
        return job, staged.wait

    async def ended(self, job: Job) -> Job:
        """Wait for a job to end."""
        loop, changed = asyncio.get_running_loop(), asyncio.Event()

        def listener(left: Job, seconds: float) -> None:
            loop.call_soon_threadsafe(changed.set)

        self.runner.listeners.add(listener)
        try:
            while (job := self.queue.get(job.id)).state in ACTIVE:
                fault = self.runner.fault if job.state == "queued" else None
                if self._stop_by and (job.state == "queued" or time.monotonic() > self._stop_by):
                    fault = UnavailableError("the service is stopping")
                if isinstance(fault, DiskFullError):
                    await to_thread.run_sync(self.queue.fail, job.id, fault)
                elif fault:
                    raise UnavailableError(
                        f"{fault}; job {job.id} is saved and will be finished, "
                        f"so follow it at /jobs/{job.id}"
                    )
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), RECHECK_SECONDS)
                changed.clear()
        finally:
            self.runner.listeners.discard(listener)
        return job

    async def _is_light(self, clouds: float, loaded: Loaded) -> bool:
        """Whether to answer in this process, where work cannot be stopped once it has begun."""
        if clouds <= FEW_CLOUDS:
            return True
        if not is_small(clouds, loaded.model.n_clouds):
            return False
        pace = self._paces.setdefault(loaded, Pace())
        if pace.one_cloud is None:
            pace.one_cloud = await to_thread.run_sync(seconds_of, loaded.model.prepare)
        return clouds * pace.one_cloud <= LIGHT_SECONDS

    async def _answer_here(
        self, question: Question, version: Version, loaded: Loaded, body_bytes: int
    ) -> work.Encoded:
        pace = self._paces.setdefault(loaded, Pace()) if question.is_plain else Pace()
        size = question.cost, body_bytes

        def answer() -> work.Encoded:
            started = time.thread_time()  # not the clock, which also counts waiting for a turn
            encoded = work.Encoded.of(queries.answer(question, self.workspace, version, loaded))
            pace.record(time.thread_time() - started, *size)
            return encoded

        if pace.is_instant(*size):
            return answer()
        context = contextvars.copy_context()
        return await asyncio.get_running_loop().run_in_executor(self._threads, context.run, answer)

    def _report_damage(self) -> None:
        for version in self.store.current():
            if not self.is_stopping and (fault := self.store.fault(version)):
                log.error(fault, extra={"fields": {"model": version.name}})
