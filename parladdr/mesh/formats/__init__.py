"""Other programs' mesh files, which are read and written whole on one rank."""

from collections.abc import Sequence
from pathlib import Path

from parladdr.errors import InputError
from parladdr.mesh.formats import node_ele
from parladdr.mesh.generators.lattice import periodic_axes
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair import repair


def read_mesh(path: str | Path, periodic: Sequence[str] = (), merge: bool = False) -> tuple[Polyhedra, list[str]]:
    """The checked and repaired mesh in a file, with a note for each repair and warning."""
    notes: list[str] = []
    try:
        return repair(node_ele.read(Path(path), notes), periodic_axes(periodic), merge, True, notes), notes
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
