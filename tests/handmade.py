"""Small meshes as plain lists, and checks of a mesh that share no code with the package."""

from collections import Counter
from itertools import pairwise, product

import numpy as np

from parladdr.mesh.formats import read_mesh

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], dtype=float)


def prism(bottom, top):
    """Outward faces, if the bottom is counter-clockwise seen from the top."""
    walls = [[bottom[i - 1], bottom[i], top[i], top[i - 1]] for i in range(len(bottom))]
    return [list(bottom[::-1]), list(top), *walls]


def boxes(corners_and_sizes, fused=True):
    """The points and the cells of boxes, each given by its lowest corner and its size."""
    points = np.concatenate([np.add(corner, CUBE * size) for corner, size in corners_and_sizes])
    labels = np.arange(len(points))
    if fused:
        points, labels = np.unique(points.round(12), axis=0, return_inverse=True)
    return points, [prism(row[:4], row[4:]) for row in labels.reshape(-1, 8).tolist()]


def grid(*counts):
    """Unit cubes."""
    return boxes((corner, 1) for corner in product(*map(range, counts)))


def write_polyhedra(folder, points, cells):
    rows = [f"{label} {x!r} {y!r} {z!r}" for label, (x, y, z) in enumerate(np.asarray(points, dtype=float).tolist())]
    (folder / "mesh.node").write_text("\n".join([f"{len(points)} 3 0 0", *rows, ""]))
    rows = [f"{len(cells)} 0"]
    for label, cell in enumerate(cells):
        rows += [f"{label} {len(cell)}", *(" ".join(map(str, [k, len(face), *face])) for k, face in enumerate(cell))]
    (folder / "mesh.ele").write_text("\n".join([*rows, ""]))
    return folder / "mesh.node"


def repaired(folder, points, cells, **options):
    """The mesh that reading these lists gives, checked, and the notes as one text."""
    mesh, notes = read_mesh(write_polyhedra(folder, points, cells), **options)
    assert_sound(mesh)
    return mesh, "\n".join(notes)


def faces_of(mesh):
    return [mesh.side_vertices[start:stop].tolist() for start, stop in pairwise(mesh.side_offsets)]


def cells_of(mesh):
    faces = faces_of(mesh)
    return [faces[start:stop] for start, stop in pairwise(mesh.cell_offsets)]


def area_vectors(mesh):
    areas = np.zeros((len(mesh.side_tags), 3))
    triangles = np.array([(k, f[0], *pair) for k, f in enumerate(faces_of(mesh)) for pair in pairwise(f[1:])])
    apex, first, second = (mesh.points[triangles[:, column]] for column in (1, 2, 3))
    np.add.at(areas, triangles[:, 0], np.cross(first - apex, second - apex) / 2)
    return areas


def volumes(mesh):
    firsts = mesh.points[mesh.side_vertices[mesh.side_offsets[:-1]]]
    heights = firsts - np.repeat(firsts[mesh.cell_offsets[:-1]], np.diff(mesh.cell_offsets), axis=0)
    return np.add.reduceat((heights * area_vectors(mesh)).sum(axis=1), mesh.cell_offsets[:-1]) / 3


def boundary_area(mesh):
    return np.linalg.norm(area_vectors(mesh)[mesh.side_tags >= 0], axis=1).sum()


def named_areas(mesh):
    areas = Counter()
    for tag, area in zip(mesh.side_tags, np.linalg.norm(area_vectors(mesh), axis=1), strict=True):
        areas.update(dict.fromkeys(mesh.tag_names[tag] if tag >= 0 else (), area))
    return dict(areas)


def edge_count(mesh):
    return len({frozenset(edge) for face in faces_of(mesh) for edge in pairwise([*face, face[0]])})


def assert_sound(mesh):
    """Cells are closed and outward, faces are planar, and a face is untagged just where another side meets it."""
    assert volumes(mesh).min() > 0
    for cell in cells_of(mesh):
        edges = [edge for face in cell for edge in pairwise([*face, face[0]])]
        assert len(set(edges)) == len(edges) and set(edges) == {edge[::-1] for edge in edges}
    allowed = 1e-10 * np.ptp(mesh.points, axis=0).max() + 1e-14 * np.abs(mesh.points).max()
    places = []
    for face in faces_of(mesh):
        corners, shifts = mesh.points[face], mesh.vertex_shifts[face]
        assert len(face) == 3 or np.linalg.svd(corners - corners[0], compute_uv=False)[2] < 2 * allowed
        places.append(frozenset(zip(mesh.vertex_ids[face], map(bytes, shifts - shifts.min(axis=0)), strict=True)))
    counts = Counter(places)
    assert [counts[place] for place in places] == np.where(mesh.side_tags < 0, 2, 1).tolist()
