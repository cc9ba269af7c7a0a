"""Warped faces, hanging nodes and periodic sides."""

from itertools import product

import numpy as np
import pytest
from handmade import (
    area_vectors,
    boundary_area,
    boxes,
    cells_of,
    edge_count,
    grid,
    named_areas,
    prism,
    repaired,
    volumes,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from parladdr import InputError
from parladdr.mesh.mesh import Mesh
from parladdr.mesh.repair.ears import clip_ears
from parladdr.mesh.source import generate_part

TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]


def generated(kind, n):
    mesh = generate_part(kind, n, [[0, 0, 0], [1, 1, 1]], (), MPI.COMM_SELF)
    return mesh.points, cells_of(mesh)


@pytest.mark.parametrize("amount", [0.2, 1e-8])
@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_warped_faces_are_fanned_alike_from_both_sides(tmp_path, amount, scale):
    points, cells = grid(2, 2, 2)
    points[(points == 1).all(axis=1)] += np.array([1, np.pi / 4, -np.e / 3]) * amount
    mesh, notes = repaired(tmp_path, points * scale, cells)
    assert "split 12 warped faces" in notes and len(mesh.points) == 27 + 12
    assert volumes(mesh).sum() / scale**3 == pytest.approx(8, rel=1e-13)


def test_a_fan_keeps_the_volume_under_a_bilinear_face(tmp_path):
    points, cells = grid(1, 1, 1)
    points[-1, 2] += 0.4
    mesh, _ = repaired(tmp_path, points, cells)
    assert volumes(mesh) == pytest.approx([1.1])


def test_round_off_far_from_the_origin_is_no_warp(tmp_path):
    points, cells = generated("voronoi", 3)
    assert "split" not in repaired(tmp_path, points @ TURN + [5e5, 6e6, 0], cells)[1]


def test_round_numbers_far_from_the_origin_are_not_taken_for_rounded_ones(tmp_path):
    points, cells = boxes([((0, 0, 0), 4), *(((4, j, k), 2) for j in (0, 2) for k in (0, 2))])
    assert "4 hanging nodes" in repaired(tmp_path, points + 6e6, cells)[1]
    points, cells = grid(2, 2, 2)
    points[(points == 1).all(axis=1)] += 0.25
    assert "split 12 warped faces" in repaired(tmp_path, 4 * points + 6e6, cells)[1]


def test_a_warped_face_whose_fan_would_fold_is_cut_between_its_vertices(tmp_path):
    outline = [(0, 0), (5, 0), (5, 5), (4, 5), (4, 1), (1, 1), (1, 5), (0, 5)]
    points = np.array([(x, y, z) for z in (0, 1, 2) for x, y in outline], dtype=float)
    points[10, 2] += 0.2
    mesh, notes = repaired(tmp_path, points, [prism(range(k, k + 8), range(k + 8, k + 16)) for k in (0, 8)])
    assert "split 1 warped face" in notes and len(mesh.points) == 24
    rises = area_vectors(mesh)[np.diff(mesh.side_offsets) == 3, 2]
    assert (rises[:6] > 0).all() and rises[:6].sum() == pytest.approx(13) and (rises[6:] == -rises[:6]).all()


@given(st.lists(st.lists(st.integers(1, 9), min_size=3, max_size=12), min_size=1, max_size=4))
@settings(max_examples=40)
def test_ears_tile_jagged_polygons(radii):
    loops = [np.array(r) * np.exp(2j * np.pi * np.arange(len(r)) / len(r)) for r in radii]
    points, polygons = np.concatenate(loops), np.repeat(np.arange(len(radii)), list(map(len, radii)))
    triangles = clip_ears(np.column_stack([points.real, points.imag]), polygons)
    a, b, c = points[triangles].T
    areas = ((b - a).conj() * (c - a)).imag
    assert len(triangles) == len(points) - 2 * len(loops) and areas.min() > 0
    expected = [(loop.conj() * np.roll(loop, -1)).imag.sum() for loop in loops]
    assert np.bincount(polygons[triangles[:, 0]], areas) == pytest.approx(expected)


ROUNDINGS = {"single": np.float32, "8 digits": np.vectorize(lambda x: float(f"{x:.8g}"))}


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(("kind", "turn"), [("voronoi", np.eye(3)), ("voronoi", TURN), ("cube", TURN)])
def test_faces_warped_by_rounding_are_flattened_and_not_split(tmp_path, rounding, kind, turn):
    points, cells = generated(kind, 4)
    mesh, notes = repaired(tmp_path, ROUNDINGS[rounding](points @ turn), cells)
    assert "warped by rounding" in notes and "split" not in notes
    assert np.abs(mesh.points - points @ turn).max() < 1e-6


@pytest.mark.parametrize("parts", [2, 3])
@pytest.mark.parametrize("refined", [(1, 1, 1), (0, 0, 0), (1, 0, 1)])
def test_coarse_cells_take_in_the_hanging_nodes_of_a_refined_one(tmp_path, parts, refined):
    coarse = [(corner, 1) for corner in product(range(3), repeat=3) if corner != refined]
    fine = [(np.add(refined, np.divide(corner, parts)), 1 / parts) for corner in product(range(parts), repeat=3)]
    points, cells = boxes(coarse + fine)
    mesh, notes = repaired(tmp_path, points @ TURN, cells)
    assert "hanging nodes" in notes and "to match finer neighbours" in notes and "warning" not in notes
    assert boundary_area(mesh) == pytest.approx(54) and volumes(mesh).sum() == pytest.approx(27)
    counts = Mesh(mesh, MPI.COMM_SELF).counts
    assert counts["vertices"] - counts["edges"] + counts["faces"] - counts["cells"] == 1
    assert repaired(tmp_path, mesh.points, cells_of(mesh))[1] == ""


def test_a_polyhedron_may_leave_hanging_nodes_out_of_its_other_faces(tmp_path):
    points, cells = boxes([((0, 0, 0), 2), *(((2, j, k), 1) for j in (0, 1) for k in (0, 1))])
    covering = [face for cell in cells[1:] for face in cell if (points[face, 0] == 2).all()]
    cells[0] = [face for face in cells[0] if (points[face, 0] != 2).any()] + covering
    mesh, notes = repaired(tmp_path, points, cells)
    assert "split edges at 4 hanging nodes" in notes and boundary_area(mesh) == pytest.approx(32)


def test_a_quadrangle_against_two_triangles_is_split(tmp_path):
    points, (lower, upper) = grid(1, 1, 2)
    (d, c, b, a), (e, f, g, h) = upper[:2]
    mesh, notes = repaired(tmp_path, points, [lower, prism([a, b, c], [e, f, g]), prism([a, c, d], [e, g, h])])
    assert notes == "split 1 face to match finer neighbours" and boundary_area(mesh) == pytest.approx(10)


def test_faces_that_touch_without_matching_are_reported(tmp_path):
    lower, upper = [((i, 0, 0), (1, 2, 1)) for i in (0, 1)], [((0, j, 1), (2, 1, 1)) for j in (0, 1)]
    assert "warning: 4 faces touch other cells without matching" in repaired(tmp_path, *boxes(lower + upper))[1]


def test_a_flat_cell_is_not_taken_for_a_covered_face(tmp_path):
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.3, 0.3, 1e-8]]
    assert repaired(tmp_path, points, [[[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]]])[1] == ""


@pytest.mark.parametrize("periodic", ["x", "yz", "xyz"])
@pytest.mark.parametrize(("kind", "n"), [("cube", 1), ("cube", 3), ("tet", 2)])
def test_periodic_files_have_the_topology_of_generated_ones(tmp_path, periodic, kind, n):
    points, cells = generated(kind, n)
    noise = np.random.default_rng(0).uniform(-1e-12, 1e-12, points.shape)
    mesh, _ = repaired(tmp_path, (points + noise) * [1, 2, 3] - 7, cells, periodic=list(periodic))
    expected = Mesh.generate(kind, n, periodic=list(periodic), comm=MPI.COMM_SELF)
    assert Mesh(mesh, MPI.COMM_SELF).counts == expected.counts
    assert sorted(named_areas(mesh)) == list(expected.boundary_names)
    assert mesh.periods == pytest.approx([(k + 1) * (axis in periodic) for k, axis in enumerate("xyz")])
    originals = mesh.points - mesh.vertex_shifts * mesh.periods
    firsts = np.unique(mesh.vertex_ids, return_index=True)[1]
    assert np.abs(originals - originals[firsts[mesh.vertex_ids]]).max() < 1e-15


def test_faces_next_to_periodic_sides_may_be_warped(tmp_path):
    points, cells = grid(2, 2, 2)
    points[(points[:, 1:] == 1).all(axis=1) & (points[:, 0] != 1), 1:] += 0.2
    mesh, notes = repaired(tmp_path, points, cells, periodic=["x"])
    assert "split 8 warped faces" in notes and edge_count(mesh) == 54 + 32


def test_sides_that_do_not_match_are_refused(tmp_path):
    points, cells = grid(1, 2, 2)
    points[(points == [1, 1, 1]).all(axis=1), 1] += 0.01
    with pytest.raises(InputError, match=r"not periodic in x: vertex 4 at \(0, 1, 1\) has no image"):
        repaired(tmp_path, points, cells, periodic=["x"])
    points, ((bottom, (a, b, c, d), *walls),) = grid(1, 1, 1)
    with pytest.raises(InputError, match="not periodic in z: the face with vertices .* in cell 0, has no image"):
        repaired(tmp_path, points, [[bottom, [a, b, c], [a, c, d], *walls]], periodic=["z"])
    with pytest.raises(InputError, match="not periodic in y: no face at vertex .* has an image"):
        repaired(tmp_path, points @ TURN, [[bottom, [a, b, c, d], *walls]], periodic=["y"])
