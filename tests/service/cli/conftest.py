import csv
import io
import json
import os
import shlex
from dataclasses import dataclass

import pytest

from pwagp_service.cli import main
from tests.service.support import as_csv, sine


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def rows(self):
        assert self.status == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out, newline="")))


@pytest.fixture
def pwagp(tmp_path, monkeypatch, capsys):
    """Runs a command line in a fresh folder, which holds train.csv and test.csv."""
    monkeypatch.chdir(tmp_path)
    for variable in [name for name in os.environ if name.startswith("PWAGP_")]:
        monkeypatch.delenv(variable)
    for name, body in {"train.csv": sine(), "test.csv": sine(7, seed=1)}.items():
        (tmp_path / name).write_bytes(as_csv(body)["file"][1])

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as error:
            status = error.code
        return Ran(status, *capsys.readouterr())

    return run


@pytest.fixture
def train(pwagp):
    def run(more="", name="m", file="train.csv"):
        columns = "--cloud-by setting --features current --target size"
        return pwagp(f"train {file} --name {name} --method pwa {columns} {more}")

    return run
