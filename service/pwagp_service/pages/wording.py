"""Numbers and replies as people read them, on pages and in the terminal."""

import math
from collections.abc import Iterable
from typing import Any

from pwagp.types import Plain
from pwagp_service.readers import Schema

NOTHING = "–"
DAYS = "days since 1970-01-01"
_SYMBOLS = {
    "degree_c": "°C",
    "degc": "°C",
    "celsius": "°C",
    "kelvin": "K",
    "degrees_east": "°E",
    "degrees_north": "°N",
}
_MOST_DIGITS = 12


def number(value: float | None, digits: int = 3) -> str:
    """A number to a few significant digits, with an exponent only where it saves room."""
    if value is None or not math.isfinite(value):
        return NOTHING
    if 10**digits - 0.5 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".removesuffix(".") if value else "0"


def percent(share: float | None) -> str:
    return NOTHING if share is None else f"{100 * share:.1f} %"


def level_of(share: float) -> str:
    return f"{100 * share:.10g} %"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def moment(timestamp: str) -> str:
    return f"{timestamp[:10]} {timestamp[11:19]}"


def resolving(values: Iterable[float | None], step: float) -> str:
    """One format for all of `values` that shows differences as small as `step`."""
    largest = max((abs(v) for v in values if v and math.isfinite(v)), default=1.0)
    first = math.floor(math.log10(largest))
    last = math.floor(math.log10(step) + 1e-9) if 0 < step < math.inf else first - 3
    last = min(max(last, first - _MOST_DIGITS), first)
    return f"z.{max(0, -last)}f" if -4 <= first < 7 else f"z.{first - last}e"


def thirds_of(scores: Plain, features: list[str], k: int) -> list[tuple[str, list[float]]]:
    """Output k's coverage by third of the prediction, and of each input."""
    prediction, inputs = (scores["coverage_by_third"][key] for key in ("prediction", "inputs"))
    if isinstance(prediction[0], list):
        prediction, inputs = prediction[k], inputs[k]
    return [("the prediction", prediction), *zip(features, inputs, strict=True)]


def score_of(scores: Plain, name: str, k: int) -> Any:
    """Output k's score. A reply has a list of k where `y` had rows."""
    return scores[name][k] if isinstance(scores[name], list) else scores[name]


def about_output(description: Plain, name: str, k: int) -> Any:
    return description[name][k] if isinstance(description["solver"], list) else description[name]


def running_coverage(description: Plain, k: int) -> Plain | None:
    """Of output k, if the model is ordered and outcomes have been appended."""
    found = description.get("running_coverage") and about_output(description, "running_coverage", k)
    return found if found and found["n"] else None


def has_levels(description: Plain, feature: str) -> bool:
    return schema_of(description).variable(feature).levels is not None


def setting(value: float, levels: tuple[str, ...] | None, style: str) -> str:
    """The value of an input, by its label if it has one."""
    return levels[int(value)] if levels and value in range(len(levels)) else format(value, style)


def schema_of(description: Plain) -> Schema:
    return Schema.model_validate(description["layout"] or {})


def units_of(description: Plain) -> dict[str, str]:
    """The units that a model's files stated, by column. One that was only guessed is left out."""
    items = schema_of(description).units or ()
    return {
        name: _SYMBOLS.get(unit.lower(), unit)
        for name, _, unit in (item.rpartition("=") for item in items)
        if not unit.startswith("probably ")
    }


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit and unit != DAYS else name


def of_difference(unit: str) -> str:
    """The unit of a distance between two values that are in `unit`."""
    return {DAYS: "days", "°E": "°", "°N": "°"}.get(unit, unit)


def falls_short(scores: Plain, k: int) -> bool:
    """Whether coverage is under its level by more than three binomial standard errors."""
    level, coverage = scores["level"], score_of(scores, "coverage", k)
    chance = math.sqrt(level * (1 - level) / scores["n"])
    return bool(coverage is not None and coverage < level - max(3 * chance, 0.02))
