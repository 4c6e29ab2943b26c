"""A map of a stored model, as JSON or as netCDF."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwagp import InputError
from pwagp.data.sphere import find_places
from pwagp.types import Floats, Plain
from pwagp_service import readers
from pwagp_service.errors import LimitError
from pwagp_service.handlers.answers import Answer
from pwagp_service.handlers.data import Data, read_limits
from pwagp_service.handlers.workspace import Workspace
from pwagp_service.mapping.cf import as_netcdf
from pwagp_service.mapping.field import Field, Stencil, predict_field
from pwagp_service.mapping.grid import by_position, make_grid
from pwagp_service.pace import overrun
from pwagp_service.settings import Settings
from pwagp_service.storage.loaded import Loaded
from pwagp_service.storage.store import Version
from pwagp_service.wire.requests import MapRequest

_BYTES_A_VALUE = 400
"""What one output at one point takes at the most: as arrays, as JSON, and on its way out."""


@dataclass(frozen=True)
class FileAnswer(Answer):
    result: Field
    content: bytes

    def to_dict(self) -> Plain:
        return {"model": self.version.name, "version": self.version.number, **self.result.heading()}

    def binary(self) -> bytes:
        return self.content


def answer(ask: MapRequest, workspace: Workspace, version: Version, loaded: Loaded) -> Answer:
    model, settings, warnings = loaded.model, workspace.settings, list[str]()
    schema, sphere = (
        readers.Schema.model_validate(loaded.inputs.layout),
        loaded.inputs.sphere_option,
    )
    places = find_places(model.features, None if sphere is True else sphere)
    ranges = by_position(ask.grid or {}, "grid", model)
    fixed = by_position(ask.fixed or {}, "fixed", model)
    for j, name in enumerate(model.features if ask.files else ()):
        if j not in ranges and j not in fixed and np.ptp(model.data.clouds.means[:, j]):
            ranges[j] = _file_axis(ask, name, schema, settings, warnings)
    grid = make_grid(model, schema, places, ranges, fixed, settings.max_clouds)
    stencil, count = Stencil.of(model, schema, places), math.prod(grid.shape)
    if (need := count * len(model.outputs) * _BYTES_A_VALUE) > settings.max_memory_bytes:
        fault = f"a map of {count:,} points may take {need:,} bytes"
        raise LimitError.exceeded(fault, "max_memory_bytes", settings.max_memory_bytes)

    def trial(size: int) -> Any:
        return model.predict(stencil.at(grid, np.arange(size) * count // size))

    if seconds := overrun(trial, count, workspace.predict_seconds):
        fault = f"these {count:,} points would take about {math.ceil(seconds):,} seconds"
        raise LimitError.exceeded(fault, "max_predict_seconds", int(workspace.predict_seconds))
    field = predict_field(model, grid, stencil, ask.level, ask.mask)
    field.warnings[:0] = warnings
    if ask.format == "json":
        return Answer(version, field, Data({}))
    content = as_netcdf(field, model.outputs, schema, f"A map by {version}")
    return FileAnswer(version, field, Data({}), content)


def _file_axis(
    ask: MapRequest, name: str, schema: readers.Schema, settings: Settings, warnings: list[str]
) -> Floats:
    """The coordinate of one input, read alone as a model of that input would read it."""
    alone = readers.Schema(features=(name,), units=schema.units, variables=schema.variables)
    try:
        read = readers.read(ask.files, readers.Layout(), alone, False, read_limits(settings), False)
    except readers.TooLargeError as error:
        raise LimitError(str(error)) from error
    except InputError as error:
        fault = str(error).partition("; set features")[0]
        raise InputError(
            f"{fault}; if it has no such axis, give '{name}' in grid or fixed"
        ) from error
    values, steps = read.clouds.means[:, 0], np.diff(read.clouds.means[:, 0])
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(
            f"file: '{name}' is no axis, since it neither rises nor falls throughout; "
            "give it in grid, or send scattered points to predict"
        )
    warnings += read.warnings
    return values
