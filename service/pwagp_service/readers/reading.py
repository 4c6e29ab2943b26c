"""Read clean CSV files into clouds."""

from pathlib import Path

import numpy as np
import pandas as pd

from pwagp.clouds import Clouds
from pwagp.errors import InputError
from pwagp_service.readers.dataset import Dataset
from pwagp_service.readers.layout import Layout
from pwagp_service.readers.limits import ReadLimits


def read_files(
    files: list[tuple[str, Path]],
    layout: Layout,
    remembered: Layout | None,
    need_target: bool,
    limits: ReadLimits,
    sphere: bool,
) -> Dataset:
    if remembered:
        layout = remembered.model_copy(update=layout.model_dump(exclude_none=True))
    keys = list(layout.cloud_by or ())
    target = list(layout.target or ()) if need_target or not remembered else []
    if need_target and not target:
        raise InputError("target is missing; name the output column")
    frame = pd.concat([pd.read_csv(path) for _, path in files], ignore_index=True)
    features = list(layout.features or (c for c in frame.columns if c not in layout.names()))
    for name in keys + features + target:
        if name not in frame.columns:
            raise InputError(f"the file has no column '{name}'")
    rows = len(frame)
    frame = frame.dropna(subset=keys + features + target)
    labels = frame[keys].astype(str).agg("/".join, axis=1) if keys else frame.index.astype(str)
    codes, ids = pd.factorize(labels)
    order = np.argsort(codes, kind="stable")
    clouds = Clouds(frame[features].to_numpy(float)[order], np.bincount(codes))
    y = clouds.average(frame[target].to_numpy(float)[order]) if target else None
    groups = None
    if layout.group_by and layout.group_by[0] in frame.columns:
        groups = list(frame[layout.group_by[0]].astype(str).to_numpy()[order][clouds.starts])
    return Dataset(
        clouds,
        y[:, 0] if y is not None and len(target) == 1 else y,
        None,
        list(ids),
        groups,
        features,
        target,
        layout.model_copy(update={"features": tuple(features)}),
        [],
        rows,
        {"a value is missing": rows - len(frame)} if rows > len(frame) else {},
        [{"name": name, "format": "CSV"} for name, _ in files],
        [],
    )
