"""What a question to a stored model returns."""

from dataclasses import dataclass
from typing import Protocol

from pwagp import Prediction
from pwagp.types import Plain
from pwagp_service.handlers.data import Data
from pwagp_service.storage.store import Version


class Result(Protocol):
    def to_dict(self) -> Plain: ...


@dataclass(frozen=True)
class Answer:
    """The core's result, the version that gave it, and the data that it is for."""

    version: Version
    result: Result
    data: Data

    def to_dict(self) -> Plain:
        reply = {"model": self.version.name, "version": self.version.number}
        if self.data.dataset is not None and isinstance(self.result, Prediction):
            reply["ids"] = self.data.dataset.ids
        return reply | self.result.to_dict() | self.data.reading

    def binary(self) -> bytes:
        """What follows the JSON in the reply."""
        return b""
