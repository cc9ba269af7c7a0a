from itertools import product

import numpy as np
import pytest
from generated import check_topology, contents, volumes
from mpi4py import MPI

from parladdr.ddr.families import Families
from parladdr.errors import InputError
from parladdr.mesh.generators.lattice import Lattice
from parladdr.mesh.generators.sizing import Sizing
from parladdr.mesh.mesh import Mesh

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
UNIT_BOX = [[0, 0, 0], [1, 1, 1]]


def graded(least, slope, centre=0.0):
    return lambda points: least + slope * np.linalg.norm(points - centre, axis=1)


def spike(points):
    """It jumps, so the size alone would leave neighbours four levels apart."""
    return np.where(points.max(axis=1) < 1e-3, 0.04, np.inf)


def bricks_of(mesh):
    offsets, vertices = mesh.topology.cell_vertices
    corners = mesh.topology.points[vertices]
    return np.minimum.reduceat(corners, offsets[:-1]), np.maximum.reduceat(corners, offsets[:-1])


def test_cells_are_those_of_plain_recursion():
    size, unit = graded(0.03, 0.3, 0.2), np.array(list(product((0, 1), repeat=3)))

    def leaves(low, sides):
        if sides.max() <= size(low + sides * np.vstack([unit, [0.5] * 3])).min():
            return [(*low, *(low + sides))]
        return [leaf for corner in unit for leaf in leaves(low + corner * sides / 2, sides / 2)]

    mesh = Mesh.generate("cube", [2, 2, 2], box=[[0, 0, 0], [2, 1, 1]], size=size, comm=SELF)
    expected = [leaf for corner in unit for leaf in leaves(corner * [1, 0.5, 0.5], np.array([1, 0.5, 0.5]))]
    assert sorted(map(tuple, np.hstack(bricks_of(mesh)))) == sorted(expected)


@pytest.mark.parametrize("n, periodic", [(2, ""), ([2, 1, 2], "x"), (1, "xyz")])
def test_cells_conform_and_have_at_most_one_hanging_node_on_an_edge(n, periodic):
    mesh = Mesh.generate("cube", n, periodic=periodic, size=spike, comm=SELF)
    check_topology(mesh.part)
    low, high = bricks_of(mesh)
    assert volumes(mesh.part) == pytest.approx((high - low).prod(axis=1)) and mesh.volume == pytest.approx(1)
    assert (high - low).max(axis=1).min() == 1 / 32
    assert 8 < np.diff(mesh.topology.cell_vertices[0]).max() <= 26
    # The fine cells at xmin reach round a periodic side, and only then.
    assert ((high - low)[high[:, 0] == 1].max(axis=1).min() == 1 / 16) == bool(periodic)


@pytest.mark.parametrize("size, n", [(np.inf, 3), (0.1, 3), (0.05, 6), (0.049, 12)])
def test_a_constant_size_gives_the_uniform_mesh(size, n):
    where = {"box": [[0.1, 0, 0], [0.4, 0.3, 0.2]], "periodic": "y", "comm": SELF}
    assert Mesh.generate("cube", 3, size=size, **where).fingerprint == Mesh.generate("cube", n, **where).fingerprint


@pytest.mark.anyranks
@pytest.mark.parametrize("n, size", [(1, 2.0), (2, spike)])
def test_the_mesh_does_not_depend_on_the_ranks(n, size):
    shared, whole = (Mesh.generate("cube", n, periodic="xz", size=size, comm=comm) for comm in (WORLD, SELF))
    cells = {cell: sides for each in WORLD.allgather(contents(shared.part)) for cell, sides in each.items()}
    assert cells == contents(whole.part)
    assert (shared.counts, shared.fingerprint) == (whole.counts, whole.fingerprint)


@pytest.mark.anyranks
def test_ten_levels_are_shared_evenly():
    mesh = Mesh.generate("cube", 2, size=graded(2**-11, 0.4, [0.25, 0.5, 0]))
    assert WORLD.allreduce(mesh.geometry.edge_lengths.min(), op=MPI.MIN) == 2**-11
    for load in (mesh.part.cell_count, len(mesh.part.side_tags)):
        assert max(WORLD.allgather(load)) <= 1.1 * WORLD.allreduce(load) / WORLD.size


def test_all_translates_are_one_family():
    mesh = Mesh.generate("cube", 4, size=graded(0.02, 0.3, 0.4), comm=SELF)
    (offsets, vertices), (low, _) = mesh.topology.cell_vertices, bricks_of(mesh)
    corners = np.split(mesh.topology.points[vertices], offsets[1:-1])
    shapes = {frozenset(map(bytes, each - origin)) for each, origin in zip(corners, low, strict=True)}
    assert len(Families(mesh.part, mesh.topology, mesh.geometry).firsts) == len(shapes)


def test_a_survey_counts_a_large_mesh_without_making_it():
    survey = Sizing(Lattice.of(4, UNIT_BOX, ()), lambda points: np.where(points[:, 0] < 0.5, 2**-10, 2**-9)).survey()
    assert survey.cells == pytest.approx((8**10 + 8**9) / 2, rel=0.1)
    assert survey.h == pytest.approx(3**0.5 * 2**-9)


@pytest.mark.anyranks
@pytest.mark.parametrize(
    "size, message",
    [
        (0, "must be positive, and is 0"),
        (np.nan, "must be positive, and is nan"),
        ("0.1", "give a number, or a function"),
        (graded(0, 1, 1.0), r"must be positive, and is 0 at \(1, 1, 1\)"),
        (graded(1e-9, 1), "can be halved 18 times"),
        (1e-5, r"about 2.3e\+15 cells, and needs about .* GB"),
        (lambda points: points, r"return real numbers of shape \(\d+,\)"),
        (lambda points: 1 / (WORLD.size - 1 - WORLD.rank), "raised ZeroDivisionError"),
    ],
)
def test_a_bad_size_is_refused_on_all_ranks(size, message):
    with pytest.raises(InputError, match=message):
        Mesh.generate("cube", 2, size=size)


def test_only_bricks_are_refined():
    with pytest.raises(InputError, match='only "cube" meshes'):
        Mesh.generate("tet", 2, size=0.1)


def test_ids_and_coordinates_stay_as_checkpoints_know_them():
    assert Mesh.generate("cube", 4, size=graded(0.05, 0.3), comm=SELF).fingerprint == "12699a327879ec90"
