"""A command that runs in this process, on a data directory."""

import math
from dataclasses import dataclass
from typing import Any

from pwagp.types import Plain
from pwagp_service.cluster import Progress
from pwagp_service.handlers import versions
from pwagp_service.handlers.answers import Answer
from pwagp_service.local import Local
from pwagp_service.wire.body import Submission
from pwagp_service.wire.requests import ROUTES


@dataclass(frozen=True)
class Here:
    """Gives the replies that a service would, from a data directory."""

    local: Local

    def post(self, route: str, submission: Submission, progress: Progress) -> Plain:
        request = ROUTES[route].parse(submission, self.local.workspace.settings)
        return dict(_finite(self.local.handle(request, progress=progress).to_dict()))

    def download(self, route: str, submission: Submission) -> tuple[bytes, list[str]]:
        """The file that answers a question, and the warnings."""
        answer = self.local.handle(ROUTES[route].parse(submission, self.local.workspace.settings))
        assert isinstance(answer, Answer)
        return answer.binary(), answer.to_dict()["warnings"]

    def models(self) -> Plain:
        entries = versions.list_models(self.local.workspace.store)
        return {"models": [entry.brief() for entry in entries]}

    def model(self, name: str, version: int | None) -> Plain:
        return versions.describe(self.local.workspace.store, name, version).to_dict()

    def report(self, name: str, version: int | None) -> str:
        from pwagp_service.pages.report import standalone

        return standalone(self.local.workspace, name, version)


def _finite(value: Any) -> Any:
    """`value` with None for each number that overflowed, as JSON has it."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
