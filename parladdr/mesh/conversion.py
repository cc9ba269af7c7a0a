"""Writing a generated or a stored mesh to a file. Only our own format is written without passing through one rank."""

import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parladdr.errors import InputError
from parladdr.mesh.formats import files_of, read_mesh, write_mesh
from parladdr.mesh.formats.files import about
from parladdr.mesh.generators.lattice import Lattice
from parladdr.mesh.generators.sizing import CellSize
from parladdr.mesh.memory import check_memory, memory_of_job
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.source import generate_part, read_part
from parladdr.parallel.together import on_root, together

Found = tuple[Polyhedra, list[str]]
_BYTES_PER_SITE = {"cube": 3_000, "tet": 9_000, "voronoi": 10_000}  # the peak while generating and writing


def make(
    kind: str,
    n: int | Sequence[int],
    box: Sequence[Sequence[float]],
    periodic: Sequence[str],
    target: Path,
    overwrite: bool,
    comm: MPI.Comm,
    size: CellSize | None = None,
) -> tuple[int, list[str]]:
    """Write a generated mesh, and return its number of cells and the notes for the user. Collective."""
    sites = math.prod(Lattice.of(n, box, periodic).shape.tolist())

    def generate(makers: MPI.Comm) -> Found:
        memory = memory_of_job(makers)
        with together(makers):
            remedy = "lower N, or write a .h5 file from more nodes"
            check_memory(sites * _BYTES_PER_SITE[kind], "making this mesh", remedy, memory)
        return generate_part(kind, n, box, periodic, makers, size), []

    return _write(generate, target, overwrite, comm)


def convert(
    source: Path,
    periodic: Sequence[str],
    merge: bool,
    target: Path,
    overwrite: bool,
    comm: MPI.Comm,
    curved: bool = True,
) -> tuple[int, list[str]]:
    """Write the repaired mesh of a file, and return its number of cells and the notes for the user. Collective."""
    curved = curved and target.suffix.lower() not in (".node", ".ele")

    def read(readers: MPI.Comm) -> Found:
        if _is_native(source) or _is_native(target):
            return read_part(source, periodic, merge, readers, curved=curved)
        # Gmsh's format holds a warped face, but not the polyhedron that splitting it makes.
        return read_mesh(source, periodic, merge, planar=target.suffix.lower() != ".msh", curved=curved)

    return _write(read, target, overwrite, comm)


def _write(find: Callable[[MPI.Comm], Found], target: Path, overwrite: bool, comm: MPI.Comm) -> tuple[int, list[str]]:
    on_root(comm, lambda: _prepare(target, overwrite))
    if not _is_native(target):
        return on_root(comm, lambda: _write_whole(target, *find(MPI.COMM_SELF)))
    from parladdr.mesh.native import write_native  # h5py is slow to import

    part, notes = find(comm)
    write_native(target, part, comm)
    return comm.allreduce(part.cell_count), notes


def _prepare(target: Path, overwrite: bool) -> None:
    for path in files_of(target):
        with about(path):
            if path.exists() and not overwrite:
                raise InputError("already exists; give --overwrite to replace it, or choose another name")
            path.parent.mkdir(parents=True, exist_ok=True)


def _write_whole(target: Path, mesh: Polyhedra, notes: list[str]) -> tuple[int, list[str]]:
    write_mesh(target, mesh.select(np.argsort(mesh.cell_ids)))
    if axes := [axis for axis, period in zip("xyz", mesh.periods, strict=True) if period]:
        remedy = f"set mesh.periodic = {json.dumps(axes)} to use it so"
        notes = [*notes, f"warning: {target.suffix} files do not record that a mesh is periodic; {remedy}"]
    return mesh.cell_count, notes


def _is_native(path: Path) -> bool:
    return path.suffix.lower() == ".h5"
