"""Other programs' mesh files, which are read and written whole on one rank."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from parladdr.errors import InputError
from parladdr.mesh.formats.files import LARGER_MACHINE, about, write_texts
from parladdr.mesh.formats.listing import Listing
from parladdr.mesh.formats.node_ele import companion
from parladdr.mesh.generators.lattice import periodic_axes
from parladdr.mesh.memory import check_memory
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair import repair

# Modules by suffix. Each is imported only when a file needs it.
_OWN_READERS = {".node": "node_ele", ".ele": "node_ele", ".msh": "gmsh", ".mesh": "medit", ".inp": "abaqus"}
_OWN_READERS |= dict.fromkeys((".msh2", ".msh22", ".msh4", ".msh41"), "gmsh")
_LIBRARY_READERS = {
    **dict.fromkeys((".vtu", ".pvtu", ".vtk"), "vtk_reading"),
    **dict.fromkeys((".xdmf", ".xmf", ".meshb"), "through_meshio"),
    **dict.fromkeys((".exo", ".e", ".ex2", ".exii", ".g", ".gen"), "exodus"),
}
_WRITERS = {".vtu": "vtk_writing", ".msh": "gmsh", ".node": "node_ele", ".ele": "node_ele"}
_BYTES_PER_CHARACTER = 10


def read_mesh(
    path: str | Path, periodic: Sequence[str] = (), merge: bool = False, *, planar: bool = True
) -> tuple[Polyhedra, list[str]]:
    """The checked and repaired mesh in a file, with a note for each repair and warning.

    Without `planar`, warped faces stay as they are: such a mesh can be converted, but not solved on.
    """
    path, axes = Path(path), periodic_axes(periodic)
    with about(path):
        listing = _read(path)
        mesh, notes = listing.mesh(), listing.notes
        del listing
        return repair(mesh, axes, merge, planar, notes), notes


def _read(path: Path) -> Listing:
    suffix = path.suffix.lower()
    if suffix not in _OWN_READERS | _LIBRARY_READERS:
        raise InputError(f"a mesh file's name must end in one of {' '.join(['.h5', *_OWN_READERS, *_LIBRARY_READERS])}")
    with path.open("rb") as file:
        if not file.read(1):
            raise InputError("is empty; copy or export it again")
    if suffix in _OWN_READERS:
        check_memory(_BYTES_PER_CHARACTER * path.stat().st_size, "reading it", LARGER_MACHINE)
        listing: Listing = import_module(f"{__name__}.{_OWN_READERS[suffix]}").read(path)
        return listing
    from parladdr.mesh.formats.isolated import read_isolated

    return read_isolated(f"{__name__}.{_LIBRARY_READERS[suffix]}", path)


def files_of(path: Path) -> list[Path]:
    """The files that writing a mesh to this path makes."""
    suffix = path.suffix.lower()
    if suffix not in (".h5", *_WRITERS):
        raise InputError(f"{path}: the name of a mesh to write must end in one of .h5 {' '.join(_WRITERS)}")
    return [companion(path, ".node"), companion(path, ".ele")] if _WRITERS.get(suffix) == "node_ele" else [path]


def write_mesh(path: Path, mesh: Polyhedra) -> None:
    """Write a whole mesh, in which no point is listed twice. Periodic images become ordinary vertices."""
    write_texts(import_module(f"{__name__}.{_WRITERS[path.suffix.lower()]}").texts(path, mesh))
