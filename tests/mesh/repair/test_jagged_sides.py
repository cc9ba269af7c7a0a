from itertools import product

import numpy as np
import pytest
from handmade import boundary_area, boxes, cells_of, grid, repaired, volumes
from launch import ROOT
from mpi4py import MPI

from parladdr import InputError
from parladdr.mesh.mesh import Mesh

PERIODS = np.array([1, 1.5, 2])


def polycrystal(n, axes):
    mesh = Mesh.generate("voronoi", n, box=[[0, 0, 0], PERIODS], periodic=list(axes), comm=MPI.COMM_SELF)
    return mesh, mesh.part.points, cells_of(mesh.part)


def assert_images_match(mesh):
    originals = mesh.points - mesh.vertex_shifts * np.array(mesh.periods)
    firsts = np.unique(mesh.vertex_ids, return_index=True)[1]
    assert np.abs(originals - originals[firsts[mesh.vertex_ids]]).max() < 1e-14


@pytest.mark.parametrize(("n", "axes"), [(2, "xyz"), (4, "xyz"), (3, "x"), (3, "yz")])
@pytest.mark.parametrize("digits", [17, 9])
def test_a_polycrystal_gets_its_periods_back(tmp_path, n, axes, digits):
    expected, points, cells = polycrystal(n, axes)
    points = np.vectorize(lambda x: float(f"{x:.{digits}g}"))(points - 0.3)
    mesh, notes = repaired(tmp_path, points, cells, periodic=list(axes))
    found = Mesh(mesh, MPI.COMM_SELF)
    assert (found.counts, found.boundary_names) == (expected.counts, expected.boundary_names)
    assert mesh.periods == pytest.approx(expected.part.periods, rel=1e-8) and found.volume == pytest.approx(3)
    assert "jagged" in notes and "warning" not in notes
    assert_images_match(mesh)


def test_warped_sides_are_split_alike(tmp_path):
    points, cells = grid(3, 3, 3)
    points += 0.15 * np.sin(2 * np.pi / 3 * (points[:, [1, 2, 0]] + points[:, [2, 0, 1]]) + 1)
    mesh, notes = repaired(tmp_path, points, cells, periodic=list("xyz"))
    assert "split 81 warped faces" in notes and boundary_area(mesh) == 0 and volumes(mesh).sum() == pytest.approx(27)
    assert_images_match(mesh)


def test_steps_with_pores(tmp_path):
    cubes = [(i + j % 2, j, k) for i, j, k in product(range(6), range(3), range(3)) if (i % 2, j, k) != (1, 1, 1)]
    mesh, _ = repaired(tmp_path, *boxes((cube, 1) for cube in cubes), periodic=["x"])
    assert mesh.periods == (6, 0, 0) and boundary_area(mesh) == pytest.approx(4 * 18 + 3 * 6)


def test_a_crack_between_images_is_refused(tmp_path):
    whole, points, cells = polycrystal(3, "xyz")
    has_image = np.bincount(whole.part.vertex_ids)[whole.part.vertex_ids] == 2
    points[np.flatnonzero(has_image)[5]] += 1e-3
    with pytest.raises(InputError, match="not periodic in .: vertex .* has no image"):
        repaired(tmp_path, points, cells, periodic=list("xyz"))


def test_a_missing_grain_gets_a_warning(tmp_path):
    _, points, cells = polycrystal(3, "xyz")
    assert (
        f"warning: found no image of {len(cells[0])} faces"
        in repaired(tmp_path, points, cells[1:], periodic=list("xyz"))[1]
    )


def test_one_periodic_axis_does_not_vouch_for_another():
    with pytest.raises(InputError, match="not periodic in x: no face at"):
        Mesh.read(ROOT / "meshes" / "cavity.msh", periodic=["x", "z"], comm=MPI.COMM_SELF)
