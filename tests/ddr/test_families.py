"""Which cells count as translates of each other."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from shapes import mesh_of

from parladdr import Mesh
from parladdr.ddr.families import Families

BOXES = {
    "unit": [[0, 0, 0], [1, 1, 1]],
    "stretched": [[-0.3, 0.1, 0], [2, 0.8, 0.01]],
    "far": [[1e3, -2e3, 5e2], [1e3 + 1, -2e3 + 1, 5e2 + 1]],
    "tiny": [[0, 0, 0], [1e-9, 1e-9, 1e-9]],
    "huge": [[0, 0, 0], [1e9, 1e9, 1e9]],
}


def families_of(mesh):
    return Families(mesh.part, mesh.topology, mesh.geometry).of_cell


def sizes(kind, n, **options):
    return np.bincount(families_of(Mesh.generate(kind, n, comm=MPI.COMM_SELF, **options))).tolist()


@pytest.mark.parametrize("periodic", ["", "y", "xyz"])
@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_bricks_are_one_family(n, periodic):
    assert sizes("cube", n, periodic=list(periodic)) == [n**3]


@pytest.mark.parametrize("n", [1, 2, 5])
def test_tetrahedra_are_six_families(n):
    assert sizes("tet", n) == [n**3] * 6


def test_periodic_tetrahedra_have_further_families_only_at_the_seams():
    """There the vertex ids wrap round, which turns the axes of triangles."""
    coarse, fine = (sorted(sizes("tet", n, periodic=list("xyz"))) for n in (4, 6))
    assert len(coarse) >= len(fine) and min(fine[-6:]) >= 5**3


@pytest.mark.parametrize("box", BOXES)
def test_families_do_not_depend_on_the_box(box):
    assert sizes("cube", (3, 4, 7), box=BOXES[box]) == [84]
    assert sizes("tet", (3, 4, 7), box=BOXES[box]) == [84] * 6


@pytest.mark.parametrize("periodic", ["", "xyz"])
def test_voronoi_cells_are_alone(periodic):
    assert set(sizes("voronoi", 4, periodic=list(periodic))) == {1}


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_a_cell_that_is_longer_by_a_ten_millionth_is_alone(axis, scale):
    row = Mesh.generate("cube", np.roll([6, 1, 1], axis).tolist(), comm=MPI.COMM_SELF).part
    points = row.points.copy()
    points[points[:, axis] > 0.99, axis] += 1e-7 / 6
    mesh = Mesh(replace(row, points=scale * points), MPI.COMM_SELF)
    families, last = families_of(mesh), mesh.geometry.cell_volumes.argmax()
    assert np.flatnonzero(families == families[last]).tolist() == [last]
    assert len(set(families)) == 2


def test_cubes_of_two_sizes_are_of_two_families():
    cube = Mesh.generate("cube", 1, comm=MPI.COMM_SELF).part
    points = np.vstack([cube.points, 2 * cube.points + 3])
    loops = np.split(cube.side_vertices, cube.side_offsets[1:-1])
    part = mesh_of(points, [loops, [loop + 8 for loop in loops]]).part
    in_order = replace(part, vertex_ids=np.arange(16))  # so that the faces of both have the same axes
    assert len(set(families_of(Mesh(in_order, MPI.COMM_SELF)))) == 2
