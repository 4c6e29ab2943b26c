"""SciPy's L-BFGS-B, for objectives whose curvature is unknown."""

from collections.abc import Callable

import numpy as np

from pwagp.types import Floats


def minimise(
    objective: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    limits: Floats,
    after_step: Callable[[Floats], None] | None = None,
    **options: float,
) -> Floats:
    """Where a descent ends, from a value with its gradient, and (k, 2) limits."""
    from scipy import optimize  # slow to import

    lent = [objective]  # an older SciPy keeps it, and all its data, in a cycle of references
    try:
        found = optimize.minimize(
            lambda x: lent[0](x),
            start,
            method="L-BFGS-B",
            jac=True,
            bounds=optimize.Bounds(*limits.T),
            callback=after_step,
            options=options,
        )
    finally:
        lent.clear()
    return np.asarray(found.x)
