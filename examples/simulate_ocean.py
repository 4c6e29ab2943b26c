"""Write simulated drifter tracks, for docs/ocean.md. Nothing is measured.

Drifters ride a meandering front south of Nova Scotia and report every six hours. The files are
laid out as ERDDAP serves NOAA's: a row of names, a row of units, and NaN for a lost reading.
"""

import csv
import math
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

START = datetime(2024, 5, 1)
DAYS, FIXES_A_DAY = 12, 4
WAVENUMBER = 2 * np.pi / 9  # of the meanders, for each degree of longitude


def front(longitude: float) -> float:
    """The latitude where cold water meets warm."""
    return 39.5 + 0.9 * math.sin(WAVENUMBER * longitude)


def temperature(longitude: float, latitude: float) -> float:
    """In °C."""
    return 18 - 5 * math.tanh((latitude - front(longitude)) / 1.2) - 0.4 * (latitude - 39.5)


def track(random: np.random.Generator) -> list[tuple[str, float, float, float]]:
    """The time, longitude, latitude and temperature of each fix, as the drifter reports them."""
    longitude, latitude = random.uniform(-69, -57), random.uniform(37, 42)
    sensor_bias, eddy = random.normal(0, 0.1), random.normal(0, 0.035, 2)
    fixes = []
    for step in range(DAYS * FIXES_A_DAY):
        current = 0.04 + 0.12 * np.exp(-((latitude - front(longitude)) ** 2))
        eddy = 0.9 * eddy + random.normal(0, 0.015, 2)
        latitude += front(longitude + current) - front(longitude) + eddy[1]
        longitude += current + eddy[0]
        reading = temperature(longitude, latitude) + sensor_bias + random.normal(0, 0.3)
        time = START + timedelta(days=step / FIXES_A_DAY)
        lost = random.random() < 0.02
        fixes.append(
            (f"{time:%Y-%m-%dT%H:%M:%SZ}", longitude, latitude, np.nan if lost else reading)
        )
    return fixes


def write_tracks(path: Path, drifters: range, unit: str, random: np.random.Generator) -> None:
    offset = 273.15 if unit == "K" else 0
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["ID", "time", "longitude", "latitude", "sst"])
        table.writerow(["", "UTC", "degrees_east", "degrees_north", unit])
        for drifter in drifters:
            for time, longitude, latitude, reading in track(random):
                sst = "NaN" if np.isnan(reading) else f"{reading + offset:.2f}"
                table.writerow(
                    [f"sim{drifter:02}", time, f"{longitude:.3f}", f"{latitude:.3f}", sst]
                )


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    random = np.random.default_rng(0)
    write_tracks(folder / "drifters.csv", range(24), "degree_C", random)
    write_tracks(folder / "drifters-kelvin.csv", range(24, 40), "K", random)
    print(f"Wrote simulated drifter tracks to {folder}")


if __name__ == "__main__":
    main(Path(__file__).with_name("simulated"))
