from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from mpi4py import MPI

from parladdr.errors import InputError
from parladdr.mesh.source import generate_part
from parladdr.output.locate import locate
from parladdr.output.probes import Probes

pytestmark = pytest.mark.anyranks
WORLD = MPI.COMM_WORLD
UNIT_BOX = [[0, 0, 0], [1, 1, 1]]


def cell_ids(part, points, comm=WORLD):
    """The id of each point's cell, or -1. No point may be claimed twice."""
    found, cells, _ = locate(part, comm, points)
    ids, claims = np.full(len(points), -1), np.zeros(len(points), dtype=int)
    ids[found], claims[found] = part.cell_ids[cells], 1
    assert comm.allreduce(claims).max(initial=0) <= 1
    comm.Allreduce(MPI.IN_PLACE, ids, op=MPI.MAX)
    return ids


@pytest.mark.parametrize(("scale", "origin"), [(1, 0), (1e-6, 0), (1e3, 0), (1, 1e6)])
def test_a_non_convex_cell_holds_just_its_own_points_with_faces_edges_and_corners(horseshoe, scale, origin):
    random = np.random.default_rng(0)
    grid = np.array(list(product(np.arange(-0.5, 4, 0.5), np.arange(-0.5, 4, 0.5), [-0.5, 0, 0.5, 1, 1.5])))
    points = np.concatenate([grid, random.uniform(-0.5, 3.5, (2000, 3))])
    in_box = ((points >= 0) & (points <= [3, 3, 1])).all(axis=1)
    in_gap = ((points >= [1, 1, 0]) & (points <= [2, 3, 1])).all(axis=1)
    turn = np.linalg.qr(random.normal(size=(3, 3)))[0]
    turn *= np.linalg.det(turn)
    part = replace(horseshoe[0], points=horseshoe[0].points @ turn * scale + origin)
    assert (cell_ids(part, points @ turn * scale + origin) == np.where(in_gap, 4, np.where(in_box, 7, -1))).all()


@pytest.mark.parametrize("kind", ["cube", "tet", "voronoi"])
def test_vertices_and_edge_midpoints_go_to_the_lowest_cell_on_any_partition(kind):
    whole, part = (generate_part(kind, 3, UNIT_BOX, [], comm) for comm in (MPI.COMM_SELF, WORLD))
    lowest = np.full(len(whole.points), np.iinfo(np.int64).max)
    corners_per_cell = np.diff(whole.side_offsets[whole.cell_offsets])
    np.minimum.at(lowest, whole.side_vertices, whole.cell_ids.repeat(corners_per_cell))
    assert (cell_ids(part, whole.points) == lowest).all()

    ends = whole.side_vertices[whole.side_offsets[:-1, None] + [0, 1]]
    midpoints = whole.points[ends].mean(axis=1)
    ids = cell_ids(part, midpoints)
    assert (ids >= 0).all() and (ids == cell_ids(whole, midpoints, MPI.COMM_SELF)).all()


@pytest.mark.parametrize("kind", ["cube", "voronoi"])
def test_periodic_images_of_a_point_share_its_cell(kind):
    part = generate_part(kind, 3, UNIT_BOX, ["x", "z"], WORLD)
    points = np.concatenate([np.random.default_rng(1).random((300, 3)), [[0, 0, 0], [1, 0.5, 1]]])
    ids = cell_ids(part, points)
    assert (ids >= 0).all()
    assert (cell_ids(part, points + [-3, 0, 1]) == ids).all()
    assert (cell_ids(part, points + [0, 1.001, 0]) == -1).all()


def test_probes_name_their_columns_and_refuse_a_point_outside(horseshoe):
    def sampler(cells, points):
        vectors = {name: weight * points[:, :, None] * [1, 10] for weight, name in enumerate("AEB", 1)}
        return vectors | {"energy_density": points.sum(axis=1)}

    columns = Probes(horseshoe[0], WORLD, np.array([[0.5, 2.0, 1.0]])).columns(sampler)
    assert len(columns) == 3 * 2 * 3 + 1
    assert columns["probe_0.5_2.0_1.0_E2y"] == 2 * 10 * 2.0
    assert columns["probe_0.5_2.0_1.0_energy_density"] == 3.5
    with pytest.raises(InputError, match=r"here: the point \(1, 1, 1.5\) is outside.*\(0, 0, 0\) and \(3, 3, 1\)"):
        Probes(horseshoe[0], WORLD, np.array([[1, 1, 1], [1, 1, 1.5]])).refuse_outside("here")
