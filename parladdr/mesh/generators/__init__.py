"""Meshes of a box. Each rank makes only its own cells, and the mesh is the same on any rank count.

Checkpoints name unknowns by the ids made here, so ids and coordinates must stay as they are in every release.
"""

from collections.abc import Callable
from functools import partial

from parladdr.mesh.generators.lattice import Lattice
from parladdr.mesh.generators.tiled import CUBE, TETRAHEDRA, tiled_part
from parladdr.mesh.generators.voronoi import voronoi_part
from parladdr.mesh.polyhedra import Polyhedra

# Each takes the lattice, a rank and the number of ranks.
GENERATORS: dict[str, Callable[[Lattice, int, int], Polyhedra]] = {
    "cube": partial(tiled_part, CUBE),
    "tet": partial(tiled_part, TETRAHEDRA),
    "voronoi": voronoi_part,
}
