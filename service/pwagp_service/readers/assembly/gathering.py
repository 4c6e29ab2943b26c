"""Gathers rows into clouds, and keeps running sums of what is needed once a cloud."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, repeat

import numpy as np

from pwagp.data.compression import Sphere
from pwagp.errors import InputError
from pwagp.types import Floats, Ints
from pwagp_service.readers.assembly.rows import Batch, Labels
from pwagp_service.readers.assembly.samples import SampleStore
from pwagp_service.readers.limits import ReadLimits, TooLargeError
from pwagp_service.readers.parsing.cells import distinct
from pwagp_service.readers.parsing.names import quoted

_JOINT = "\x1f"


class Register:
    """Numbers combinations of labels in the order in which they first appear."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._codes)

    @property
    def names(self) -> list[str]:
        return [key.replace(_JOINT, "/") for key in self._codes]

    def codes(self, columns: list[Labels]) -> Ints:
        """-1 for a row that lacks a label."""
        local, keys = columns[0]
        for codes, texts in columns[1:]:
            complete = (local >= 0) & (codes >= 0)
            found, pairs = distinct((local * len(texts) + codes)[complete])
            local = np.full(len(codes), -1)
            local[complete] = found
            left, right = (part.tolist() for part in np.divmod(pairs, max(1, len(texts))))
            keys = [keys[i] + _JOINT + texts[j] for i, j in zip(left, right, strict=True)]
        known = self._codes
        numbers = np.fromiter(chain(map(known.get, keys, repeat(-1)), [-1]), np.int64)
        used = np.zeros(len(numbers), dtype=np.bool_)
        used[local] = True
        new = np.flatnonzero(((numbers < 0) & used)[:-1]).tolist()
        numbers[new] = [known.setdefault(keys[i], len(known)) for i in new]
        return numbers[local]


class Sums:
    """Named arrays of one number a cloud, which grow as clouds appear."""

    def __init__(self) -> None:
        self.clouds = 0
        self._arrays: dict[tuple[str, int], Floats] = {}

    def __call__(self, name: str, position: int = 0) -> Floats:
        """A view to read or to add to."""
        array = self._arrays.get((name, position), np.zeros(0))
        if len(array) < self.clouds:
            array = np.pad(array, (0, max(self.clouds - len(array), len(array))))
            self._arrays[name, position] = array
        return array[: self.clouds]

    def table(self, name: str, width: int) -> Floats:
        return np.column_stack([self(name, position) for position in range(width)])


class _Runs:
    """Adds rows to the sums of their clouds, run by run, since a cloud's mostly come together.

    It counts them as `prefix` + "rows", and their weights as `prefix` + "mass".
    """

    def __init__(
        self, sums: Sums, prefix: str, position: int, codes: Ints, weights: Floats | None
    ) -> None:
        self._sums, self._weights = sums, weights
        self._starts = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
        self._clouds, self._lengths = codes[self._starts], np.diff(self._starts, append=len(codes))
        rows, lengths = sums(f"{prefix}rows", position), self._lengths.astype(np.float64)
        self._fresh = np.flatnonzero(rows[self._clouds] == 0)[::-1]
        np.add.at(rows, self._clouds, lengths)
        masses = lengths if weights is None else np.add.reduceat(weights, self._starts)
        np.add.at(sums(f"{prefix}mass", position), self._clouds, masses)

    def first(self, name: str, position: int, values: Floats) -> Floats:
        """For each row, the value in its cloud's first row."""
        firsts = self._sums(name, position)
        firsts[self._clouds[self._fresh]] = values[self._starts[self._fresh]]
        return np.repeat(firsts[self._clouds], self._lengths)

    def add(self, name: str, position: int, values: Floats) -> None:
        weighted = values if self._weights is None else self._weights * values
        np.add.at(self._sums(name, position), self._clouds, np.add.reduceat(weighted, self._starts))


class Gatherer:
    """Takes batches of rows. Without keys, each row is a cloud, named by its number.

    Args:
        features, targets: one period each, or None.
    """

    def __init__(
        self,
        features: Sequence[float | None],
        targets: Sequence[float | None],
        sphere: Sphere,
        limits: ReadLimits,
    ) -> None:
        self.store = SampleStore(len(features), sphere, limits.max_samples)
        self._feature_periods, self._target_periods = features, targets
        self._signed = [False] * len(targets)
        self.sums = Sums()
        self._max_clouds = limits.max_clouds
        self._clouds, self._groups = Register(), Register()
        self._row_numbers: list[Ints] = []

    @property
    def ids(self) -> list[str]:
        if self._row_numbers:
            return list(map(str, np.concatenate(self._row_numbers).tolist()))
        return self._clouds.names

    @property
    def groups(self) -> list[str] | None:
        names = self._groups.names
        return [names[code] for code in self.sums("group").astype(int).tolist()] if names else None

    def add(self, batch: Batch, rows_before: int) -> None:
        rows = slice(None) if batch.usable.all() else np.flatnonzero(batch.usable)
        codes = self._number(batch, rows_before)[rows]
        if not len(codes):
            return
        weights = None if batch.weights is None else batch.weights[rows]
        runs = _Runs(self.sums, "", 0, codes, weights)
        for k in range(max(len(batch.y), len(batch.y_std))):
            errors = batch.y_std[k][rows] if batch.y_std else None
            self._add_target(k, codes, batch.y[k][rows] if batch.y else None, errors, weights)
        for j, errors in enumerate(batch.x_std):
            runs.add("x variance", j, errors[rows] ** 2)
        if batch.groups:
            groups = self._groups.codes([(c[rows], texts) for c, texts in batch.groups]).astype(
                float
            )
            if (differs := groups != runs.first("group", 0, groups)).any():
                cloud = quoted(self.ids[codes[differs][0]])
                raise InputError(
                    f"group_by differs between the rows of cloud {cloud}; "
                    "choose a column that is the same throughout a cloud, or add it to cloud_by"
                )
        samples = np.array([values[rows] for values in batch.x])
        for j, period in enumerate(self._feature_periods):
            if period:  # in one piece, before a cloud is summarised or made a Gaussian
                offsets = samples[j] - runs.first("first x", j, samples[j])
                samples[j] -= period * np.round(offsets / period)
        self.store.add(codes, samples.T, weights)

    def _add_target(
        self, k: int, codes: Ints, y: Floats | None, errors: Floats | None, weights: Floats | None
    ) -> None:
        """From the rows that have it. To predict, only its errors are read."""
        if y is not None and not (measured := ~np.isnan(y)).all():
            codes, y = codes[measured], y[measured]
            errors, weights = (None if v is None else v[measured] for v in (errors, weights))
        if not len(codes):
            return
        runs = _Runs(self.sums, "y ", k, codes, weights)
        if errors is not None:
            runs.add("y variance", k, errors**2)
            runs.add("y mean variance", k, errors**2 * (1 if weights is None else weights))
        if y is None:
            return
        # Summed about the first value, so that a constant target stays exactly itself.
        shifts = y - runs.first("first y", k, y)
        runs.add("y shift²", k, shifts**2)
        if period := self._target_periods[k]:
            self._signed[k] |= bool(y.min() < 0)
            runs.add("y sine", k, np.sin(2 * np.pi / period * shifts))
            runs.add("y cosine", k, np.cos(2 * np.pi / period * shifts))
        else:
            runs.add("y shift", k, shifts)

    def _number(self, batch: Batch, rows_before: int) -> Ints:
        if batch.keys:
            codes = self._clouds.codes(batch.keys)
            self.sums.clouds = len(self._clouds)
        else:
            codes = self.sums.clouds + np.cumsum(batch.usable) - 1
            self._row_numbers.append(rows_before + batch.numbers[batch.usable])
            self.sums.clouds += len(self._row_numbers[-1])
        if self.sums.clouds > self._max_clouds:
            raise TooLargeError(
                f"it makes more than the limit of {self._max_clouds:,} clouds; gather rows with "
                "cloud_by or a longer window, or keep fewer with where"
            )
        return codes

    def targets(self, outputs: int) -> tuple[Floats, Floats]:
        """Each cloud's mean target, and its sample variance over the rows: NaN for one row.

        An angle has its circular mean, from 0 or about 0 as the rows are, and circular variance.
        """
        with np.errstate(invalid="ignore", divide="ignore"):
            mass, rows = (self.sums.table(name, outputs) for name in ("y mass", "y rows"))
            shift = self.sums.table("y shift", outputs) / mass
            variance = np.maximum(self.sums.table("y shift²", outputs) / mass - shift**2, 0)
            means = self.sums.table("first y", outputs) + shift
            for k, period in enumerate(self._target_periods):
                if period:
                    mean = (self.sums("y cosine", k) + 1j * self.sums("y sine", k)) / mass[:, k]
                    radius, start = period / (2 * np.pi), -period / 2 * self._signed[k]
                    turned = (means[:, k] + radius * np.angle(mean) - start) % period + start
                    means[:, k] = np.where(mean == 1, means[:, k], turned)
                    variance[:, k] = np.maximum(-2 * radius**2 * np.log(np.abs(mean)), 0)
            return means, variance * rows / (rows - 1)

    def target_errors(self, outputs: int) -> Floats:
        """The error of the mean of independent readings. A repeated target is a single reading."""
        repeated = self.sums.table("y shift²", outputs) == 0
        with np.errstate(invalid="ignore"):
            mass = self.sums.table("y mass", outputs)
            single = self.sums.table("y variance", outputs) / mass
            several = self.sums.table("y mean variance", outputs) / mass**2
        return np.sqrt(np.where(repeated, single, several))
