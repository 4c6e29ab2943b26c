"""The paper's first figure: one function, seen through small and large errors in its input."""

import numpy as np
from matplotlib.figure import Figure

import pwagp
from benchmarks.paper.study import LEVEL, Findings, Track
from benchmarks.workloads import NOISE_STD, oscillation

INPUT_STDS = (0.01, 0.05)
POINTS = 100


def run(track: Track) -> Findings:
    """Each input is a single reading with a stated error; the band is for the true function."""
    figure, grid = Figure(figsize=(9, 5.2), layout="constrained"), np.linspace(0.05, 0.95, 400)
    panels, truth = figure.subplots(2, 2, sharex=True, sharey=True), oscillation(grid)
    for column, std in track(list(enumerate(INPUT_STDS))):
        rng, x = np.random.default_rng(0), np.linspace(0.05, 0.95, POINTS)
        seen, y = rng.normal(x, std), rng.normal(oscillation(x), NOISE_STD)
        clouds = [{"mean": mean, "std": std} for mean in seen]
        for panel, method in zip(panels[:, column], ("regular", "latent"), strict=True):
            model = pwagp.fit(clouds, y, method, {"calibration": "none"})
            at = model.predict(grid[:, None, None], LEVEL)
            reach = at.latent_std * (at.upper - at.mean) / at.std
            held = np.mean(np.abs(at.mean - truth) <= reach)
            panel.fill_between(
                grid, at.mean - reach, at.mean + reach, color="#fdd9b5", label="90 % band"
            )
            panel.plot(grid, truth, color="#1f6fb4", label="true function")
            panel.plot(grid, at.mean, color="#d9600b", label="posterior mean")
            panel.plot(seen, y, ".", color="#333333", markersize=3, label="observed")
            panel.set_title(f"{method}, input std {std}: the band holds {held:.0%} of f", size=10)
    panels[0, 0].legend(frameon=False, fontsize=9)
    figure.supxlabel("x", size=10)
    figure.supylabel("y", size=10)
    return Findings(figures={"input-error": figure})
