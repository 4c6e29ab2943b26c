"""The runs that Xopt and Badger save, in YAML or JSON."""

from __future__ import annotations

import re
import textwrap
from typing import Any

from pwagp.errors import InputError
from pwagp.extras import require
from pwagp_service.readers.formats.trees import TreeTable, by_index, leaves_of
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.parsing.flags import Flag
from pwagp_service.readers.parsing.names import find
from pwagp_service.readers.table import Source
from pwagp_service.readers.text.lines import whole_text

SIGNATURE = r"(?m)^(?:data|vocs|generator|routine): *\n(?: +\S.*:(?: |$)|- )"

_DEEPEST = 50


class RunTable(TreeTable):
    """The evaluations. The inputs are the run's variables, and those that failed are out."""

    format = "Xopt run"

    def __init__(self, source: Source, run: dict[str, Any]) -> None:
        if not (data := run.get("data")):
            raise InputError("it is a run or other YAML with no data; send one that has been run")
        columns = by_index(data) if isinstance(data, dict) else data
        super().__init__(source, list(leaves_of(columns, source)))
        vocs = run.get("vocs") or _at(run, "generator", "vocs") or run.get("config")
        if isinstance(variables := _at(vocs, "variables"), list):  # as Badger had them before 1.0
            variables = {
                name: None for item in variables if isinstance(item, dict) for name in item
            }
        if isinstance(variables, dict):
            names = tuple(name for name in map(str, variables) if find(name, self.columns))
            self.defaults = Layout(features=names or None)
        if failed := find("xopt_error", self.columns):
            flag = Flag(failed, lambda code: code.lower() not in ("true", "1"))
            self.flags = {column: [flag] for column in self.columns}


def _at(node: Any, *keys: str) -> Any:
    for key in keys:
        node = node.get(key) if isinstance(node, dict) else None
    return node


def is_run(document: Any) -> bool:
    return isinstance(document, dict) and "data" in document and "generator" in document


def open_run(source: Source) -> RunTable:
    """Only two blocks are parsed, since the rest may hold Python objects and whole models."""
    text = whole_text(source)
    problem = _block(text, " *", "vocs") or _block(text, " +", "config")
    return RunTable(source, _block(text, "", "data") | problem)


def _block(text: str, indent: str, key: str) -> Any:
    yaml = require("yaml", "yaml", "Reading YAML")
    match = re.search(rf"(?m)^({indent}){key}:.*\n(?:(?:\1(?: |- |#).*)?\n)*", text)
    if not match:
        return {}
    block = re.sub(r"!!python/\S+", "", textwrap.dedent(match[0]))
    loader, depth = getattr(yaml, "CSafeLoader", yaml.SafeLoader), 0
    for event in yaml.parse(block, loader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if isinstance(event, yaml.AliasEvent) or depth > _DEEPEST:  # either could exhaust memory
            if key != "data":
                return {}
            raise InputError("its data has aliases or is nested too deep; export it as CSV")
    return yaml.load(block, loader)
