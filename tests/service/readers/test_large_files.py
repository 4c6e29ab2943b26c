import gzip
import io
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest

from pwagp_service.readers import ReadLimits, TooLargeError, limits, table
from pwagp_service.readers.assembly import samples
from pwagp_service.readers.text import lines
from tests.service.readers.support import CLEAN, FIELDS, read_paths, warned


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(table, "CHUNK_CELLS", 2**13)
    monkeypatch.setattr(lines, "BLOCK_BYTES", 2**15)
    monkeypatch.setattr(samples, "PENDING_NUMBERS", 2**15)


@pytest.mark.parametrize("shuffled", [False, True])
def test_large_clouds_are_summarised_chunk_by_chunk_and_small_ones_kept(
    load, small_chunks, shuffled
):
    rng = np.random.default_rng(0)
    sizes = {"large": 25_000, "small": 1000, "middling": 6000, "point": 1}
    frame = pd.DataFrame({"k": np.repeat(list(sizes), list(sizes.values()))})
    frame[["a", "b", "y"]] = (rng.normal(size=(len(frame), 3)) @ np.triu(np.ones((3, 3)))).round(4)
    frame["w"] = rng.integers(1, 4, len(frame))
    frame = frame.sample(frac=1, random_state=0) if shuffled else frame
    dataset = load(frame.to_csv(index=False), cloud_by="k", weight="w", target="y")
    clouds = dataset.clouds
    assert dataset.ids == list(frame["k"].unique())
    assert (dataset.summarised, 0.005 < dataset.summary_error < 0.03) == (2, True)
    for i, name in enumerate(dataset.ids):
        rows = frame[frame["k"] == name]
        x, w = rows[["a", "b"]].to_numpy(), rows["w"].to_numpy()
        np.testing.assert_allclose(clouds.means[i], np.average(x, 0, w), atol=1e-12)
        np.testing.assert_allclose(
            clouds.covariances[i], np.cov(x.T, aweights=w, ddof=0), atol=1e-12
        )
        assert clouds.readings[i] == pytest.approx(w.sum() ** 2 / (w @ w))
        assert dataset.y[i] == pytest.approx(np.average(rows["y"], weights=w))
        if len(x) > 1000:
            assert clouds.sizes[i] == 1024
        else:
            np.testing.assert_array_equal(clouds.take([i]).samples, x)


def test_many_shuffled_clouds_keep_their_own_rows_in_order(tmp_path):
    keys = np.random.default_rng(0).permutation(140_000) // 2
    np.savez(tmp_path / "a.npz", k=keys, x=np.arange(len(keys)), y=keys)
    dataset = read_paths(tmp_path / "a.npz", cloud_by="k", target="y")
    rows = dataset.clouds.samples.reshape(-1, 2).astype(int)
    np.testing.assert_array_equal(keys[rows], np.column_stack([dataset.y, dataset.y]))
    assert (rows[:, 0] < rows[:, 1]).all()


def test_the_samples_held_follow_the_summaries_and_not_the_file(tmp_path, small_chunks):
    cube = np.random.default_rng(0).normal(size=(2, 60_000, 2))
    np.savez(tmp_path / "a.npz", clouds=cube, y=[1, 2])
    dataset = read_paths(tmp_path / "a.npz", target="y", limits=ReadLimits(max_samples=10_000))
    np.testing.assert_allclose(dataset.clouds.stds, cube.std(axis=1))


def test_a_large_cloud_across_the_date_line_stays_small(tmp_path, small_chunks):
    east = np.linspace(179, 181, 20_000)
    np.savez(tmp_path / "a.npz", lon=[(east + 180) % 360 - 180], lat=[east - 180], y=[1])
    clouds = read_paths(tmp_path / "a.npz", target="y").clouds
    assert (clouds.means[0, 0] % 360, clouds.stds[0, 0]) == pytest.approx((180, east.std()))
    assert read_paths(tmp_path / "a.npz", target="y", sphere=False).clouds.stds[0, 0] > 170


def test_a_summary_that_misses_a_far_tail_says_so(tmp_path):
    np.savez(tmp_path / "a.npz", clouds=np.random.default_rng(0).standard_cauchy((1, 9000)), y=[1])
    assert warned(read_paths(tmp_path / "a.npz", target="y"), "miss a far tail")


def zipped(name, content):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return out.getvalue()


def far_cell(path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "x", 1
    book.save(path)


def endless_bunch(path):
    with h5py.File(path, "w") as file:
        file.create_group("position/x").attrs.update(value=0.0, shape=[10**12])


def empty_variable(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", (10**11,), "f8", chunks=(1000,))


BOMBS = {
    "gzip": lambda path: path.write_bytes(gzip.compress(b"x\n" + b"1\n" * 10**6)),
    "zip": lambda path: path.write_bytes(zipped("a.csv", b"x\n" + b"1\n" * 10**6)),
    "npz": lambda path: path.write_bytes(zipped("x.npy", bytes(2 * 10**6))),
    "parquet": lambda path: pd.DataFrame({"x": np.zeros(10**6)}).to_parquet(path),
    "xlsx": far_cell,
    "openPMD": endless_bunch,
    "netCDF": empty_variable,
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_small_file_that_unpacks_out_of_all_proportion_is_refused(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED_BYTES", 2**20)
    BOMBS[kind](tmp_path / "small")
    assert (tmp_path / "small").stat().st_size < 20_000
    with pytest.raises(TooLargeError, match="small: it unpacks to more than the limit"):
        read_paths(tmp_path / "small", need_target=False)


@pytest.mark.parametrize(
    ("limit", "enough"),
    [
        ("max_unpacked_bytes", len(CLEAN.encode())),
        ("max_clouds", 3),
        ("max_samples", 5),
        ("max_dimensions", 2),
    ],
)
def test_each_limit_admits_its_value_and_no_more(load, limit, enough):
    packed = gzip.compress(CLEAN.encode())
    assert len(load(packed, limits=ReadLimits(**{limit: enough}), **FIELDS).ids) == 3
    with pytest.raises(TooLargeError, match="limit"):
        load(packed, limits=ReadLimits(**{limit: enough - 1}), **FIELDS)
