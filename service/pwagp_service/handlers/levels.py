"""Keep the codes of a model's categorical inputs in step with their labels, from edit to edit."""

from dataclasses import replace

import numpy as np

from pwagp import Clouds, InputError
from pwagp.types import Plain
from pwagp_service.handlers.tasks import Task
from pwagp_service.readers import Schema, Variable
from pwagp_service.readers.parsing.names import folded
from pwagp_service.storage.loaded import Inputs


def with_levels(layout: Plain, read: Schema | None, clouds: Clouds) -> Plain:
    """A model's layout, with the levels that were `read` in the files of these clouds."""
    variables = (read or Schema.model_validate(layout)).variables
    for codes, variable in zip(clouds.samples.T, variables, strict=False):
        if variable.levels and not np.isin(codes, range(len(variable.levels))).all():
            raise InputError(
                f"clouds has a code of '{variable.name}' outside 0 to {len(variable.levels) - 1}, "
                "which are its named levels; send a new level by its name, in a file"
            )
    return _holding(layout, variables)


def rebased(task: Task, base: Inputs) -> Task | None:
    """An edit as if it had been read by this version, to which others may have added levels.

    None if the version has other columns.
    """
    own = Inputs.of(task.notes)
    if own == base:
        return task
    mine, theirs = (Schema.model_validate(inputs.layout).variables for inputs in (own, base))
    if [bool(v.levels) for v in mine] != [bool(v.levels) for v in theirs]:
        return None
    if replace(own, layout=_holding(own.layout, theirs)) != base:
        return None
    arguments, merged = dict(task.arguments), list(theirs)
    if "clouds" in arguments:
        samples = arguments["clouds"]["samples"].copy()
        for j, (old, new) in enumerate(zip(mine, theirs, strict=True)):
            if old.levels and new.levels:
                known = set(map(folded, new.levels))
                labels = (*new.levels, *(a for a in old.levels if folded(a) not in known))
                codes = {folded(label): code for code, label in enumerate(labels)}
                recoded = np.array([codes[folded(label)] for label in old.levels])
                samples[:, j] = recoded[samples[:, j].astype(np.int64)]
                merged[j] = new.model_copy(update={"levels": labels})
        arguments["clouds"] = arguments["clouds"] | {"samples": samples}
    notes = task.notes | {"layout": _holding(base.layout, tuple(merged))}
    return replace(task, arguments=arguments, notes=notes)


def _holding(layout: Plain, variables: tuple[Variable, ...]) -> Plain:
    """With the labels of these variables, by position."""
    pairs = zip(layout.get("variables", ()), variables, strict=False)
    labelled = [old | {"levels": list(new.levels)} if new.levels else old for old, new in pairs]
    return layout | {"variables": labelled} if labelled else layout
