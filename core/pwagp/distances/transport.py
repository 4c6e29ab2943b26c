"""W_p^p between whole clouds in several dimensions (Luo et al., equation 1)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from pwagp.cost import Cost
from pwagp.data.clouds import Clouds
from pwagp.data.quadrature import discretise, has_correlations, root_spectrum, symmetric_roots
from pwagp.distances.marginals import Marginals
from pwagp.distances.sliced import slice_cost
from pwagp.distances.wasserstein import wasserstein_powers
from pwagp.extras import require
from pwagp.runtime import report
from pwagp.types import Bools, Floats

GAUSSIAN_NODES = 64
"""Where no closed form exists, this many points stand for a Gaussian."""


def as_gaussians(clouds: Clouds) -> Clouds:
    """The Gaussian with each cloud's mean and covariance."""
    return replace(Clouds.points(clouds.means), stated_cov=clouds.covariances)


def transport_powers(a: Clouds, b: Clouds, p: float) -> Floats:
    """(len(a), len(b)). Pass the same object twice to pay for each pair once."""
    if a.dimensions == 1:
        left = Marginals(a)
        powers = wasserstein_powers(left, left if a is b else Marginals(b), p)[0]
    else:
        wanted, left_nodes, right_nodes = _unsolved(a, b, p), a, b
        if p != 2 or wanted.any():
            left_nodes = _as_samples(a)
            right_nodes = left_nodes if a is b else _as_samples(b)
        powers = _closed_form(a, b) if p == 2 else _from_points(left_nodes, right_nodes, p)
        _solve_pairs(powers, left_nodes, right_nodes, wanted, p)
    if a is b:
        powers = np.tril(powers, -1)
        powers += powers.T
    return np.asarray(powers)


def transport_cost(a: Clouds, b: Clouds, p: float) -> Cost:
    """The cost of `transport_powers`."""
    share, d = 0.5 if a is b else 1.0, a.dimensions
    matrices = Cost(0, 24.0 * len(a) * len(b))
    if d == 1:
        return slice_cost(a, b, p) + matrices
    seconds = 0.0
    if p == 2 and d > 2 and (has_correlations(a) or has_correlations(b)):
        seconds += 1.5e-7 * d**2 * a.is_gaussian.sum() * b.is_gaussian.sum()
    largest = 0.0
    for rows, columns in _kinds_to_solve(a, b, p):
        m, k = (
            np.where(x.is_gaussian, GAUSSIAN_NODES, x.sizes)[on]
            for x, on in ((a, rows), (b, columns))
        )
        pairs, size = len(m) * len(k), max(m.max(initial=0), k.max(initial=0)) + 1
        matched = np.bincount(m, minlength=size) @ np.bincount(k, minlength=size)
        simplex = 1 - matched / max(pairs, 1) if a.weights is b.weights is None else 1.0
        seconds += (1e-5 + 1.5e-4 * simplex) * pairs
        seconds += (1.5e-8 + 2e-8 * simplex) * (m**1.15).sum() * (k**1.15).sum()
        largest = max(largest, float(m.max(initial=0)) * k.max(initial=0))
    return Cost(share * seconds, 48 * largest) + matrices


def _kinds_to_solve(a: Clouds, b: Clouds, p: float) -> list[tuple[Bools, Bools]]:
    """Blocks of rows and columns that have no closed form."""
    many_a, many_b = a.sizes > 1, b.sizes > 1
    spread_b = many_b | b.is_gaussian
    return [(many_a, spread_b), (a.is_gaussian, many_b if p == 2 else spread_b)]


def _unsolved(a: Clouds, b: Clouds, p: float) -> Bools:
    wanted = np.logical_or.reduce([np.outer(*block) for block in _kinds_to_solve(a, b, p)])
    return np.asarray(np.tril(wanted, -1) if a is b else wanted)


def _as_samples(clouds: Clouds) -> Clouds:
    """The same clouds, with nodes in place of each Gaussian."""
    if not (gaussian := clouds.is_gaussian).any():
        return clouds
    first, rest = np.flatnonzero(gaussian), np.flatnonzero(~gaussian)
    nodes = discretise(clouds.take(first), np.full(len(first), GAUSSIAN_NODES))
    joined = Clouds.concatenate([nodes, replace(clouds.take(rest), stated_cov=None)])
    return joined.take(np.argsort(np.concatenate([first, rest])))


def _closed_form(a: Clouds, b: Clouds) -> Floats:
    """W_2² = |shift|² + tr Σ + tr Σ' − 2 tr (Σ^½ Σ' Σ^½)^½, for Gaussians or against a point."""
    spreads = np.add.outer((a.stds**2).sum(axis=1), (b.stds**2).sum(axis=1))
    rows, columns = np.flatnonzero(a.is_gaussian), np.flatnonzero(b.is_gaussian)
    if len(rows) and len(columns):
        if has_correlations(a) or has_correlations(b):
            overlap = _fidelity(a.gaussian_cov[rows], b.gaussian_cov[columns], a is b)
        else:
            overlap = a.stds[rows] @ b.stds[columns].T
        spreads[rows[:, None], columns] -= 2 * overlap
    return np.asarray(cdist(a.means, b.means, "sqeuclidean") + spreads.clip(0))


def _fidelity(left: Floats, right: Floats, symmetric: bool) -> Floats:
    """tr (Σ^½ Σ' Σ^½)^½ for all pairs; only below the diagonal if `symmetric`."""
    if left.shape[1] == 2:
        areas = [root_spectrum(np.linalg.eigvalsh(x)).prod(axis=1) for x in (left, right)]
        traces = left.reshape(-1, 4) @ right.reshape(-1, 4).T
        return np.asarray(np.sqrt(np.maximum(traces + 2 * np.outer(*areas), 0)))
    fidelity = np.zeros((len(left), len(right)))
    for i, root in enumerate(symmetric_roots(left)):
        others = right[:i] if symmetric else right
        values = np.linalg.eigvalsh(root @ others @ root)
        fidelity[i, : len(others)] = root_spectrum(values).sum(axis=1)
    return fidelity


def _from_points(a: Clouds, b: Clouds, p: float) -> Floats:
    """The pairs with a point on one side, which has only one way to be moved."""
    powers = np.zeros((len(a), len(b)))
    for points, others, view in ((a, b, powers), (b, a, powers.T)):
        for i in np.flatnonzero(points.sizes == 1):
            costs = cdist(others.samples, points.means[i : i + 1]) ** p
            view[i] = others.average(costs)[:, 0]
    return powers


def _solve_pairs(powers: Floats, a: Clouds, b: Clouds, wanted: Bools, p: float) -> None:
    """One linear programme for each wanted pair.

    For p = 2 a shift changes no optimal plan, and centred clouds are far quicker to match.
    """
    if not (total := wanted.sum()):
        return
    from scipy.optimize import linear_sum_assignment  # slow to import

    def parts(x: Clouds) -> list[tuple[Floats, Floats, bool]]:
        points = np.split(x.deviations() if p == 2 else x.samples, x.starts[1:])
        masses = np.split(x.masses, x.starts[1:])
        return [(s, w, bool((w == w[0]).all())) for s, w in zip(points, masses, strict=True)]

    right, done = parts(b), 0
    for i, (x, u, u_equal) in enumerate(parts(a)):
        columns = np.flatnonzero(wanted[i])
        for j in columns:
            y, v, v_equal = right[j]
            costs = cdist(x, y, "sqeuclidean") if p == 2 else cdist(x, y) ** p
            if u_equal and v_equal and len(u) == len(v):
                powers[i, j] = costs[linear_sum_assignment(costs)].sum() / len(u)
            else:
                powers[i, j] = _network_simplex(u, v, costs)
        if p == 2:
            powers[i, columns] += ((b.means[columns] - a.means[i]) ** 2).sum(axis=1)
        done += len(columns)
        if a is b:
            report(done / total)


def _network_simplex(u: Floats, v: Floats, costs: Floats) -> float:
    purpose = "wgp on clouds of unequal sizes or weights, unless options.transport is 'gaussian',"
    solve: Callable[..., float] = require("ot", "transport", purpose).emd2
    unit = costs.max() or 1.0
    least = solve(u, v, costs / unit, numItermax=2**30, center_dual=False, check_marginals=False)
    return float(least * unit)
