"""The fields in a checkpoint, for use from Python."""

import os
from contextlib import ExitStack
from pathlib import Path

from mpi4py import MPI

from parladdr.errors import InputError
from parladdr.output.checkpoint import Checkpoint, latest_checkpoint, read_checkpoint
from parladdr.output.slices import Slice, slice_of
from parladdr.parallel.together import on_root
from parladdr.simulation.entry import PathName, closing_together, logger_of
from parladdr.simulation.evolution import Evolution, load_mesh
from parladdr.simulation.opened import OpenFields
from parladdr.simulation.restart import stored_case

_NAME_THE_MESH = "Name the mesh's file with mesh_file= in Python, or --mesh on the command line."


class StoredState(OpenFields):
    """The `case`, `step` and `time` of a checkpoint, and its fields. Use it in a `with` block, or call `close`."""

    def __init__(self, checkpoint: Checkpoint, comm: MPI.Comm, mesh_file: PathName | None) -> None:
        header = checkpoint.header
        self.step, self.time = header.step, header.time
        self.case = stored_case(header.case)
        if header.mesh_file or mesh_file:
            found = mesh_file or on_root(comm, lambda: _find_mesh(checkpoint, str(self.case.mesh.file)))
            self.case = self.case.replace({"mesh.file": os.fspath(found)})
        mesh = load_mesh(self.case, comm)
        if mesh.fingerprint != header.fingerprint:
            raise InputError(
                f"{self.case.mesh.file or 'the generated mesh'} is not the mesh that {checkpoint.path} was made on. "
                f"{_NAME_THE_MESH}"
            )
        without_data = self.case.replace({"fields.A": [], "fields.E": None, "fields.forced": False})
        evolution = Evolution(without_data, mesh, lambda note: None)
        with ExitStack() as stack:
            stack.enter_context(closing_together(comm, evolution.close))
            evolution.restore(self.step, self.time, checkpoint.take_arrays(comm, evolution.keys))
            super().__init__(evolution, mesh, stack.pop_all())


def open_checkpoint(path: PathName, comm: MPI.Comm | None = None, *, mesh_file: PathName | None = None) -> StoredState:
    """Open a checkpoint file, or the latest in a results folder, on any number of ranks.

    The mesh is generated or read again. If its file has moved, name it in `mesh_file`.
    """
    comm, path = MPI.COMM_WORLD if comm is None else comm, Path(path)
    with closing_together(comm):
        is_folder = on_root(comm, path.is_dir)
        checkpoint = latest_checkpoint(path, comm, logger_of(comm)) if is_folder else read_checkpoint(path, comm)
        if checkpoint is None:
            raise InputError(f"{path} holds no checkpoint. Name the folder of a run that has written one.")
        return StoredState(checkpoint, comm, mesh_file)


def energy_slice(stored: StoredState, axis: int, position: float | None) -> Slice:
    evolution, mesh = stored._open()
    return slice_of(mesh.part, mesh.comm, evolution.sampler(), stored.time, axis, position)


def _find_mesh(checkpoint: Checkpoint, original: str) -> str:
    """Where it was, or else where it would be had it moved along with the results."""
    for file in (original, os.path.normpath(checkpoint.path.resolve().parent / checkpoint.header.mesh_file)):
        if os.path.exists(file):
            return file
    raise InputError(f"{checkpoint.path} was made on {original}, which is no longer there. {_NAME_THE_MESH}")
