"""Files in, clouds out. Importing this loads no file library; `read` does."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pwagp_service.readers.dataset import Dataset
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.limits import ReadLimits, TooLargeError
from pwagp_service.readers.schema import Schema, Variable

if TYPE_CHECKING:
    from pwagp.model import Model

__all__ = [
    "Dataset",
    "Layout",
    "ReadLimits",
    "Schema",
    "TooLargeError",
    "Variable",
    "layout_of",
    "read",
]


def read(
    files: Sequence[tuple[str, str | Path]],
    layout: Layout,
    remembered: Layout | Mapping[str, Any] | None = None,
    need_target: bool = True,
    limits: ReadLimits | None = None,
    sphere: bool | Sequence[str] = True,
    options: Mapping[str, Any] | None = None,
    earlier: Schema | None = None,
) -> Dataset:
    """Read files, given as (the user's name for it, where it is), into clouds.

    Args:
        layout: the request's own fields.
        remembered: a model's `Dataset.layout`. Its units and its order of features are kept.
        need_target: False to predict, when a model's target is not read at all; and for a dry
            run without a model, when a target is read only if `layout` names one.
        sphere: `options.sphere`: False, or the longitude and latitude if their names hide them.
        options: those of a new model, for its `periodic` and `categorical`.
        earlier: the layout of the version that a new model follows, whose levels keep their codes.

    Raises:
        InputError: with the file, the place and the remedy. `TooLargeError` is one.
        MissingExtraError: the format needs a library that is not installed.
    """
    from pwagp_service.readers.reading import read_files

    schema = None if remembered is None else Schema.model_validate(dict(remembered))
    paths = [(name, Path(path)) for name, path in files]
    return read_files(
        paths,
        layout,
        schema,
        need_target,
        limits or ReadLimits(),
        sphere,
        options or {},
        earlier or Schema(),
    )


def layout_of(model: Model) -> Schema:
    """What to remember for a model that was not trained from a file: names, and evident units."""
    from pwagp_service.readers.parsing.units import PROBABLY, evident_unit

    columns = zip(
        (*model.features, *model.outputs),
        (*model.data.clouds.means.T, *model.data.y.T),
        strict=True,
    )
    units = {name: evident_unit(name, values) for name, values in columns}
    options = model.options
    return Schema(
        variables=tuple(Variable.stated(n, options) for n in (*model.features, *model.outputs)),
        features=tuple(model.features),
        target=tuple(model.outputs),
        units=tuple(f"{name}={PROBABLY}{unit}" for name, unit in units.items() if unit),
    )
