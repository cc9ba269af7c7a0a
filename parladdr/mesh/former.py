"""The mesh that a checkpoint was made on, where an earlier release read its file differently."""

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


def read_as_computed(path: str, periodic: Sequence[str], merge: bool, comm: MPI.Comm, fingerprint: str | None) -> Mesh:
    """The mesh in a file, read the former way only if that is what gives this fingerprint. Collective."""

    def former() -> Mesh | None:
        with suppress(InputError):
            part, notes = read_part(path, periodic, merge, comm, former=True)
            if (mesh := Mesh(part, comm, [_KEPT, *notes])).fingerprint == fingerprint:
                return mesh
        return None

    try:
        mesh = Mesh.read(path, periodic=periodic, merge=merge, comm=comm)
    except InputError:
        if fingerprint and (kept := former()):
            return kept
        raise
    return (former() or mesh) if fingerprint and mesh.fingerprint != fingerprint else mesh
