"""The filter for tracks along which the target hardly varies, so that its mean describes them."""

from __future__ import annotations

from collections import Counter

import numpy as np

from pwagp.errors import InputError
from pwagp.types import Bools, Floats
from pwagp_service.readers.layout import Layout


def steady_clouds(
    layout: Layout, rows: Floats, variances: Floats | None, dropped: Counter[str]
) -> Bools:
    """Which clouds to keep, given their numbers of rows and (n, k) variances of the targets."""
    chosen = rows > 0
    if layout.max_target_std is None and layout.lowest_variance is None:
        return chosen
    if variances is None or variances.shape[1] != 1:
        raise InputError("max_target_std and lowest_variance need exactly one target to be read")
    variance = variances[:, 0]

    def drop(clouds: Bools, reason: str) -> None:
        if count := int(rows[chosen & clouds].sum()):
            dropped[reason] += count
        chosen[clouds] = False

    drop(rows < 2, "its cloud has one row, so the target's variance is unknown")
    if (most := layout.max_target_std) is not None:
        drop(np.sqrt(variance) > most, f"its cloud's target varies by more than {most:g}")
    if (count := layout.lowest_variance) is not None:
        ranks = np.argsort(np.argsort(np.where(chosen, variance, np.inf), kind="stable"))
        drop(ranks >= count, f"its cloud is not among the {count:,} of lowest variance")
    return chosen
