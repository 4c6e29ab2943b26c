"""Features and targets, with their error bars, in the units of the model or of the first file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Bools, Floats
from pwagp_service.readers.assembly.values import Values
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.parsing import times, units
from pwagp_service.readers.parsing.names import Column, folded, quoted
from pwagp_service.readers.planning.error_bars import ErrorBar
from pwagp_service.readers.planning.variables import has_levels, period_of
from pwagp_service.readers.schema import Schema, Variable
from pwagp_service.readers.table import Chunk


def stated_units(layout: Layout | None) -> dict[str, str]:
    """The field `units`, by column name."""
    stated = {}
    for item in (layout and layout.units) or ():
        name, _, unit = (part.strip() for part in item.rpartition("="))
        if not name or not unit:
            raise InputError(f"units has {item!r}; give COLUMN=UNIT, such as sst=K")
        stated[name] = unit
    return stated


@dataclass
class Quantity:
    """A feature or a target. Its `unit` is None until the model or a first file settles it.

    Attributes:
        labels: the code of each level that is read as text, those that the model knows first.
    """

    name: str
    bar: ErrorBar | None
    meaning: Variable
    unit: str | None = None
    owner: str = "the model"
    labels: dict[str, int] | None = None

    @property
    def variable(self) -> Variable:
        levels = self.meaning.levels if self.labels is None else tuple(self.labels)
        return self.meaning.model_copy(update={"levels": levels})

    def learn(self, column: Column, values: Values, is_input: bool, directions: bool) -> None:
        """Take what the first file of a new model says of it, where the options are silent."""
        found: dict[str, Any] = {"standard_name": column.standard_name}
        is_switch = self.meaning.levels is not None
        if is_input and not self.meaning.period and has_levels(column, values, is_switch):
            self.labels = self.labels or {}
        else:
            self.labels = None
            if directions and not (is_switch or self.meaning.period):
                found["period"] = period_of(column, values.unit(column))
        self.meaning = self.meaning.model_copy(update=found)


def _coded(levels: Sequence[str] | None) -> dict[str, int] | None:
    return {label: code for code, label in enumerate(levels)} if levels else None


def new_quantities(
    names: Sequence[str], bars: dict[int, ErrorBar], options: Mapping[str, Any], earlier: Schema
) -> list[Quantity]:
    """Of a new model, whose levels keep the codes that an `earlier` version gave them."""
    return [
        Quantity(
            name,
            bars.get(j),
            Variable.stated(name, options),
            labels=_coded(earlier.variable(name).levels),
        )
        for j, name in enumerate(names)
    ]


def quantities(
    names: Sequence[str], bars: dict[int, ErrorBar], former: Sequence[str] | None, schema: Schema
) -> list[Quantity]:
    """Of a stored model. `former` are its own names for the same positions."""
    known, found = stated_units(schema), []
    for j, name in enumerate(names):
        meaning = schema.variable(former[j] if former else name)
        unit = known.get(former[j], "") if former else None
        found.append(Quantity(name, bars.get(j), meaning, unit, labels=_coded(meaning.levels)))
    return found


@dataclass
class Measure:
    """Reads a quantity from one table. `column` is None where only its error bar is read."""

    quantity: Quantity
    column: Column | None
    error_column: Column | None
    clock: Column | None
    values: Values
    _scale: units.Scale | None = field(default=None, init=False)
    _unit: str = field(default="", init=False)

    def read(self, column: Column, chunk: Chunk) -> tuple[Floats, Bools | None]:
        """NaN for the missing; and which of those were fill values."""
        if self.quantity.labels is not None:
            return self._codes(column, chunk, self.quantity.labels), None
        label, known = self.values.unit(column), self.quantity.unit or ""
        # A model that has the file's own unit of time was trained on the bare counts.
        counted = known != times.DAYS and " since " in known and label.endswith(known)
        if not counted and (known == times.DAYS or self.values.is_time(column)):
            label, filled = times.DAYS, None
            numbers = times.to_days(self.values.instants(column, chunk, self.clock))
        else:
            label = known if counted else label
            numbers, filled = self.values.readings(column, chunk)
        if self._scale is None and np.isfinite(numbers).any():
            self._scale = self._settle(column, label, numbers)
        if self._scale and self._scale != units.Scale():
            numbers = numbers * self._scale.factor + self._scale.offset
        return numbers, filled

    def _codes(self, column: Column, chunk: Chunk, known: dict[str, int]) -> Floats:
        """New labels take the next codes, in alphabetical order. Letter case makes no level."""
        positions, texts = self.values.levels(column, chunk)
        codes, spelt = np.full(len(texts) + 1, np.nan), {folded(label): label for label in known}
        used = np.unique(positions[positions >= 0]).tolist()
        for position in sorted(used, key=lambda position: folded(texts[position])):
            text = texts[position]
            label = spelt.setdefault(folded(text), text)
            codes[position] = known.setdefault(label, len(known))
            if label != text and folded(text) not in ("true", "false"):
                note = f"in '{column.name}', {quoted(text)} was read as {quoted(label)}"
                self.values.table.warnings.append(note)
        return codes[positions]

    def _settle(self, column: Column, label: str, numbers: Floats) -> units.Scale:
        quantity, table = self.quantity, self.values.table
        evident = units.evident_unit(column.name, numbers)
        at_sea = self.values.geographic or "sst" in folded(column.name)
        trusted = column in self.values.units
        self._unit, doubt = units.settle(column.name, label, evident, at_sea and not trusted)
        if quantity.unit is None:
            quantity.unit, quantity.owner = self._unit, table.name
        # A guess from values cannot overrule a label on values just like them.
        alike = quantity.unit == f"{units.PROBABLY}{evident}"
        wanted = self._unit if alike else quantity.unit
        scale, note = units.reconcile(column.name, self._unit, wanted, quantity.owner)
        table.warnings += [warning for warning in (doubt, note) if warning]
        return scale

    def errors(self, numbers: Floats, chunk: Chunk) -> Floats:
        """Standard deviations of `numbers`. One given as a plain number is in the model's unit."""
        bar, column = self.quantity.bar, self.error_column
        if bar is None or self.quantity.labels is not None or self.quantity.meaning.levels == ():
            return np.zeros(len(numbers))
        if column is None:
            return bar.factor * (np.abs(numbers) if bar.relative else np.ones(len(numbers)))
        errors = self.values.errors(column, chunk) * bar.factor
        unit = self.values.unit(column)
        wanted = (self.quantity.unit or "").removeprefix(units.PROBABLY)
        wanted = "days" if wanted == times.DAYS else wanted
        if unit == "%" != wanted:
            return errors / 100 * np.abs(numbers)
        if unit and wanted:
            label = units.spelt_out(self.quantity.name, unit)
            if scale := units.conversion(label, wanted):
                return errors * scale.factor
            if not units.conversion(label, self._unit):
                raise InputError(
                    f"'{column.name}' is in {unit} but '{self.quantity.name}' is in {wanted}; "
                    f"convert it, or set units={column.name}={wanted} if they are the same"
                )
        return errors * (self._scale or units.Scale()).factor
