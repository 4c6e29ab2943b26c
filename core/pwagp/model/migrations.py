"""Bring the state of an earlier format up to the next, leaving what is given untouched.

To change what is stored, add a function here. That raises `FORMAT`, and the tests then ask for
fixtures of the new format.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from pwagp.types import Plain


def _from_1(state: Plain) -> Plain:
    """Format 2 has a list of input transforms, and each output has its own scale and support."""
    chart, method = state["chart"], state["recipe"]["method"]
    transform = state["recipe"]["options"].get("transform", "none")

    def output(k: int, old: Plain) -> Plain:
        log = (transform[k] if isinstance(transform, list) else transform) == "log"
        folds = "ten folds" if method in ("latent", "frechet") else ""
        folds = "refitted folds" if old["refitted"] else folds
        learned = old["learned"] | {"held_out_by": folds}
        if method == "auto":
            learned["parameters"] = _auto_from_1(learned["parameters"])
        regression = old | {"learned": learned, "optimism": None}
        return {
            "scale": {
                "power": 1.0 - log,
                "limits": np.array([-np.inf, np.inf]),
                "piles": [],
                "circle": [],
            },
            "regressions": [regression],
            "support": state["support"],
            "scope": None,
            "calibration": _calibration_from_1(old["calibration"], folds),
            "local": {},
            "forecasts": {},
            "held_out_factors": np.ones(len(old["held_out"]["mean"])),
        }

    return state | {
        "transforms": [] if chart is None else [{"kind": "sphere", "fields": chart}],
        "outputs": [output(k, old) for k, old in enumerate(state["outputs"])],
    }


def _auto_from_1(old: Plain) -> Plain:
    """The noise becomes a list of sources."""
    noise = old["ensemble"]["noise"]
    sources = {
        "inputs": {key: noise[key] for key in ("typical", "pooled")},
        "format 1": {key: noise[key] for key in ("usual_readings", "trend", "trend_centre")},
    }
    return old | {
        "ensemble": old["ensemble"]
        | {"noise": {"pilot": noise["sketch"], "output": {}, "others": sources}}
    }


def _calibration_from_1(old: Plain, folds: str) -> Plain:
    """Format 1 interpolated between all the sorted sizes of the scores, then took Student's t."""
    sizes, effective, scale = old["scores"], old["effective"], old["scale"]
    levels = np.append(np.arange(1, 1000) / 1000, 1 - np.geomspace(1e-3, 1e-9, 61)[1:])
    normals = widths = -special.ndtri((1 - levels) / 2)
    if effective:
        ranks = np.linspace(0, effective / (effective + 1), len(sizes) + 1)
        tails = np.maximum(sizes[-1], -scale * special.stdtrit(effective + 2, (1 - levels) / 2))
        inside = levels <= ranks[-1] * (1 + 1e-12)
        widths = np.where(inside, np.interp(levels, ranks, np.append(0, sizes)), tails)
    normals, scores = (np.concatenate([-x[::-1], [0], x]) for x in (normals, widths))
    return {
        "source": folds if folds and old["source"].startswith("leaving") else old["source"],
        "count": len(sizes),
        "effective": effective,
        "scale": scale,
        "normals": normals,
        "scores": scores + 1e-9 * scale * normals,
        "window": 0.3,
    }


def _from_2(state: Plain) -> Plain:
    """Format 3 only adds: gaps in a sequence, and for `auto` more kinds of feature and of noise."""
    return state


MIGRATIONS: dict[int, Callable[[Plain], Plain]] = {1: _from_1, 2: _from_2}
FORMAT = max(MIGRATIONS) + 1
