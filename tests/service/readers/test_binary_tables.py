import sys
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pwagp import InputError, MissingExtraError
from tests.service.readers.support import (
    CLEAN,
    FIELDS,
    assert_clean,
    clean_frame,
    read_paths,
    samples_of,
)


def clean_rows():
    frame = clean_frame()
    return [list(frame), *frame.assign(time=frame["time"].dt.tz_localize(None)).to_numpy().tolist()]


@pytest.fixture
def workbook(tmp_path):
    def save(edit=lambda book: None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        edit(book)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_the_table_is_found_behind_a_cover_sheet_a_title_and_a_margin(workbook):
    table = [["March scan"], [], *([None, *row] for row in clean_rows()), [None, "Total", None, -7]]
    assert_clean(read_paths(workbook(cover=[["Notes"], ["Run", 3]], scan=table), **FIELDS))


def test_numbers_and_dates_stored_as_text_are_read(workbook):
    rows = [[cell.replace(".", ",") for cell in line.split(",")] for line in CLEAN.splitlines()]
    assert_clean(read_paths(workbook(scan=rows), **FIELDS))


def test_two_sheets_that_fit_need_the_field_sheet(workbook):
    path = workbook(old=clean_rows()[:2], new=clean_rows())
    with pytest.raises(InputError, match="set sheet to one of 'old', 'new'"):
        read_paths(path, **FIELDS)
    assert_clean(read_paths(path, sheet="New", **FIELDS))


def test_a_merged_label_belongs_to_each_of_its_rows(workbook):
    rows = [["id", "x", "y"], [300234063700990, 1, 1], [None, 2, 1]]
    path = workbook(lambda book: book["scan"].merge_cells("A2:A3"), scan=rows)
    dataset = read_paths(path, cloud_by="id", target="y")
    assert (dataset.ids, samples_of(dataset)) == (["300234063700990"], [[[1], [2]]])


def test_a_bad_cell_is_named_by_its_row_in_the_sheet(workbook):
    with pytest.raises(InputError, match="row 5, column 'y': 'high'"):
        read_paths(workbook(scan=[[], [], ["x", "y"], [1, 2], [3, "high"]]), target="y")


@pytest.mark.parametrize("labels", ["str", "category"])
def test_parquet_gives_the_clean_result(tmp_path, labels):
    frame = clean_frame().astype({"run": labels, "x": "float32"})
    frame["time"] = frame["time"].dt.tz_convert("Asia/Tokyo")
    frame.to_parquet(tmp_path / "t.parquet", row_group_size=2)
    assert_clean(read_paths(tmp_path / "t.parquet", **FIELDS))


def test_parquet_keeps_long_ids_beside_nulls_and_has_units_and_decimals(tmp_path):
    x = pa.field("x", pa.decimal128(3, 1), metadata={"units": "mm"})
    schema = pa.schema([("id", pa.int64()), x, ("y", pa.float64())])
    columns = [[2**60 + 1, None, 2**60 + 2], [Decimal("1.5")] * 3, [1.0, 2.0, 3.0]]
    pq.write_table(pa.table(columns, schema=schema), tmp_path / "t.parquet")
    dataset = read_paths(tmp_path / "t.parquet", cloud_by="id", target="y")
    assert dataset.ids == [str(2**60 + 1), str(2**60 + 2)]
    assert (samples_of(dataset), dataset.layout.units) == ([[[1.5]], [[1.5]]], ("x=mm",))


@pytest.fixture
def npz(tmp_path):
    def save(**arrays):
        np.savez_compressed(tmp_path / "a.npz", **arrays)
        return tmp_path / "a.npz"

    return save


def test_arrays_of_one_length_are_columns(npz):
    header, *rows = clean_rows()
    columns = {name: np.array(cells) for name, *cells in zip(header, *rows, strict=True)}
    columns["time"] = columns["time"].astype("datetime64[s]")
    columns["x"] = columns["x"].astype(">f8")
    assert_clean(read_paths(npz(**columns), **FIELDS))


CUBE = np.arange(12.0).reshape(2, 3, 2)


@pytest.mark.parametrize(
    "arrays",
    [
        {"clouds": CUBE, "features": ["a", "b"]},
        {"X": np.asfortranarray(CUBE)},
        {"a": CUBE[..., 0], "b": CUBE[..., 1]},
        {"samples": CUBE.reshape(6, 2), "sizes": [3, 3]},
    ],
)
def test_arrays_may_hold_whole_clouds_with_one_target_each(npz, arrays):
    dataset = read_paths(npz(**arrays, y=[7, 8]), target="y")
    assert (samples_of(dataset), dataset.y.tolist()) == (CUBE.tolist(), [7, 8])


def test_a_matrix_and_a_vector_are_points_and_targets(npz):
    dataset = read_paths(npz(X=CUBE[0], y=[7, 8, 9]), target="y")
    assert (dataset.features, dataset.clouds.samples.tolist()) == (["X0", "X1"], CUBE[0].tolist())


def test_pickled_arrays_are_refused_and_not_run(npz, tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    with pytest.raises(InputError, match="'x' is pickled"):
        read_paths(npz(x=np.array([Trap()]), y=[1]), target="y")
    assert not (tmp_path / "ran").exists()


def test_a_zip_archive_is_its_files(tmp_path):
    header, *rows = CLEAN.splitlines(keepends=True)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("../1.csv", "".join([header, *rows[:3]]))
        archive.writestr("__MACOSX/._1.csv", b"\0\5\26\7")
        archive.writestr("2.csv", "".join([header, *rows[3:]]))
    assert_clean(read_paths(tmp_path / "all.zip", **FIELDS))


@pytest.mark.parametrize(
    ("magic", "name", "module", "extra"),
    [
        (b"PAR1\x15", "t.parquet", "pyarrow", "parquet"),
        (b"CDF\x01", "t.nc", "netCDF4", "netcdf"),
        (b"\x89HDF\r\n\x1a\n", "t.nc", "h5py", "netcdf"),
        (b"\x89HDF\r\n\x1a\n", "t.h5", "h5py", "hdf5"),
        (b"\xd0\xcf\x11\xe0", "t.xls", "python_calamine", "excel"),
    ],
)
def test_a_format_names_its_missing_extra_or_else_the_damage(
    write, monkeypatch, magic, name, module, extra
):
    path = write(magic + b"\1" * 50, name)
    with pytest.raises(InputError, match="damaged") as refusal:
        read_paths(path, target="y")
    assert str(path.parent) not in str(refusal.value)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=rf"pip install .*\[{extra}\]"):
        read_paths(path, target="y")
