"""The choice of a kernel for more clouds than the exact solver takes.

The usual selection runs on a scattered subset. Its winner, and a few rivals of finer scale or other
smoothness, are then fitted to that subset and to dense patches together (see
`inference.search.subsets`). The one that best predicts held-out clouds in the patches is kept
alone, since each member of an average would cost a pass over all the clouds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pwagp.blas import lapack_threads
from pwagp.data.training import Training
from pwagp.distances.columns import Rows
from pwagp.inference.newton import minimise
from pwagp.inference.search import subsets
from pwagp.methods.auto import constants, outliers
from pwagp.methods.auto.design import Candidate, Design
from pwagp.methods.auto.noise import OUTPUT
from pwagp.methods.auto.selection import Selection, select_kernels
from pwagp.methods.auto.structure import Component, Structure, Theta, fresh_start, noise_key, start
from pwagp.predictive.calibration import robust_scale
from pwagp.runtime import map_tasks, stage
from pwagp.types import Floats


def select_on_part(data: Training, scattered: int, dense: bool) -> tuple[Selection, bool]:
    """A selection of one member, and whether outliers were met.

    Args:
        scattered: The size of the subset.
        dense: Whether to go on to patches.
    """
    with stage(0, 0.5):
        selection = select_kernels(data.take(subsets.subset_of_data(data.inputs, scattered)))
    best, sample = selection.fits[0], _Sample(design := selection.design, [])
    if dense and scattered < len(data):
        with stage(0.5, 1), lapack_threads(subsets.PATCH_SIZE):
            # A subset may show so little that its length scales mean nothing.
            flat = abs(design.errors(best)[0]).sum() > 0.9 * abs(design.data.y).sum()
            sample = _Sample.of(selection, data, best, flat)
            candidates = list(_candidates(selection))
            fits = map_tasks(sample.fitted, candidates)
            losses = [loss for _, loss in fits]
            enough = min(losses) * (1 + constants.NEGLIGIBLE)
            best = next(fit for fit, loss in fits if loss <= enough)
            if losses[0] > enough:  # what is near has changed with the kernel
                sample = _Sample.of(selection, data, best, flat=False)
                best, _ = sample.fitted((best.structure, [best.theta]))
        selection = replace(selection, tried=selection.tried + len(candidates))
    has_outliers = any(part.outlier_noise.any() for part in (design, *sample.patches))
    return replace(selection, fits=[best], weights=np.ones(1)), has_outliers


@dataclass(frozen=True, eq=False)
class _Sample:
    """What the candidates are fitted to. Half the subset holds the long scales well enough."""

    scattered: Design
    patches: list[Design]

    @classmethod
    def of(cls, selection: Selection, data: Training, pilot: Candidate, flat: bool) -> _Sample:
        """With patches that are round by the pilot's kernel, unless the pilot is `flat`."""
        places = data.inputs.standard_means() if flat else _places(selection.design, data, pilot)
        found = subsets.patches(places)
        whole = selection.design_for(data.take(np.concatenate(found)))
        cuts = np.arange(len(whole)).reshape(len(found), -1)
        errors, variance = _held_out([whole.take(rows) for rows in cuts], pilot, grouped=False)
        sizes = np.abs(errors) / np.sqrt(variance)
        gross = selection.design.outlier_noise.any() | (
            sizes > constants.GROSS * robust_scale(sizes)
        )
        levels = whole.level_shapes(pilot.structure.levels)
        further = outliers.outlier_noise(errors, variance, levels) * gross
        whole = replace(whole, outlier_noise=further)
        scattered = selection.design.take(np.arange(0, len(selection.design), 2))
        return cls(scattered, [whole.take(rows) for rows in cuts])

    def fitted(self, candidate: tuple[Structure, Sequence[Theta]]) -> tuple[Candidate, float]:
        """A structure fitted from the best of some starts, and its held-out error."""
        structure, starts = candidate
        with lapack_threads(subsets.PATCH_SIZE):
            first = self.scattered.objective(structure)  # it alone brings the prior
            dense = [patch.objective(structure).likelihood for patch in self.patches]
            thetas = [first.vector(named) for named in starts]
            theta = min(thetas, key=subsets.Summed(dense[::3]).value)
            total = subsets.Summed([first, *dense])
            found = minimise(total, theta, *first.prior.bounds, subsets.PATCH_TOLERANCE, 15)
            fit = Candidate(structure, first.named(found.theta), -found.value)
            errors, _ = _held_out(self.patches, fit, grouped=True)
        ordinary = np.concatenate([patch.outlier_noise == 0 for patch in self.patches])
        return fit, float(np.abs(errors[ordinary]).mean())


def _held_out(parts: list[Design], fit: Candidate, grouped: bool) -> tuple[Floats, Floats]:
    """Errors and their variances, each from the rest of its own patch."""
    moments = [part.held_out(fit, part.data.groups if grouped else None) for part in parts]
    mean, variance = np.hstack(moments)
    return np.concatenate([part.data.y for part in parts]) - mean, variance


def _places(design: Design, data: Training, metric: Candidate) -> Floats:
    kernel = metric.kernel(design.embedding)
    embedding, positions = design.embedding.keeping(kernel.columns)
    return kernel.moved(positions).coordinates(Rows(embedding(data.inputs)))


def _candidates(selection: Selection) -> Iterator[tuple[Structure, Sequence[Theta]]]:
    """The members as they stand, the best with a finer component, and single finer kernels."""
    members = selection.members()[0]
    yield from ((fit.structure, [fit.theta]) for fit in members)

    best, own = members[0], noise_key(OUTPUT)
    design, features = selection.design, best.structure.features
    if len(design.embedding.along_axes("location")) <= constants.FEW_INPUTS:
        features = design.embedding.with_every_input(features)
    noise = max(math.exp(best.theta[own]), design.noise_variance(best).mean())
    zero = best.structure.fixed_at_zero - (set() if design.data.known_variance.all() else {OUTPUT})
    weights = [6.0**i for i in range(1, 7)]

    main, *others = (c for c in best.structure.components if c.role != "detail")
    detail = [
        best.theta | start("detail", features, weight, share * noise) | {own: math.log(noise) - 1.5}
        for weight in weights
        for share in (0.6, 4.5)
    ]
    for radial in ("gaussian", "matern32", "matern12"):
        finer = Component("detail", features, radial)
        yield Structure((main, finer, *others), zero, best.structure.extras), detail

    alone = [best.theta | fresh_start(features, weight, 0.03) for weight in (1.0, *weights)]
    joint = Component("joint", features, "matern52")
    yield Structure((joint,), zero, best.structure.extras), alone
