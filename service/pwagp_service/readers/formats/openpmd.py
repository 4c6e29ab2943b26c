"""openPMD particle files: each iteration of each species is one weighted bunch."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Floats
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.parsing.cells import as_text
from pwagp_service.readers.parsing.names import Column
from pwagp_service.readers.table import Chunk, Source, Table, Wanted

_EV_PER_C = 1.602176634e-19 / 299792458
_AT_CATHODE, _ALIVE = 0, 1
_RECORDS = {
    "x": ("position/x", "m"),
    "px": ("momentum/x", "eV/c"),
    "y": ("position/y", "m"),
    "py": ("momentum/y", "eV/c"),
    "z": ("position/z", "m"),
    "pz": ("momentum/z", "eV/c"),
    "t": ("time", "s"),
}
_ALONG_BEAMLINE = {"t": ("position/t", "m"), "pt": ("momentum/t", "eV/c")}
"""ImpactX's longitudinal plane: the time of flight as a length, and the energy's deviation."""
_RELATIVE = "reference momenta"
_GLIMPSE = 10_000


def open_bunches(source: Source, file: Any, reopen: Callable[[], Any]) -> list[BunchTable]:
    """The bunches where the standard puts them; or else any, under their groups' names."""
    standard = "openPMD" in file.attrs or "position" in file
    groups = dict(_particle_groups(file)) if standard else {}
    if not groups:
        paths: list[str] = []
        file.visit(paths.append)
        named = [path.removesuffix("/position/x") for path in paths if path.endswith("/position/x")]
        groups = {path: file[path] for path in named}
    if not groups:
        raise InputError("it is openPMD without particles; send a particle file")
    return [
        BunchTable(source, f"{source.name}/{label}" if len(groups) > 1 else None, group, reopen)
        for label, group in groups.items()
    ]


def _particle_groups(file: Any) -> Iterator[tuple[str, Any]]:
    base, marked, rest = as_text(file.attrs.get("basePath", "/")).partition("%T")
    inner = f"{rest}/{as_text(file.attrs.get('particlesPath', ''))}"
    steps = sorted(file.get(base, ()), key=lambda step: (len(step), step)) if marked else [""]
    for step in steps:
        parts = f"{base}{step}/{inner}".split("/")
        group = file.get("/" + "/".join(part for part in parts if part not in ("", ".")))
        if group is None:
            continue
        if "position" in group:
            yield step, group
            continue
        species = [name for name in group if f"{name}/position" in group]
        for name in species:
            yield f"{step}/{name}".strip("/") if len(species) > 1 else step, group[name]


class BunchTable(Table):
    """Coordinates with their offsets added, in metres, eV/c and seconds. Lost particles are out."""

    format = "openPMD"
    place = "particle"

    def __init__(
        self, source: Source, name: str | None, group: Any, reopen: Callable[[], Any]
    ) -> None:
        super().__init__(source, name)
        self._path, self._reopen = group.name, reopen
        self._records = {
            Column(name, "number", _unit(group, path, unit)): path
            for records in (_RECORDS, _ALONG_BEAMLINE)
            for name, (path, unit) in records.items()
            if path in group and (path, "position/t" in group) != ("time", True)
        }
        sizes = {_size(group[path]) for path in self._records.values()}
        if len(sizes) != 1:
            raise InputError(f"the records of {group.name} differ in length; write it again")
        self._size = sizes.pop()
        self.source.allowance.check(8 * self._size)
        # A generator's bunch has no particle that is alive yet.
        emitted = any(_status(group, *span).any() for span in self._glimpses())
        self._live = _ALIVE if emitted else _AT_CATHODE
        self.columns = [*self._records, Column("weight", "number")]
        names = [column.name for column in self._records]
        along = "t" if "t" in names and ("z" not in names or self._is_at_one_place(group)) else "z"
        order = ("x", "px", "y", "py", along, "pz" if "pz" in names else "pt")
        features = tuple(name for name in order if name in names)
        self.defaults = Layout(cloud_by=("file",), features=features, weight=("weight",))

    def _glimpses(self) -> Iterator[tuple[int, int]]:
        return ((i, min(self._size, i + _GLIMPSE)) for i in range(0, self._size, _GLIMPSE))

    def _is_at_one_place(self, group: Any) -> bool:
        """A bunch is recorded at one time, spread in z, or at one place, spread in t."""
        for span in self._glimpses():
            z = _coordinate(group, "position/z", "m", *span)[_status(group, *span) == self._live]
            if len(z) > 1:
                return bool(np.ptp(z) <= 1e-14 * np.abs(z).max())
        return False

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        with self._reopen() as file:
            group = file[self._path]
            for start, stop in self.spans(self._size, wanted):
                alive = np.flatnonzero(_status(group, start, stop) == self._live)
                if lost := stop - start - len(alive):
                    self.skipped["the particle's status is not 'alive'"] += lost
                cells = {
                    c: _coordinate(group, self._records.get(c), c.unit, start, stop)[alive]
                    for c in wanted.columns
                }
                yield Chunk(cells, start + alive)


def _unit(group: Any, path: str, usual: str) -> str:
    """A momentum that has no dimension and no scale is a share of the reference particle's."""
    dimension = group[path].attrs.get(
        "unitDimension", group[path].parent.attrs.get("unitDimension")
    )
    plain = dimension is not None and not np.any(dimension)
    plain = plain and _scalar(group[path].attrs.get("unitSI", 1.0)) == 1
    return _RELATIVE if plain and usual == "eV/c" else usual


def _status(group: Any, start: int, stop: int) -> Floats:
    return _values(group, "particleStatus", start, stop, _ALIVE)


def _size(record: Any) -> int:
    shape = record.shape if hasattr(record, "shape") else record.attrs["shape"]
    return int(np.ravel(shape)[0])


def _coordinate(group: Any, path: str | None, unit: str, start: int, stop: int) -> Floats:
    """With no path, the weights."""
    weights = _values(group, "weight" if "weight" in group else "weighting", start, stop, 1.0)
    if path is None:
        return np.abs(weights)
    record, slash, axis = path.partition("/")
    values = _values(group, path, start, stop, 0.0)
    attributes = group[record].attrs
    if _scalar(attributes.get("macroWeighted", 0)):  # stored for the whole macro-particle
        power = _scalar(attributes.get("weightingPower", 0))
        values = values / np.where(weights == 0, 1, weights) ** power
    values = values + _values(group, f"{record}Offset{slash}{axis}", start, stop, 0.0)
    return values / _EV_PER_C if unit == "eV/c" else values


def _values(group: Any, path: str, start: int, stop: int, absent: float) -> Floats:
    """Part of a record in SI units. It may be an array, one constant, or not there."""
    if path not in group:
        return np.full(stop - start, float(absent))
    record = group[path]
    if hasattr(record, "shape"):
        values = np.asarray(record[start:stop], dtype=np.float64)
        if values.shape != (stop - start,):
            raise InputError(f"{record.name} does not have one value a particle; write it again")
    else:
        values = np.full(stop - start, _scalar(record.attrs["value"]))
    return values * _scalar(record.attrs.get("unitSI", 1.0))


def _scalar(attribute: Any) -> float:
    """Some codes write every attribute as an array of one."""
    return float(np.ravel(attribute)[0])
