"""Named models and their immutable versions."""

import difflib
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass
from functools import partial
from pathlib import Path

import orjson

from pwagp.errors import FormatError
from pwagp.types import Plain
from pwagp_service.errors import ConflictError, NotFoundError, VanishedError
from pwagp_service.storage import files
from pwagp_service.storage.database import Database, now
from pwagp_service.storage.faults import Faults
from pwagp_service.storage.files import Link
from pwagp_service.storage.loaded import Loaded, Ready, none_ready
from pwagp_service.storage.recovery import PENDING, adopt_files

_NEEDS = "SELECT 1 FROM versions WHERE file = ? UNION ALL SELECT 1 FROM increments WHERE parent = ?"


@dataclass(frozen=True, slots=True)
class Version:
    """A row of the catalogue. `file` identifies it for ever, even if the name is used again."""

    name: str
    number: int
    file: str
    checksum: str
    size: int
    created: str
    _: KW_ONLY
    is_current: bool
    is_pinned: bool

    @property
    def link(self) -> Link:
        return Link(self.file, self.checksum)

    def __str__(self) -> str:
        return f"version {self.number} of model '{self.name}'"


Seen = dict[Link, str | None]
"""Files that have been looked at, and why a version that needs one cannot serve."""


class _DamageError(FormatError):
    """It already names the file at fault."""


class Store:
    """The catalogue and its files. A file stays while it is a version's, or one builds on it."""

    def __init__(self, data_dir: Path) -> None:
        self.folder = data_dir / "models"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.database = Database(data_dir / "pwagp.sqlite3", partial(adopt_files, self.folder))
        self._faults = Faults(self.folder)
        with self.database.transaction():  # so that no mark is of a change that is under way
            self._settle([mark.stem for mark in self.folder.glob(f"*{PENDING}")])

    def find(self, name: str, number: int | None = None) -> Version:
        """The given version, or the current one."""
        if found := self._select("name = ? AND number = coalesce(?, current)", name, number):
            return found[0]
        raise NotFoundError(
            f"model '{name}' has no version {number}; its current one is "
            f"{self._current_number(name)}, and GET /models/{name} lists the others"
        )

    def current(self) -> list[Version]:
        return self._select("number = current ORDER BY name")

    def versions(self, name: str) -> list[Version]:
        return self._select("name = ? ORDER BY number", name)

    def description(self, version: Version) -> Plain:
        """What was recorded about a version when it was made, and its last evaluation."""
        sql = "SELECT description, evaluation FROM versions WHERE name = ? AND file = ?"
        for description, evaluation in self.database.read(sql, version.name, version.file):
            return {**orjson.loads(description), "evaluation": orjson.loads(evaluation or "null")}
        raise VanishedError(f"{version} has just been deleted; try again")

    def content(self, version: Version) -> Plain:
        """A version in full: the core's `state`, and the `description`."""
        content = self._read(version, version.link)
        if "state" in content:
            return content
        return {"state": self.load(version).model.to_state(), "description": content["description"]}

    def load(self, version: Version, ready: Ready = none_ready) -> Loaded:
        content = self._read(version, version.link)
        with self._reporting_faults(version, version.link):
            return Loaded.of(content, partial(self._read, version), ready)

    def preview(self, saved: files.Saved, base: Version | None, ready: Ready) -> Loaded:
        """The model in a file that is yet to be added. `base` is the version that it is made of."""
        read = partial(self._read, base) if base else None
        return Loaded.of(files.load(saved.path, None), read, ready)

    def fault(self, version: Version, seen: Seen | None = None) -> str | None:
        """Why a version cannot serve, if so. A file is read again only once it has changed.

        Args:
            seen: Shared by the calls of one listing, so that each file is looked at once.
        """
        seen, passed, cause = {} if seen is None else seen, [], None
        for link in self._lineage(version.link):
            passed.append(link)
            cause = seen[link] if link in seen else self._faults.cause(link)
            if cause or link in seen:
                break
        seen.update(dict.fromkeys(passed, cause))
        return cause and f"{version} {cause}"

    def add(
        self, name: str, saved: files.Saved, description: Plain, ticket: int, served: Version | None
    ) -> Version:
        """Make a saved file the next version, and the current one unless that would undo a choice.

        Args:
            ticket: That of the request. A choice with a later one stands, and so does a pin.
            served: For an edit, the version that was current when it started, and must still be.
        """
        with self.database.transaction() as connection:
            connection.execute(
                "INSERT OR IGNORE INTO models (name, current, latest) VALUES (?, 1, 0)", (name,)
            )
            connection.execute("UPDATE models SET latest = latest + 1 WHERE name = ?", (name,))
            number, current, pinned, chosen = connection.execute(
                "SELECT latest, current, pinned, chosen FROM models WHERE name = ?", (name,)
            ).fetchall()[0]
            is_overtaken = chosen > ticket or (served is not None and served.number != current)
            if is_current := not (pinned or is_overtaken):
                self._serve(name, number, chosen if served else ticket)
            file = f"{name}.v{number}.{secrets.token_hex(4)}.joblib"
            row = (name, number, file, saved.checksum, saved.size, now())
            connection.execute(
                "INSERT INTO versions VALUES (?, ?, ?, ?, ?, ?, NULL, ?)",
                (*row, orjson.dumps(description).decode()),
            )
            if saved.parent:
                connection.execute("INSERT INTO increments VALUES (?, ?, ?)", (file, *saved.parent))
            self._mark_pending([file])
            files.publish(saved, self.folder / file)
        return Version(*row, is_current=is_current, is_pinned=bool(pinned))

    def select(self, version: Version, pin: bool = False) -> None:
        """Make a version the current one, whatever work on the model is under way."""
        with self.database.transaction():
            self.require(version)
            self._serve(version.name, version.number, self.database.new_ticket(), pin)

    def unpin(self, name: str) -> None:
        self.database.write("UPDATE models SET pinned = 0 WHERE name = ?", name)

    def require(self, version: Version) -> None:
        """Refuse to go on if a version has been deleted since it was found."""
        if not self._is_version(version.file):
            raise VanishedError(f"{version} has just been deleted; try again")

    def record_evaluation(self, version: Version, scores: Plain) -> None:
        self.database.write(
            "UPDATE versions SET evaluation = ? WHERE name = ? AND file = ?",
            *(orjson.dumps({**scores, "time": now()}).decode(), version.name, version.file),
        )

    def delete(self, name: str, number: int | None = None) -> list[Version]:
        """Delete one version other than the current one, or the whole model."""
        with self.database.transaction():
            version = self.find(name, number)
            if number is not None and version.is_current:
                raise ConflictError(
                    f"{version} is the current one; promote another first, or delete the model"
                )
            doomed = self.versions(name) if number is None else [version]
            self.database.write(
                "DELETE FROM versions WHERE name = ? AND number = coalesce(?, number)", name, number
            )
            if number is None:
                self.database.write("DELETE FROM models WHERE name = ?", name)
            names = [version.file for version in doomed]
            self._mark_pending({*names, *self._release(names)})
        return doomed

    def _serve(self, name: str, number: int, chosen: int, pin: bool = False) -> None:
        sql = "UPDATE models SET current = ?, chosen = ?, pinned = pinned OR ? WHERE name = ?"
        self.database.write(sql, number, chosen, pin, name)

    def _mark_pending(self, names: Iterable[str]) -> None:
        """Keep a rebuilt catalogue from adopting these files until the transaction has ended."""
        self.database.afterwards(partial(self._settle, names))
        for file in names:
            (self.folder / f"{file}{PENDING}").touch()
        files.flush_folder(self.folder)

    def _release(self, names: list[str]) -> list[str]:
        """Forget the files that nothing needs, from these back, and give their names."""
        waiting, freed = list(names), []
        with self.database.transaction() as connection:
            while waiting:
                file = waiting.pop()
                if not connection.execute(_NEEDS, (file, file)).fetchall():
                    freed.append(file)
                    sql = "SELECT parent FROM increments WHERE file = ?"
                    waiting += [row[0] for row in connection.execute(sql, (file,)).fetchall()]
                    connection.execute("DELETE FROM increments WHERE file = ?", (file,))
        return freed

    def _settle(self, names: Iterable[str]) -> None:
        """Delete those of the pending files that nothing needs, and the marks that have served."""
        with suppress(OSError):  # a mark that stays is settled at the next start
            for file in names:
                if not self._is_version(file):
                    if self.database.read("SELECT 1 FROM increments WHERE parent = ?", file):
                        continue
                    (self.folder / file).unlink(missing_ok=True)
                    self._faults.forget(file)
                (self.folder / f"{file}{PENDING}").unlink(missing_ok=True)
            files.flush_folder(self.folder)

    def _is_version(self, file: str) -> bool:
        return bool(self.database.read("SELECT 1 FROM versions WHERE file = ?", file))

    def _select(self, condition: str, *parameters: object) -> list[Version]:
        sql = f"""SELECT name, number, file, checksum, size, created, number = current, pinned
                  FROM versions JOIN models USING (name) WHERE {condition}"""
        rows = self.database.read(sql, *parameters)
        return [Version(*row[:6], is_current=bool(row[6]), is_pinned=bool(row[7])) for row in rows]

    def _current_number(self, name: str) -> int:
        numbers = dict(map(tuple, self.database.read("SELECT name, current FROM models")))
        if name in numbers:
            return int(numbers[name])
        close = difflib.get_close_matches(name, numbers, n=1)
        remedy = f"did you mean '{close[0]}'?" if close else "GET /models lists the models"
        raise NotFoundError(f"model: there is none named '{name}'; {remedy}")

    def _lineage(self, link: Link) -> Iterator[Link]:
        """A file, the one that it builds on, and so on back to one that holds a whole model."""
        yield link
        sql = "SELECT parent, parent_checksum FROM increments WHERE file = ?"
        while rows := self.database.read(sql, link.file):
            yield (link := Link(*rows[0]))

    def _read(self, version: Version, link: Link) -> Plain:
        """One of the files that a version is made from."""
        with self._reporting_faults(version, link):
            return self._faults.load(link)

    @contextmanager
    def _reporting_faults(self, version: Version, link: Link) -> Iterator[None]:
        try:
            yield
        except _DamageError:
            raise
        except (FormatError, OSError) as error:
            self.require(version)
            raise _DamageError(f"{version} {self._faults.record(link, error)}") from error
