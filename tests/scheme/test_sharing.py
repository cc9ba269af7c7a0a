"""Cells that share their tables give the results of cells that each have their own."""

import numpy as np
import pytest
from handmade import cells_of, write_polyhedra
from mpi4py import MPI

import parladdr
from parladdr.ddr.families import Cells
from parladdr.kernels.tables import Table

pytestmark = pytest.mark.anyranks

WORLD = MPI.COMM_WORLD
PERIODIC = {"mesh.periodic": ["x", "y", "z"]}
CONDUCTING = {"boundary.default": "conductor"}
MIXED = {"mesh.periodic": ["y"], "boundary.xmin": "conductor"}
STRETCHED = {"mesh.box": [[0, 0, 0], [1, 2, 0.2]], "mesh.periodic": ["x", "y"]}
FAR = {"mesh.box": [[100, -300, 200], [101, -299, 201]], "mesh.periodic": ["z"]}


def both_ways(monkeypatch, work):
    """The results with sharing, which must take place, and without."""
    of, shared = Table.of, []
    monkeypatch.setattr(Table, "of", lambda matrices, is_shared: shared.append(is_shared) or of(matrices, is_shared))
    found = work()
    assert WORLD.allreduce(sum(shared))
    shared.clear()
    monkeypatch.setattr(Cells, "fingerprints", lambda self, batch: batch.entities.astype(np.uint64))
    expected = work()
    assert not any(shared)
    return found, expected


def results_of(name, overrides):
    settings = {"time.steps": 1, "time.end": 0.04, "solver.tolerance": 1e-12, "solver.inner": "multigrid"}
    low, high = np.array(overrides.get("mesh.box", [[0, 0, 0], [1, 1, 1]]))
    with parladdr.Simulation(parladdr.load_case(name, settings | overrides)) as simulation:
        *_, last = simulation
        fields = simulation.evaluate(low + (high - low) * np.random.default_rng(0).random((40, 3)))
        errors = simulation.summary().get("error", {})
    return fields | errors | {"energies": np.array([last.electric, last.magnetic])}


def assert_same_run(monkeypatch, name, overrides):
    found, expected = both_ways(monkeypatch, lambda: results_of(name, overrides))
    for key, values in expected.items():
        assert np.abs(found[key] - values).max() < 1e-9 * np.abs(values).max(), key


@pytest.mark.parametrize(
    ("name", "kind", "n", "degree", "sides"),
    [
        ("chaos", "cube", 3, 0, PERIODIC),
        ("chaos", "cube", 3, 1, STRETCHED),
        ("chaos", "cube", [2, 2, 3], 2, PERIODIC),
        ("chaos", "cube", [2, 3, 2], 3, MIXED),
        ("chaos", "cube", 3, 1, CONDUCTING),
        ("chaos", "tet", 3, 0, FAR),
        ("chaos", "tet", [2, 3, 4], 1, {"mesh.periodic": ["x"]}),
        ("paper", "cube", [2, 2, 3], 2, FAR),
        ("paper", "tet", [2, 2, 3], 1, MIXED),
    ],
)
def test_runs_on_generated_meshes(name, kind, n, degree, sides, monkeypatch):
    assert_same_run(monkeypatch, name, {"mesh.generate": kind, "mesh.n": n, "space.degree": degree} | sides)


def renumbered(kind, n, folder):
    """A file of the generated mesh, with its vertices in a random order."""
    path = None
    if WORLD.rank == 0:
        part = parladdr.Mesh.generate(kind, n, comm=MPI.COMM_SELF).part
        labels = np.random.default_rng(0).permutation(len(part.points))
        cells = [[labels[face].tolist() for face in cell] for cell in cells_of(part)]
        path = str(write_polyhedra(folder, part.points[labels.argsort()], cells))
    return WORLD.bcast(path)


@pytest.mark.parametrize(("kind", "n", "degree"), [("cube", 7, 1), ("tet", 4, 0)])
def test_runs_on_a_file_with_shuffled_vertices(kind, n, degree, monkeypatch, tmp_path):
    assert_same_run(monkeypatch, "chaos", {"mesh.file": renumbered(kind, n, tmp_path), "space.degree": degree})


def vector(points):
    return np.sin(2 * np.pi * np.roll(points, 1, axis=1) + [1, 2, 3]) * np.cos(2 * np.pi * points + 0.5)


def interpolates(mesh, degree):
    with parladdr.Complex(mesh, degree) as ddr:
        scalars = [
            each(lambda points: vector(points).sum(axis=1)) for each in (ddr.interpolate_grad, ddr.interpolate_l2)
        ]
        vectors = [*scalars, ddr.interpolate_curl(vector), ddr.interpolate_div(vector)]
        values = [np.concatenate(WORLD.allgather(each.array)) for each in vectors]
        for each in vectors:
            each.destroy()
    return values


@pytest.mark.parametrize(
    ("kind", "n", "degree", "is_file"),
    [("cube", [2, 2, 3], 3, False), ("tet", [2, 3, 4], 2, False), ("cube", 6, 2, True), ("tet", 4, 1, True)],
)
def test_interpolators(kind, n, degree, is_file, monkeypatch, tmp_path):
    if is_file:
        mesh = parladdr.Mesh.read(renumbered(kind, n, tmp_path))
    else:
        mesh = parladdr.Mesh.generate(kind, n, periodic=["x", "y", "z"] if kind == "cube" else ["x"])
    for found, expected in zip(*both_ways(monkeypatch, lambda: interpolates(mesh, degree)), strict=True):
        assert np.abs(found - expected).max() < 1e-10 * np.abs(expected).max()
