"""openPMD particle files: each iteration of each species is one weighted bunch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Floats
from pwagp_service.readers.formats.hdf5 import check_self_contained, open_hdf5
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.spelling.cells import as_text
from pwagp_service.readers.spelling.names import Column
from pwagp_service.readers.table import Chunk, Source, Table, Wanted

_EV_PER_C = 1.602176634e-19 / 299792458
_ALIVE = 1
_RECORDS = {
    "x": ("position/x", "m"),
    "px": ("momentum/x", "eV/c"),
    "y": ("position/y", "m"),
    "py": ("momentum/y", "eV/c"),
    "z": ("position/z", "m"),
    "pz": ("momentum/z", "eV/c"),
    "t": ("time", "s"),
}


def open_bunches(source: Source) -> list[BunchTable]:
    """No bunch at all if the file is HDF5 but not openPMD."""
    with open_hdf5(source) as file:
        check_self_contained(file, source)
        if "openPMD" not in file.attrs and "position/x" not in file:
            return []
        groups = dict(_particle_groups(file))
        if not groups:
            raise InputError("it is openPMD without particles; send a particle file")
        return [
            BunchTable(source, f"{source.name}/{label}" if len(groups) > 1 else None, group)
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

    def __init__(self, source: Source, name: str | None, group: Any) -> None:
        super().__init__(source, name)
        self._path = group.name
        names = [name for name, (record, _) in _RECORDS.items() if record in group]
        self.columns = [Column(name, "number", _RECORDS[name][1]) for name in names]
        self.columns.append(Column("weight", "number"))
        sizes = {_size(group[_RECORDS[name][0]]) for name in names}
        if len(sizes) != 1:
            raise InputError(f"the records of {group.name} differ in length; write it again")
        self._size = sizes.pop()
        # A bunch is recorded at one time, spread in z, or at one place, spread in t.
        glimpse = min(self._size, 1000)
        at_one_place = {"z", "t"} <= set(names) and glimpse > 1
        at_one_place = at_one_place and not np.ptp(_coordinate(group, "z", 0, glimpse))
        order = ("x", "px", "y", "py", "t" if at_one_place else "z", "pz")
        features = tuple(name for name in order if name in names)
        self.defaults = Layout(cloud_by=("file",), features=features, weight=("weight",))

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        with open_hdf5(self.source) as file:
            group = file[self._path]
            for start, stop in self.spans(self._size, wanted):
                status = _values(group, "particleStatus", start, stop, _ALIVE)
                alive = np.flatnonzero(status == _ALIVE)
                if lost := stop - start - len(alive):
                    self.skipped["the particle's status is not 'alive'"] += lost
                cells = {c: _coordinate(group, c.name, start, stop)[alive] for c in wanted.columns}
                yield Chunk(cells, start + alive)


def _size(record: Any) -> int:
    shape = record.shape if hasattr(record, "shape") else record.attrs["shape"]
    return int(np.ravel(shape)[0])


def _coordinate(group: Any, name: str, start: int, stop: int) -> Floats:
    weights = _values(group, "weight" if "weight" in group else "weighting", start, stop, 1.0)
    if name == "weight":
        return np.abs(weights)
    path, unit = _RECORDS[name]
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
