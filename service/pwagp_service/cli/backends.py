"""Where a command runs: in this process on a data directory, or in a service at a URL."""

import argparse
import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from pydantic import ValidationError

from pwagp.errors import InputError
from pwagp.types import Plain
from pwagp_service.client.connection import KEY_VARIABLE, Connection, Progress, model_path
from pwagp_service.settings import Settings
from pwagp_service.wire.body import Submission

if TYPE_CHECKING:
    from pwagp_service.local import Local

URL_VARIABLE = "PWAGP_URL"

Work: TypeAlias = Literal["train", "compare"]
Question: TypeAlias = Literal["predict", "evaluate", "dry-run"]


@dataclass(frozen=True)
class Here:
    local: "Local"

    def run(self, work: Work, submission: Submission, progress: Progress) -> Plain:
        return self.local.run(work, submission, progress=progress)

    def ask(self, question: Question, submission: Submission) -> Plain:
        reply: Plain = getattr(self.local, question.replace("-", "_"))(submission)
        return reply

    def models(self) -> Plain:
        return self.local.models()

    def model(self, name: str, version: int | None) -> Plain:
        return self.local.model(name, version)

    def report(self, name: str, version: int | None) -> str:
        from pwagp_service.pages.report import standalone

        return standalone(self.local.workspace, name, version)


@dataclass(frozen=True)
class Remote:
    connection: Connection

    def run(self, work: Work, submission: Submission, progress: Progress) -> Plain:
        return self.connection.run(f"/{work}", submission.fields, submission.files, progress)

    def ask(self, question: Question, submission: Submission) -> Plain:
        return self.connection.post(f"/{question}", submission.fields, submission.files)

    def models(self) -> Plain:
        return self.connection.call("GET", "/models")

    def model(self, name: str, version: int | None) -> Plain:
        return self.connection.call("GET", model_path(name), version=version)

    def report(self, name: str, version: int | None) -> str:
        query = {"download": True} | ({} if version is None else {"version": version})
        return self.connection.send("GET", model_path(name, "report"), params=query).text


Backend: TypeAlias = Here | Remote


def add_place(parser: argparse.ArgumentParser) -> None:
    place = parser.add_argument_group("where it runs").add_mutually_exclusive_group()
    place.add_argument(
        "--url",
        help=f"In the service at this address, or at {URL_VARIABLE}. A key goes in {KEY_VARIABLE}.",
    )
    place.add_argument(
        "--data-dir",
        metavar="DIR",
        help="Here, with no service, on the models in this folder. Default: pwagp-data.",
    )


@contextmanager
def open_backend(arguments: argparse.Namespace, stores: bool) -> Iterator[Backend]:
    """Unless the command `stores` a model, it leaves no new data directory behind."""
    url = arguments.url
    if url is None and arguments.data_dir is None:
        url = os.environ.get(URL_VARIABLE) or None
    if url is not None:
        with closing(Connection(url)) as connection:
            yield Remote(connection)
        return

    from pwagp_service.local import open_local

    settings = _settings(arguments.data_dir)
    with ExitStack() as stack:
        try:
            if not (stores or _holds_models(settings.data_dir)):
                _refuse_to_look(arguments, settings.data_dir)
                scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="pwagp-"))
                settings = settings.model_copy(update={"data_dir": Path(scratch)})
            yield Here(stack.enter_context(open_local(settings)))
        except (OSError, sqlite3.DatabaseError) as error:
            raise InputError(
                f"cannot use the data directory {settings.data_dir} ({error}); "
                "check that it is writable and has room, or choose another --data-dir"
            ) from error
        except MemoryError:
            raise InputError("this machine ran out of memory; use less data, or --url") from None


def _holds_models(data_dir: Path) -> bool:
    return any(data_dir.glob("pwagp.sqlite3"))


def _refuse_to_look(arguments: argparse.Namespace, data_dir: Path) -> None:
    if getattr(arguments, "model", None):
        raise InputError(
            f"there are no models in {data_dir.resolve()}; train one, "
            "or say where they are with --data-dir or --url"
        )


def _settings(data_dir: str | None) -> Settings:
    given: Plain = {} if data_dir is None else {"data_dir": data_dir}
    try:
        return Settings(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        remedy = fault["msg"].removeprefix("Value error, ")
        raise InputError(f"PWAGP_{str(fault['loc'][0]).upper()}: {remedy}") from None
