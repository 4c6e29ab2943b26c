"""The inside of a model: its data and its outputs, and the way from clouds to distributions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pwagp.data.clouds import Clouds
from pwagp.data.observations import Observations, observe
from pwagp.data.transforms import InputSpace
from pwagp.errors import InputError
from pwagp.model.output import fitting
from pwagp.model.output.output import Flagged, Output
from pwagp.model.specification import Specification, check_size
from pwagp.predictive.observed import PredictiveDistribution
from pwagp.runtime import stage
from pwagp.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Fitted:
    """One `Output` for each column of y.

    Attributes:
        notes: Warnings about how this version came to be.
    """

    spec: Specification
    data: Observations
    space: InputSpace
    outputs: tuple[Output, ...]
    notes: tuple[str, ...] = ()

    @classmethod
    def fit(cls, spec: Specification, data: Observations) -> Fitted:
        notes = []
        if len(recent := spec.recent(data)) < len(data):
            notes.append(f"options.history keeps the latest {len(recent)} of {len(data)} clouds")
            check_size(data := data.take(recent))
        space, outputs = spec.input_space(data), []
        for k, training in enumerate(spec.training_sets(data, space)):
            with stage(k / len(spec.outputs), (k + 1) / len(spec.outputs)):
                outputs.append(fitting.fit(spec, k, training))
        return cls(spec, data, space, tuple(outputs), tuple(notes))

    @cached_property
    def _places(self) -> tuple[Floats, Floats]:
        """The means of the training clouds, transformed as queries are, and their scale."""
        flat = self.space.apply(self.data.clouds)
        return flat.means, np.where(flat.pooled_stds > 0, flat.pooled_stds, np.inf)

    def nearest(self, cloud: Clouds) -> Clouds:
        """The training cloud whose mean is nearest to this one's."""
        means, scale = self._places
        gaps = (means - self.space.apply(cloud).means) / scale
        return self.data.clouds.take([(gaps**2).sum(axis=1).argmin()])

    def read(self, clouds: Any) -> Clouds:
        """Check clouds against this model."""
        self.space.check(packed := self.spec.read(clouds))
        return packed

    def labelled(
        self,
        clouds: Any,
        y: Any,
        y_std: Any,
        ids: Any = None,
        groups: Any = None,
        first_id: int = 0,
    ) -> Observations:
        """Check clouds and their outputs against this model."""
        if clouds is None or y is None:
            raise InputError(f"{'y' if y is None else 'clouds'} is missing; give both clouds and y")
        k = len(self.outputs)
        data = observe(self.read(clouds), y, y_std, ids, groups, outputs=k, first_id=first_id)
        self.spec.check_outputs(data)
        return data

    def predict(self, clouds: Clouds, y_std: Floats | None = None) -> list[Flagged]:
        """For each output, given the (n, k) known errors of the measurements."""
        flat, each = self.space.apply(clouds), []
        for k, output in enumerate(self.outputs):
            distribution, flags = output.predict(flat, None if y_std is None else y_std[:, k] ** 2)
            each.append((distribution, flags | output.excludes(flat)))
        return each

    def distributions_at(self, data: Observations) -> list[PredictiveDistribution]:
        return [distribution for distribution, _ in self.predict(data.clouds, data.y_std)]

    def cross_validated(self) -> list[Flagged]:
        """For every observation. A copy has its original's, and an unmeasured one needs no fold."""
        data, each = self.data.distinct, []
        for k, output in enumerate(self.outputs):
            distribution, flags = output.cross_validated()
            if len(gaps := np.flatnonzero(~data.measured[:, k])):
                clouds = self.space.observed(self.data.clouds).take(
                    self.data.duplicates.originals[gaps]
                )
                more, flagged = output.predict(clouds, None)
                distribution, flags = distribution.extended(more), np.append(flags, flagged)
            rows = np.argsort(np.append(self.rows(k), gaps))[self.data.duplicates.positions]
            each.append((distribution.take(rows), flags[rows]))
        return each

    def rows(self, k: int) -> Ints:
        """Where the training clouds of output k are among the distinct observations."""
        return np.flatnonzero(self.data.distinct.measured[:, k])

    def outliers(self, k: int, most: int) -> list[str]:
        """The ids of output k's likely outliers, the worst first."""
        return [self.data.distinct.ids[i] for i in self.rows(k)[self.outputs[k].outliers[:most]]]
