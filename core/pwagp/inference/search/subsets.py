"""The parts of the training set that every search looks at, so that few steps pay for all n.

A search climbs through growing subsets. These show the long length scales, but on rough data their
clouds lie too far apart to show the short ones, which they take for noise. Patches at the data's
full density show those. The sum of the patches' log likelihoods is a composite likelihood, whose
gradient is unbiased.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from pwagp.data.clouds import Clouds
from pwagp.inference.newton import Objective
from pwagp.runtime import report
from pwagp.types import Floats, Ints

FIRST_SUBSET = 250
_GROWTH = 3.4
"""The largest ratio of a subset's size to that of the one before."""

PATCHES = 24
PATCH_SIZE = 200
PATCH_TOLERANCE = 1.0
"""Log likelihood, of thousands of clouds, that is not worth another step."""


def growing_subsets(clouds: Clouds, top: int) -> Iterator[Ints]:
    """The rows of subsets of `FIRST_SUBSET` up to `top` clouds. It reports progress after each."""
    steps = max(0, math.ceil(math.log(top / FIRST_SUBSET, _GROWTH)))
    for size in np.geomspace(min(top, FIRST_SUBSET), top, steps + 1).round():
        yield subset_of_data(clouds, int(size))
        report(size / top)


def subset_of_data(clouds: Clouds, size: int) -> Ints:
    """`size` sorted positions: three quarters scattered, the rest close neighbours of those.

    Scattered clouds alone would be too far apart to tell a short wavelength from noise.
    """
    if size >= len(clouds):
        return np.arange(len(clouds))
    shuffled = np.random.default_rng(0).permutation(len(clouds))
    scattered, rest = shuffled[: size - size // 4], shuffled[size - size // 4 :]
    places = clouds.standard_means()
    # On a regular grid, rounding and hence the unit would choose among equidistant neighbours.
    places += 1e-6 * np.random.default_rng(1).standard_normal(places.shape)
    tree = KDTree(places[rest], balanced_tree=False)
    near = np.unique(rest[tree.query(places[scattered[: size // 4]])[1]])
    filler = rest[~np.isin(rest, near)][: size // 4 - len(near)]
    return np.sort(np.concatenate([scattered, near, filler]))


def patches(points: Floats) -> list[Ints]:
    """Disjoint sets of rows, each the nearest to a seeded one among those still free."""
    rng = np.random.default_rng(0)
    order, ties = rng.permutation(len(points)), 1e-8 * rng.random(len(points))
    free, found = np.ones(len(points), dtype=np.bool_), []
    for _ in range(min(PATCHES, max(1, len(points) // PATCH_SIZE))):
        gaps = points - points[order[free[order].argmax()]]
        distances = np.where(free, np.einsum("ij,ij->i", gaps, gaps) + ties, np.inf)
        size = min(PATCH_SIZE, len(points))
        found.append(np.sort(np.argpartition(distances, size - 1)[:size]))
        free[found[-1]] = False
    return found


@dataclass(frozen=True)
class Summed:
    """An `Objective` that is the sum of others."""

    parts: Sequence[Objective]

    def value(self, theta: Floats) -> float:
        return sum(part.value(theta) for part in self.parts)

    def derivatives(self) -> tuple[Floats, Floats]:
        gradients, curvatures = zip(*(part.derivatives() for part in self.parts), strict=True)
        return np.sum(gradients, axis=0), np.sum(curvatures, axis=0)
