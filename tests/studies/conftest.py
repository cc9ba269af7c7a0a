import csv
from dataclasses import dataclass

import pytest

from parladdr.cli.main import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str
    rows: list

    def column(self, name, **labels):
        chosen = [row for row in self.rows if all(row[key] == str(value) for key, value in labels.items())]
        return [float(row[name]) for row in chosen]


@pytest.fixture
def study(tmp_path, capsys, monkeypatch):
    """Runs `parladdr study` in this process, into the folder "out" of a fresh working directory."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, table="study.csv"):
        status, path = main(["study", *line.split(), *map(str, more), "--out", "out"]), tmp_path / "out" / table
        rows = list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []
        return Outcome(status, *capsys.readouterr(), rows)

    return run
