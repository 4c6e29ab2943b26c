"""Settles a request's fields against a model's schema and the first table's columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from pwagp.errors import InputError
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.limits import ReadLimits, TooLargeError
from pwagp_service.readers.parsing.names import Column, find, listing, position_of, require
from pwagp_service.readers.parsing.times import Window
from pwagp_service.readers.planning.conditions import Condition
from pwagp_service.readers.planning.error_bars import ErrorBar, parse_error_bars
from pwagp_service.readers.planning.guesses import default_features, track_column
from pwagp_service.readers.table import Table

REMEMBERED = (
    *("cloud_by", "window", "time", "features", "target", "feature_std", "target_std"),
    *("group_by", "weight", "where", "missing", "columns"),
)
"""What describes the data, rather than one file's spelling or one request's selection."""


@dataclass(frozen=True)
class Plan:
    """What to take from each table.

    Attributes:
        layout: every field, settled.
        targets: those to read; none when predicting.
        feature_errors, target_errors: by position among the features and the layout's targets.
    """

    layout: Layout
    features: tuple[str, ...]
    targets: tuple[str, ...]
    feature_errors: dict[int, ErrorBar]
    target_errors: dict[int, ErrorBar]
    conditions: tuple[Condition, ...]
    window: Window | None
    warnings: list[str]


def recalled(layout: Layout, schema: Layout | None, need_target: bool) -> Layout:
    """The request's fields over the model's."""
    if schema is None:
        return layout
    fields = {name: getattr(schema, name) for name in REMEMBERED if getattr(layout, name) is None}
    if layout.features:
        fields["features"] = _in_order("features", layout.features, schema.features)
    if layout.target and need_target:
        fields["target"] = _in_order("target", layout.target, schema.target)
    elif not need_target:
        fields["target"] = schema.target
    return layout.model_copy(update=fields)


def _in_order(field: str, given: Sequence[str], known: Sequence[str] | None) -> tuple[str, ...]:
    """Names that the model knows go to its positions; the others fill the rest, in order."""
    if not known:
        return tuple(given)
    if len(given) != len(known):
        raise InputError(
            f"{field} names {len(given)} columns, but the model has {len(known)}: {listing(known)}"
        )
    placed = {position_of(name, known): name for name in given}
    placed.pop(None, None)
    rest = list(given)
    for name in placed.values():
        rest.remove(name)
    return tuple(placed.get(position) or rest.pop(0) for position in range(len(known)))


def make_plan(
    asked: Layout,
    layout: Layout,
    schema: Layout | None,
    need_target: bool,
    tables: Sequence[Table],
    limits: ReadLimits,
) -> Plan:
    """`asked` is the request alone, and `layout` is that with the model's fields recalled."""
    table = tables[0]
    columns, warnings = table.all_columns, list[str]()
    implied = table.defaults.model_dump(exclude_none=True)
    fields = {name: value for name, value in implied.items() if getattr(layout, name) is None}
    layout = _without_absent(layout.model_copy(update=fields), asked, columns, warnings)
    for field, most in (("weight", 1), ("time", 6)):
        if len(getattr(layout, field) or ()) > most:
            raise InputError(f"{field} names too many columns; give at most {most}")

    window = (
        None if (layout.window or "none").lower() == "none" else Window.parse(layout.window or "")
    )
    if window and layout.cloud_by is None and (track := track_column(tables)):
        layout = layout.model_copy(update={"cloud_by": (track.name,)})
        warnings.append(f"each '{track.name}' was kept apart; set cloud_by=none to pool them")

    outputs = layout.target or ()
    if need_target and not outputs:
        numeric = [column.name for column in columns if column.kind == "number"]
        table_hint = ", or add a table of targets with a column of file names"
        raise InputError(
            f"target is missing; name the output among {listing(numeric, 30)}"
            + (table_hint if table.defaults.cloud_by and table.defaults.features else "")
        )
    targets = outputs if need_target or schema is None else ()
    former = schema or Layout()
    target_errors = parse_error_bars(
        "target_std", layout.target_std or (), outputs, former.target or (), columns
    )
    if asked.target_std is None and _lacks(target_errors, columns, targets):
        target_errors = {}
        warnings += [
            "it lacks the model's target_std; errors of outputs were not used"
        ] * need_target

    features = layout.features or ()
    unnamed = asked.features is None and _are_placeholders(features, columns)
    if unnamed or not features:
        features = _guessed(layout, table, target_errors, features, warnings)
    if max(len(features), len(targets)) > limits.max_dimensions:
        raise TooLargeError(
            f"there are {len(features):,} inputs and {len(targets):,} outputs, and the limit is "
            f"{limits.max_dimensions:,}; name fewer in features and target"
        )
    _check_distinct(features, targets, columns)
    feature_errors = parse_error_bars(
        "feature_std", layout.feature_std or (), features, former.features or (), columns
    )
    bars = (*feature_errors.values(), *target_errors.values())
    warnings += [caution for bar in bars if (caution := bar.caution())]
    settled = {
        "features": features,
        "window": layout.window if window else None,
        "feature_std": tuple(f"{features[j]}={bar.text}" for j, bar in feature_errors.items()),
        "target_std": tuple(f"{outputs[j]}={bar.text}" for j, bar in target_errors.items()),
    }
    conditions = tuple(Condition.parse(text) for text in layout.where or ())
    layout = layout.model_copy(update={name: value or None for name, value in settled.items()})
    return Plan(
        layout, features, targets, feature_errors, target_errors, conditions, window, warnings
    )


def _without_absent(
    layout: Layout, asked: Layout, columns: Sequence[Column], warnings: list[str]
) -> Layout:
    """Forget the remembered columns that a later file can do without."""
    fields: dict[str, tuple[str, ...] | None] = {
        field: None
        for field in ("group_by", "time")
        if getattr(asked, field) is None
        and not all(find(name, columns) for name in getattr(layout, field) or ())
    }
    if asked.where is None and layout.where:
        kept = tuple(text for text in layout.where if find(Condition.parse(text).column, columns))
        if absent := [text for text in layout.where if text not in kept]:
            warnings.append(f"it lacks the column to test {listing(absent)}, as in training")
        fields["where"] = kept
    return layout.model_copy(update=fields)


def _lacks(bars: dict[int, ErrorBar], columns: Sequence[Column], targets: Sequence[str]) -> bool:
    return any(
        (bar.column and not find(bar.column, columns)) or (bar.relative and not targets)
        for bar in bars.values()
    )


def _are_placeholders(features: Sequence[str], columns: Sequence[Column]) -> bool:
    """Whether these are the names that the core gives to unnamed inputs, and not the file's."""
    made_up = all(re.fullmatch(r"x\d+", name) for name in features)
    return made_up and not all(find(name, columns) for name in features)


def _guessed(
    layout: Layout,
    table: Table,
    target_errors: dict[int, ErrorBar],
    placeholders: Sequence[str],
    warnings: list[str],
) -> tuple[str, ...]:
    pairs = [item.rpartition("=") for item in layout.feature_std or ()]
    bars = [ErrorBar.parse(text.strip(), table.all_columns) for _, _, text in pairs]
    taken = [
        *layout.model_copy(update={"features": None}).names(),
        *(bar.column for bar in (*bars, *target_errors.values()) if bar.column),
        *(Condition.parse(text).column for text in layout.where or ()),
    ]
    features, left_out = default_features(table, taken, windowed=bool(layout.window))
    if placeholders and len(features) != len(placeholders):
        raise InputError(
            f"the model's {len(placeholders)} inputs have no names; set features to their columns, "
            f"in order, among {listing([column.name for column in table.all_columns], 30)}"
        )
    if not features:
        raise InputError("no column of numbers is left to be an input; set features")
    omitted = f", without {listing(left_out)}" if left_out else ""
    warnings.append(f"the inputs are {listing(features)}{omitted}; set features to choose others")
    return tuple(features)


def _check_distinct(features: Sequence[str], targets: Sequence[str], columns: list[Column]) -> None:
    chosen = [require(name, columns, "features") for name in features]
    chosen += [require(name, columns, "target") for name in targets]
    for position, column in enumerate(chosen):
        if column in chosen[:position]:
            raise InputError(f"'{column.name}' is among features and target twice; name it once")
