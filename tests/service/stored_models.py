"""Write the files that every later release must still read: python -m tests.service.stored_models

Run it on adding a method or raising a format number. It adds what is missing and changes nothing.
"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

import pwagp
from pwagp.model import migrations
from pwagp_service.handlers.tasks import FEW_CLOUDS
from pwagp_service.storage import database, files, reserve
from tests.service.support import open_api

STORED = Path(__file__).parent / "stored"
CURRENT = STORED / f"format-{database.SCHEMA_VERSION}-{files.FORMAT}-{migrations.FORMAT}"
QUERY = [[[0.2, 0.7], [0.25, 0.6], [0.1, 0.72]], {"mean": [0.6, 0.4], "std": [0.05, 0.1]}]


def training(n=24, **fields):
    rng = np.random.default_rng(0)
    clouds = rng.uniform(0, 1, (n, 1, 2)) + rng.normal(0, 0.05, (n, 4, 2))
    y = 3 + np.sin(4 * clouds[..., 0]).mean(axis=1) + clouds[:, 0, 1] + rng.normal(0, 0.05, n)
    return {"clouds": clouds.round(3).tolist(), "y": y.round(3).tolist(), **fields}


def query(name):
    """A level has no spread."""
    return [[[0.2, 1]], [[0.51, 0]]] if "levels" in name else QUERY


def requests():
    """One for each method, and for each other thing that changes what is stored."""
    y = training()["y"]
    return {method: training(method=method) for method in pwagp.METHODS} | {
        **{
            f"{method}-{solver}": training(method=method, options={"solver": solver})
            for method in ("auto", "pwa")
            for solver in ("inducing", "neighbours")
        },
        "auto-sphere-log-rows": training(
            y=[[value, value**2] for value in y],
            y_std=0.02,
            groups=[i // 2 for i in range(len(y))],
            features=["longitude", "latitude"],
            options={"transform": "log"},
        ),
        "auto-angles-gaps-ordered": training(
            y=[[value * 200 % 360, None if value > 4.2 else value] for value in y],
            options={"periodic": {"x0": 1, "y0": 360}, "ordered": True},
        ),
        "auto-levels-piles": training(
            clouds=[[[i / 24, i % 2]] for i in range(24)],
            y=[max(0, round(np.sin(i / 4) + i % 2 / 5, 3)) for i in range(24)],
            options={"categorical": ["x1"]},
        ),
        "auto-noisy-level": training(
            clouds=[[[i / 40, int(i % 4 == 0)]] for i in range(40)],
            y=[round(np.sin(i / 9) + (i % 4 == 0) * np.sin(i**2) / 3, 3) for i in range(40)],
        ),
        "auto-line": training(
            clouds=[[[i / 80, 0]] for i in range(80)],
            y=[round(i / 80 + 3 / (1 + (i - 40) ** 4) + np.sin(i**2) / 30, 3) for i in range(80)],
        ),
        "pwa-ordered-removed": training(method="pwa", options={"ordered": True}),
        "auto-cycle-neighbours": training(
            clouds=[[[i * 0.13 - 4, i % 5 / 4]] for i in range(60)],
            y=np.sin(2 * np.pi * 0.13 * np.arange(60) + np.arange(60) % 3 / 10).round(3).tolist(),
            options={"time": "x0", "solver": "neighbours"},
        ),
    }


def stored_names():
    """A model file does not depend on the catalogue's format, so any such folder may hold it."""
    return {path.stem for path in STORED.glob(f"format-*-{CURRENT.name.split('-', 2)[2]}/*.joblib")}


def write_models(api, folder):
    for name, body in requests().items():
        if name not in stored_names():
            api.ok("/train", {**body, "name": name})
            if "removed" in name:
                api.ok(f"/models/{name}/remove", {"ids": [5, 20]})
            reply = api.predict(name, clouds=query(name))
            shutil.copy(api.file_of(name), folder / f"{name}.joblib")
            (folder / f"{name}.json").write_text(json.dumps(reply) + "\n")


def write_increments(api, folder):
    """Models with three appends each. These hold later releases to appending as this one does."""
    data = training(FEW_CLOUDS + 4)
    for name in ("auto", "auto-inducing", "pwa", "pwa-neighbours"):
        body, grown = requests()[name], f"{name}-grown"
        api.ok("/train", body | {key: rows[3:] for key, rows in data.items()} | {"name": grown})
        for i in range(3):
            api.ok(f"/models/{grown}/append", {key: [rows[i]] for key, rows in data.items()})
        (folder / f"{grown}.json").write_text(json.dumps(api.predict(grown, clouds=QUERY)) + "\n")


def write_data_directory(folder):
    """A catalogue with versions, and a job that was left unfinished; and an export."""
    with tempfile.TemporaryDirectory() as data_dir:
        with open_api(Path(data_dir)) as api:
            api.ok("/train", training(name="pwa", method="pwa"))
            if not (folder / "pwa.json").exists():
                (folder / "pwa.json").write_text(
                    json.dumps(api.predict("pwa", clouds=QUERY)) + "\n"
                )
            (folder / "pwa.npz").write_bytes(api.get("/models/pwa/export").content)
            write_increments(api, folder)
            api.service.runner.close()
            api.ok("/train", training(name="pwa", method="pwa", wait=False))
        Path(data_dir, reserve.FILE).unlink()
        shutil.make_archive(str(folder / "data"), "zip", data_dir)


def main(folder=CURRENT):
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as data_dir, open_api(Path(data_dir)) as api:
        write_models(api, folder)
    if not (folder / "data.zip").exists():
        write_data_directory(folder)


if __name__ == "__main__":
    main()
