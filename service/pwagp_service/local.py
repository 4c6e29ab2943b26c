"""The service's operations in the calling process, on a data directory, with no server."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from pwagp import host
from pwagp_service.cluster import Progress
from pwagp_service.handlers import intake, queries, versions
from pwagp_service.handlers.answers import Answer
from pwagp_service.handlers.workspace import Workspace
from pwagp_service.settings import Settings
from pwagp_service.storage.presence import Presence
from pwagp_service.wire.requests import DryRunRequest, JobRequest, Question, Request


@dataclass(frozen=True)
class Local:
    """Handles requests at once, with no queue. Servers may use the same directory meanwhile."""

    workspace: Workspace
    presence: Presence

    def handle(
        self, request: Request, name: str | None = None, progress: Progress = lambda share: None
    ) -> Answer | intake.DryRun | versions.Made:
        """Answer a question, do a dry run or do a job. `name` is the model that a path names."""
        workspace = self.workspace
        if isinstance(request, Question):
            version, loaded = workspace.load(request.model, request.version)
            return queries.answer(request, workspace, version, loaded)
        if isinstance(request, DryRunRequest):
            return intake.dry_run(workspace, request)
        assert isinstance(request, JobRequest)
        ticket = workspace.store.database.new_ticket()
        task = intake.take_in(workspace, request, name)
        with self.presence.scratch() as folder:
            product = versions.produce(workspace, task, folder, progress)
            made = versions.commit(workspace.store, task.name, product, ticket)
        if task.name is not None:
            versions.prune(workspace, task.name)
        return made


@contextmanager
def open_local(settings: Settings) -> Iterator[Local]:
    with (
        closing(Workspace(settings.within(host.memory()))) as workspace,
        closing(Presence(settings.data_dir, workspace.store.database)) as presence,
    ):
        yield Local(workspace, presence)
