import bz2
import csv
import gzip
import io
import lzma
import re
import unicodedata

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pwagp import InputError
from pwagp_service.readers.text import lines
from tests.service.readers.support import (
    CLEAN,
    FIELDS,
    assert_clean,
    read_paths,
    samples_of,
    warned,
)

HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS) + "\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def quoted(text, separator=","):
    out = io.StringIO()
    rows = csv.reader(text.splitlines(), delimiter=separator)
    csv.writer(out, quoting=csv.QUOTE_ALL).writerows(rows)
    return out.getvalue()


SPELLINGS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "one accent decomposed": CLEAN.replace("é", unicodedata.normalize("NFD", "é"), 1),
    "one no-break space": CLEAN.replace("b é", "b\xa0é", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace("b é", '"b é"').replace(",", "   "),
    "commented header": "# " + CLEAN.replace("b é", '"b é"').replace(",", " "),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": quoted(EUROPEAN, ";"),
    "one column with decimal commas": re.sub(r"(\d{4}),", r"\1.", EUROPEAN),
    "thousands commas": re.sub(r",(\d)(\d{3}[.\d]*),", r',"\1,\2",', CLEAN),
    "thousands points": re.sub(r";(\d)(\d{3})([,;])", r";\1.\2\3", EUROPEAN),
    "thousands spaces": re.sub(r";(\d)(\d{3})([,;])", ";\\1\u202f\\2\\3", EUROPEAN),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "fortran exponent": CLEAN.replace("0.125", "0.125D+00"),
    "all quoted": quoted(CLEAN),
    "spaces after commas": quoted(CLEAN).replace(",", ", "),
    "padded cells": CLEAN.replace(",", " , "),
    "excel's separator line": "sep=;\n" + EUROPEAN,
    "title": "Scan of y, March\n\nOperator,Kim\nDate,2024-03-15\n" + CLEAN,
    "header in a comment too": f"# columns: {HEADER}\n{CLEAN}",
    "group names above": "ids,,inputs,,output\n" + CLEAN,
    "units row": f"{HEADER}\n,UTC,[mm],MeV,1\n{BODY}",
    "row of dashes": f"{HEADER}\n,,-,-,-\n{BODY}",
    "units in the header": f"run,time (UTC),x[mm],energy (MeV),y\n{BODY}",
    "other case": f"{HEADER.upper()}\n{BODY}",
    "blank rows": CLEAN.replace("\nb", "\n\n  \n,,,,\nb") + ",,,,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "index column": "\n".join(f"{i or ''},{row}" for i, row in enumerate(CLEAN.splitlines())),
    "notes with commas and lines": f"{HEADER},note\n" + BODY.replace("\n", ',"one, two\nthree"\n'),
    "notes with an inch mark": f"{HEADER},note\n" + BODY.replace("\n", ',5" pipe\n'),
    "code fence": f"```csv\n{CLEAN}```\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(EUROPEAN.encode("utf-16")),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_usual_spelling_gives_the_clean_result(load, spelling):
    dataset = load(SPELLINGS[spelling], **FIELDS)
    assert_clean(dataset)
    assert dataset.report()["rows_used"] == 5


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_result_does_not_depend_on_where_blocks_end(load, monkeypatch, spelling):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 60)
    assert_clean(load(SPELLINGS[spelling], **FIELDS))


def test_a_clean_file_gives_no_warning(load):
    assert load(CLEAN, group_by="run", **FIELDS).warnings == []


@pytest.mark.parametrize("spelling", ["clean", "title", "group names above", "units row", "tabs"])
def test_the_header_is_found_with_no_field_to_go_by(load, spelling):
    dataset = load(SPELLINGS[spelling], need_target=False)
    assert dataset.features == ["x", "energy", "y"]
    assert dataset.clouds.samples[0].tolist() == [-1.5, 1200.25, 10]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("Total,,-7,9002,80", "it is a row of totals"),
        (HEADER, "it repeats the header"),
        ("# the klystron tripped", "it is a comment"),
        ("a,2024-03-13T11:00:00Z,#DIV/0!,1,1", "'x' is missing"),
        ("a,2024-03-13T11:00:00Z,1,-1e34,1", "'energy' is a fill value"),
        ("a,2024-03-13T11:00:00Z,1,1,1e999", "'y' is infinite"),
        ("a,2024-03-13T11:00:00Z,1.797e308,1,1", "'x' is infinite"),
        (",2024-03-13T11:00:00Z,1,1,1", "'run' is missing"),
        ("a,n/a,1,1,1", "'time' is missing"),
        ("a,2024-03-13T11:00:00Z,1", "'energy' is missing"),
    ],
)
def test_a_row_that_is_left_out_is_counted_by_its_reason(load, row, reason):
    dataset = load(f"{CLEAN}{row}\n", **FIELDS)
    assert_clean(dataset)
    assert dataset.report()["dropped"] == [{"reason": reason, "rows": 1}]
    assert dataset.rows == 6
    assert warned(dataset, "1 of 6 rows", reason)


def test_unknown_units_and_unlabelled_totals_are_pointed_out(load):
    dataset = load("x,y\nwidgets,a.u.\n1,2\n2,3\n3,9\n6,14\n", target="y")
    assert warned(dataset, "line 2 was read as units: 'widgets', 'a.u.'")
    assert warned(dataset, "last row is the sum")


def test_a_cloud_may_be_called_mean_or_na(load):
    dataset = load("k,x,y\nNA,1,1\nmean,2,2\nmean,3,3\n", cloud_by="k", target="y")
    assert dataset.ids == ["NA", "mean"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no data rows"),
        ("1,2\n3,4\n", "no header row"),
        ("x,y\n1,2\n\n3,about 4\n", r"line 4, column 'y': 'about 4' is not a number"),
        ("k,x,y\nA,1,bad\nB,1,2\n", "line 2, column 'y': 'bad'"),
        ("k,x,y\nA,bad,bad\nB,1,2\n", "line 2, column 'x': 'bad'"),
        ("x,y\n1,2\n3,True\n", "'True' is not a number"),
        ("x,y\n1,2\n3,10²\n", "is not a number"),
        ("x,y\n1,2\n3,4,5\n6\n", "line 3 has 3 cells where the header has 2"),
        ("x;y\n1,234;2\n5,678;3\n", "decimal mark or a thousands separator"),
        ("x;y\n1.234;2,5\n5.678;3,5\n", "decimal mark or a thousands separator"),
        ("x;y\n1,5;2\n2.5;3\n3,5;1\n", "line 3, column 'x'.*use one throughout"),
        ('x,y,n\n1,2,"a\n3,4,b\n5,6,"c\n', "line 2 opens a quote"),
        ("x,x,y\n1,2,3\n", "2 columns are named 'x'"),
        ("x,y,n\n1,2,é\n3,4,é\n".encode() + b"5,6,\xe9\n", "line 4 has bytes"),
        ("<!DOCTYPE html><title>404</title>", "web page"),
        (b"\x80\x04\x95 anything", "pickle"),
        (b"MATLAB 5.0 MAT-file, Platform", "writetable"),
        (bytes(range(256)), "not in a known format"),
        (gzip.compress(CLEAN.encode())[:40], "cut short"),
    ],
)
def test_a_file_in_doubt_is_refused_with_the_cause(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content, features="x", target="y")


@pytest.mark.parametrize(("decimal", "expected"), [(",", 1.234), (".", 1234)])
def test_the_field_decimal_settles_a_doubt(load, decimal, expected):
    assert samples_of(load("x;y\n1,234;2\n", target="y", decimal=decimal)) == [[[expected]]]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Ток", "cp1251"), ("电流", "gbk"), ("電流", "cp932")]
)
def test_a_code_page_is_told_by_the_column_that_is_asked_for(load, name, encoding):
    dataset = load(f"{name},y\n1,2\n".encode(encoding), features=name, target="y")
    assert samples_of(dataset) == [[[1]]]
    assert warned(dataset, "not UTF-8")


def test_ids_stay_text_however_long(load):
    ids = ["007", "7", "300234063700990", "300234063700991", "9" * 19, "x" * 70 + "1", "x" * 70]
    text = "id,x,y\n" + "a,0,0\n" * 100 + "".join(f"{name},1,1\n" for name in ids)
    assert load(text, cloud_by="id", target="y").ids == ["a", *ids]


def test_a_whole_number_names_one_cloud_with_or_without_its_point(load):
    text = "id,x,y\n12,1,1\n12.0,1,1\n1.10,1,1\n1.1,1,1\n"
    assert load(text, cloud_by="id", target="y").ids == ["12", "1.10", "1.1"]


def test_ids_that_a_spreadsheet_rounded_are_refused(load):
    with pytest.raises(InputError, match="spreadsheet has rounded"):
        load("id,x,y\n3.00234E+14,1,1\n", cloud_by="id", target="y")


@pytest.mark.parametrize("style", ["{!r}", "{:.40f}"])
def test_numbers_are_read_to_the_last_bit(load, style):
    values = (
        np.random.default_rng(0).normal(size=200) * 10.0 ** -np.arange(20).repeat(10)
    ).tolist()
    text = "x,y\n" + "".join(style.format(value) + ",1\n" for value in values)
    assert load(text, target="y").clouds.samples[:, 0].tolist() == values


@pytest.mark.parametrize(
    "time",
    [
        "2024-03-31 18:30",
        "2024-04-01T00:00:00+05:30",
        "2024-03-31 14:30:00 -0400",
        "2024-03-31 18:30:00 UTC",
        "2024/03/31 18:30:00.000",
        "31/03/2024 18:30",
        "3/31/24 6:30 PM",
        "31.03.2024 18:30:00",
        "31-Mar-2024 18:30:00",
        "Sun, 31 Mar 2024 18:30:00 GMT",
        "March 31st, 2024 at 6:30 p.m.",
        "2024年3月31日 18:30",
        "202403311830",
        "20240331183000",
        "1711909800",
        "1711909800000",
        "1711909800000000000",
    ],
)
def test_usual_spellings_of_a_time_are_the_same_instant(load, time):
    dataset = load(f'time,x,y\n"{time}",1,1\n', window="1s", target="y")
    assert dataset.ids == ["2024-03-31T18:30:00Z"]
    assert dataset.features == ["x"]


def test_a_date_column_and_a_time_column_make_one_instant(load):
    dataset = load("Date,Time,x,y\n31-OCT-2024,18:30,1,1\n", window="1h", target="y")
    assert dataset.ids == ["2024-10-31T18:00:00Z"]


def test_the_order_of_day_and_month_comes_from_any_row_or_the_user(load):
    text, fields = "date,x,y\n01/02/2024,1,1\n", {"window": "1d", "target": "y"}
    assert load(text + "13/02/2024,1,1\n", **fields).ids[0] == "2024-02-01"
    assert load(text + "02/13/2024,1,1\n", **fields).ids[0] == "2024-01-02"
    assert load(text, date_order="mdy", **fields).ids == ["2024-01-02"]
    with pytest.raises(InputError, match="set date_order to dmy or mdy"):
        load(text, **fields)
    with pytest.raises(InputError, match=r"line 4.*order of day and month"):
        load(text + "13/02/2024,1,1\n02/13/2024,1,1\n", **fields)


@pytest.mark.parametrize("time", ["now", "18:30", "2024-02-30", "2024-03-31 18:30 EST", "45382.5"])
def test_what_is_no_certain_instant_is_refused(load, time):
    with pytest.raises(InputError, match=r"not a date and time|unit of time"):
        load(f"time,x,y\n{time},1,1\n", window="1d", target="y")


@settings(max_examples=100)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)), st.sampled_from([*',;"\n\r\t\0 .-#e%', "", "\udcff"])
        ),
        min_size=1,
        max_size=6,
    )
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, edits):
    text = CLEAN
    for position, piece in edits:
        text = text[:position] + piece + text[position + 1 :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(text.encode(errors="surrogateescape"))
    try:
        dataset = read_paths(path, **FIELDS)
    except InputError:
        return
    assert np.isfinite(dataset.clouds.samples).all()
    assert dataset.rows == dataset.clouds.sizes.sum() + sum(dataset.dropped.values())
