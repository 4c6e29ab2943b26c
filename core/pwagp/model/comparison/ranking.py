"""What `compare` returns: scores with standard errors, the best method first."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
from scipy import special

from pwagp.data.observations import Observations
from pwagp.predictive.scores import COVERED, CRPS, SQUARED_ERROR, WIDTH
from pwagp.types import Floats, Ints, Plain


@dataclass(frozen=True)
class Standing:
    """One row of the ranking. A score is a number, or a list of k where `y` had rows.

    Attributes:
        label: The method's name, followed by any options of its own.
        seconds: To fit and predict all folds.
        tied_with_best: Its CRPS is within chance of the best's: a paired t-test at 5 %.
        refused: Why the method could not run. Its rank and scores are then None.
    """

    label: str
    method: str
    options: Plain
    seconds: float
    rank: int | None = None
    rmse: float | list[float] | None = None
    rmse_se: float | list[float] | None = None
    coverage: float | list[float] | None = None
    coverage_se: float | list[float] | None = None
    crps: float | list[float] | None = None
    crps_se: float | list[float] | None = None
    mean_width: float | list[float] | None = None
    tied_with_best: bool = False
    refused: str | None = None


@dataclass(frozen=True)
class Comparison:
    """Methods by their cross-validated CRPS, with any that were refused at the end.

    Attributes:
        best: The label of the first, or None if all were refused.
    """

    n: int
    folds: int
    level: float
    outputs: tuple[str, ...]
    best: str | None
    ranking: tuple[Standing, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> Plain:
        """Ready for JSON, with the names of the HTTP reply."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}


def rank(
    trials: Sequence[tuple[Standing, Floats]], data: Observations, units: Ints, rows: bool
) -> list[Standing]:
    """Score and order the methods that ran, each with its losses as `scores.losses` gives them.

    `units` gives each cloud a number from 0, shared by those that are not independent.
    """
    spread = np.nanstd(data.y, axis=0)
    weights = 1 / np.where(spread > 0, spread, np.inf)
    ran = [(standing, losses, losses[:, CRPS] @ weights) for standing, losses in trials]
    ran.sort(key=lambda entry: entry[2].mean())
    critical = special.stdtrit(units.max(), 0.975)
    ranking = []
    for place, (standing, losses, overall) in enumerate(ran, 1):
        gap, best = overall - ran[0][2], ran[0][2].mean()
        tied = bool(gap.mean() <= critical * standard_error(gap, units) + 1e-9 * best)
        scores = _scores(losses, units, rows)
        ranking.append(replace(standing, rank=place, tied_with_best=tied, **scores))
    return ranking


def standard_error(values: Floats, units: Ints) -> Floats:
    """The standard error of the mean over the first axis, with rows clustered by `units`."""
    count = int(units.max()) + 1
    totals = np.zeros((count, *values.shape[1:]))
    np.add.at(totals, units, values - values.mean(axis=0))
    return np.asarray(np.hypot.reduce(totals) * np.sqrt(count / (count - 1)) / len(values))


def _scores(losses: Floats, units: Ints, rows: bool) -> Plain:
    means, errors = losses.mean(axis=0), standard_error(losses, units)
    rmse = np.sqrt(means[SQUARED_ERROR])
    scores = {
        "rmse": rmse,
        "rmse_se": errors[SQUARED_ERROR] / np.where(rmse > 0, 2 * rmse, np.inf),
        "coverage": means[COVERED],
        "coverage_se": errors[COVERED],
        "crps": means[CRPS],
        "crps_se": errors[CRPS],
        "mean_width": means[WIDTH],
    }
    return {name: (value if rows else value[0]).tolist() for name, value in scores.items()}
