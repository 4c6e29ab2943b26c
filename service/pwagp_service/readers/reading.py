"""From files to tables, to rows, to clouds, with an account of what happened on the way."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from pwagp.data.clouds import Clouds
from pwagp.data.compression import SUMMARY_SIZE, Sphere
from pwagp.data.sphere import find_places
from pwagp.errors import InputError
from pwagp.types import Floats
from pwagp_service.readers.assembly.gathering import Gatherer
from pwagp_service.readers.assembly.measures import new_quantities, quantities, stated_units
from pwagp_service.readers.assembly.rows import RowReader
from pwagp_service.readers.assembly.selection import steady_clouds
from pwagp_service.readers.assembly.values import stated_fills
from pwagp_service.readers.dataset import Dataset
from pwagp_service.readers.formats.detection import open_tables
from pwagp_service.readers.formats.manifest import join_files
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.limits import Allowance, ReadLimits, TooLargeError
from pwagp_service.readers.parsing.names import find, listing, position_of, require
from pwagp_service.readers.parsing.times import DAYS
from pwagp_service.readers.planning.clock import join_time
from pwagp_service.readers.planning.plan import REMEMBERED, Plan, make_plan, recalled
from pwagp_service.readers.planning.variables import implied_options
from pwagp_service.readers.schema import Schema, Variable
from pwagp_service.readers.table import Source, Table, about

_COARSE_SUMMARY = 0.1


def read_files(
    files: list[tuple[str, Path]],
    asked: Layout,
    schema: Schema | None,
    need_target: bool,
    limits: ReadLimits,
    sphere: bool | Sequence[str],
    options: Mapping[str, Any],
    earlier: Schema,
) -> Dataset:
    """See `pwagp_service.readers.read`."""
    if not files:
        raise InputError("file is missing; send at least one")
    layout = recalled(asked, schema, need_target)
    allowance = Allowance(limits, sum(path.stat().st_size for _, path in files))
    dropped, warnings = Counter[str](), list[str]()
    with tempfile.TemporaryDirectory(prefix="pwagp-") as scratch:
        sources = [Source(name, path, layout, allowance, Path(scratch)) for name, path in files]
        tables = join_files(open_tables(sources), dropped, warnings)
        for table in tables:
            with about(table.name):
                join_time(table, layout.time)
        with about(tables[0].name):
            plan = make_plan(asked, layout, schema, need_target, tables, limits)
        warnings += plan.warnings
        reading = _Reading(plan, schema, limits, sphere, options, earlier, dropped, warnings)
        _check_names(tables, plan.layout, asked)
        for table in tables:
            with about(table.name):
                reading.add(table)
    return reading.dataset()


def _check_names(tables: list[Table], layout: Layout, asked: Layout) -> None:
    named = dict.fromkeys(stated_units(layout), "units")
    named |= {name: "missing" for name, _ in stated_fills(asked) if name}
    for name, field in named.items():
        if not any(find(name, table.all_columns) for table in tables):
            require(name, tables[0].all_columns, field)
    repeated = [name for name, uses in Counter(t.name for t in tables).items() if uses > 1]
    if repeated and position_of("file", layout.names()) is not None:
        raise InputError(f"several files are named {listing(repeated)}; give each its own name")


class _Reading:
    """The state of one call, from the first table to the dataset."""

    def __init__(
        self,
        plan: Plan,
        schema: Schema | None,
        limits: ReadLimits,
        sphere: bool | Sequence[str],
        options: Mapping[str, Any],
        earlier: Schema,
        dropped: Counter[str],
        warnings: list[str],
    ) -> None:
        self.plan, self.training = plan, schema is None
        self.limits, self.dropped, self.warnings = limits, dropped, warnings
        self.options, self.keeps_gaps = options, schema is None or bool(schema.variables)
        former, outputs = schema or Schema(), plan.layout.target or ()
        if schema is None:
            self.features = new_quantities(plan.features, plan.feature_errors, options, earlier)
            self.targets = new_quantities(outputs, plan.target_errors, options, former)
        else:
            self.features = quantities(plan.features, plan.feature_errors, former.features, schema)
            self.targets = quantities(outputs, plan.target_errors, former.target, schema)
        # The unit of a numeric time column is a fact about the files, so it is kept as one.
        measured = (*(former.features or plan.features), *(former.target or outputs))
        known = stated_units(schema).items()
        self.fallbacks = {name: unit for name, unit in known if name not in measured}
        self.units = stated_units(plan.layout)
        self.sphere = find_places(
            former.features or plan.features, None if sphere is True else sphere
        )
        self.readers: list[RowReader] = []
        self.rows_of_data = 0

    @cached_property
    def gatherer(self) -> Gatherer:
        """Made once the first table has settled the periods."""
        features, targets = ([q.meaning.period for q in qs] for qs in (self.features, self.targets))
        return Gatherer(features, targets, self.sphere, self.limits)

    def add(self, table: Table) -> None:
        unlabelled = [column for column in table.all_columns if not column.unit]
        units = {name: unit for name, unit in self.fallbacks.items() if find(name, unlabelled)}
        units |= self.units
        reader = RowReader(table, self.plan, self.features, self.targets, units, self.keeps_gaps)
        if self.training and not self.readers:
            reader.learn(directions=self.options.get("periodic", {}) is not None)
        for batch in reader.batches():
            self.gatherer.add(batch, self.rows_of_data)
        self.rows_of_data += reader.rows
        self.dropped += table.skipped + reader.dropped
        self.readers.append(reader)

    def dataset(self) -> Dataset:
        plan, gatherer, outputs = self.plan, self.gatherer, len(self.targets)
        rows = gatherer.sums("rows")
        y, variances = gatherer.targets(outputs) if plan.targets else (None, None)
        chosen = steady_clouds(plan.layout, rows, variances, self.dropped)
        total = int(rows[chosen].sum()) + self.dropped.total()
        if not chosen.any():
            files = listing([reader.table.name for reader in self.readers])
            why = f"every row was dropped: {self._reasons()}" if total else "there are no data rows"
            apart = sum(reason.endswith("is missing") for reason in self.dropped) > 1
            remedy = (
                "choose columns that have values on the same rows"
                if apart
                else "check the file and the fields"
            )
            if not self.training and any(f"it fails {c}" in self.dropped for c in plan.conditions):
                remedy = "a model remembers where, so set where=none if that is not meant here"
            raise InputError(f"{files}: {why}; {remedy}")
        clouds, summaries = gatherer.store.finish(chosen)
        ids, groups = gatherer.ids, gatherer.groups
        self._warn_of_tables()
        self._warn_of_gaps_and_levels()
        self._warn_of_losses(total, list(compress(ids, rows == 0)) if not rows.all() else [])
        if y is not None and _ends_in_totals(clouds, y[chosen]):
            self.warnings.append(
                "the last row is the sum of the others; remove it if it is a total"
            )
        if plan.feature_errors:
            errors = gatherer.sums.table("x variance", len(plan.features))[chosen]
            clouds = self._as_gaussians(clouds, errors / gatherer.sums("mass")[chosen, None])
        error = max((float(summary.error.max()) for summary in summaries), default=0.0)
        if error > _COARSE_SUMMARY:
            self.warnings.append(
                f"large clouds were reduced to {SUMMARY_SIZE:,} samples, which keep the mean and "
                f"covariance but miss a far tail by up to {error:.0%} of its standard deviation"
            )

        def per_cloud(table: Floats) -> Floats:
            return table[chosen, 0] if outputs == 1 else table[chosen]

        first, schema = self.readers[0], self._to_remember()
        times = [q.name for q in self.features if q.unit == DAYS]
        meanings = {column: _kind(variable) for column, variable in first.meanings.items()}
        return Dataset(
            clouds=clouds,
            y=None if y is None else per_cloud(y),
            y_std=per_cloud(gatherer.target_errors(outputs)) if plan.target_errors else None,
            ids=ids if chosen.all() else list(compress(ids, chosen)),
            groups=groups and list(compress(groups, chosen)),
            features=list(plan.features),
            outputs=list(plan.targets),
            layout=schema,
            options=implied_options(self.options, schema.variables, times),
            warnings=self.warnings,
            rows=total,
            dropped=dict(self.dropped),
            files=[{"name": r.table.name, "format": r.table.format} for r in self.readers],
            columns=[
                {
                    "name": column.name,
                    "type": "time" if first.values.is_time(column) else column.kind,
                    "unit": first.values.unit(column),
                    "role": ", ".join(
                        dict.fromkeys([*first.roles.get(column, ()), *meanings.get(column, ())])
                    ),
                }
                for column in first.table.all_columns
                if column.name != "file" or column in first.roles
            ],
            summarised=len(summaries),
            summary_error=error,
        )

    def _to_remember(self) -> Schema:
        measured = [*self.features, *self.targets]
        names = [quantity.name for quantity in measured]
        units = {
            n: u for n, u in (self.fallbacks | self.units).items() if position_of(n, names) is None
        }
        units |= {quantity.name: quantity.unit for quantity in measured if quantity.unit}
        fields = {name: getattr(self.plan.layout, name) for name in REMEMBERED}
        return Schema(
            **fields,
            units=tuple(f"{name}={unit}" for name, unit in units.items()),
            variables=tuple(quantity.variable for quantity in measured),
        )

    def _reasons(self) -> str:
        return ", ".join(f"{count:,} because {reason}" for reason, count in self.dropped.items())

    def _warn_of_tables(self) -> None:
        """Each warning once, with the files that it concerns."""
        files: dict[str, list[str]] = {}
        for reader in self.readers:
            empty = [] if reader.rows else ["it has no data rows"]
            for warning in dict.fromkeys([*reader.table.warnings, *empty]):
                files.setdefault(warning, []).append(reader.table.name)
        for warning, names in files.items():
            more = f" and {len(names) - 1:,} more" if len(names) > 1 else ""
            self.warnings.append(f"{names[0]}{more}: {warning}")
        layout = self.plan.layout
        if self.training and layout.window and layout.cloud_by and layout.group_by is None:
            tracks = {name.rpartition("/")[0] for name in self.gatherer.ids}
            if 1 < len(tracks) < self.gatherer.sums.clouds:
                self.warnings.append(
                    "windows of one track are not independent; for intervals that hold on a new "
                    f"track, set group_by={','.join(layout.cloud_by)}"
                )

    def _warn_of_losses(self, total: int, emptied: list[str]) -> None:
        if self.dropped:
            lost = f"; no row was left of {len(emptied):,} of the clouds: {listing(emptied, 5)}"
            self.warnings.append(
                f"dropped {self.dropped.total():,} of {total:,} rows: {self._reasons()}"
                + (lost if emptied else "")
            )

    def _warn_of_gaps_and_levels(self) -> None:
        if gaps := sum((reader.gaps for reader in self.readers), Counter[str]()):
            reasons = ", ".join(f"{count:,} because {reason}" for reason, count in gaps.items())
            self.warnings.append(f"some rows count for only some of the targets: {reasons}")
        for quantity in () if self.training else self.features:
            known = quantity.meaning.levels or ()
            if unseen := list(quantity.labels or ())[len(known) :]:
                self.warnings.append(
                    f"'{quantity.name}' has {listing(unseen, 5)}, new to the model, whose levels "
                    f"are {listing(known)}"
                )

    def _as_gaussians(self, clouds: Clouds, variances: Floats) -> Clouds:
        """Each cloud as the Gaussian with the moments of its rows, blurred by their errors."""
        if len(clouds) * clouds.dimensions**2 > 2 * self.limits.max_samples:
            raise TooLargeError(
                f"feature_std would make {len(clouds):,} covariances of {clouds.dimensions} "
                "inputs, which is over the limit on samples; send fewer rows or inputs"
            )
        clouds = _unwrapped(clouds, self.sphere)
        if clouds.stds.any():
            self.warnings.append(
                "feature_std makes each cloud a Gaussian: its rows' covariance plus their errors"
            )
        covariances = clouds.covariances + variances[:, :, None] * np.eye(clouds.dimensions)
        return replace(Clouds.points(clouds.means), stated_cov=covariances)


def _kind(variable: Variable) -> list[str]:
    return ["periodic"] * bool(variable.period) + ["categorical"] * (variable.levels is not None)


def _ends_in_totals(clouds: Clouds, y: Floats) -> bool:
    if len(clouds) < 4 or len(clouds.samples) > len(clouds) or not y[-1].any():
        return False
    return all(
        np.allclose(t[-1], t[:-1].sum(axis=0), rtol=1e-4, atol=0) for t in (y, clouds.samples)
    )


def _unwrapped(clouds: Clouds, sphere: Sphere) -> Clouds:
    if sphere is None:
        return clouds
    samples = clouds.samples.copy()
    east = samples[:, sphere[0]]
    east -= 360 * np.round((east - clouds.per_sample(east[clouds.starts])) / 360)
    return replace(clouds, samples=samples)
