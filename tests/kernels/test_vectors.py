"""Choosing the kind of vector, as a user does."""

import pytest
from launch import run_parladdr
from runs import history_in

from parladdr.kernels.lanes import supported_vectors

CASE = [
    "mesh.n=3",
    "space.degree=1",
    "time.steps=2",
    "time.end=0.1",
    "solver.inner=multigrid",
    "solver.tolerance=1e-12",
]


def run_with(vectors, folder):
    words = [f"--set={each}" for each in CASE]
    return run_parladdr(2, "run", "chaos", *words, "--out", folder, env={"PARLADDR_VECTORS": vectors}, seconds=120)


def test_the_portable_path_gives_the_same_run(tmp_path):
    for name, vectors in (("default", ""), ("portable", "portable")):
        result = run_with(vectors, tmp_path / name)
        assert result.returncode == 0, result.stderr
    expected, found = history_in(tmp_path / "default"), history_in(tmp_path / "portable")
    for column in ("electric", "magnetic"):
        assert found[column] == pytest.approx(expected[column], rel=1e-10)
    assert found["linear"] == pytest.approx(expected["linear"], abs=2)


def test_an_unknown_kind_gives_one_message(tmp_path):
    result = run_with("sse9", tmp_path / "out")
    assert result.returncode == 2
    assert result.stderr.count("PARLADDR_VECTORS is 'sse9'") == 1
    assert ", ".join(supported_vectors()) in result.stderr
    assert "Traceback" not in result.stderr
