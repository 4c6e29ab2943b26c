"""Labelled clouds: the training data that a model keeps, checked once on the way in."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pwagp import checks
from pwagp.data.clouds import Clouds
from pwagp.data.duplicates import Duplicates
from pwagp.errors import InputError
from pwagp.types import Bools, Floats, Ints, Plain


@dataclass(frozen=True, eq=False)
class Observations:
    """n clouds with k outputs each.

    Attributes:
        y: (n, k). NaN where one of several outputs was not measured.
        y_std: (n, k) known output errors, if any.
        ids: A different label for each cloud.
        groups: A label for each cloud, shared by those that belong together, if any.
    """

    clouds: Clouds
    y: Floats
    y_std: Floats | None
    ids: tuple[str, ...]
    groups: tuple[str, ...] | None

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def group_codes(self) -> Ints | None:
        """Groups as numbers from 0, or None where they would hold out one cloud, or all."""
        if self.groups is None:
            return None
        codes: dict[str, int] = {}
        coded = np.array([codes.setdefault(group, len(codes)) for group in self.groups])
        return coded if 1 < len(codes) < len(self) else None

    @cached_property
    def duplicates(self) -> Duplicates:
        return Duplicates.among(self.clouds, self.y)

    @property
    def distinct(self) -> Observations:
        """Without the copies: what a method is given."""
        return self._originals if self.duplicates.count else self

    @cached_property
    def _originals(self) -> Observations:
        """Never `self`: a cycle would hold all the samples until the collector's rare full pass."""
        return self.take(self.duplicates.originals)

    @property
    def measured(self) -> Bools:
        """(n, k)."""
        return ~np.isnan(self.y)

    def take(self, indices: Ints) -> Observations:
        return Observations(
            self.clouds.take(indices),
            self.y[indices],
            None if self.y_std is None else self.y_std[indices],
            tuple(self.ids[i] for i in indices),
            None if self.groups is None else tuple(self.groups[i] for i in indices),
        )

    def extended(self, more: Observations) -> Observations:
        """These, then `more`. Where only one side has groups, the other's clouds stand alone."""
        if taken := set(self.ids).intersection(more.ids):
            raise InputError(
                f"ids holds {checks.shown(min(taken))}, which the model already has; "
                "give new ids, or remove the old cloud first"
            )
        if self.y_std is not None and more.y_std is None:
            raise InputError("y_std is missing; the model was trained with it, so give it here too")
        y_std = more.y_std
        if y_std is not None:
            y_std = np.vstack([np.zeros_like(self.y) if self.y_std is None else self.y_std, y_std])
        groups = None
        if self.groups or more.groups:
            groups = (self.groups or self._lone_groups()) + (more.groups or more._lone_groups())
        clouds = Clouds.concatenate([self.clouds, more.clouds])
        return Observations(clouds, np.vstack([self.y, more.y]), y_std, self.ids + more.ids, groups)

    def positions(self, ids: Any) -> Ints:
        """Where the clouds with these ids are."""
        index = {label: i for i, label in enumerate(self.ids)}
        wanted = checks.labels(ids, "ids")
        if not wanted:
            raise InputError("ids is empty; give the id of at least one cloud")
        for i, label in enumerate(wanted):
            if label not in index:
                raise InputError(
                    f"ids[{i}] is {checks.shown(label)}, which the model does not have; "
                    f"its ids look like {checks.shown(self.ids[0])}"
                )
        return np.unique([index[label] for label in wanted])

    def next_id(self) -> int:
        """A number from which new default ids clash with none here."""
        numbered = (int(i) + 1 for i in self.ids if i.isdecimal() and len(i) < 100)
        return max(len(self), *numbered, 0)

    def repeats(self, other: Observations) -> int:
        """How many of `other`'s clouds are also here, by their means and outputs."""
        mine, theirs = (np.hstack([d.clouds.means, np.nan_to_num(d.y)]) for d in (self, other))
        suspects = mine[np.isin(mine[:, -1], theirs[:, -1])]
        scale = np.abs(mine).max(axis=0).clip(np.finfo(float).tiny)
        seen = set(map(tuple, np.round(suspects / scale, 12)))
        matches = theirs[np.isin(theirs[:, -1], suspects[:, -1])]
        return sum(tuple(row) in seen for row in np.round(matches / scale, 12))

    def digest(self) -> str:
        """A SHA-256 of everything here."""
        digest = hashlib.sha256(json.dumps([self.y.shape, self.ids, self.groups]).encode())
        for array in (*self.clouds.to_state().values(), self.y, self.y_std):
            digest.update(b"-" if array is None else np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def to_state(self) -> Plain:
        return {
            "clouds": self.clouds.to_state(),
            "y": self.y,
            "y_std": self.y_std,
            "ids": list(self.ids),
            "groups": None if self.groups is None else list(self.groups),
        }

    @classmethod
    def from_state(cls, state: Plain) -> Observations:
        groups = None if state["groups"] is None else tuple(state["groups"])
        clouds = Clouds(**state["clouds"])
        return cls(clouds, state["y"], state["y_std"], tuple(state["ids"]), groups)

    def _lone_groups(self) -> tuple[str, ...]:
        return tuple(f"cloud {label}" for label in self.ids)


def observe(
    clouds: Clouds,
    y: Any,
    y_std: Any = None,
    ids: Any = None,
    groups: Any = None,
    *,
    outputs: int | None = None,
    first_id: int = 0,
) -> Observations:
    """Check labels against their clouds. `outputs` is k, where it is already known."""
    n = len(clouds)
    targets = _table(checks.with_gaps(y, "y"), "y", n, outputs)
    if (empty := np.isnan(targets).all(axis=1)).any():
        raise InputError(f"y[{empty.argmax()}] has no output; give one, or leave that cloud out")
    names = tuple(map(str, range(first_id, first_id + n))) if ids is None else None
    return Observations(
        clouds,
        targets,
        read_y_std(y_std, n, targets.shape[1], np.isnan(targets)),
        names or _one_each(checks.labels(ids, "ids", unique=True), "ids", n),
        None if groups is None else _one_each(checks.labels(groups, "groups"), "groups", n),
    )


def read_y_std(y_std: Any, n: int, outputs: int, gaps: Bools | bool = False) -> Floats | None:
    """Known output errors as (n, k). One number serves for all, and the `gaps` in y need none."""
    if y_std is None:
        return None
    errors = checks.non_negative(checks.with_gaps(y_std, "y_std"), "y_std")
    errors = (
        np.full((n, outputs), errors) if not errors.ndim else _table(errors, "y_std", n, outputs)
    )
    if len(lacking := np.argwhere(np.isnan(errors) & np.logical_not(gaps))):
        raise InputError(f"y_std[{lacking[0, 0]}][{lacking[0, 1]}] is null; give a number")
    return np.nan_to_num(errors)


def _table(values: Floats, place: str, n: int, outputs: int | None) -> Floats:
    if values.ndim < 2:
        values = values.reshape((1, -1) if n == 1 and values.size == outputs else (-1, 1))
    if len(values) != n:
        raise InputError(f"{place} has {len(values)} entries for {n} clouds; give one for each")
    if values.shape[1] != (outputs or max(1, values.shape[1])):
        raise InputError(
            f"{place} has {values.shape[1]} value(s) for each cloud; "
            f"give a row of {outputs or 'at least 1'}, one for each output"
        )
    return values


def _one_each(labels: tuple[str, ...], place: str, n: int) -> tuple[str, ...]:
    if len(labels) != n:
        raise InputError(f"{place} has {len(labels)} entries for {n} clouds; give one for each")
    return labels
