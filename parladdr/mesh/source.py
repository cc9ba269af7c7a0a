"""Where a rank's part of the mesh comes from: a generator or a file."""

from collections.abc import Sequence

from mpi4py import MPI

from parladdr.errors import InputError
from parladdr.mesh.generators import GENERATORS
from parladdr.mesh.generators.lattice import Lattice
from parladdr.mesh.polyhedra import Polyhedra


def generate_part(
    kind: str, n: int | Sequence[int], box: Sequence[Sequence[float]], periodic: Sequence[str], comm: MPI.Comm
) -> Polyhedra:
    """This rank's part of a mesh of the box."""
    if kind not in GENERATORS:
        raise InputError(f"{kind!r} is not a kind of mesh: choose one of {', '.join(GENERATORS)}.")
    return GENERATORS[kind](Lattice.of(n, box, periodic), comm.rank, comm.size)
