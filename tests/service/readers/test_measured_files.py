"""The public data sets as they stand, against a plain reading with pandas, netCDF4 or h5py."""

import h5py
import numpy as np
import pandas as pd
import pytest

import pwagp
from pwagp import InputError
from tests.service.readers.support import netCDF4, read_paths, warned


def assert_matches(dataset, frame, keys, target):
    groups = frame.dropna(subset=[*dataset.features, target]).groupby(keys, sort=False)
    assert dataset.clouds.sizes.tolist() == groups.size().tolist()
    np.testing.assert_allclose(dataset.clouds.means, groups[dataset.features].mean(), rtol=1e-9)
    np.testing.assert_allclose(dataset.y, groups[target].mean(), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "key", "target", "clouds", "inputs"),
    [
        ("drifters/greenland-train.csv", "cloud", "sst", 1035, 2),
        ("drifters/greenland-test.csv", "cloud", "sst", 361, 2),
        ("accelerator/lcls-train.csv", "second", "pulse_energy", 798, 8),
        ("accelerator/lcls-test.csv", "second", "pulse_energy", 236, 8),
        ("accelerator/awa-emittance.csv", "state_idx", "EMIT", 56, 6),
    ],
)
def test_measured_tables_give_their_clouds(real_data, name, key, target, clouds, inputs):
    dataset = read_paths(real_data / name, cloud_by=key, target=target)
    assert (len(dataset.ids), len(dataset.features)) == (clouds, inputs)
    assert_matches(dataset, pd.read_csv(real_data / name), key, target)
    assert warned(dataset, "77 because 'EMIT' is missing") == (target == "EMIT")


@pytest.mark.parametrize("fields", [{}, {"cloud_by": "state_idx"}])
def test_shots_at_one_setting_are_noticed_unless_they_are_one_cloud(real_data, fields):
    shots = read_paths(real_data / "accelerator/awa-emittance.csv", target="EMIT", **fields)
    warnings = pwagp.fit(shots.clouds, shots.y).warnings
    assert any("cloud_by" in note for note in warnings) == (not fields)


def test_erddap_csv_gives_410_days(real_data):
    path = real_data / "drifters/erddap.csv"
    dataset = read_paths(path, cloud_by="ID", window="1d", target="temp")
    frame = pd.read_csv(path, skiprows=[1])
    assert (len(dataset.ids), dataset.ids[0]) == (410, "300234063700990/2021-06-21")
    assert_matches(dataset, frame.assign(day=frame["time"].str[:10]), "day", "temp")


@pytest.mark.parametrize(
    ("name", "key", "target"),
    [("erddap.nc", "ID", "sst"), ("greenland-svp.nc", "id", "temperature")],
)
def test_measured_netcdf_gives_daily_clouds(real_data, name, key, target):
    path = real_data / "drifters" / name
    with netCDF4.Dataset(path) as file:
        columns = {v: file[v][:].filled(np.nan) for v in ("longitude", "latitude", "time", target)}
        columns[key] = np.asarray(file[key][:]).reshape((-1, 1)[: columns[target].ndim])
    flat = [array.ravel() for array in np.broadcast_arrays(*columns.values())]
    frame = pd.DataFrame(dict(zip(columns, flat, strict=True)))
    dataset = read_paths(path, cloud_by=key, window="1d", target=target)
    assert_matches(dataset, frame.assign(day=frame["time"] // 86400), [key, "day"], target)


def test_measured_buoydata_gives_daily_clouds(real_data):
    path = real_data / "drifters/buoydata.dat"
    names = ["id", "month", "day", "year", "latitude", "longitude", "temp"]
    frame = pd.read_csv(path, sep=r"\s+", usecols=range(7), names=names, na_values=[999.999])
    dataset = read_paths(path, cloud_by="id", window="1d", target="temp")
    assert_matches(dataset, frame.assign(day=frame["day"] // 1), names[:4], "temp")


def test_sea_levels_have_errors_in_age_and_height(real_data):
    path = real_data / "error-bars/sea-level.csv"
    fields = {"features": "Age", "feature_std": "Age=Age_err", "target_std": "RSL_err"}
    dataset, frame = read_paths(path, target="RSL", **fields), pd.read_csv(path)
    found = np.column_stack([dataset.clouds.means, dataset.clouds.stds, dataset.y, dataset.y_std])
    np.testing.assert_allclose(found, frame[["Age", "Age_err", "RSL", "RSL_err"]])


@pytest.mark.parametrize(
    ("code", "group", "alive", "offset"),
    [
        ("astra", "screen/0", 992, 872110),
        ("bmad", "data/00001/particles", 10_000, 0),
        ("distgen", "/", 10_000, 0),
    ],
)
def test_bunches_of_three_codes_keep_their_moments(real_data, code, group, alive, offset):
    path = real_data / f"bunches/{code}_particles.h5"
    with h5py.File(path) as file:
        bunch = file[group]
        rows = bunch["particleStatus"][:] == 1 if code == "astra" else slice(None)
        x, pz = bunch["position/x"][:][rows], bunch["momentum/z"][:][rows] + offset
    clouds = read_paths(path, need_target=False).clouds
    assert (clouds.dimensions, clouds.readings[0]) == (6, pytest.approx(alive))
    assert clouds.means[0, 5] == pytest.approx(pz.mean(), rel=1e-7)
    assert clouds.stds[0, [0, 5]] == pytest.approx([x.std(), pz.std()], rel=1e-7)


def test_a_month_of_a_buoy_has_744_wave_heights(real_data):
    path = real_data / "published/46097h201908qc.txt"
    frame = pd.read_csv(path, sep=r"\s+", skiprows=[1], na_values={"WVHT": [99]})
    fields = {"window": "1d", "features": "WSPD,WDIR,PRES", "target": "WVHT"}
    assert read_paths(path, **fields).options == {"periodic": {"WDIR": 360}}
    dataset = read_paths(path, options={"periodic": None}, **fields)
    assert (dataset.clouds.sizes.sum(), dataset.rows) == (744, 4464)
    assert_matches(dataset, frame, "DD", "WVHT")
    assert read_paths(path, target="WVHT").y.mean() == pytest.approx(1.19, abs=0.005)


def flat(path, *names):
    """Variables whose first dimension is the same, repeated along the second."""
    with netCDF4.Dataset(path) as file:
        arrays = [file[name][:] for name in names]
    arrays = [a.filled(b"0").astype(float) if a.dtype.kind == "S" else a for a in arrays]
    arrays = [np.ma.filled(a.astype(float), np.nan).reshape(len(a), -1) for a in arrays]
    return pd.DataFrame(
        np.column_stack([*map(np.ravel, np.broadcast_arrays(*arrays))]), None, names
    )


@pytest.mark.parametrize(
    ("name", "features", "target", "where", "rows"),
    [
        ("5900446_prof.nc", "LONGITUDE,LATITUDE,PRES", "PSAL", "PSAL_QC=1", 11_733),
        ("5900446_prof.nc", "LONGITUDE,LATITUDE,PRES", "PSAL", "", 11_744),
        ("5900446_Rtraj.nc", "PRES", "TEMP", "", 642),
        ("GL_TS_DC_2300691.nc", "LONGITUDE,LATITUDE", "TEMP", "", 1021),
    ],
)
def test_argo_and_copernicus_keep_their_good_rows(real_data, name, features, target, where, rows):
    path, names = real_data / "published" / name, [*features.split(","), target]
    frame = flat(path, *names, f"{target}_QC")
    frame = frame[frame[f"{target}_QC"].isin([1] if where else [0, 1, 2])][names].dropna()
    dataset = read_paths(path, features=features, target=target, where=where)
    assert len(frame) == rows
    np.testing.assert_array_equal(np.column_stack([dataset.clouds.samples, dataset.y]), frame)


def test_a_floats_fixes_and_readings_are_on_different_rows(real_data):
    with pytest.raises(InputError, match="choose columns that have values on the same rows"):
        read_paths(real_data / "published/5900446_Rtraj.nc", features="lon,lat", target="TEMP")


def test_opals_statistics_are_its_last_lines(real_data):
    path = real_data / "published/opal.stat"
    expected = np.loadtxt(path.read_text().splitlines()[-2:])
    assert read_paths(path, need_target=False).clouds.samples.tolist() == expected.tolist()


def test_elegants_final_properties_are_one_row_of_parameters(real_data):
    path = real_data / "published/run_csbend.fin"
    page = path.read_bytes().partition(b"&data")[2].partition(b"&end\n")[2]
    dataset = read_paths(path, features="Sx,Sxp,Sy,Syp,Ss,Sdelta,St", need_target=False)
    assert dataset.clouds.samples.tolist() == [np.frombuffer(page, "<f8", 7, offset=4).tolist()]
