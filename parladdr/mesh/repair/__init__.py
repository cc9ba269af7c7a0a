"""From the cells that a file lists to a mesh that the solver can trust."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair.names import name_boundary
from parladdr.mesh.repair.orientation import check_faces, orient


def repair(mesh: Polyhedra, periodic: Sequence[str], merge: bool, notes: list[str]) -> Polyhedra:
    """Mend what has one meaning, with a note for each repair, and refuse the rest."""
    mesh = orient(mesh.select(np.arange(mesh.cell_count)), notes)
    mesh = name_boundary(mesh, check_faces(mesh), notes)
    return replace(mesh, cell_ids=np.arange(mesh.cell_count), vertex_ids=np.arange(len(mesh.points)))
