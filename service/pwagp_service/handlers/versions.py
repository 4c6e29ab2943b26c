"""Make, describe and switch the versions of a model."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from pwagp.types import Plain
from pwagp_service import cluster
from pwagp_service.errors import ConflictError, NotFoundError, VanishedError
from pwagp_service.handlers.levels import rebased
from pwagp_service.handlers.tasks import EDITS, Outcome, Task, execute
from pwagp_service.handlers.workspace import Workspace
from pwagp_service.storage import files, portable, reserve
from pwagp_service.storage.loaded import Inputs, Loaded
from pwagp_service.storage.store import Seen, Store, Version
from pwagp_service.wire import replies

CLOUDS_AN_INCREMENT = 3
"""A model is stored whole again once it has an increment for every so many clouds. It has then
grown by half, so all its whole files together are at most three times the size of the last."""


@dataclass(frozen=True)
class Product:
    """What a task made.

    Attributes:
        saved: The new version's file, not yet in the catalogue.
        base, served: For an edit, the version that it started from, and the one current then.
    """

    description: Plain
    saved: files.Saved | None = None
    base: Version | None = None
    served: Version | None = None


@dataclass(frozen=True)
class Made:
    """The result of a job: a new version and its description, or a comparison and no version."""

    description: Plain
    version: Version | None = None

    def to_dict(self) -> Plain:
        if (version := self.version) is None:
            return self.description
        reply = _reply(version, self.description)
        if not version.is_current:
            cause = "was rolled back, promoted, retrained or changed after this request began"
            reply["warnings"] = [
                f"the model {'is pinned' if version.is_pinned else cause}, so version "
                f"{version.number} is neither served nor built on by default until you promote it",
                *reply["warnings"],
            ]
        return reply


@dataclass(frozen=True)
class Entry:
    """A stored version, why it cannot serve if so, and outside a list its model's `numbers`."""

    version: Version
    description: Plain
    fault: str | None
    numbers: list[int]

    def brief(self) -> Plain:
        reply = self.to_dict()
        return {name: reply[name] for name in replies.Brief.model_fields}

    def to_dict(self) -> Plain:
        state = {"status": "ok" if self.fault is None else "damaged", "error": self.fault}
        return {**_reply(self.version, self.description), **state, "versions": self.numbers}


def produce(workspace: Workspace, task: Task, folder: Path, progress: cluster.Progress) -> Product:
    """Do a task and save its model in `folder`. Nothing stored changes until `commit`."""
    store, settings = workspace.store, workspace.settings
    base = served = loaded = None
    if task.kind in EDITS:
        assert task.name is not None
        served = store.find(task.name)
        base = store.find(task.name, task.base or served.number)
        loaded = workspace.cache.peek(base.checksum) or store.load(base, workspace.cache.peek)
        if (edit := rebased(task, loaded.inputs)) is None:
            raise ConflictError(
                f"model '{task.name}' was retrained on other columns while this job waited; "
                "send the request again"
            )
        task = replace(edit, notes=edit.notes | {"parent": base.number})
    work = partial(execute, task, loaded.model if loaded else None)
    outcome = cluster.run(work, settings.scheduler, progress, settings.max_memory_bytes)
    description = files.plain(outcome.description)
    if outcome.model is None:
        return Product(description)
    folder.mkdir(exist_ok=True)
    saved = _save(store, outcome, base, folder / "model.joblib")
    if base and outcome.increment:  # the next append is likely to start from this one
        workspace.cache.drop(base.checksum)
        workspace.cache.put(saved.checksum, Loaded(outcome.model, Inputs.of(description)))
    return Product(description, saved, base, served)


def _save(store: Store, outcome: Outcome, base: Version | None, path: Path) -> files.Saved:
    """As an increment, unless its base is damaged or rests on too many others."""
    assert outcome.model is not None
    content, most = (
        {"description": outcome.description},
        outcome.model.n_clouds / CLOUDS_AN_INCREMENT,
    )
    lineage: Seen = {}
    if base and outcome.increment and not store.fault(base, lineage) and len(lineage) <= most:
        return files.save(path, content | {"increment": vars(outcome.increment)}, base.link)
    return files.save(path, content | {"state": outcome.model.to_state()})


def commit(store: Store, name: str | None, product: Product, ticket: int) -> Made:
    """Add a product to the catalogue, for the request that has this ticket."""
    if product.saved is None or name is None:
        return Made(product.description)
    with store.database.transaction():
        if product.base is not None:
            store.require(product.base)
        version = store.add(name, product.saved, product.description, ticket, product.served)
    return Made(product.description, version)


def prune(workspace: Workspace, name: str) -> None:
    """Delete all but the newest `keep_versions` versions and the current one."""
    store, keep = workspace.store, workspace.settings.keep_versions
    for version in store.versions(name)[:-keep] if keep else ():
        with suppress(ConflictError, NotFoundError):  # it is current, or has just been deleted
            store.delete(name, version.number)


def list_models(store: Store) -> Iterator[Entry]:
    return _entries(store, store.current())


def list_versions(store: Store, name: str) -> Iterator[Entry]:
    store.find(name)
    return _entries(store, store.versions(name))


def describe(store: Store, name: str, number: int | None = None) -> Entry:
    version, numbers = store.find(name, number), [other.number for other in store.versions(name)]
    return Entry(version, store.description(version), store.fault(version), numbers)


def switch(workspace: Workspace, name: str, number: int | None, pin: bool = False) -> Entry:
    """Serve another version, which is loaded first, so that no prediction waits or fails."""
    store = workspace.store
    old, new = store.find(name), store.find(name, number)
    if fault := store.fault(new):
        raise ConflictError(fault)
    workspace.cache.get(new)
    store.select(new, pin)
    if old.checksum != new.checksum:
        workspace.cache.drop(old.checksum)
    return describe(store, name)


def roll_back(workspace: Workspace, name: str) -> Entry:
    """Serve the nearest earlier version that is not damaged."""
    store = workspace.store
    current = store.find(name)
    seen: Seen = {}
    for version in reversed(store.versions(name)):
        if version.number < current.number and store.fault(version, seen) is None:
            return switch(workspace, name, version.number)
    raise ConflictError(f"{current} has no earlier one to roll back to; train a new version")


def delete(workspace: Workspace, name: str, number: int | None) -> list[Version]:
    """Delete one version, or the whole model."""
    action = partial(workspace.store.delete, name, number)
    deleted = reserve.despite_full_disk(workspace.settings.data_dir, action)
    for version in deleted:
        workspace.cache.drop(version.checksum)
    return deleted


def warm(workspace: Workspace, product: Product) -> None:
    """Make a model ready to predict before it enters the catalogue."""
    if saved := product.saved:
        cache = workspace.cache
        cache.put(saved.checksum, workspace.store.preview(saved, product.base, cache.peek))


def export(workspace: Workspace, version: Version, path: Path) -> None:
    content = workspace.store.content(version)
    path.parent.mkdir(exist_ok=True)
    portable.write(path, content)


def _reply(version: Version, description: Plain) -> Plain:
    return {
        "model": version.name,
        "version": version.number,
        "current": version.is_current,
        "pinned": version.is_pinned,
        "created": version.created,
        "checksum": version.checksum,
        **{key: value for key, value in description.items() if key != "sphere_option"},
    }


def _entries(store: Store, found: list[Version]) -> Iterator[Entry]:
    seen: Seen = {}
    for version in found:
        with suppress(VanishedError):
            fault = store.fault(version, seen)  # first, so that a deletion is not taken for damage
            yield Entry(version, store.description(version), fault, [])
