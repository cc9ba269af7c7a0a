"""The mesh that a checkpoint was made on, where its file was read differently then."""

from collections.abc import Sequence
from contextlib import suppress

from mpi4py import MPI

from parladdr.errors import InputError
from parladdr.mesh.mesh import Mesh
from parladdr.mesh.source import read_part

_KEPT = (
    "warning: keeping the mesh as the release that began this run read it, with no other parts of a partition, no "
    "sheets, and any gaps at curved interfaces; start afresh to read it as `parladdr mesh info` does"
)
_KEPT_CELLS = "warning: keeping the {} cells that this run was computed on; start afresh to use {} ones"


def read_as_computed(
    path: str, periodic: Sequence[str], merge: bool, comm: MPI.Comm, fingerprint: str | None, curved: bool = False
) -> Mesh:
    """The mesh in a file, read another way only if that is what gives this fingerprint. Collective."""
    switched = _KEPT_CELLS.format(*(("straight", "curved") if curved else ("curved", "straight")))

    def as_computed() -> Mesh | None:
        for note, is_former, is_curved in (switched, False, not curved), (_KEPT, True, False):
            with suppress(InputError):
                part, notes = read_part(path, periodic, merge, comm, is_former, is_curved)
                if (mesh := Mesh(part, comm, [note, *notes])).fingerprint == fingerprint:
                    return mesh
        return None

    try:
        mesh = Mesh.read(path, periodic=periodic, merge=merge, curved=curved, comm=comm)
    except InputError:
        if fingerprint and (kept := as_computed()):
            return kept
        raise
    return (as_computed() or mesh) if fingerprint and mesh.fingerprint != fingerprint else mesh
