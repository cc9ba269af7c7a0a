"""A small nonlinear case, and ways to compare the results of two runs."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from frames import listed_frames

from parladdr.case import load_case

SMALL = """
[mesh]
generate = "voronoi"
n = 2

[time]
end = 0.3
steps = 6

[fields]
A = [["sin(2*y + t)", "z", "0"], ["0", "cos(3*z - t)", "x*y"], ["y*t", "0", "sin(x + 2*t)"]]

[solver]
tolerance = 1e-12

[output]
fields_every = 2
checkpoint_every = 2
probes = [[0.3, 0.4, 0.5], [1, 1, 1]]
"""


def small_case(**overrides):
    """A key such as mesh.n is given as mesh__n."""
    return load_case(SMALL, {key.replace("__", "."): value for key, value in overrides.items()})


def summary_in(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def history_in(folder):
    with open(Path(folder) / "history.csv") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def contents_of(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_same_results(folder, unbroken):
    """The same rows, frames and summary, but for the cost."""
    history, expected = history_in(folder), history_in(unbroken)
    assert list(history) == list(expected)
    for column in set(history) - {"seconds", "newton", "linear"}:
        assert history[column] == pytest.approx(expected[column], rel=1e-8, abs=1e-9), column

    frames = listed_frames(folder)
    assert [time for time, _ in frames] == pytest.approx([time for time, _ in listed_frames(unbroken)], abs=1e-14)
    assert {path for _, path in frames} == set((Path(folder) / "fields").glob("*.pvtu"))
    assert not list(Path(folder).rglob("*.part"))

    summary, expected = summary_in(folder), summary_in(unbroken)
    assert (summary["status"], summary["steps"]) == ("finished", expected["steps"])
    assert summary["iterations"] == {name: history[name].sum() for name in ("newton", "linear")}
    for key in ("time", "energy", "gauss"):
        assert summary[key] == pytest.approx(expected[key], rel=1e-8, abs=1e-10), key
