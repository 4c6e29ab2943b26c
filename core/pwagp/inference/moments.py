"""What a posterior says of each cloud, before calibration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from pwagp.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Moments:
    """Uncalibrated predictions, each (n,). `noise_variance` leaves out the known output errors."""

    mean: Floats
    latent_variance: Floats
    noise_variance: Floats

    @classmethod
    def concatenate(cls, parts: Sequence[Moments]) -> Moments:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @property
    def variance(self) -> Floats:
        return self.latent_variance + self.noise_variance

    def take(self, indices: Ints) -> Moments:
        return Moments(*(getattr(self, f.name)[indices] for f in fields(self)))

    @classmethod
    def no_change(cls, n: int) -> Moments:
        return cls(np.zeros(n), np.ones(n), np.ones(n))

    def change_from(self, other: Moments) -> Moments:
        """The shift of each mean, and the factor by which each whole variance differs."""
        ratio = (self.variance + 1e-300) / (other.variance + 1e-300)
        return Moments(self.mean - other.mean, ratio, ratio)

    def changed(self, by: Moments) -> Moments:
        latent = self.latent_variance * by.latent_variance
        return Moments(self.mean + by.mean, latent, self.noise_variance * by.noise_variance)
