"""What the experiments share: the contestants, their scores, and Markdown tables."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import pwagp
from benchmarks.workloads import Sample

LEVEL = 0.9
Track = Callable[[Sequence[Any]], Iterable[Any]]
"""Passes a study's steps through, and may show its progress."""

CONTESTANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "Reg": ("regular", {}),
    "RBF": ("regular", {}),
    "Matérn 3/2": ("regular", {"kernel": "matern32"}),
    "Matérn 5/2": ("regular", {"kernel": "matern52"}),
    "exponential": ("regular", {"kernel": "exponential"}),
    "Agg": ("aggregated", {}),
    "Agg pooled": ("aggregated", {"variant": "pooled"}),
    "WGP": ("wgp", {}),
    "SWGP": ("swgp", {}),
    "PWA": ("pwa", {}),
    "PWA p=1": ("pwa", {"p": 1}),
    "PCPWA": ("pcpwa", {}),
    "UI": ("uigp", {}),
    "KME": ("kme", {}),
    "MMD": ("mmd", {}),
    **{name: (name, {}) for name in ("gwgp", "covariance", "nigp", "latent", "frechet", "deep")},
}


@dataclass(frozen=True)
class Findings:
    """Markdown tables and figures, by name."""

    tables: dict[str, str] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)


class Result(NamedTuple):
    """The first three are the paper's scores, of the plain Gaussian posterior as in the paper.

    Attributes:
        calibrated_coverage: Of the interval that pwagp gives by default.
        noiseless_coverage: Of a plain interval that leaves the output noise out.
    """

    rmse: float
    coverage: float
    crps: float
    calibrated_coverage: float
    noiseless_coverage: float


def contest(name: str, training: Sample, test: Sample) -> Result:
    method, options = CONTESTANTS[name]
    plain, at = (
        pwagp.fit(training.clouds, training.y, method, options | more).predict(test.clouds, LEVEL)
        for more in ({"calibration": "none"}, {})
    )
    errors, std, reach = test.y - plain.mean, plain.std, stats.norm.interval(LEVEL)[1]
    z = errors / std
    crps = std * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    return Result(
        np.sqrt(np.mean(errors**2)),
        np.mean(np.abs(z) <= reach),
        crps.mean(),
        np.mean((at.lower <= test.y) & (test.y <= at.upper)),
        np.mean(np.abs(errors) <= reach * plain.latent_std),
    )


def averaged(results: Sequence[Result]) -> Result:
    return Result(*np.mean(results, axis=0))


def beside(ours: float, published: float | None, decimals: int) -> str:
    """Our score, with the paper's in brackets."""
    if published is None:
        return f"{ours:.{decimals}f}"
    theirs = (
        f"{published:.{decimals}f}" if published < 100 else f"{published:.0e}".replace("+0", "")
    )
    return f"{ours:.{decimals}f} ({theirs})"


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = "|---" + "|--:" * (len(header) - 1) + "|"
    first, *rest = ("| " + " | ".join(row) + " |" for row in [header, *rows])
    return "\n".join([first, rule, *rest])
