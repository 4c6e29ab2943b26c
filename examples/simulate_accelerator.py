"""Write simulated shots from a quadrupole triplet, for docs/accelerator.md. Nothing is measured.

Three thin quadrupoles focus a round beam on a screen. Their supplies jitter from shot to shot, a
solenoid never moves, and the camera sometimes misses a shot.
"""

import csv
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

QUADRUPOLES = ["QUAD:Q1:BACT", "QUAD:Q2:BACT", "QUAD:Q3:BACT"]
LOWEST, HIGHEST = [0.6, -1.9, 0.6], [1.1, -1.5, 1.1]  # inverse focal lengths, in 1/m
DRIFTS = [0.4, 0.4, 2.5]  # after each quadrupole, in m
SIZE, DIVERGENCE = 400.0, 60.0  # of the incoming beam, in µm and µrad
SHOTS = 10


def spot_size(strengths: Floats) -> Floats:
    """The rms radius on the screen, in µm, for each row of three strengths."""
    variance = np.zeros(len(strengths))
    for plane in (1, -1):
        for start, start_angle in ((SIZE, 0.0), (0.0, DIVERGENCE)):
            position, angle = start, start_angle
            for strength, drift in zip(strengths.T, DRIFTS, strict=True):
                angle = angle - plane * strength * position
                position = position + drift * angle
            variance += position**2
    return np.sqrt(variance)


def write_shots(path: Path, settings: range, random: np.random.Generator) -> None:
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["setting", *QUADRUPOLES, "SOLN:S1:BACT", "spot_size"])
        table.writerow(["", "1/m", "1/m", "1/m", "T", "um"])
        for setting in settings:
            jitter = random.uniform(0.002, 0.03, 3) * random.standard_normal((SHOTS, 3))
            strengths = random.uniform(LOWEST, HIGHEST) * (1 + jitter)
            sizes = spot_size(strengths) + random.normal(0, 8) + random.normal(0, 10, SHOTS)
            for shot, size in zip(strengths, sizes, strict=True):
                seen = f"{size:.1f}" if random.random() > 0.02 else ""
                table.writerow([f"s{setting:03}", *shot.round(4), 0.21, seen])


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    random = np.random.default_rng(0)
    write_shots(folder / "shots.csv", range(80), random)
    write_shots(folder / "shots-later.csv", range(80, 180), random)
    with (folder / "candidates.csv").open("w", newline="") as file:
        csv.writer(file).writerows(
            [
                ["setting", *(f"{name} (1/m)" for name in QUADRUPOLES)],
                ["design", 0.95, -1.58, 0.95],
                ["relaxed", 0.8, -1.58, 0.8],
                ["overdriven", 1.5, -2.6, 1.5],
            ]
        )
    print(f"Wrote simulated shots and three candidate settings to {folder}")


if __name__ == "__main__":
    main(Path(__file__).with_name("simulated"))
