"""Turn a request into a task, refusing at once whatever can be known to be wrong."""

import secrets
from contextlib import suppress
from dataclasses import dataclass

from pydantic import ValidationError

import pwagp
from pwagp.checks import choice
from pwagp.errors import InputError
from pwagp.model.specification import check
from pwagp.types import Plain
from pwagp_service.errors import LimitError, NotFoundError
from pwagp_service.handlers.data import COLUMNS, Data, gather, read_files, sphere_option
from pwagp_service.handlers.levels import with_levels
from pwagp_service.handlers.tasks import Task
from pwagp_service.handlers.workspace import Workspace
from pwagp_service.readers import Dataset, Schema
from pwagp_service.storage import portable
from pwagp_service.storage.loaded import Inputs
from pwagp_service.wire import requests


@dataclass(frozen=True)
class DryRun:
    dataset: Dataset

    def to_dict(self) -> Plain:
        return {**self.dataset.report(), "warnings": self.dataset.warnings}


def dry_run(workspace: Workspace, request: requests.DryRunRequest) -> DryRun:
    """Read files as a new model would, or as a stored one would, and train nothing."""
    store, expected = workspace.store, None
    if request.model is not None:
        expected = Inputs.of(store.description(store.find(request.model, request.version)))
    has_target = request.upload is not None and request.upload[1].target is not None
    return DryRun(read_files(request, workspace.settings, expected, need_y=has_target))


def take_in(workspace: Workspace, request: requests.JobRequest, name: str | None) -> Task:
    """The task that a request asks for. `name` is the model that an edit or an import is of."""
    if isinstance(request, requests.TrainRequest):
        return _train(workspace, request)
    if isinstance(request, requests.CompareRequest):
        data = gather(request, workspace.settings)
        check(**{key: value for key, value in data.arguments.items() if key in COLUMNS})
        return _task("compare", None, data, {})
    assert name is not None
    if isinstance(request, requests.ImportRequest):
        return _import(workspace, request, name)
    assert isinstance(request, requests.EditRequest)
    return _edit(workspace, request, name)


def _train(workspace: Workspace, request: requests.TrainRequest) -> Task:
    choice(request.method, "method", pwagp.METHODS)
    data = gather(request, workspace.settings, earlier=_current_layout(workspace, request.name))
    level = data.arguments.pop("level")
    check(**data.arguments)
    layout = None if data.dataset is None else data.dataset.layout.model_dump(mode="json")
    sphere = sphere_option((request.options or {}).get("sphere"))
    notes = {"layout": layout, "sphere_option": sphere, "parent": None, "level": level}
    return _task("train", request.name or f"model-{secrets.token_hex(4)}", data, notes)


def _current_layout(workspace: Workspace, name: str | None) -> Schema | None:
    with suppress(NotFoundError, ValidationError):
        if name is not None:
            description = workspace.store.description(workspace.store.find(name))
            return Schema.model_validate(description["layout"] or {})
    return None


def _edit(workspace: Workspace, request: requests.EditRequest, name: str) -> Task:
    description = workspace.store.description(workspace.store.find(name, request.version))
    expected, limit = Inputs.of(description), workspace.settings.max_clouds
    if not isinstance(request, requests.DataRequest):
        return Task(request.kind, name, request.arguments(), vars(expected), request.version)
    data = gather(request, workspace.settings, expected)
    total = description["n_clouds"] + len(data.arguments["clouds"])
    if request.kind == "append" and total > limit:
        raise LimitError.exceeded(f"the model would have {total:,} clouds", "max_clouds", limit)
    read = data.dataset.layout if data.dataset else None
    layout = with_levels(expected.layout, read, data.arguments["clouds"])
    return _task(request.kind, name, data, vars(expected) | {"layout": layout}, request.version)


def _import(workspace: Workspace, request: requests.ImportRequest, name: str) -> Task:
    content = portable.read(request.file, workspace.settings.max_memory_bytes)
    layout = content["description"].get("layout")
    try:
        layout = None if layout is None else Schema.model_validate(layout).model_dump(mode="json")
    except ValidationError:
        raise InputError(
            "file: its columns are damaged or from a newer release; upgrade, or export it again"
        ) from None
    sphere = sphere_option(content["description"].get("sphere_option"))
    notes = {"layout": layout, "sphere_option": sphere, "parent": None}
    return Task("import", name, {"state": content["state"]}, notes)


def _task(
    kind: requests.Kind, name: str | None, data: Data, notes: Plain, base: int | None = None
) -> Task:
    arguments = data.arguments | {"clouds": data.arguments["clouds"].to_state()}
    return Task(kind, name, arguments, {**notes, "warnings": data.warnings, **data.reading}, base)
