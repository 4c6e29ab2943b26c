"""A stored version as a model in memory, with what it expects of new data."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import pwagp
from pwagp.types import Plain
from pwagp_service.storage.files import Link
from pwagp_service.storage.increments import Increment, replay


@dataclass(frozen=True)
class Inputs:
    """What a model expects of new data. `layout` has the columns and units to read files by."""

    features: list[str]
    outputs: list[str]
    layout: Plain
    sphere_option: bool | list[str]

    @classmethod
    def of(cls, description: Plain) -> "Inputs":
        return cls(**{field.name: description[field.name] for field in fields(cls)})


Ready = Callable[[str], "Loaded | None"]
"""From a file's checksum to its model, if that is in memory."""


def none_ready(checksum: str) -> None:
    return None


@dataclass(frozen=True, eq=False)
class Loaded:
    model: pwagp.Model
    inputs: Inputs

    @classmethod
    def of(
        cls, content: Plain, read: Callable[[Link], Plain] | None = None, ready: Ready = none_ready
    ) -> "Loaded":
        """From a file. An increment is built on its nearest ancestor that is ready, or whole."""
        inputs, increments, ancestor = Inputs.of(content["description"]), [], None
        while read and not ancestor and "parent" in content:
            increments.append(Increment(**content["increment"]))
            parent = Link(*content["parent"])
            if not (ancestor := ready(parent.checksum)):
                content = read(parent)
        model = ancestor.model if ancestor else pwagp.Model.from_state(content["state"])
        return cls(replay(model, increments[::-1]), inputs)
