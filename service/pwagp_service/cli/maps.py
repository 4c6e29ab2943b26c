"""`pwagp map`: its flags, and the reply as netCDF or with one row a point."""

import argparse
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import orjson

from pwagp.types import Plain
from pwagp_service.cli import flags, output
from pwagp_service.cli.backends import add_place, open_backend
from pwagp_service.cli.terminal import progress_bar, say, table
from pwagp_service.pages.wording import number, schema_of, setting
from pwagp_service.wire.body import Submission
from pwagp_service.wire.requests import MapRequest

_NETCDF = (".nc", ".nc4")
_NUMBERS = ("mean", "std", "lower", "upper", "latent_std")


def add_command(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="netCDF, whose axes to use.")
    add_place(parser)
    output.add_output(parser)
    flags.add_json(parser, MapRequest, format=None)
    parser.epilog = "An --output that ends in .nc is written as CF netCDF."
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    fields, path = flags.json_of(arguments), arguments.output
    for name in {"grid", "fixed"} & set(fields):
        if isinstance(parts := fields[name], list) and all(isinstance(p, dict) for p in parts):
            fields[name] = {key: value for part in parts for key, value in part.items()}
        if arguments.file:
            fields[name] = orjson.dumps(fields[name]).decode()
    is_netcdf = bool(path and path.suffix.lower() in _NETCDF and not arguments.format)
    fields["format"] = "netcdf" if is_netcdf else "json"
    with flags.attached([arguments.file] if arguments.file else []) as files:
        output.check_output(path, [at for _, at in files], is_text=not is_netcdf)
        with open_backend(arguments, stores=False) as backend, progress_bar("Mapping") as progress:
            submission = Submission(fields, files or None)
            if is_netcdf:
                content, warnings = backend.download("map", submission)
            else:
                reply = backend.post("map", submission, progress)
                model = backend.model(reply["model"], reply["version"])
    if not is_netcdf:
        output.show(_mapped(reply, model), arguments)
        return
    output.save(content, path)
    for warning in warnings:
        say("warning", warning, "yellow")


def _mapped(reply: Plain, model: Plain) -> output.Result:
    names, outputs = [axis["name"] for axis in reply["axes"]], model["outputs"]
    heading = [*names, "output", *_NUMBERS, "extrapolating", "land"]

    def points() -> Iterator[Sequence[Any]]:
        arrays = reply | reply["interval"]
        columns = [np.ravel(arrays[name]) for name in (*_NUMBERS, "extrapolating")]
        columns.append(np.repeat(reply["land"], len(outputs)))
        places = product(*(np.asarray(axis["values"]).tolist() for axis in reply["axes"]), outputs)
        for i, place in enumerate(places):
            yield [*place, *(column.item(i) for column in columns)]

    def lines() -> list[str]:
        n, levels = len(names), [schema_of(model).variable(name).levels for name in names]
        rows = [
            [
                *(setting(row[j], levels[j], ".10g") for j in range(n)),
                row[n],
                *(number(value, 4) for value in row[n + 1 : -2]),
                *("yes" if flag else "" for flag in row[-2:]),
            ]
            for row in points()
        ]
        return table(heading, rows, left=(n,))

    def rows() -> Iterator[Sequence[Any]]:
        yield heading
        yield from points()

    return output.Result(reply, lines, rows)
