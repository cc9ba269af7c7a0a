"""From the cells that a file lists to a mesh that the solver can trust."""

from dataclasses import replace

import numpy as np

from parladdr.arrays import Bools
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair.hanging import split_covered_faces, split_edges
from parladdr.mesh.repair.matching import boundary_sides
from parladdr.mesh.repair.names import name_boundary
from parladdr.mesh.repair.orientation import check_faces, orient
from parladdr.mesh.repair.periodic import periodic_sides, wrap
from parladdr.mesh.repair.redundancy import collapse_corners, drop_repeated_cells, drop_unused_vertices, join_vertices
from parladdr.mesh.repair.warped import make_planar


def repair(mesh: Polyhedra, periodic: Bools, merge: bool, planar: bool, notes: list[str]) -> Polyhedra:
    """Mend what has one meaning, with a note for each repair, and refuse the rest.

    The mesh comes with the file's labels as ids, for messages, and leaves numbered from 0.
    """
    mesh = drop_unused_vertices(mesh, notes)
    mesh = drop_repeated_cells(collapse_corners(mesh, notes), notes)
    if (joined := join_vertices(mesh, merge, notes)) is not mesh:
        mesh = drop_repeated_cells(collapse_corners(joined, notes), notes)
    mesh = orient(split_edges(mesh, notes), notes)
    mesh = split_covered_faces(mesh, notes)
    check_faces(mesh)
    if periodic.any():
        mesh = wrap(mesh, periodic, notes)
    if planar:
        mesh = make_planar(mesh, notes)
    mesh = name_boundary(mesh, boundary_sides(mesh) & ~periodic_sides(mesh), notes)
    vertex_ids = np.unique(mesh.vertex_ids, return_inverse=True)[1]
    return replace(mesh, cell_ids=np.arange(mesh.cell_count), vertex_ids=vertex_ids)
