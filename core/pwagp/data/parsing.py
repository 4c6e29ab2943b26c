"""Read clouds in every form that users write them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwagp.checks import LARGEST, known_keys, non_negative, numbers, shown, unambiguous
from pwagp.data.clouds import Clouds
from pwagp.errors import InputError
from pwagp.types import Floats

SPREADS = ("std", "cov", "rel_std")
_ROUNDING = 1e-6
"""How far a correlation matrix may be from symmetric and positive, as printed ones are."""


@dataclass(frozen=True)
class _Cloud:
    """One cloud as written. Flat `samples` wait to learn the dimension from the others."""

    samples: Floats
    weights: Floats | None = None
    cov: Floats | None = None


def as_clouds(clouds: Any, dimensions: int | None = None) -> Clouds:
    """Check and pack a list of clouds, an (n, m, d) array, or `Clouds`.

    Each cloud in a list is one of these, and forms mix freely:

    - rows of samples, `[[0.1, 2.0], [0.2, 2.1]]`;
    - a flat list, which is one sample if the dimension is its length, and 1-D samples otherwise;
    - `{"samples": ..., "weights": ...}`;
    - `{"mean": ..., "std": ...}`, with `cov` or `rel_std` allowed in place of `std`.

    Args:
        dimensions: The number of inputs, where it is already known.
    """
    if isinstance(clouds, Clouds):
        packed = _checked(clouds)
    elif hasattr(clouds, "__array__") and np.asarray(clouds).dtype != object:
        packed = _from_array(numbers(clouds, "clouds", 3), dimensions)
    else:
        is_list = isinstance(clouds, Sequence | np.ndarray) and not isinstance(clouds, str)
        packed = _from_list(clouds if is_list else [clouds], dimensions)
    if dimensions is not None and packed.dimensions != dimensions:
        raise _wrong_dimension("each of clouds", packed.dimensions, dimensions)
    return packed


def by_name(clouds: Any, names: tuple[str, ...]) -> Any:
    """With the columns of each data frame in the order of `names`, or else of the first frame's."""
    if hasattr(clouds, "columns"):
        return clouds[list(names)] if names and set(names) == set(clouds.columns) else clouds
    if isinstance(clouds, list | tuple) and clouds and hasattr(clouds[0], "columns"):
        first = tuple(by_name(clouds[0], names).columns)
        return [by_name(cloud, first) for cloud in clouds]
    return clouds


def _from_array(array: Floats, dimensions: int | None) -> Clouds:
    if array.size == 0:
        raise InputError("clouds is empty; give at least one cloud with at least one sample")
    if dimensions is None:
        unambiguous(array.shape)
    if array.ndim < 3:
        array = np.atleast_1d(array)
        array = array.reshape((len(array), -1, 1) if dimensions == 1 else (len(array), 1, -1))
    n, m, d = array.shape
    return Clouds(array.reshape(n * m, d), np.full(n, m, dtype=np.int64))


def _from_list(items: Any, dimensions: int | None) -> Clouds:
    if len(items) == 0:
        raise InputError("clouds is empty; give at least one cloud")
    written = [_read(item, f"clouds[{i}]") for i, item in enumerate(items)]
    d = dimensions or next((c.samples.shape[1] for c in written if c.samples.ndim == 2), 1)
    rows = [_rows(cloud, d, f"clouds[{i}]") for i, cloud in enumerate(written)]
    packed = Clouds(np.concatenate(rows), np.array([len(r) for r in rows], dtype=np.int64))
    if any(cloud.cov is not None for cloud in written):
        none = np.zeros((d, d))
        covs = np.array([none if cloud.cov is None else cloud.cov for cloud in written])
        packed = replace(packed, stated_cov=covs)
    if any(cloud.weights is not None for cloud in written):
        weights = [
            np.ones(size) if cloud.weights is None else cloud.weights
            for cloud, size in zip(written, packed.sizes, strict=True)
        ]
        packed = _weighted(packed, np.concatenate(weights))
    return packed


def _read(item: Any, place: str) -> _Cloud:
    if not isinstance(item, Mapping):
        return _Cloud(_samples(item, place))
    known_keys(item, place, ("samples", "weights", "mean", *SPREADS))
    if "samples" not in item:
        return _gaussian(item, place)
    if extra := [key for key in item if key not in ("samples", "weights")]:
        raise InputError(f"{place} has both samples and {extra[0]}; give samples or a Gaussian")
    samples = _samples(item["samples"], f"{place}.samples")
    if "weights" not in item:
        return _Cloud(samples)
    weights = np.atleast_1d(numbers(item["weights"], f"{place}.weights", 1))
    return _Cloud(samples, non_negative(weights, f"{place}.weights"))


def _samples(value: Any, place: str) -> Floats:
    samples = numbers(value, place)
    if samples.size == 0:
        raise InputError(f"{place} is empty; give at least one sample, or leave that cloud out")
    return samples


def _gaussian(item: Mapping[str, Any], place: str) -> _Cloud:
    spreads = [key for key in SPREADS if key in item]
    if "mean" not in item or len(spreads) != 1 or "weights" in item:
        raise InputError(
            f"{place} has the keys {shown(list(item))}; give samples (and perhaps weights), "
            "or mean with exactly one of std, cov and rel_std"
        )
    mean = np.atleast_1d(numbers(item["mean"], f"{place}.mean", 1))
    if mean.size == 0:
        raise InputError(f"{place}.mean is empty; give one number for each input")
    key, d = spreads[0], len(mean)
    place = f"{place}.{key}"
    if key == "cov":
        return _Cloud(mean[None], cov=_covariance(numbers(item[key], place), d, place))
    spread = non_negative(numbers(item[key], place, 1), place)
    if spread.size not in (1, d):
        raise InputError(f"{place} has {spread.size} entries for a mean of {d}; give {d}, or one")
    std = spread * (np.abs(mean) if key == "rel_std" else np.ones(d))
    return _Cloud(mean[None], cov=np.diag(numbers(std, place) ** 2))


def _covariance(cov: Floats, d: int, place: str) -> Floats:
    cov = np.atleast_2d(cov)
    if cov.shape != (d, d):
        raise InputError(f"{place} has shape {cov.shape}; give a {d} × {d} matrix, to match mean")
    std = np.sqrt(np.abs(np.diag(cov)))
    bound = np.outer(std, std)
    if (np.abs(cov - cov.T) > _ROUNDING * bound).any():
        raise InputError(f"{place} is not symmetric; make entry [i][j] equal entry [j][i]")
    if (np.abs(cov) > (1 + _ROUNDING) * bound).any() or (
        np.linalg.eigvalsh(cov / np.where(bound > 0, bound, 1))[0] < -_ROUNDING * d
    ):
        raise InputError(
            f"{place} is not positive semi-definite, so it is no covariance; "
            "check for a negative variance or correlations that are too strong"
        )
    return (cov + cov.T) / 2


def _rows(cloud: _Cloud, d: int, place: str) -> Floats:
    rows = cloud.samples
    if rows.ndim < 2:
        rows = rows.reshape((-1, 1) if d == 1 else (1, -1))
    if rows.shape[1] != d:
        raise _wrong_dimension(place, rows.shape[1], d)
    if cloud.weights is not None and len(cloud.weights) != len(rows):
        raise InputError(
            f"{place}.weights has {len(cloud.weights)} entries for {len(rows)} samples; "
            "give one weight for each sample"
        )
    return rows


def _wrong_dimension(place: str, found: int, expected: int) -> InputError:
    return InputError(
        f"{place} has {found} dimension(s) where {expected} are expected; "
        f"write each sample as a row of {expected} number(s), one for each feature"
    )


def _weighted(clouds: Clouds, weights: Floats) -> Clouds:
    """Normalise the weights, drop the samples that have none, and forget weights that are equal."""
    totals = np.add.reduceat(weights, clouds.starts)
    if (totals == 0).any():
        i = np.argmax(totals == 0)
        raise InputError(f"clouds[{i}].weights are all zero; give at least one a positive weight")
    weights = weights / clouds.per_sample(totals)
    kept = weights > 0
    sizes = np.add.reduceat(kept.astype(np.int64), clouds.starts)
    clouds = replace(clouds, samples=clouds.samples[kept], sizes=sizes, weights=weights[kept])
    if (clouds.masses == clouds.per_sample(clouds.masses[clouds.starts])).all():
        return replace(clouds, weights=None)
    return clouds


def _checked(clouds: Clouds) -> Clouds:
    """Check arrays that a reader or a user packed without `as_clouds`."""
    samples, sizes = clouds.samples, clouds.sizes
    if samples.ndim != 2 or samples.size == 0 or sizes.sum() != len(samples) or sizes.min() < 1:
        raise InputError("clouds.sizes must be positive and add up to the rows of clouds.samples")
    if samples.dtype != np.float64 or not -LARGEST <= samples.min() <= samples.max() <= LARGEST:
        clouds = replace(clouds, samples=numbers(samples, "clouds.samples"))
    if clouds.stated_cov is not None:
        numbers(clouds.stated_cov, "clouds.stated_cov", 3, LARGEST**2)
    if clouds.weights is None:
        return clouds
    weights = non_negative(numbers(clouds.weights, "clouds.weights", 1), "clouds.weights")
    return _weighted(clouds, weights)
