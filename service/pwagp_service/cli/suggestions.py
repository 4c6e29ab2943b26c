"""`pwagp suggest`: its flags, and the reply with one row a setting."""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

from pwagp.types import Plain
from pwagp_service.cli import flags, output
from pwagp_service.cli.backends import add_place, open_backend
from pwagp_service.cli.terminal import progress_bar, table
from pwagp_service.pages.wording import NOTHING, number, schema_of, setting, units_of, with_unit
from pwagp_service.wire.body import Submission
from pwagp_service.wire.requests import SuggestRequest

_EXPECTED = ("mean", "lower", "upper")


def add_command(parser: argparse.ArgumentParser) -> None:
    add_place(parser)
    output.add_output(parser)
    flags.add_json(parser, SuggestRequest, output="target")  # --output is the result's file
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    submission = Submission(flags.json_of(arguments), None)
    output.check_output(arguments.output, [])
    with open_backend(arguments, stores=False) as backend, progress_bar("Searching") as progress:
        reply = backend.post("suggest", submission, progress)
        model = backend.model(reply["model"], reply["version"])
    output.show(_suggested(reply, model), arguments)


def _suggested(reply: Plain, model: Plain) -> output.Result:
    best = reply["best"]

    def lines() -> Iterator[str]:
        units, schema = units_of(model), schema_of(model)
        heading = ["input", *(f"next {i + 1}" for i in range(len(reply["points"]))), "best"]
        rows = [
            [
                with_unit(name, units.get(name)),
                *(setting(value, schema.variable(name).levels, ".6g") for value in values),
            ]
            for name, *values in zip(
                model["features"], *reply["points"], best["point"], strict=True
            )
        ]
        mean, lower, upper = (NOTHING if best[n] is None else number(best[n]) for n in _EXPECTED)
        yield from [f"Settings by version {reply['version']} of '{reply['model']}'", ""]
        yield from table(heading, rows, left=(0,))
        yield from ["", f"At the best, the mean over the jitter is {mean}, {lower} to {upper}"]

    def rows() -> Iterator[Sequence[Any]]:
        yield ["setting", *model["features"], *_EXPECTED]
        yield from (["next", *point, *[None] * len(_EXPECTED)] for point in reply["points"])
        yield ["best", *best["point"], *(best[name] for name in _EXPECTED)]

    return output.Result(reply, lines, rows)
