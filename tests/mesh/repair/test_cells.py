"""Orientation, repeats, coincident vertices and refusals."""

import numpy as np
import pytest
from handmade import CUBE, boundary_area, boxes, grid, named_areas, prism, repaired, volumes
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist

from parladdr import InputError
from parladdr.mesh.repair.matching import components, near_points

# Its centroid lies outside it, in the gap between its arms.
HORSESHOE = [(0, 0), (5, 0), (5, 5), (4, 5), (4, 1), (1, 1), (1, 5), (0, 5)]


def test_a_clean_mesh_has_no_notes_and_the_names_of_its_box(tmp_path):
    mesh, notes = repaired(tmp_path, *grid(1, 2, 3))
    assert notes == ""
    assert named_areas(mesh) == {"xmin": 6, "xmax": 6, "ymin": 3, "ymax": 3, "zmin": 2, "zmax": 2}


@given(st.lists(st.booleans(), min_size=10, max_size=10), st.permutations(range(10)))
@settings(max_examples=25)
def test_a_non_convex_cell_is_oriented_however_its_faces_are_wound(tmp_path_factory, turned, order):
    points = [(x, y, z) for z in (0, 1) for x, y in HORSESHOE]
    faces = prism(range(8), range(8, 16))
    mesh, notes = repaired(tmp_path_factory.mktemp("m"), points, [[faces[k][:: 1 - 2 * turned[k]] for k in order]])
    assert volumes(mesh) == pytest.approx([13])
    assert ("reoriented" in notes) == any(turned)
    assert all(turned) or not any(turned) or f"reoriented {sum(turned)} face" in notes


def test_mirrored_cells_are_counted(tmp_path):
    points, cells = grid(2, 2, 1)
    assert repaired(tmp_path, points * [-1, 1, 1], cells)[1] == "reoriented 4 mirrored cells"


def test_unused_vertices_and_repeated_cells_are_dropped(tmp_path):
    points, cells = grid(2, 1, 1)
    mesh, notes = repaired(tmp_path, [*points, [np.nan, 9, 9]], [*cells, [face[::-1] for face in cells[0][::-1]]])
    assert (mesh.cell_count, len(mesh.points)) == (2, 12)
    assert notes == "dropped 1 unused vertex\ndropped 1 repeated cell"


@pytest.mark.parametrize(("top", "volume"), [([4, 5, 5, 4], 1 / 2), ([4, 4, 4, 4], 1 / 3)])
def test_a_collapsed_hexahedron_is_a_prism_or_a_pyramid(tmp_path, top, volume):
    mesh, notes = repaired(tmp_path, CUBE, [prism([0, 1, 2, 3], top)])
    assert len(mesh.side_tags) == 5 and volumes(mesh) == pytest.approx([volume])
    assert "removed repeated corners from 1 cell" in notes


@pytest.mark.parametrize(("scale", "origin"), [(1, 0), (1e-6, 0), (1e3, 0), (0.1, 6.4e6), (1e-9, -1e-3)])
def test_unfused_boxes_are_reported_and_merged_at_any_scale(tmp_path, scale, origin):
    points, cells = boxes([((0, 0, 0), 1), ((1, 0, 0), 1)], fused=False)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    points = (points + np.random.default_rng(1).normal(size=points.shape) * 1e-13) @ turn * scale + origin
    apart, notes = repaired(tmp_path, points, cells)
    assert "warning: found 4 coincident" in notes and "mesh.merge = true" in notes and "--merge" in notes
    assert boundary_area(apart) / scale**2 == pytest.approx(12)
    joined, notes = repaired(tmp_path, points, cells, merge=True)
    assert "merged 4 coincident vertices" in notes and "warning" not in notes and "split" not in notes
    assert boundary_area(joined) / scale**2 == pytest.approx(10)


def test_merging_keeps_thin_cells_and_narrow_gaps(tmp_path):
    points, cells = boxes([((0, 0, 0), 1), ((1, 0, 0), (1e-8, 1, 1)), ((1 + 1e-3, 0, 0), 1)])
    mesh, notes = repaired(tmp_path, points, cells, merge=True)
    assert (len(mesh.points), notes) == (20, "")


def test_an_edge_of_zero_length_needs_merging(tmp_path):
    points, cells = CUBE[[0, 1, 2, 3, 4, 5, 5, 4]], [prism([0, 1, 2, 3], [4, 5, 6, 7])]
    with pytest.raises(InputError, match="cell 0 has an edge of zero length.*--merge"):
        repaired(tmp_path, points, cells)
    assert volumes(repaired(tmp_path, points, cells, merge=True)[0]) == pytest.approx([0.5])


def test_holes_and_separate_pieces_need_no_repair(tmp_path):
    shell = [((i, j, k), 1) for i in range(3) for j in range(3) for k in range(3) if (i, j, k) != (1, 1, 1)]
    mesh, notes = repaired(tmp_path, *boxes([*shell, ((3, 3, 1), 1), ((1e6, 0, 0), 1)]))
    assert notes == "" and boundary_area(mesh) == pytest.approx(54 + 3 * 6)


def tetrahedron(a, b, c, d):
    return [[a, c, b], [a, b, d], [b, c, d], [c, a, d]]


BOX = prism([0, 1, 2, 3], [4, 5, 6, 7])
BASE = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
REFUSED = {
    "cell 0 is open": (CUBE, [BOX[1:]]),
    "cell 1 has zero volume": (CUBE, [tetrahedron(4, 5, 7, 0), tetrahedron(0, 1, 2, 3)]),
    "cell 0 has zero volume, as it repeats": (CUBE, [tetrahedron(0, 1, 2, 2)]),
    r"is in 3 cells \(cell 0, cell 1, cell 2\)": (
        [*BASE, [0, 0, 1], [0, 0, -1], [1, 1, 2]],
        [tetrahedron(0, 1, 2, apex) for apex in (3, 4, 5)],
    ),
    "cell 0 and cell 1 lie on the same side": (
        [*BASE, [0, 0, 1], [1, 1, 2]],
        [tetrahedron(0, 1, 2, apex) for apex in (3, 4)],
    ),
    "cell 0 has a hole": ([*CUBE, *(CUBE / 2 + 0.25)], [BOX + prism([8, 9, 10, 11], [12, 13, 14, 15])]),
    "cell 0 uses vertex 7, which is not defined": (CUBE[:7], [BOX]),
    r"vertex 7 at \(0, inf, 1\)": ([*CUBE[:7], [0, np.inf, 1]], [BOX]),
    "in cell 0, crosses itself": (
        [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (4, 0), (1, 2), (3, 2)]],
        [BOX],
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_the_file_and_the_cell(tmp_path, message):
    with pytest.raises(InputError, match=rf"mesh\.node: .*{message}"):
        repaired(tmp_path, *REFUSED[message])


@pytest.mark.parametrize("seed", range(5))
def test_components_and_near_points_agree_with_scipy(seed):
    points = np.random.default_rng(seed).random((300, 3))
    firsts, seconds = near_points(points, np.full(300, 0.11))
    assert len(firsts) == np.count_nonzero(pdist(points) <= 0.11)
    labels = connected_components(coo_array((np.ones(len(firsts)), (firsts, seconds)), shape=(300, 300)))[1]
    assert (components(300, firsts, seconds) == np.unique(labels, return_index=True)[1][labels]).all()
