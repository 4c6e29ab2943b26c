"""Applies a plan to one table: chunks in, usable rows out, and a reason for each of the others."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pwagp.types import Bools, Floats, Ints
from pwagp_service.readers.assembly import quality
from pwagp_service.readers.assembly.measures import Measure, Quantity
from pwagp_service.readers.assembly.values import Values
from pwagp_service.readers.parsing.names import Column, find, folded, require
from pwagp_service.readers.planning.clock import time_columns
from pwagp_service.readers.planning.conditions import Condition
from pwagp_service.readers.planning.plan import Plan
from pwagp_service.readers.schema import Variable
from pwagp_service.readers.table import Chunk, Table, Wanted

Labels = tuple[Ints, list[str]]
"""Each row's position in a list of texts, or -1 where it has none; and that list."""

_Test = tuple[str, Callable[[Chunk], Bools]]
"""Why a row fails, and which rows pass."""


@dataclass(frozen=True)
class Batch:
    """Rows that pass the conditions. Only those marked `usable` have all that they need.

    Attributes:
        numbers: each row's position among the table's rows of data.
        x, x_std, y, y_std: one array a feature or target; empty lists where there are none.
            A target is NaN in the rows that have only the others.
    """

    numbers: Ints
    usable: Bools
    keys: list[Labels]
    groups: list[Labels]
    x: list[Floats]
    x_std: list[Floats]
    y: list[Floats]
    y_std: list[Floats]
    weights: Floats | None


class RowReader:
    """Finds the plan's columns in a table, and reads them.

    Attributes:
        gaps: rows that lack a target and are kept for the others, by reason.
    """

    def __init__(
        self,
        table: Table,
        plan: Plan,
        features: Sequence[Quantity],
        targets: Sequence[Quantity],
        units: dict[str, str],
        keeps_gaps: bool,
    ) -> None:
        self.table, self._plan = table, plan
        self._keeps_gaps = keeps_gaps and len(plan.targets) > 1
        self.gaps: Counter[str] = Counter()
        self.rows = 0
        self.dropped: Counter[str] = Counter()
        self.roles: dict[Column, list[str]] = {}
        layout, columns = plan.layout, table.all_columns
        stated = {column: unit for name, unit in units.items() if (column := find(name, columns))}
        self.values = Values(table, layout, stated)
        self._keys = self._columns("cloud_by", layout.cloud_by)
        self._groups = self._columns("group_by", layout.group_by)
        self._weight = self._columns("weight", layout.weight)
        self._time = time_columns(table, layout.time) if plan.window or layout.time else []
        self._note("time", self._time)
        self._features = [self._measure(q, "features", "feature_std") for q in features]
        field = "target" if plan.targets else None
        self._targets = [self._measure(q, field, "target_std") for q in targets]
        tested = self._columns("where", [condition.column for condition in plan.conditions])
        measured = [m.column for m in (*self._features, *self._targets) if m.column]
        self._tests = self._find_tests(tested, [*measured, *self._time])

    def learn(self, directions: bool) -> None:
        """Let this table say what a new model's quantities are."""
        for measure in (*self._features, *self._targets):
            if measure.column:
                is_input = any(measure is feature for feature in self._features)
                measure.quantity.learn(measure.column, self.values, is_input, directions)

    @property
    def meanings(self) -> dict[Column | None, Variable]:
        return {m.column: m.quantity.variable for m in (*self._features, *self._targets)}

    def _find_tests(
        self, tested: list[Column], read: list[Column]
    ) -> dict[Column | None, list[_Test]]:
        """Those of whole rows, under None; and the flags of one target among several, under it."""
        flags, noaa = quality.flags_of(self.table, read, tested)
        self._note("where", [*noaa, *(flag.column for flag in flags)])

        def meeting(condition: Condition, column: Column) -> _Test:
            return f"it fails {condition}", partial(condition.passes, column, self.values)

        by_flag = {c: meeting(Condition(c.name, "=", (quality.NOAA_GOOD,)), c) for c in noaa}
        for flag in flags:
            reason = f"'{flag.column.name}' flags it as bad or missing"
            by_flag[flag.column] = reason, partial(quality.passes, flag, self.table)
        tests: dict[Column | None, list[_Test]] = {
            None: list(map(meeting, self._plan.conditions, tested))
        }
        targets = [measure.column for measure in self._targets if self._keeps_gaps]
        for column, test in by_flag.items():
            subject = quality.subject_of(column, self.table, read)
            tests.setdefault(subject if subject in targets else None, []).append(test)
        return tests

    def _note(self, field: str, columns: Sequence[Column]) -> None:
        for column in columns:
            self.roles.setdefault(column, []).append(field)

    def _columns(self, field: str, names: Sequence[str] | None) -> list[Column]:
        columns = [require(name, self.table.all_columns, field) for name in names or ()]
        self._note(field, columns)
        for name, column in zip(names or (), columns, strict=True):
            if folded(name) not in map(folded, (column.name, column.heading, *column.aliases)):
                self.table.warnings.append(f"its column '{column.name}' was read as '{name}'")
        return columns

    def _measure(self, quantity: Quantity, field: str | None, error_field: str) -> Measure:
        column = self._columns(field, [quantity.name])[0] if field else None
        error_name = quantity.bar and quantity.bar.column
        error_column = self._columns(error_field, [error_name])[0] if error_name else None
        clock = None
        if len(self._time) == 2 and column in self._time:
            column, clock = self._time
        return Measure(quantity, column, error_column, clock, self.values)

    def batches(self) -> Iterator[Batch]:
        worded = [m.column for m in self._features if m.column and m.quantity.labels is not None]
        labels = frozenset([*self._keys, *self._groups, *self._time[1:], *worded])
        targets = tuple(measure.column for measure in self._targets if measure.column)
        for chunk in self.table.read(Wanted(tuple(self.roles), labels, targets)):
            numbers = self.rows + np.arange(len(chunk.places))
            self.rows += len(numbers)
            for reason, test in self._tests[None]:
                if not (passes := test(chunk)).all():
                    self.dropped[reason] += int((~passes).sum())
                    kept = {column: cells[passes] for column, cells in chunk.cells.items()}
                    chunk, numbers = Chunk(kept, chunk.places[passes]), numbers[passes]
            if len(numbers):
                yield self._batch(chunk, numbers)
        self.table.warnings += self.values.doubts()

    def _batch(self, chunk: Chunk, numbers: Ints) -> Batch:
        sieve = _Sieve(len(numbers), self.dropped)
        keys = [sieve.labelled(column, self.values.labels(column, chunk)) for column in self._keys]
        if window := self._plan.window:
            instants = self.values.instants(self._time[0], chunk, *self._time[1:])
            keys.append(sieve.labelled(self._time[0], window.labels(instants)))
        x, x_std = _measured(self._features, chunk, sieve)
        if self._keeps_gaps:
            y, y_std, lacking = self._with_gaps(chunk, sieve)
        else:
            (y, y_std), lacking = _measured(self._targets, chunk, sieve), []
        groups = [sieve.labelled(c, self.values.labels(c, chunk)) for c in self._groups]
        weights = None
        for column in self._weight:
            weights = sieve.checked(column, *self.values.readings(column, chunk))
            self.values.refuse_negative(column, chunk, weights)
            sieve.drop(weights == 0, f"'{column.name}' is zero")
        for reason, rows in lacking:
            self.gaps += Counter({reason: int(np.count_nonzero(rows & sieve.usable))})
        return Batch(numbers, sieve.usable, keys, groups, x, x_std, y, y_std, weights)

    def _with_gaps(
        self, chunk: Chunk, sieve: _Sieve
    ) -> tuple[list[Floats], list[Floats], list[tuple[str, Bools]]]:
        """Each target by itself, and why rows lack one. Only a row that has none is dropped."""
        y, y_std, lacking = [], [], []
        for measure in self._targets:
            own = _Sieve(len(chunk.places), Counter())
            for reason, test in self._tests.get(measure.column, ()):
                own.drop(~test(chunk), reason)
            (values,), errors = _measured([measure], chunk, own)
            y.append(np.where(own.usable, values, np.nan))
            y_std.append(np.where(own.usable, errors[0] if errors else 0, 0))
            lacking += own.losses
        empty = np.isnan(y).all(axis=0)
        for reason, rows in lacking:
            sieve.drop(rows & empty, reason)
        return y, y_std if self._plan.target_errors else [], lacking


class _Sieve:
    """Marks the rows of a chunk that cannot be used, and counts each under its first reason."""

    def __init__(self, rows: int, counts: Counter[str]) -> None:
        self.usable = np.ones(rows, dtype=np.bool_)
        self.losses: list[tuple[str, Bools]] = []
        self._counts = counts

    def drop(self, rows: Bools | None, reason: str) -> None:
        if rows is not None and (count := np.count_nonzero(lost := rows & self.usable)):
            self._counts[reason] += int(count)
            self.losses.append((reason, lost))
            self.usable[rows] = False

    def checked(self, column: Column, values: Floats, filled: Bools | None = None) -> Floats:
        if not np.isfinite(values).all():
            self.drop(filled, f"'{column.name}' is a fill value")
            self.drop(np.isnan(values), f"'{column.name}' is missing")
            self.drop(np.isinf(values), f"'{column.name}' is infinite")
        return values

    def labelled(self, column: Column, labels: Labels) -> Labels:
        self.drop(labels[0] < 0, f"'{column.name}' is missing")
        return labels


def _measured(
    measures: list[Measure], chunk: Chunk, sieve: _Sieve
) -> tuple[list[Floats], list[Floats]]:
    """The values, and their errors if any has them."""
    read = [sieve.checked(m.column, *m.read(m.column, chunk)) for m in measures if m.column]
    if not any(measure.quantity.bar for measure in measures):
        return read, []
    errors = []
    for position, measure in enumerate(measures):
        error = measure.errors(read[position] if read else np.zeros(len(chunk.places)), chunk)
        errors.append(sieve.checked(measure.error_column, error) if measure.error_column else error)
    return read, errors
