"""Users' text stays text, and numbers keep the digits that matter."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pwagp_service.cli.output import as_csv
from pwagp_service.cli.terminal import table


def write(path, rows):
    with Path(path).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def test_ids_and_names_cannot_become_formulas(pwagp):
    ids = ["=1+1", "@SUM(A1)", "+cmd", "-2+3", "a;=1", "-5", "plain, with a comma"]
    write("odd.csv", [["id", "x", "=size"], *([label, i, -i * i] for i, label in enumerate(ids))])
    trained = pwagp("train odd.csv --name m --method pwa --cloud-by id --target =size --format csv")
    assert trained.rows[0]["output"] == "'=size"
    rows = pwagp("predict odd.csv --model m --format csv").rows
    marked = ["'=1+1", "'@SUM(A1)", "'+cmd", "'-2+3", "a;'=1", *ids[5:]]
    assert [row["id"] for row in rows] == marked
    assert float(rows[-1]["mean"]) == pytest.approx(-36, abs=1)
    assert pwagp("predict odd.csv --model m --format json").json["ids"] == ids


@given(st.text('=+-@ \t\r\n;,"a＝', max_size=6), st.sampled_from(",;\t"))
def test_no_cell_is_a_formula_whichever_mark_a_spreadsheet_splits_at(text, mark):
    written = io.StringIO(as_csv([["first", text, "last"]]), newline="")
    cells = [cell for row in csv.reader(written, delimiter=mark) for cell in row]
    assert not any(cell.strip().startswith(tuple("=+-@＝")) for cell in cells)


def test_ids_and_names_cannot_steer_the_terminal(pwagp):
    rows = [[f"[red]\x1b[2J{i}", i, 7, i * i] for i in range(6)]
    write("odd.csv", [["id", "x", "[/b]\x1b[0m", "y"], *rows])
    trained = pwagp("train odd.csv --name m --method pwa --cloud-by id --target y")
    predicted = pwagp("predict odd.csv --model m")
    assert r"the input '[/b]\x1b[0m' never varies" in trained.err
    assert r"[red]\x1b[2J5" in predicted.out
    assert "\x1b" not in trained.out + trained.err + predicted.out + predicted.err


@pytest.mark.parametrize(("offset", "scale"), [(293.15, 1e-4), (0, 1e-12), (1e9, 1), (0, 1e15)])
def test_a_table_resolves_the_interval_at_any_scale(pwagp, offset, scale):
    x = np.linspace(0, 1, 20)
    y = offset + scale * (np.sin(6 * x) + np.random.default_rng(0).normal(0, 0.05, 20))
    write("data.csv", [["x", "y"], *zip(x, y, strict=True)])
    pwagp("train data.csv --name m --method pwa --target y")
    exact = pwagp("predict data.csv --model m --format json").json
    lines = pwagp("predict data.csv --model m").out.splitlines()[4:]
    shown = np.array([line.replace(",", "").split()[1:5] for line in lines], dtype=float)
    wanted = [exact["mean"], exact["std"], *exact["interval"].values()]
    np.testing.assert_allclose(shown.T, wanted, rtol=0, atol=min(exact["std"]) / 19)


def test_wide_letters_keep_columns_in_line():
    lines = table(["id", "n"], [["海面", "1"], ["abcde", "22"]], left=(0,))
    assert lines == ["id      n", "-----  --", "海面    1", "abcde  22"]


def test_warnings_reach_standard_error_whatever_the_format(pwagp, train):
    train()
    ran = pwagp("evaluate --model m train.csv -o scores.csv")
    assert ran.out == ""
    assert re.fullmatch(r"warning: 20 of these 20 clouds are training clouds.*\n", ran.err)
    assert Path("scores.csv").read_text().startswith("model,version,n,level,output,rmse")
