"""The drifter study: train on one period's quietest tracks, and test on every other period's."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pwagp
from benchmarks.paper.study import Findings, Track, markdown
from benchmarks.workloads import Sample
from pwagp_service.readers import Layout, read

QUIETEST, FEWEST_TRACKS, FEWEST_FIXES = 100, 10, 3
PLACE = ["longitude", "latitude"]
METHODS = {"RBF": ("regular", {}), "WGP": ("wgp", {"transport": "gaussian"})}
SCORES = {"rmse": "RMSE", "crps": "CRPS", "coverage": "coverage"}


def periods(files: Sequence[Path], fields: dict[str, str], by: str) -> dict[str, Sample]:
    """The tracks of least variance in temperature, in each "year" or "month".

    `fields` are those of an upload, of which `target` names the temperature.
    """
    form = {"window": "1d", "features": ",".join(PLACE), "target": "sst", **fields}
    form["features"] += "," + form.pop("target")  # read as an input, which keeps its variance
    dataset = read([(f.name, f) for f in files], Layout.from_form(form), need_target=False)
    clouds = dataset.clouds
    drifters, _, dates = zip(*(label.rpartition("/") for label in dataset.ids), strict=True)
    members = defaultdict(list)
    for i in np.argsort(clouds.stds[:, 2], kind="stable"):
        if clouds.sizes[i] >= FEWEST_FIXES:  # a single fix has no variance, and is not quiet
            members[dates[i][: {"year": 4, "month": 7}[by]]].append(i)

    def sample(rows: list[int]) -> Sample:
        tracks = clouds.take(rows)
        groups = [drifters[i] for i in rows]
        return Sample(tracks.projected(np.eye(3)[:2]), tracks.means[:, 2], groups, PLACE)

    kept = {p: sample(rows[:QUIETEST]) for p, rows in members.items() if len(rows) >= FEWEST_TRACKS}
    if len(kept) < 2:
        raise pwagp.InputError(
            f"the study needs two {by}s with {FEWEST_TRACKS} tracks each, and the files have "
            f"{len(kept)}; give more data, or a shorter --period"
        )
    return dict(sorted(kept.items()))


def run(track: Track, samples: dict[str, Sample]) -> Findings:
    """A period is tested on itself by holding out one drifter at a time."""
    n, sets = len(samples), list(samples.values())
    maps = {key: np.empty((n, n)) for key in product(METHODS, SCORES)}
    for name, i in track(list(product(METHODS, range(n)))):
        own = sets[i]
        model = pwagp.fit(own.clouds, own.y, *METHODS[name], features=PLACE, groups=own.groups)
        for j, test in enumerate(sets):
            scores = model.evaluate() if i == j else model.evaluate(test.clouds, test.y)
            for score in SCORES:
                maps[name, score][i, j] = getattr(scores, score)
    same = np.eye(n, dtype=bool)
    parts = {"same period": same, "other periods": ~same}
    table = markdown(
        ["", *(f"{label}, {part}" for part in parts for label in SCORES.values())],
        (
            [
                name,
                *(f"{maps[name, s][cells].mean():.2f}" for cells in parts.values() for s in SCORES),
            ]
            for name in METHODS
        ),
    )
    wins = (maps["WGP", "crps"] < maps["RBF", "crps"])[~same]
    note = f"WGP has the lower CRPS in {wins.sum()} of the {wins.size} pairs of different periods."
    return Findings(
        {"drifters": f"{table}\n\n{note}"}, {"drifters": heat_maps(maps, list(samples))}
    )


def heat_maps(maps: dict[tuple[str, str], np.ndarray], labels: list[str]) -> Figure:
    figure, n = Figure(figsize=(10, 3.1), layout="constrained"), len(labels)
    panels = figure.subplots(1, 4, sharey=True).reshape(2, 2)
    ticks = range(0, n, -(-n // 9))
    for pair, score in zip(panels, ("rmse", "crps"), strict=True):
        top = max(maps[name, score].max() for name in METHODS)
        for panel, name in zip(pair, METHODS, strict=True):
            image = panel.imshow(maps[name, score], cmap="Blues", vmin=0, vmax=top)
            panel.set_title(f"{SCORES[score]}, {name}", size=10)
            panel.set_xticks(ticks, [labels[i] for i in ticks], rotation=45, ha="right", size=8)
            panel.set_yticks(ticks, [labels[i] for i in ticks], size=8)
            for (i, j), value in np.ndenumerate(maps[name, score]) if n <= 6 else ():
                ink = "white" if value > 0.6 * top else "black"
                panel.text(j, i, f"{value:.2f}", ha="center", va="center", color=ink, size=8)
        figure.colorbar(image, ax=pair, shrink=0.7, label="°C")
    panels[0, 0].set_ylabel("trained on")
    figure.supxlabel("tested on", size=10)
    return figure
