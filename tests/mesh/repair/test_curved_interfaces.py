from itertools import product

import numpy as np
import pytest
from handmade import boundary_area, boxes, cells_of, prism, repaired, volumes
from launch import EXPORTS
from mpi4py import MPI

from parladdr.mesh.formats import read_mesh
from parladdr.mesh.mesh import Mesh
from parladdr.mesh.source import generate_part


def refined(parts_by_cube):
    """Three by three by three cubes, of which some are cut up."""
    return boxes(
        (np.add(cube, np.divide(corner, parts)), 1 / np.array(parts))
        for cube in product(range(3), repeat=3)
        for parts in [np.broadcast_to(parts_by_cube.get(cube, 1), 3)]
        for corner in product(*map(range, parts))
    )


def bent(points):
    """The box [0, 3]³ onto itself, with every inner line and plane curved."""
    return points + 0.03 * points * (3 - points) * np.sin(1 + 0.9 * points[:, [1, 2, 0]] + 0.7 * points[:, [2, 0, 1]])


def assert_one_solid(mesh, volume, area):
    assert (volumes(mesh).sum(), boundary_area(mesh)) == pytest.approx((volume, area), rel=1e-12)
    counts = Mesh(mesh, MPI.COMM_SELF).counts
    assert counts["vertices"] - counts["edges"] + counts["faces"] - counts["cells"] == 1


def test_a_bulging_interface_is_joined():
    assert_one_solid(read_mesh(EXPORTS / "bulging-interface.msh")[0], 2, 10)


@pytest.mark.parametrize(
    "parts",
    [
        {(1, 1, 1): 2},
        {(1, 1, 1): 3},
        {(1, 0, 1): 4},
        {(1, 1, 1): (2, 1, 1)},
        {(1, 1, 1): (1, 8, 2)},
        {(1, 1, 1): 4, (0, 1, 1): 2, (0, 0, 1): 2, (2, 2, 2): 2},
        {(1, 1, 1): 2, (2, 2, 1): 4},
        {(0, j, k): 2 for j in range(3) for k in range(3)},
    ],
)
def test_refined_cells_in_a_curved_grid_are_joined(tmp_path, parts):
    points, cells = refined(parts)
    mesh, notes = repaired(tmp_path, 1e-3 * bent(points), cells)
    assert "curved interface" in notes and "warning" not in notes
    assert_one_solid(mesh, 27e-9, 54e-6)


@pytest.mark.parametrize("rise", [0.1, -0.1])
@pytest.mark.parametrize("moved", ["centre", "all"])
def test_a_gap_and_an_overlap_are_both_closed(tmp_path, rise, moved):
    points, cells = boxes([((0, 0, 0), 1), *(((1, j / 2, k / 2), (1, 0.5, 0.5)) for j in (0, 1) for k in (0, 1))])
    is_middle = points[:, 1:] == 0.5
    points[(points[:, 0] == 1) & (is_middle.all(axis=1) if moved == "centre" else is_middle.any(axis=1)), 0] += rise
    assert_one_solid(repaired(tmp_path, points, cells)[0], 2, 10)


def test_a_triangle_against_four(tmp_path):
    flat = np.array([(0, 0), (2, 0), (0, 2), (1, 0), (1, 1), (0, 1)])
    points = np.array([(x, y, z) for z in (0, 1, 2) for x, y in flat], dtype=float)
    points[9:12, 2] += 0.2
    fine = [prism(6 + t, 12 + t) for t in np.array([(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)])]
    mesh, _ = repaired(tmp_path, points, [prism([0, 1, 2], [6, 7, 8]), *fine])
    assert_one_solid(mesh, 4, 4 + 2 * (4 + 8**0.5))


def test_a_gap_that_cannot_be_closed_gets_a_warning(tmp_path):
    points, cells = refined({(1, 1, 1): 3})
    centre = [np.allclose(points[np.unique(cell)].mean(axis=0), [1.5, 1.5, 7 / 6]) for cell in cells]
    del cells[centre.index(True)]
    assert "warning: left a narrow gap" in repaired(tmp_path, bent(points), cells)[1]


@pytest.mark.parametrize("thickness", [1, 1e-3])
def test_true_cavities_are_left_alone(tmp_path, thickness):
    whole = generate_part("tet", 4, [[0, 0, 0], [3, 3, 3]], (), MPI.COMM_SELF)
    kept = [
        cell for cell, draw in zip(cells_of(whole), np.random.default_rng(0).random(384), strict=True) if draw > 0.1
    ]
    mesh, notes = repaired(tmp_path, bent(whole.points) * [1, 1, thickness], kept)
    assert "bent" not in notes and "warning" not in notes and len(mesh.side_vertices) == 12 * len(kept)
