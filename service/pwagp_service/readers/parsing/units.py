"""Units: which are the same, which convert, and which a temperature is evidently in."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Floats
from pwagp_service.readers.parsing.names import folded

CELSIUS, KELVIN = "degree_C", "K"
PROBABLY = "probably "
"""Marks a unit that was told from the values, since no file stated it."""
DIFFERENCE = " difference"
"""Ends the unit of a difference of temperatures, which converts with no offset."""


@dataclass(frozen=True)
class Scale:
    """x ↦ factor · x + offset, into the base unit of a quantity or from one unit to another."""

    factor: float = 1.0
    offset: float = 0.0
    quantity: str = ""


def _prefixed(symbols: str, prefixes: str = "fpnuμmckM") -> dict[str, Scale]:
    powers = dict(zip("fpnuμmckMGT", (-15, -12, -9, -6, -6, -3, -2, 3, 6, 9, 12), strict=True))
    return {
        prefix + symbol: Scale(10.0 ** powers.get(prefix, 0), 0, symbol)
        for symbol in symbols.split()
        for prefix in ("", *prefixes)
    }


_LENGTHS = _prefixed("m")
_FIELDS = _prefixed("T") | {
    symbol: Scale(scale.factor / 1e4, 0, "T") for symbol, scale in _prefixed("G Gs").items()
}
_SYMBOLS = {
    **_LENGTHS,
    **_FIELDS,
    **_prefixed("s A C bar rad m/s"),
    # Only here are G and T giga and tera. Before a length they are a magnet's gauss and tesla.
    **_prefixed("V J W Hz Pa eV eV/c", "fpnuμmckMGT"),
    **_prefixed("K", "m"),
    "db": Scale(0.1, 0, "bar"),  # Sea-Bird's; a decibel is dB
    "hPa": Scale(100, 0, "Pa"),
    "%": Scale(1, 0, "%"),
}
_MAGNETIC = re.compile(r"(.?(?:T|Gs?))\s*([-*·⋅./]?)\s*(.?m)")
_WORDS = {
    word: scale
    for words, scale in {
        "kelvin degk degreek degreekelvin": Scale(1, 0, "K"),
        "celsius degc degreec degreecelsius centigrade": Scale(1, 273.15, "K"),
        "fahrenheit degf degreef degreefahrenheit": Scale(5 / 9, 459.67 * 5 / 9, "K"),
        "deg degree degreeeast degreenorth degreee degreen dege degn": Scale(np.pi / 180, 0, "rad"),
        "degt degreet degtrue degreetrue": Scale(np.pi / 180, 0, "rad"),
        "dbar decibar": Scale(0.1, 0, "bar"),
        "meter metre": Scale(1, 0, "m"),
        "sec second": Scale(1, 0, "s"),
        "min minute": Scale(60, 0, "s"),
        "h hr hour": Scale(3600, 0, "s"),
        "d day": Scale(86400, 0, "s"),
        "yr year": Scale(1, 0, "year"),
        "amp ampere": Scale(1, 0, "A"),
        "volt": Scale(1, 0, "V"),
        "tesla": Scale(1, 0, "T"),
        "gauss": Scale(1e-4, 0, "T"),
        "percent": Scale(1, 0, "%"),
        "utc": Scale(1, 0, "UTC"),
    }.items()
    for word in words.split()
}
_DIFFERENCE = re.compile(
    r"^(?:delta|difference|change_over)|(?:^|[^a-z])(?:anom(?:aly)?|diff(?:erence)?|err(?:or)?|std)$"
)
_TEMPERATURE = re.compile(r"(?:^|[^a-z])(sst|temp|temperature)(?:$|[^a-z])")


def scale_of(unit: str) -> Scale | None:
    """None for a unit that is not known here."""
    symbol = unicodedata.normalize("NFKC", unit.replace("º", "°")).strip()
    symbol = re.sub(r"[ .]s\^?[-−]1$", "/s", symbol)
    word = re.sub(r"[\s_]", "", symbol.lower().replace("°", "deg").replace("degrees", "degree"))
    plural = _WORDS.get(word.removesuffix("s")) if len(word) > 2 else None
    return _SYMBOLS.get(symbol) or _WORDS.get(word) or plural or _magnetic(symbol)


def _magnetic(symbol: str) -> Scale | None:
    """A field integral such as `Tm` or `kG-m`, or a gradient such as `G/cm`."""
    match = _MAGNETIC.fullmatch(symbol)
    if not match or match[1] not in _FIELDS or match[3] not in _LENGTHS:
        return None
    power = -1 if match[2] == "/" else 1
    return Scale(_FIELDS[match[1]].factor * _LENGTHS[match[3]].factor ** power, 0, f"T m^{power}")


def conversion(unit: str, wanted: str) -> Scale | None:
    """From one unit to another, or None if they measure different or unknown things."""
    have, want = (scale_of(name.removesuffix(DIFFERENCE)) for name in (unit, wanted))
    differ = unit.endswith(DIFFERENCE) or wanted.endswith(DIFFERENCE)
    if have and want and have.quantity == want.quantity:
        factor = float(f"{have.factor / want.factor:.15g}")  # so that equal units give exactly 1
        return Scale(factor, 0 if differ else (have.offset - want.offset) / want.factor)
    return Scale() if not (have and want) and folded(unit) == folded(wanted) else None


def evident_unit(name: str, values: Floats) -> str | None:
    """For a column named as a temperature, the only scale on which it is an everyday one."""
    finite = values[np.isfinite(values)] if _TEMPERATURE.search(folded(name)) else ()
    if not len(finite):
        return None
    typical = np.median(finite)
    return CELSIUS if -5 <= typical <= 50 else KELVIN if 260 <= typical <= 325 else None


def spelt_out(name: str, label: str) -> str:
    """C is a coulomb, unless it labels a temperature."""
    letters = {"C": CELSIUS, "c": CELSIUS, "F": "degree_F", "k": KELVIN}
    return letters.get(label, label) if _TEMPERATURE.search(folded(name)) else label


def as_difference(unit: str, name: str) -> str:
    """A temperature's unit, marked if the name says that this is an anomaly, error or the like."""
    scale = scale_of(unit)
    marked = scale and scale.quantity == "K" and _DIFFERENCE.search(folded(name))
    return unit + DIFFERENCE if marked else unit


def settle(name: str, label: str, evident: str | None, at_sea: bool) -> tuple[str, str | None]:
    """A column's unit, and a warning if the label is wrong: a magnet may be at 15 K, no sea is."""
    label = as_difference(spelt_out(name, label), name)
    if not label:
        return PROBABLY + evident if evident else "", None
    if label.endswith(DIFFERENCE):
        return label, None
    mistaken = {CELSIUS: KELVIN, KELVIN: CELSIUS}.get(evident or "")
    if evident and mistaken and at_sea and conversion(label, mistaken) == Scale():
        return evident, (
            f"'{name}' is labelled {label}, but its values are sea temperatures only in "
            f"{_spoken(evident)}, and were read so; set units={name}={label} if the label is right"
        )
    return label, None


def reconcile(name: str, unit: str, wanted: str, owner: str) -> tuple[Scale, str | None]:
    """The conversion into the unit that `owner` has, with a warning unless they plainly agree."""
    have, want = unit.removeprefix(PROBABLY), wanted.removeprefix(PROBABLY)
    if not have or not want:
        stated = unit or wanted
        if not stated or stated.startswith(PROBABLY) or conversion(stated, "degree") == Scale():
            return Scale(), None
        here, there = (f"is in {unit}", "none") if unit else ("has no unit", wanted)
        return (
            Scale(),
            f"'{name}' {here}, and {owner} has {there}; its values were used as they are",
        )
    scale = conversion(have, want)
    if scale == Scale():
        return Scale(), None
    if scale is None:
        raise InputError(
            f"'{name}' is in {unit}, but {owner} has it in {wanted}; convert it, or set "
            f"units={name}={want} if they are the same"
        )
    if unit != have:
        raise InputError(
            f"'{name}' states no unit and looks like {_spoken(have)}, but {owner} has it in "
            f"{_spoken(want)}; set units={name}={have} to have it converted, or "
            f"units={name}={want} to use it as it is"
        )
    return scale, f"'{name}' was converted from {_spoken(unit)} to {_spoken(want)}, as in {owner}"


def _spoken(unit: str) -> str:
    return {CELSIUS: "Celsius", KELVIN: "Kelvin"}.get(unit, unit)
