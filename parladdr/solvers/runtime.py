"""Starting PETSc."""

from collections.abc import Sequence


def start_petsc(options: Sequence[str] = ()) -> None:
    """Start MPI and PETSc with these command-line options. If PETSc is running already, add them."""
    import petsc4py
    from mpi4py import MPI  # noqa: F401  (first, so that mpi4py is the one to start and to finish MPI)

    # PETSc's own handler would turn SIGTERM into an abort, where we want a checkpoint.
    petsc4py.init(["parladdr", "-no_signal_handler", *options])
    from petsc4py import PETSc

    if options:
        PETSc.Options().insertString(" ".join(f'"{word}"' if " " in word else word for word in options))
