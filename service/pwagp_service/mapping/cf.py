"""A map as a netCDF file that follows the CF conventions."""

import re
import tempfile
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from pwagp.types import Plain
from pwagp_service.mapping.field import Field
from pwagp_service.mapping.grid import Coordinate
from pwagp_service.readers import Schema, Variable
from pwagp_service.readers.assembly.measures import stated_units
from pwagp_service.readers.formats.netcdf import library
from pwagp_service.readers.parsing import times, units

_KINDS: dict[str, Plain] = {
    "time": {
        "units": times.DAYS,
        "calendar": "proleptic_gregorian",
        "units_metadata": "leap_seconds: none",
        "axis": "T",
    },
    "latitude": {"units": "degrees_north", "axis": "Y"},
    "longitude": {"units": "degrees_east", "axis": "X"},
}
_SPELLINGS = {
    units.scale_of(unit): unit
    for unit in ("degree_Celsius", "K", "degree_Fahrenheit", "degree", "dbar", "hPa", "%", "day")
}
_TERM = r"([pnumckMG]?(m|g|s|A|V|W|J|C|N|S|Hz|Pa|eV|T|bar|rad|mol|l)(\^?-?\d)?|1e-\d|0\.0*1)"
_SYMBOLS = re.compile(rf"{_TERM}([ /]{_TERM})*")
"""Units that UDUNITS certainly reads, such as `mmol m-3`."""

_FILL, _FLAG_FILL = 9.969209968386869e36, -127


def as_netcdf(field: Field, outputs: Sequence[str], schema: Schema, title: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix="pwagp-") as folder, library() as netcdf:
        with netcdf.Dataset(path := Path(folder, "map.nc"), "w") as file:
            file.setncatts(
                {
                    "Conventions": "CF-1.11",
                    "title": title,
                    "source": f"pwagp {metadata.version('pwagp')}: Gaussian-process regression",
                    "history": f"Predicted with training cloud {field.cloud} at each point",
                    "comment": "\n".join(field.warnings) or "No warnings",
                }
            )
            writer = _Writer(file, field)
            for k, name in enumerate(outputs):
                writer.add_output(k, schema.variable(name), stated_units(schema).get(name, ""))
        return path.read_bytes()


class _Writer:
    """Writes the coordinates at once, and then each output that is added."""

    def __init__(self, file: Any, field: Field) -> None:
        self._file, self._field = file, field
        self._axes = [self._add_coordinate(axis) for axis in field.grid.axes]
        fixed = " ".join(map(self._add_coordinate, field.grid.fixed))
        self._shared = {"coordinates": fixed} if fixed else {}

    def _free(self, text: str) -> str:
        """A name of CF's letters, that no variable has in any case."""
        name = re.sub(r"^(?![A-Za-z])", "v", re.sub(r"\W", "_", text[:200], flags=re.ASCII))
        while name.lower() in map(str.lower, self._file.variables):
            name += "_"
        return name

    def _add_coordinate(self, coordinate: Coordinate) -> str:
        variable, kind, values = coordinate.variable, coordinate.kind, coordinate.values
        name = self._free(kind or variable.name)
        if values.ndim:
            self._file.createDimension(name, len(values))
        written = self._file.createVariable(name, "f8", (name,) * values.ndim)
        written[...] = values
        if kind:
            written.setncatts({"long_name": variable.name, "standard_name": kind, **_KINDS[kind]})
        else:
            written.setncatts(_described(variable, coordinate.unit))
        if variable.levels:
            written.comment = "; ".join(f"{i}: {label}" for i, label in enumerate(variable.levels))
        return name

    def add_output(self, k: int, variable: Variable, unit: str) -> None:
        field, own = self._field, _described(variable, unit)
        standard, label = own.pop("standard_name", None), own["long_name"]
        interval = f"end of the {100 * field.level:g} % interval for a new measurement of {label}"
        error = own | {"long_name": f"standard error of the mapped {label}"}
        error |= {"standard_name": f"{standard} standard_error"} if standard else {}
        error |= {"units_metadata": "temperature: difference"} if "units_metadata" in own else {}
        flag = {
            "long_name": f"whether {label} is extrapolated",
            "standard_name": "status_flag",
            "flag_values": np.array([0, 1], np.int8),
            "flag_meanings": "within_the_data extrapolating",
        }
        own |= {"standard_name": standard} if standard else {}
        mean = self._add(variable.name, field.numbers["mean"], k, own)
        own.pop("standard_name", None)
        others = [
            ("standard_error", field.numbers["latent_std"], error),
            ("lower", field.numbers["lower"], own | {"long_name": f"lower {interval}"}),
            ("upper", field.numbers["upper"], own | {"long_name": f"upper {interval}"}),
            ("extrapolating", field.extrapolating.view(np.int8), flag),
        ]
        mean.ancillary_variables = " ".join(
            self._add(f"{mean.name}_{part}", values, k, attributes).name
            for part, values, attributes in others
        )

    def _add(self, name: str, values: Any, k: int, attributes: Plain) -> Any:
        land, fill = self._field.land, _FILL if values.dtype.kind == "f" else _FLAG_FILL
        written = self._file.createVariable(
            self._free(name), values.dtype, self._axes, zlib=True, complevel=1, fill_value=fill
        )
        written.setncatts(attributes | self._shared)
        written[...] = np.ma.array(values.reshape(*land.shape, -1)[..., k], mask=land)
        return written


def _described(variable: Variable, stated: str) -> Plain:
    """A unit that was guessed is left out, and one that UDUNITS may not know is only named."""
    unit = "" if stated.startswith(units.PROBABLY) else stated.removesuffix(units.DIFFERENCE)
    scale, standard = units.scale_of(unit), variable.standard_name
    spelt = _SPELLINGS.get(scale) or (unit if _SYMBOLS.fullmatch(unit) else "")
    if unit.lower() == "psu":
        spelt = "1" if "practical" in standard else "1e-3"
    attributes = {"long_name": variable.name + (f" ({unit})" if unit and not spelt else "")}
    if scale and spelt and scale.quantity == "K":
        is_difference = stated.endswith(units.DIFFERENCE)
        attributes["units_metadata"] = (
            f"temperature: {'difference' if is_difference else 'on_scale'}"
        )
        if variable.name.lower() == "sst" and not (standard or is_difference):
            standard = "sea_surface_temperature"
    if spelt:
        attributes["units"] = spelt
    if spelt and standard and " " not in standard:
        attributes["standard_name"] = standard
    return attributes
